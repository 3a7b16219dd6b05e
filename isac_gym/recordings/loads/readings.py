"""Turns a load history of any layout, from all its files, into readings: a time and a value each, with labels."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import PurePosixPath
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from isac_gym.reading.columns import ColumnRequest
from isac_gym.reading.dates import DAY_S, HOUR_S
from isac_gym.reading.fields import looks_like_time
from isac_gym.reading.labels import folded, read_labels
from isac_gym.reading.selection import select_rows
from isac_gym.reading.sources import TableSource, read_tables
from isac_gym.reading.stack import StackedTables
from isac_gym.reading.table import Table
from isac_gym.reading.times import Times, named_zone, read_offsets, read_times, time_roles
from isac_gym.reading.value_columns import are_dates, header_table, read_values
from isac_gym.recordings.settings import DemandSettings
from isac_gym.support.arrays import Array, Bools, Floats, Ints, joined
from isac_gym.support.errors import InputError
from isac_gym.support.text import label, some_of

FILES, BLOCKS, TURNS, HEADERS = "file", "block of rows", "turn", "column"
"""The titles of label columns that the file does not hold, but that come from its name, row order or header."""


class LabelColumn(NamedTuple):
    """Labels that may tell series apart: a code for each row of the stacked tables, and each code's text."""

    title: str
    codes: Array
    labels: pd.Index

    @property
    def is_column(self) -> bool:
        return self.title not in (FILES, BLOCKS, TURNS, HEADERS)


