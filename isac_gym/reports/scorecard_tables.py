"""The tables of the drift detectors' scorecard, before they are given a format."""

from collections.abc import Callable, Sequence

from isac_gym.reports import tables
from isac_gym.reports.tables import Cell, Column, Row, Table, fixed, number, with_interval

_DETECTOR: Column = ("detector", lambda row: Cell(row["detector"]))
_TERMS = (
    "Ranks follow the gain: dt's reward per window on Planning, less its reward with never. The margin gain is the "
    "same for dt-margin on Provisioning. False alarms and flags are counted before any drift, and errors after it."
)


def _percent(key: str) -> Callable[[Row], Cell]:
    return lambda row: Cell(fixed(row[key] and 100 * row[key], 0 if key == "found" else 1), row[key])


_COLUMNS: list[Column] = [
    ("rank", tables.rank_cell),
    _DETECTOR,
    ("found, %", _percent("found")),
    ("delay", number("delay_windows", 1)),
    ("false alarms per 1000", number("false_alarms_per_1000", 1)),
    ("flagged, %", _percent("flagged")),
    ("error ÷ frozen", number("error_ratio", 2)),
    ("gain [95%]", with_interval("gain", 3)),
    ("margin gain [95%]", with_interval("margin_gain", 3)),
]


def _notes(rows: Sequence[Row]) -> list[str]:
    return tables.tie_notes(rows, "detector") + tables.failure_notes(rows, "detector")


def _refit_note(document: Row) -> str:
    """Which rows use the paper's refit and which ours, since that bears on every figure."""
    users: dict[str, dict[str, None]] = {}
    for row in document["rows"]:
        users.setdefault(row["refit"], {})[row["detector"]] = None
    if len(users) == 1:
        return f"Every row uses the {next(iter(users))} refit."
    return " ".join(f"With the {refit} refit: {', '.join(names)}." for refit, names in users.items())


def overall_table(document: Row) -> Table:
    rows = document["overall"]
    notes = [_TERMS, _refit_note(document), *_notes(rows), *tables.notices_for(document)]
    return tables.tabulate("Drift detectors, overall", _COLUMNS, rows, notes)


def by_scenario_table(document: Row) -> Table:
    """Each detector's gain in each scenario. A scenario is a row, since there are more of those."""
    gains = {(row["scenario"], row["detector"]): row["gain"] for row in document["rows"]}
    detectors = [row["detector"] for row in document["overall"]]
    cells = [
        [Cell(scenario), *(Cell(fixed(gains[scenario, name], 3), gains[scenario, name]) for name in detectors)]
        for scenario in tables.scenario_rows(document)
    ]
    return Table("Gain by scenario", ["scenario", *detectors], cells)


def scenario_table(document: Row, name: str) -> Table:
    rows = tables.scenario_rows(document)[name]
    episodes = rows[0]["seeds"]
    title = f"{name}: {episodes} {'episode' if episodes == 1 else 'episodes'}"
    return tables.tabulate(title, _COLUMNS, rows, _notes(rows) + tables.notices_for(document, name))


def all_tables(document: Row) -> list[Table]:
    each = [scenario_table(document, name) for name in tables.scenario_rows(document)]
    return [overall_table(document), by_scenario_table(document), *each]
