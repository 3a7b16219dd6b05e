"""Digests of each run's decisions, which tie a folder's `windows.parquet` to its `results.json`."""

import hashlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import pandas as pd

from isac_gym.network.plan import PLAN_FIELDS

DIGESTS_KEY = "digests"  # in the provenance
_DIGEST_LENGTH = 16


class Decided(NamedTuple):
    """The columns of a table of windows that record decisions.

    Attributes:
        entrant: the column that names who decided.
        columns: the columns that hold the decision.
        noun: what messages call the decisions.
    """

    entrant: str
    columns: Sequence[str]
    noun: str


PLANS = Decided("policy", PLAN_FIELDS, "plans")
ALARMS = Decided("detector", ("alarm",), "alarms")


def run_digests(windows: pd.DataFrame, decided: Decided) -> dict[str, dict[str, list[str]]]:
    """A digest of the decisions in each run, as a list by scenario and entrant.

    Each list is in the order of a sweep's points, then of a group's members, then of the seeds. The order of the
    table's rows makes no difference. Stored results hold these digests, so the way they are computed must not change.
    """
    digests: dict[str, dict[str, list[str]]] = {}
    run = ["scenario", decided.entrant, *(name for name in ("point", "member") if name in windows), "seed"]
    for (scenario, entrant, *_), rows in windows.groupby(run):
        numbers = rows.sort_values("window")[["seed", "window", *decided.columns]].to_numpy("<f8")
        digest = hashlib.sha256(numbers.tobytes()).hexdigest()[:_DIGEST_LENGTH]
        digests.setdefault(scenario, {}).setdefault(entrant, []).append(digest)
    return digests


def mismatch(document: dict[str, Any], windows: pd.DataFrame, decided: Decided) -> str | None:
    """The first way in which the windows are not those of the document, or None.

    Results that hold no digests can only be checked for runs that are missing.
    """
    found, stored = run_digests(windows, decided), document["provenance"].get(DIGESTS_KEY)
    for row in document["rows"]:
        if row["status"] == "failed":
            continue
        scenario, entrant = row["scenario"], row[decided.entrant]
        digests = found.get(scenario, {}).get(entrant)
        if digests is None:
            return f"it has no {decided.noun} of {entrant!r} on {scenario!r}"
        if stored is not None and digests != stored[scenario][entrant]:
            return f"the {decided.noun} of {entrant!r} on {scenario!r} differ from those that were scored"
    return None
