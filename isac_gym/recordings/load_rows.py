"""Reads the rows of a load history, from all its files, in order of time."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from isac_gym.reading.columns import ColumnRequest
from isac_gym.reading.selection import select_rows
from isac_gym.reading.sources import TableSource, read_tables
from isac_gym.reading.stack import StackedTables
from isac_gym.reading.times import read_times, time_roles
from isac_gym.recordings.settings import DemandSettings
from isac_gym.support.arrays import Array, Bools, Floats, Ints
from isac_gym.support.errors import InputError

FILES, BLOCKS, TURNS = "file", "block of rows", "turn"
"""The titles of labels that come from the rows' order or file, and not from a column."""


class LabelColumn(NamedTuple):
    """Labels that may tell series apart: a code for each row of the stacked tables, and each code's text."""

    title: str
    codes: Array
    labels: pd.Index

    @property
    def is_column(self) -> bool:
        return self.title not in (FILES, BLOCKS, TURNS)


class LoadRows(NamedTuple):
    """A load history's rows, sorted by time. `value` is NaN where blank, and `row` is the index in `stack`."""

    stack: StackedTables
    row: Ints
    time: Floats
    value: Floats

    def only(self, chosen: Bools | Ints | slice) -> "LoadRows":
        return LoadRows(self.stack, self.row[chosen], self.time[chosen], self.value[chosen])

    def notice(self, chosen: Bools | Ints, what: str) -> None:
        self.stack.notice(self.row[chosen], what)

    def error(self, place: int | np.integer, problem: str) -> InputError:
        return self.stack.error("time", int(self.row[place]), problem)

    def key(self, roles: Sequence[str]) -> LabelColumn:
        """The labels in one role's column of each table. Letter case does not count, as in `where`."""
        labels = [table.labels(role) for table, role in zip(self.stack.tables, roles, strict=True)]
        codes, texts = self.stack.merged_labels(labels)
        folded = pd.factorize(texts.str.normalize("NFKC").str.lower())[0].astype(np.int32)
        title = self.stack.tables[0].titles[roles[0]]
        return LabelColumn(title, folded[codes], texts[np.unique(folded, return_index=True)[1]])

    def files(self) -> LabelColumn:
        sizes, names = self.stack.sizes, [table.name for table in self.stack.tables]
        return LabelColumn(FILES, np.repeat(np.arange(len(sizes), dtype=np.int32), sizes), pd.Index(names))

    def label_columns(self) -> Iterator[LabelColumn]:
        """Whatever could tell series apart: the columns of labels that all files have, and the files themselves."""
        tables, first = self.stack.tables, self.stack.first
        measured = [first.titles[role] for role in (*first.request.times, "value")]
        roles = [{title: role for role, title in table.titles.items()} for table in tables]
        for title in dict.fromkeys(first.titles.values()):
            if title not in measured and all(title in own for own in roles):
                yield self.key([own[title] for own in roles])
        if len(tables) > 1:
            yield self.files()

    def numbered(self, title: str, numbers: Array) -> LabelColumn:
        """Labels made from a number for each of these rows."""
        codes = np.zeros(len(self.stack), np.int32)
        codes[self.row] = numbers
        return LabelColumn(title, codes, pd.Index(np.arange(numbers.max() + 1).astype(str)))


def series_roles(settings: DemandSettings) -> dict[str, str | int]:
    return {f"series {number}": column for number, column in enumerate(settings.series or (), 1)}


def read_load_rows(settings: DemandSettings) -> LoadRows:
    times = time_roles(settings.time)
    columns = times | {"value": settings.value} | series_roles(settings)
    request = ColumnRequest(columns, ("value",), tuple(times), "demand", others=settings.series is None)
    _, tables = read_tables([TableSource(source, request, settings) for source in settings.sources])
    parts = []
    for table, chosen in zip(tables, select_rows(tables), strict=True):
        time, in_seconds = read_times(table, chosen, len(tables) == 1)
        timed = chosen & ~np.isnan(time)
        value = table.numbers("value", timed)
        problem = "is negative, which a load cannot be. List it in demand.missing if it marks a gap."
        table.refuse("value", timed & (value < 0), problem)
        table.notice(chosen & ~timed, "left out {} without a time")
        parts.append((timed, in_seconds, time, value))
    used, in_seconds_by_table, time_by_table, value_by_table = zip(*parts, strict=True)
    stack = StackedTables(tables, used, in_seconds_by_table)
    rows = LoadRows(stack, np.arange(len(stack)), stack.joined(time_by_table), stack.joined(value_by_table))
    if not (rows.value > 0).any():
        table = stack.first
        raise InputError(f"{table.name}, column {table.titles['value']}: no value is above 0. Check demand.value.")
    if not (backwards := np.diff(rows.time) < 0).any():
        return rows
    if not settings.combine and (backwards & (np.diff(rows.files().codes) == 0)).any():
        stack.first.note("the rows were out of order, and were sorted by time.")
    return rows.only(np.lexsort((rows.value, rows.time)))
