"""Reads the files of a position log into snapshots and windows."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from isac_gym.reading.columns import ColumnRequest
from isac_gym.reading.labels import read_labels
from isac_gym.reading.selection import blank_rows, select_rows
from isac_gym.reading.settings import listed
from isac_gym.reading.sources import TableSource, read_tables
from isac_gym.reading.stack import StackedTables
from isac_gym.reading.table import Table
from isac_gym.reading.times import describe_time, epoch_unit_s, read_times, time_roles
from isac_gym.recordings.positions.binning import BinnedLog, BinningClock, LogRows, bin_rows
from isac_gym.recordings.positions.coordinates import to_metres, without_gps_fix
from isac_gym.recordings.positions.kinds import KindIndex
from isac_gym.recordings.settings import SECONDS, LogFile, PositionSettings, seconds_in
from isac_gym.support.arrays import Array, Bools, Floats
from isac_gym.support.codes import look_up
from isac_gym.support.errors import InputError

_SIZE = re.compile(r"(?<![a-z])(width|height|w|h)(?![a-z])")


class _TableColumns(NamedTuple):
    """One table's parsed columns. `watched` holds times at which the site was observed, even if no row is used."""

    used: Bools
    in_seconds: bool
    time: Floats
    ids: tuple[Array, pd.Series]
    kind: Array
    x: Floats
    y: Floats
    watched: Floats


def read_position_log(settings: PositionSettings) -> BinnedLog:
    """Read and bin a log. Rows of other kinds neither start the clock nor make a snapshot observed."""
    return bin_rows(*_read_rows(settings))  # the tables are freed before binning needs the memory


def _read_rows(settings: PositionSettings) -> tuple[LogRows, BinningClock, list[str], dict[str, Any]]:
    kinds, entries = KindIndex(settings), settings.entries()
    origins, tables = read_tables([_table_source(entry, settings, kinds) for entry in entries])
    stated = [entries[origin].kind for origin in origins]
    parts = [
        _read_part(table, chosen, kinds, kind, settings, None if len(tables) == 1 else number)
        for number, (table, chosen, kind) in enumerate(zip(tables, select_rows(tables), stated, strict=True))
    ]
    stack = StackedTables(tables, [part.used for part in parts], [part.in_seconds for part in parts])
    notices = stack.notices() + kinds.notices(tables[0])
    if not len(stack):
        raise InputError(f"No row is complete. {' '.join(notices)} Check positions.columns.")

    # An id means the same entity in every file, but only within its own kind.
    id_number, ids = stack.merged_labels([part.ids for part in parts])
    time, kind, x, y = (stack.joined([getattr(part, name) for part in parts]) for name in ("time", "kind", "x", "y"))
    watched = np.concatenate([part.watched for part in parts])
    parts.clear()
    x, y = to_metres(x, y, settings, stack)
    window, period, in_seconds = _lengths(settings, stack, time, notices)
    summary = {
        "first_time": describe_time(time.min(), stack.in_seconds),
        "last_time": describe_time(time.max(), stack.in_seconds),
        "clock": "as written, or UTC if times have offsets" if stack.in_seconds else "plain numbers",
        "files": stack.about(),
        "kinds": kinds.summary(),
        "distinct_ids": len(ids) - 1,  # `ids` always holds the empty one
        "time_span": float(time.max() - time.min()),
    }
    rows = LogRows(time, _entities(id_number, kind, len(ids), len(kinds.names)), kinds.are_devices(kind), x, y)
    return rows, BinningClock(window, period, in_seconds, watched, settings.gaps == "empty"), notices, summary


def _table_source(entry: LogFile, settings: PositionSettings, kinds: KindIndex) -> TableSource:
    columns = settings.columns.replace(**entry.columns.model_dump(exclude_none=True))
    times = time_roles(columns.time)
    labels = ({} if columns.id == () else {"id": columns.id}) | ({} if entry.kind else {"kind": columns.kind})
    place = {
        role: column
        for axis in "xy"
        for role, column in zip((axis, f"{axis} 2"), listed(getattr(columns, axis)), strict=False)
    }
    own = settings.model_copy(
        update={key: getattr(entry, key) for key in ("where", "sheet", "member") if getattr(entry, key)}
    )
    return TableSource(
        entry.path, ColumnRequest(times | labels | place, tuple(place), tuple(times), "positions", kinds.names), own
    )


