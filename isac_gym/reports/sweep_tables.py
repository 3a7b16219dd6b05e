"""A sweep's tables, before they are given a format."""

from collections.abc import Sequence

from isac_gym.evaluation.runs import TARGET
from isac_gym.reports import tables
from isac_gym.reports.level_notes import level_notes
from isac_gym.reports.tables import Cell, Column, Row, Table, with_interval
from isac_gym.support.text import is_number, value_text, values_text

_CHANGE = "The change in reward is the policy's paired difference from the first point."


def _key_column(key: str) -> Column:
    return key, lambda row: Cell(value_text(row[key]), row[key] if is_number(row[key]) else None)


def _table(document: Row, title: str, columns: Sequence[Column], rows: Sequence[Row], notes: Sequence[str]) -> Table:
    """A table that begins with the varied keys, the rank and the policy, and whose notes list ties and failures."""
    keys = list(document["vary"])
    by_point: dict[str, list[Row]] = {}
    for row in rows:
        by_point.setdefault(values_text({key: row[key] for key in keys}), []).append(row)
    points_by_note: dict[str, list[str]] = {}
    for point, own in by_point.items():
        for note in (*tables.tie_notes(own), *level_notes(own), *_failures(own)):
            points_by_note.setdefault(note, []).append(point)
    own_notes = [
        f"At {'every point' if len(points) == len(by_point) else '; '.join(points)}: {note}"
        for note, points in points_by_note.items()
    ]
    naming = [*map(_key_column, keys), ("rank", tables.rank_cell), ("policy", lambda row: Cell(row["policy"]))]
    all_notes = [*notes, *tables.kind_notes(rows), *own_notes]
    if TARGET not in keys:
        title += tables.level_text(rows[0])
    table = tables.tabulate(title, [*naming, *columns, *tables.steering_columns(rows)], rows, all_notes)
    return table._replace(text_columns=range(len(naming)))


def _failures(rows: Sequence[Row]) -> list[str]:
    errors = {row["error"] for row in rows}
    if len(rows) > 1 and len(errors) == 1 and None not in errors:
        return [f"every policy failed: {errors.pop()}"]
    return tables.failure_notes(rows)


def _headline(document: Row, statistic: str = "") -> Column:
    name = tables.HEADLINE_NAMES[tables.headline_key(document)]
    return f"{name}{statistic} [95%]", lambda row: tables.headline_cell(document, row)


def _delivered(rows: Sequence[Row]) -> list[Column]:
    """Planning's column of delivered satisfaction. Other tasks have none."""
    return [("delivered", tables.number("delivered_satisfaction", 4))] if "delivered_satisfaction" in rows[0] else []


def scenario_table(document: Row, name: str) -> Table:
    rows = tables.scenario_rows(document)[name]
    columns = [
        _headline(document),
        ("satisfaction [95%]", tables.reached_cell),
        *_delivered(rows),
    ]
    notes = tables.notices_for(document, name)
    if tables.headline_key(document) != "total_cost":
        columns.append(("total cost [95%]", with_interval("total_cost", 2)))
    if tables.is_at_level(document):
        columns.append(("violations", tables.number("violations", 2)))
    else:
        columns.append(("change in reward [95%]", with_interval("reward_change", 3)))
        notes.insert(0, _CHANGE)
    title = f"{name}, {tables.task_of(document)}: means per window"
    return _table(document, title, columns, rows, notes)


def overall_tables(document: Row) -> list[Table]:
    """The overall ranking at each point: one table, or none if there is only one scenario."""
    if len(tables.scenario_rows(document)) == 1:
        return []
    rows = document["overall"]
    headline = _headline(document, "" if tables.is_at_level(document) else ", IQM")
    columns = [headline, ("satisfaction", tables.number("satisfaction", 4)), *_delivered(rows)]
    return [_table(document, f"Overall, {tables.task_of(document)}", columns, rows, [])]


def all_tables(document: Row) -> list[Table]:
    return [*overall_tables(document), *(scenario_table(document, name) for name in tables.scenario_rows(document))]