class Readings(NamedTuple):
    """A load history's values, each with its time. `value` is NaN where blank, and `row` is the index in `stack`."""

    stack: StackedTables
    row: Ints
    time: Floats
    value: Floats

    def only(self, chosen: Bools | Ints | slice) -> "Readings":
        return Readings(self.stack, self.row[chosen], self.time[chosen], self.value[chosen])

    def frame(self, series: Array) -> pd.DataFrame:
        file = self.files().codes[self.row]
        return pd.DataFrame({"series": series, "file": file, "row": self.row, "time": self.time, "value": self.value})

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

    def headers(self) -> LabelColumn:
        """The header of each row's column of values, or its index if there is none. Files may differ in letter case."""
        names = [
            [table.header(role) or table.titles[role].removeprefix("index ") for role in table.request.numbers]
            for table in self.stack.tables
        ]
        for table, own in zip(self.stack.tables, names, strict=True):
            if twice := [name for name, count in Counter(own).items() if count > 1]:
                raise table.refusal(
                    f"several columns are called {twice[0]!r}. Rename them, or list others in demand.value."
                )
        every = pd.Series([name for own in names for name in own], dtype=object)
        any_case = all(len(set(map(label, own))) == len(own) for own in names)
        codes = pd.factorize(every.map(label) if any_case else every)[0].astype(np.int32)
        rows = np.repeat(np.array(self.stack.sizes) // self.stack.layers, self.stack.layers)
        return LabelColumn(HEADERS, np.repeat(codes, rows), pd.Index(every[np.unique(codes, return_index=True)[1]]))

    def value_name(self) -> str:
        """What to call the load of the whole file: its column's header."""
        first = self.stack.first
        return ("value" in first.titles and first.header("value")) or "load"

    def file_names(self) -> pd.Index:
        """A short name for each table: its file's name without folder or extension, or else its sheet's name.

        Names that would be equal get as much of the path as tells them apart, or else a number.
        """
        paths = []
        for table in self.stack.tables:
            path, _, sheet = table.name.replace("\\", "/").partition(", sheet ")
            path = re.sub(r"(?i)\.(?!gz$)[a-z]\w{1,6}(\.gz)?$|\.gz$", "", path)
            paths.append([*PurePosixPath(path).parts, *([sheet[1:-1]] if len(table.settings.sheet) > 1 else [])])
        names = pd.Series([parts[-1] for parts in paths], dtype=object)
        for depth in range(2, max(map(len, paths)) + 1):
            names = names.mask(names.duplicated(keep=False), pd.Series(["/".join(parts[-depth:]) for parts in paths]))
        numbered = [f"{parts[-1]} {number}" for number, parts in enumerate(paths, 1)]
        return pd.Index(names.mask(names.duplicated(keep=False), pd.Series(numbered)))

    def offsets(self) -> tuple[Floats, Floats]:
        """The distinct times that are written with an offset from UTC, in order, and each one's offset in seconds."""
        if all(map(_has_parsed_times, self.stack.tables)):
            return np.empty(0), np.empty(0)
        distinct = self.only(pd.Series(self.time).drop_duplicates().sort_values().index.to_numpy())
        offsets = distinct._written_offsets()
        return distinct.time[~np.isnan(offsets)], offsets[~np.isnan(offsets)]

    def without_offset(self) -> Bools:
        """Which readings' times have neither an offset from UTC nor a column with a time zone."""
        files = self.files().codes[self.row]
        found = np.array([named_zone(table) is None for table in self.stack.tables])[files]
        if all(map(_has_parsed_times, self.stack.tables)):
            return found
        sampled = ~pd.DataFrame({"file": files, "time": self.time}).duplicated().to_numpy()
        written = ~np.isnan(self.only(sampled)._written_offsets())
        if written.any() and not written.all():  # only then is it worth parsing every row again
            return np.asarray(found & np.isnan(self._written_offsets()))
        return np.asarray(found & ~written.any())

    def _written_offsets(self) -> Floats:
        """The offset from UTC, in seconds, with which each reading's time is written. NaN if there is none."""
        times, offsets = self.time, np.full(len(self.row), np.nan)
        for table, own, rows in self.stack.origins(self.row):
            if table.request.rest == "times" and not table.request.times:
                table = header_table(table)
                table.notices = []
                above = read_times(table, np.ones(len(table), dtype=bool)).values
                rows = np.argsort(above)[np.searchsorted(np.sort(above), times[own]).clip(max=len(above) - 1)]
            offsets[own] = read_offsets(table, rows)
        return offsets

    def files(self) -> LabelColumn:
        sizes, names = self.stack.sizes, [table.name for table in self.stack.tables]
        return LabelColumn(FILES, np.repeat(np.arange(len(sizes), dtype=np.int32), sizes), pd.Index(names))

    def label_columns(self, undeclared: bool = False) -> Iterator[LabelColumn]:
        """Whatever could tell series apart: the columns of labels that all files have, and the files themselves.

        Once `series` is given, columns that no setting names count only with `undeclared`.
        """
        tables, first = self.stack.tables, self.stack.first
        measured = {first.titles[role] for role in (*first.request.times, *first.request.numbers)}
        if not undeclared and getattr(first.settings, "series", None) is not None:
            measured |= {title for role, title in first.titles.items() if role.startswith("other")}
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


def _has_parsed_times(table: Table) -> bool:
    """Whether a table has columns of times, and none of them is text, in which an offset could be written."""
    roles = table.request.times
    return bool(roles) and all(table.chunks[role][0].dtype.kind in "fiumM" for role in roles)


def series_roles(settings: DemandSettings) -> dict[str, str | int]:
    return {f"series {number}": column for number, column in enumerate(settings.series_columns, 1)}


def series_keys(rows: Readings, settings: DemandSettings) -> list[LabelColumn]:
    """What the settings say tells series apart: columns of labels, and the headers of several columns of values."""
    roles = series_roles(settings)
    keys = [rows.key([role] * len(rows.stack.tables), settings.sites and len(roles) == 1) for role in roles]
    return [*keys, rows.headers()] if settings.column_per_series else keys


def crossed(keys: Sequence[LabelColumn], rows: int) -> LabelColumn:
    """A label for each combination of these labels among the stack's `rows`, numbered in file order."""
    found = LabelColumn(HEADERS, np.zeros(rows, np.int32), pd.Index([""]))
    for number, key in enumerate(keys):
        codes, pairs = pd.factorize(found.codes.astype(np.int64) * len(key.labels) + key.codes if number else key.codes)
        outer, inner = found.labels[pairs // len(key.labels)], key.labels[pairs % len(key.labels)]
        names = [f"{first} / {second}" for first, second in zip(outer, inner, strict=True)] if number else inner
        found = LabelColumn(key.title, codes.astype(np.int32), pd.Index(names, dtype=object))
    return found


def _request(settings: DemandSettings) -> ColumnRequest:
    times, values = time_roles(settings.time_columns), {"value": settings.value}
    rest: Literal["series", "times"] | None = None
    if settings.times_in_header or settings.value == "*":
        rest, values = "times" if settings.times_in_header else "series", {}
    elif settings.column_per_series:
        values = {f"value {number}": column for number, column in enumerate(settings.value, 1)}
    others = settings.series is None or settings.combine is not None
    return ColumnRequest(
        times | values | series_roles(settings), tuple(values), tuple(times), "demand", (), others, rest
    )


def _times(table: Table, chosen: Bools, alone: bool) -> tuple[Bools, bool, Floats]:
    """A mask of the rows that have a time, whether times are in seconds, and each value's time, column by column."""
    request, own = table.request, Times(np.zeros(len(table)), False)
    if request.times:
        own = read_times(table, chosen, alone)
    timed = chosen & ~np.isnan(own.values)
    table.notice(chosen & ~timed, "left out {} without a time")
    times = own.values if timed.all() else own.values[timed]
    if request.rest != "times":
        return timed, own.in_seconds, times if len(request.numbers) == 1 else np.tile(times, len(request.numbers))
    header = header_table(table)
    above, in_seconds = read_times(header, np.ones(len(header), dtype=bool), alone)
    header.refuse("time", np.isnan(above), "is listed in demand.missing, but is in the header. Remove that column.")
    if request.times:
        above = above * (1 if in_seconds else HOUR_S)
        problem = "is not a time of day, nor an hour from 0 to 24. If the header holds whole times, remove demand.time."
        header.refuse("time", (above < 0) | (above > DAY_S), problem)
        table.refuse(
            "time", timed & (not own.in_seconds), "is not a date. With times_in_header, demand.time is the day."
        )
    elif "series 1" in table.chunks:
        name = table.header("series 1")
        if above.max() <= DAY_S and are_dates(table.spellings("series 1")[1].iloc[1:]):
            raise table.refusal(f"each row seems to be a day. Set demand.time = {name or 0!r}, and not demand.series.")
        if name and looks_like_time(name) and getattr(table.settings, "series", None) is None:
            raise table.refusal(
                f"the first column is under the time {name!r}. Name the column of labels in demand.series, or set "
                "demand.series = [] if there is none."
            )
    return timed, in_seconds or own.in_seconds, np.add.outer(above, times).ravel()


def _counted(rows: Readings, settings: DemandSettings) -> Readings:
    """Give times to readings that have none, by numbering each series' rows from 0."""
    keys = series_keys(rows, settings)
    if len(rows.stack.tables) > 1:
        if side_by_side := not keys and bool(settings.sites or settings.combine):
            keys = [rows.files()]
        how = "each as a series of its own" if side_by_side else f"in the order {some_of(rows.file_names(), 12)}"
        rows.stack.first.note(f"the files have no clock, and were read {how}.")
    codes = crossed(keys, len(rows.stack)).codes
    return rows._replace(time=pd.Series(codes).groupby(codes).cumcount().to_numpy(dtype=float))


def read_readings(settings: DemandSettings) -> Readings:
    """A reading for each value, in the files' order."""
    _, tables = read_tables([TableSource(source, _request(settings), settings) for source in settings.sources])
    parts = []
    for table, chosen in zip(tables, select_rows(tables), strict=True):
        timed, in_seconds, time = _times(table, chosen, len(tables) == 1)
        parts.append((timed, in_seconds, time, read_values(table, timed).ravel()))
    used, in_seconds_by_table, times, values = zip(*parts, strict=True)
    stack = StackedTables(tables, used, in_seconds_by_table, [len(table.request.numbers) for table in tables])
    readings = Readings(stack, np.arange(len(stack)), joined(times), joined(values))
    if not (len(stack) if settings.sites else (readings.value > 0).any()):
        column = f", column {stack.first.titles['value']}" if "value" in stack.first.titles else ""
        raise InputError(f"{stack.first.name}{column}: no value is above 0. Check demand.value.")
    return _counted(readings, settings) if stack.first.request.counts_rows else readings
