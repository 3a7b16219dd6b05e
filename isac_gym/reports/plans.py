"""The result of `plan` as a table of sites, and the `Outlook` that its picture shows for each site."""

from collections.abc import Sequence
from typing import NamedTuple

from isac_gym.reports.tables import MISSING, Cell, Row, Table, fixed
from isac_gym.support.arrays import Floats

RESOURCES = ("comm_subcarriers", "device_bands", "ap_bands", "edge_cpu_hz")
LOW_SATISFACTION = 0.9
SHOWN_STEPS = 72
_MOST_ROWS, _LONGEST_NAME = 20, 32
LOAD_KEYS = ("last", "median", "low", "high")


class Outlook(NamedTuple):
    """A site's recent load, its forecast and what its plan can carry, all in one unit.

    Attributes:
        recent: the load up to the step before the planned one. NaN where unmeasured.
        bad_rows: the value of each row that was set aside, by its step. The last step is -1.
        ahead: the forecast's quantiles from the planned step on, or None if the site has no plan.
        carried: the highest load at which the plan delivers the satisfaction `level`; 0 if it never does.
    """

    unit: str
    recent: Floats
    bad_rows: dict[int, float]
    ahead: Floats | None = None
    carried: float = 0.0
    level: float = 0.0


def trouble(entry: Row) -> tuple[bool, bool, float]:
    """A key that sorts troubled sites first: those without a plan, those with a notice, then by worst satisfaction."""
    return bool(entry["plan"]), not entry["notices"], entry["worst_satisfaction"] or 0.0


def shortened(name: str) -> str:
    return name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 1]}…"


def load_text(value: float) -> str:
    return f"{value:,.0f}" if 100 <= value < 1e7 else f"{value:.3g}"


def sites_table(result: Row) -> Table:
    """A row for each of the most troubled sites, and one for the total."""
    entries, total = sorted(result["sites"], key=trouble), result["total"]
    rows = [_site_row(entry) for entry in entries[:_MOST_ROWS]]
    if total:
        rows.append(["total", *[""] * 3, *_resources(total), "", ""])
    first, count = entries[0], len(entries)
    sites = f"{count:,} site{'s' * (count > 1)}"
    title = f"Plans for {sites} of {first['scenario']} from {first['window_start']}, by {first['policy']}"
    notes = [f"{count - _MOST_ROWS:,} more sites are in --out and --json."] if count > _MOST_ROWS else []
    notes.append("Troubled sites come first. Resources are per AP, but for the device bands.")
    assumed = [entry["assumptions"] for entry in entries if entry["plan"]]
    notes += [f"Assumed: {text}" for text in next(iter(assumed), ()) if all(text in own for own in assumed)]
    headers = ("site", "state", "last", "forecast [90%]", "subcarriers", "device bands", "AP bands", "CPU GHz")
    cells = [[Cell(text) for text in row] for row in rows]
    return Table(title, (*headers, "expected", "worst 5%"), cells, notes, (0, 1))


def _site_row(entry: Row) -> list[str]:
    if not entry["plan"]:
        return [shortened(entry["site"]), "no plan", *[MISSING] * 8]
    last, median, low, high = (load_text(entry["load"][key]) for key in LOAD_KEYS)
    shares = (fixed(entry[key], 3) for key in ("expected_satisfaction", "worst_satisfaction"))
    state = "notice" if entry["notices"] else "ok"
    return [shortened(entry["site"]), state, last, f"{median} [{low}, {high}]", *_resources(entry["plan"]), *shares]


def _resources(plan: Row) -> Sequence[str]:
    return [*(f"{plan[name]:,}" for name in RESOURCES[:-1]), fixed(plan["edge_cpu_hz"] / 1e9, 1)]
