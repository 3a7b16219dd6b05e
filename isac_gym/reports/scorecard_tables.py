"""The tables of the drift detectors' scorecard, before they are given a format."""

from collections.abc import Callable, Sequence

from isac_gym.reports import tables
from isac_gym.reports.tables import Cell, Column, Row, Table, fixed, number, with_interval

_DETECTOR: Column = ("detector", lambda row: Cell(row["detector"]))
_TERMS = (
    "Ranks follow the error: that of the adaptive forecast over whole episodes, divided by the frozen one's. The gain "
    "is dt's reward per window on Planning, less its reward with never. The margin gain is the same for dt-margin on "
    "Provisioning. An alarm is false unless a drift began in the 72 windows up to it. Flags are counted before any "
    "drift."
)
_TERMS_OF_FORMAT_4 = (
    "This scorecard is of format 4. Its ranks follow dt's gain, which favours a detector that misses falls in load. "
    "Its false alarms are new flags before any drift, and its errors count from the first drift on. Run it again to "
    "rank by the forecast's error."
)


def ranks_by_error(rows: Sequence[Row]) -> bool:
    """Whether these rows have the error over whole episodes. Those of format 4 do not, and are ranked by gain."""
    return "episode_error_ratio" in rows[0]


def _percent(key: str) -> Callable[[Row], Cell]:
    return lambda row: Cell(fixed(row[key] and 100 * row[key], 0 if key == "found" else 1), row[key])


def _columns(rows: Sequence[Row]) -> list[Column]:
    error: Column = ("error ÷ frozen [95%]", with_interval("episode_error_ratio", 3))
    return [
        ("rank", tables.rank_cell),
        _DETECTOR,
        error if ranks_by_error(rows) else ("error ÷ frozen", number("error_ratio", 2)),
        ("found, %", _percent("found")),
        ("delay", number("delay_windows", 1)),
        ("false alarms per 1000", number("false_alarms_per_1000", 1)),
        ("flagged, %", _percent("flagged")),
        ("gain [95%]", with_interval("gain", 3)),
        ("margin gain [95%]", with_interval("margin_gain", 3)),
    ]


def _notes(rows: Sequence[Row]) -> list[str]:
    return tables.tie_notes(rows, "detector") + tables.failure_notes(rows, "detector")


def _refit_note(document: Row) -> str:
    """A note that says which detectors played with which refit, since that bears on every figure."""
    users: dict[str, dict[str, None]] = {}
    for row in document["rows"]:
        users.setdefault(row["refit"], {})[row["detector"]] = None
    if len(users) == 1:
        return f"Every row uses the {next(iter(users))} refit."
    return " ".join(f"With the {refit} refit: {', '.join(names)}." for refit, names in users.items())


def overall_table(document: Row) -> Table:
    rows = document["overall"]
    terms = _TERMS if ranks_by_error(rows) else _TERMS_OF_FORMAT_4
    notes = [terms, _refit_note(document), *_notes(rows), *tables.notices_for(document)]
    return tables.tabulate("Drift detectors, overall", _columns(rows), rows, notes)


def by_scenario_table(document: Row) -> Table:
    """Each detector's ranking figure in each scenario. Scenarios are the rows, since they outnumber detectors."""
    key, title = ("episode_error_ratio", "Error ÷ frozen") if ranks_by_error(document["rows"]) else ("gain", "Gain")
    rows = {(row["scenario"], row["detector"]): row for row in document["rows"]}
    detectors = [row["detector"] for row in document["overall"]]
    cells = [
        [Cell(scenario), *(number(key, 3)(rows[scenario, name]) for name in detectors)]
        for scenario in tables.scenario_rows(document)
    ]
    return Table(f"{title} by scenario", ["scenario", *detectors], cells)


def scenario_table(document: Row, name: str) -> Table:
    rows = tables.scenario_rows(document)[name]
    episodes = rows[0]["seeds"]
    title = f"{name}: {episodes} {'episode' if episodes == 1 else 'episodes'}"
    return tables.tabulate(title, _columns(rows), rows, _notes(rows) + tables.notices_for(document, name))


def all_tables(document: Row) -> list[Table]:
    each = [scenario_table(document, name) for name in tables.scenario_rows(document)]
    return [overall_table(document), by_scenario_table(document), *each]
