"""Reads the rows of a load history, from all its files, in order of time."""

import re
from collections.abc import Iterator, Sequence
from os.path import commonprefix
from typing import NamedTuple

import numpy as np
import pandas as pd

from isac_gym.reading.columns import ColumnRequest
from isac_gym.reading.labels import folded, read_labels
from isac_gym.reading.selection import select_rows
from isac_gym.reading.sources import TableSource, read_tables
from isac_gym.reading.stack import StackedTables
from isac_gym.reading.times import Zone, named_zone, read_offsets, read_times, time_roles
from isac_gym.recordings.settings import DemandSettings
from isac_gym.support.arrays import Array, Bools, Floats, Ints
from isac_gym.support.errors import InputError

_PARTS = ("/", ", sheet '")
FILES, BLOCKS, TURNS, HEADERS = "file", "block of rows", "turn", "column"
"""The titles of labels that come from the rows' order, file or header, and not from a column."""


class LabelColumn(NamedTuple):
    """Labels that may tell series apart: a code for each row of the stacked tables, and each code's text."""

    title: str
    codes: Array
    labels: pd.Index

    @property
    def is_column(self) -> bool:
        return self.title not in (FILES, BLOCKS, TURNS, HEADERS)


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

    def key(self, roles: Sequence[str], split_case: bool = False) -> LabelColumn:
        """The labels in one role's column of each table, each as it is first spelled.

        Letter case does not count, as in `where`; with `split_case` it does if both spellings have a row at one time.
        """
        labels = read_labels(self.stack.tables, roles, any_case=split_case)
        plain, spelled = (pd.concat([getattr(own, name) for own in labels]) for name in ("plain", "spelled"))
        numbers = pd.factorize(plain if split_case else folded(plain))[0].astype(np.int32)
        by_table = np.split(numbers, np.cumsum([len(own.plain) for own in labels]))
        codes = self.stack.joined([table[own.codes] for table, own in zip(by_table, labels, strict=False)])
        names = pd.Index(spelled.to_numpy(dtype=object)[np.unique(numbers, return_index=True)[1]])
        return LabelColumn(self.stack.tables[0].titles[roles[0]], codes, names)

    def value_name(self) -> str:
        """What to call the load of the whole file: its column's header."""
        first = self.stack.first
        return first.titles["value"].strip("'\"") if "value" in first.titles else "load"

    def file_names(self) -> pd.Index:
        """A short name for each table: its file's or its sheet's, without what all of them share."""
        names = [table.name.replace("\\", "/") for table in self.stack.tables]
        shared = commonprefix(names)  # noqa: RUF071
        start = max(shared.rfind(mark) + len(mark) if mark in shared else 0 for mark in _PARTS)
        short = [re.sub(r"(\.[A-Za-z]\w{1,6})*'?$", "", name[start:]) for name in names]
        return pd.Index(short if len(set(short)) == len(short) else [f"{n} {at}" for at, n in enumerate(short, 1)])

    def zone(self) -> Zone | None:
        """The offsets from UTC with which the times are written, if they are."""
        if not self.stack.in_seconds:
            return None
        if named := named_zone(self.stack.first):
            return Zone(np.zeros(1), np.zeros(1), named)
        places = np.flatnonzero(~pd.Series(self.time).duplicated())
        places = places[np.argsort(self.time[places])]
        offsets = np.full(len(places), np.nan)
        for table, own, rows in self.stack.origins(self.row[places]):
            offsets[own] = read_offsets(table, rows)
        if not (known := ~np.isnan(offsets)).any():
            return None
        changes = np.diff(offsets[known], prepend=np.nan) != 0
        return Zone(self.time[places][known][changes], offsets[known][changes])

    def files(self) -> LabelColumn:
        sizes, names = self.stack.sizes, [table.name for table in self.stack.tables]
        return LabelColumn(FILES, np.repeat(np.arange(len(sizes), dtype=np.int32), sizes), pd.Index(names))

    def label_columns(self, undeclared: bool = False) -> Iterator[LabelColumn]:
        """Whatever could tell series apart: the columns of labels that all files have, and the files themselves.

        Once `series` is given, columns that no setting names count only with `undeclared`.
        """
        tables, first = self.stack.tables, self.stack.first
        measured = [first.titles[role] for role in (*first.request.times, *first.request.numbers)]
        if not undeclared and getattr(first.settings, "series", None) is not None:
            measured += [title for role, title in first.titles.items() if role.startswith("other")]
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
    others = settings.series is None or settings.combine is not None
    request = ColumnRequest(columns, ("value",), tuple(times), "demand", others=others)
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
    if not (len(stack) if settings.sites else (rows.value > 0).any()):
        table = stack.first
        raise InputError(f"{table.name}, column {table.titles['value']}: no value is above 0. Check demand.value.")
    if (settings.sites and settings.names_series) or not (backwards := np.diff(rows.time) < 0).any():
        return rows
    if not settings.combine and (backwards & (np.diff(rows.files().codes) == 0)).any():
        stack.first.note("the rows were out of order, and were sorted by time.")
    return rows.only(np.lexsort((rows.value, rows.time)))
