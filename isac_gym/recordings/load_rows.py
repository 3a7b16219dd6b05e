"""Reads the rows of a load history, from all its files, in order of time."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from isac_gym.reading.columns import Request
from isac_gym.reading.selection import select_rows
from isac_gym.reading.sources import Reading, read_tables
from isac_gym.reading.stack import Stack
from isac_gym.reading.times import read_times, time_roles
from isac_gym.recordings.settings import DemandSettings
from isac_gym.support.arrays import Array, Bools, Floats, Ints
from isac_gym.support.errors import InputError

FILES = "the file"


class Key(NamedTuple):
    """A column of labels. `codes` are by row of the stack."""

    title: str
    codes: Array
    labels: pd.Index


class LoadRows(NamedTuple):
    """Rows that have a time, sorted by it. `value` is NaN where blank, and `row` is the place in the `stack`."""

    stack: Stack
    row: Ints
    time: Floats
    value: Floats

    def only(self, chosen: Bools | Ints) -> "LoadRows":
        return LoadRows(self.stack, self.row[chosen], self.time[chosen], self.value[chosen])

    def notice(self, chosen: Bools | Ints, what: str) -> None:
        self.stack.notice(self.row[chosen], what)

    def error(self, place: int | np.integer, problem: str) -> InputError:
        return self.stack.error("time", int(self.row[place]), problem)

    def key(self, role: str) -> Key:
        labels = [table.labels(role) for table in self.stack.tables]
        return Key(self.stack.first.titles[role], *self.stack.merged_labels(labels))

    def files(self) -> Key:
        sizes, names = self.stack.sizes, [table.name for table in self.stack.tables]
        return Key(FILES, np.repeat(np.arange(len(sizes), dtype=np.int32), sizes), pd.Index(names))

    def label_columns(self) -> Iterator[Key]:
        """Whatever could tell series apart: the columns of labels that all files have, and the files themselves."""
        tables, first = self.stack.tables, self.stack.first
        measured = [first.titles[role] for role in (*first.request.times, "value")]
        roles = [{title: role for role, title in table.titles.items()} for table in tables]
        for title in dict.fromkeys(first.titles.values()):
            if title not in measured and all(title in own for own in roles):
                labels = [table.labels(own[title]) for table, own in zip(tables, roles, strict=True)]
                yield Key(title, *self.stack.merged_labels(labels))
        if len(tables) > 1:
            yield self.files()


def series_roles(settings: DemandSettings) -> dict[str, str | int]:
    return {f"series {number}": column for number, column in enumerate(settings.series or (), 1)}


def read_load_rows(settings: DemandSettings) -> LoadRows:
    times = time_roles(settings.time)
    columns = times | {"value": settings.value} | series_roles(settings)
    request = Request(columns, ("value",), tuple(times), "demand", others=settings.series is None)
    _, tables = read_tables([Reading(source, request, settings) for source in settings.sources])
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
    stack = Stack(tables, used, in_seconds_by_table)
    rows = LoadRows(stack, np.arange(len(stack)), stack.joined(time_by_table), stack.joined(value_by_table))
    if not (rows.value > 0).any():
        table = stack.first
        raise InputError(f"{table.name}, column {table.titles['value']}: no value is above 0. Check demand.value.")
    if not (backwards := np.diff(rows.time) < 0).any():
        return rows
    if not settings.combine and (backwards & (np.diff(rows.files().codes) == 0)).any():
        stack.first.notices.append(f"{stack.first.name}: the rows were out of order, and were sorted by time.")
    return rows.only(np.lexsort((rows.value, rows.time)))