def _read_part(
    table: Table, chosen: Bools, kinds: KindIndex, stated: str | None, settings: PositionSettings, number: int | None
) -> _TableColumns:
    """Parse one table's times, ids, kinds and positions. `number` is its index, if there are several tables."""
    bare = np.zeros(len(table), dtype=bool)  # a time and nothing else: how a table says that nobody was there
    if settings.gaps == "empty":
        bare = chosen & blank_rows(table, [role for role in table.request.columns if role not in table.request.times])
    kind = kinds.of_rows(table, chosen & ~bare, stated)
    wanted = kind >= 0
    time, in_seconds = read_times(table, wanted | bare, alone=number is None)
    x, y = (_coordinate(table, axis, wanted) for axis in "xy")
    if "id" in table.chunks:
        codes, _, ids, _ = read_labels([table], ["id"])[0]
        ids = ids.mask(table.marks_missing(ids), "")
    else:  # no tidy id has a line feed in it
        codes, ids = np.ones(len(table), np.int32), pd.Series(["", f"\n{number}"], dtype="string[pyarrow]")
    nameless = look_up(np.array(ids == "", dtype=bool), codes)
    incomplete = wanted & (np.isnan(time) | np.isnan(x) | np.isnan(y) | nameless)
    table.notice(incomplete, "left out {} without a time, an id or a position")
    used = wanted & ~incomplete
    if settings.coordinates == "degrees":
        table.notice(lost := without_gps_fix(x, y, used), "left out {} at 0, 0, which a receiver reports without a fix")
        used &= ~lost
    watched = time[bare & ~np.isnan(time)] if table.observed_s is None else table.observed_s
    return _TableColumns(used, in_seconds, time, (codes, ids), kind, x, y, watched)


def _coordinate(table: Table, axis: str, wanted: Bools) -> Floats:
    values, other = table.numbers(axis, wanted), f"{axis} 2"
    if other not in table.chunks:
        return values
    if _SIZE.search(table.titles[other].lower()) and not _SIZE.search(table.titles[axis].lower()):
        raise InputError(
            f"{table.name}: column {table.titles[other]} looks like a size, but positions.columns.{axis} takes the "
            "two edges of a box. Give one column, or the second edge; or the index, if this is an edge."
        )
    return (values + table.numbers(other, wanted)) / 2


def _entities(id_number: Array, kind: Array, ids: int, kinds: int) -> Array:
    """A number for each (kind, id), from a range no larger than about the number of rows."""
    if ids * kinds < min(len(kind) + 10**6, 2**31):
        return id_number * np.int32(kinds) + kind
    return np.asarray(pd.factorize(id_number.astype(np.int64) * kinds + kind)[0], dtype=np.int32)


def _lengths(
    settings: PositionSettings, stack: StackedTables, time: Floats, notices: list[str]
) -> tuple[float, float, bool]:
    """The window and the snapshot period, in the units that the times were read in; and whether those are seconds."""
    lengths, unit = (settings.window, settings.snapshot_period), settings.time_unit
    as_text = [isinstance(length, str) for length in lengths]
    in_seconds = stack.in_seconds or all(table.observed_s is not None for table in stack.tables)
    if unit is None and stack.in_seconds and not all(as_text):
        problem = 'is a date-time, so positions.window and snapshot_period need units, such as "5min" and "10s".'
        raise stack.error("time", 0, problem)
    if unit is None and not in_seconds and any(as_text):
        unit_s = epoch_unit_s(np.array([time.min(), time.max()]))
        epochs = [name for name in ("s", "ms", "us", "ns") if SECONDS[name] == unit_s]
        if not epochs:
            problem = (
                'has no unit. Set positions.time_unit, such as "s", or give window and snapshot_period as numbers.'
            )
            raise stack.error("time", 0, problem)
        unit = epochs[0]  # type: ignore[assignment]
        notices.append(f"Took the times as {unit} since 1970; positions.time_unit overrides that.")
    number_s = SECONDS[unit or "s"]
    read_s = 1.0 if in_seconds else number_s
    window, period = (seconds_in(n) / read_s if isinstance(n, str) else n * (number_s / read_s) for n in lengths)
    if period > window * (1 + 1e-9):
        raise InputError(f"positions.snapshot_period ({lengths[1]}) is longer than window ({lengths[0]}). Shorten it.")
    return window, period, in_seconds
