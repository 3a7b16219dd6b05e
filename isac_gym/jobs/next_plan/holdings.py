"""Reads what is held now from an earlier result, of one plan or of a plan for each site."""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from isac_gym.jobs.next_plan.results import SITES_FORMAT
from isac_gym.network.plan import PLAN_FIELDS, Plan
from isac_gym.reports.plan_rows import csv_name, read_csv_result
from isac_gym.support.errors import InputError
from isac_gym.support.files import read_json
from isac_gym.support.text import label, some_of


class Holdings(NamedTuple):
    """The plans that are held now, as read from a user's `holding`.

    Attributes:
        source: what messages call the place that they were read from.
        unnamed: the one plan of a source that names no site.
        by_site: each named site's plan, or None where the source has no plan for it.
    """

    source: str
    unnamed: Plan | None
    by_site: dict[str, Plan | None]

    def of_sites(self, names: Sequence[str]) -> tuple[list[Plan | None], list[str]]:
        """Each site's holding, and notices about those that do not match."""
        if self.unnamed:
            notice = f"{self.source} names no site, so each of the {len(names):,} sites is taken to hold that plan."
            return [self.unnamed] * len(names), [notice] * (len(names) > 1)
        exact = set(names)
        loose = {label(csv_name(name)): name for name in self.by_site if name not in exact}
        matches = [name if name in self.by_site else loose.get(label(csv_name(name))) for name in names]
        held = [None if match is None else self.by_site[match] for match in matches]
        matched, notices = set(matches), []
        if unknown := [name for name in self.by_site if name not in matched]:
            notices.append(
                f"{self.source} names sites that the load history lacks: {some_of(unknown)}. They were ignored."
            )
        if missing := [name for name, plan in zip(names, held, strict=True) if plan is None]:
            notices.append(f"{self.source} has no plan for {some_of(missing)}, so what is held there was assumed.")
        return held, notices

    def of_one(self, names: Sequence[str] = ()) -> Plan:
        """The holding of a scenario without sites, which may go by any of these names."""
        labels = set(map(label, names))
        found = [plan for name, plan in self.by_site.items() if len(self.by_site) == 1 or label(name) in labels]
        if plan := self.unnamed or (found[0] if len(found) == 1 else None):
            return plan
        raise InputError(
            f"{self.source} is for the sites {some_of(self.by_site)}, and has no plan that is this scenario's. Set "
            "demand.sites = true, or give one site's entry."
        )


def read_holdings(holding: Any) -> Holdings:
    """Read the holdings from a Plan, a result of `plan_next_window`, one site's entry in it, or a JSON or CSV file."""
    source = "The holding"
    if isinstance(holding, str | PathLike):
        if not (path := Path(holding).expanduser()).is_file():
            raise InputError(f"There is no file {path}. Give one that holds the output of `isac-gym plan --json`.")
        if not path.stat().st_size:
            raise InputError(f"{path} is empty. Redirecting into the file that --holding reads empties it first.")
        source = str(path)
        holding = read_csv_result(path) if path.suffix.lower() == ".csv" else read_json(path, SITES_FORMAT)
    if not isinstance(holding, Mapping) or not ("sites" in holding or "site" in holding):
        return Holdings(source, _plan(holding, source), {})
    entries, by_site = holding.get("sites", [holding]), {}
    if not isinstance(entries, list) or not all(
        isinstance(e, Mapping) and isinstance(e.get("site"), str) for e in entries
    ):
        raise InputError(f"{source} does not list sites by name. Give the output of `plan --json`.")
    for entry in entries:
        if entry["site"] in by_site:
            raise InputError(f"{source} lists the site {entry['site']!r} twice. Remove one.")
        fields = entry.get("plan") or entry.get("holding")  # a site that got no plan still holds what it held
        by_site[entry["site"]] = None if fields is None else _plan(fields, f"{source}, site {entry['site']!r},")
    return Holdings(source, None, by_site)


def _plan(holding: Any, source: str) -> Plan:
    if isinstance(holding, Plan):
        return holding
    fields = holding.get("plan", holding) if isinstance(holding, Mapping) else None
    if not isinstance(fields, Mapping) or set(fields) != set(PLAN_FIELDS):
        raise InputError(f"{source} has no plan with {', '.join(PLAN_FIELDS)}. Give the output of `plan --json`.")
    try:
        return Plan(**fields)
    except InputError as error:
        raise InputError(f"{source.rstrip(',')}: {error}") from None
