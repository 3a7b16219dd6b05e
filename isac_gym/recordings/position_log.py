"""Reads the files of a position log into snapshots and windows."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from isac_gym.reading.layout import Request
from isac_gym.reading.sources import read_table
from isac_gym.reading.table import Table
from isac_gym.reading.times import read_times, time_roles
from isac_gym.recordings.binning import Binned, Rows, bin_rows
from isac_gym.recordings.coordinates import to_metres
from isac_gym.recordings.settings import SECONDS, PositionSettings, seconds_in
from isac_gym.support.arrays import Array, Bools, Floats, joined
from isac_gym.support.codes import look_up, tally
from isac_gym.support.errors import InputError
from isac_gym.support.limits import check_rows
from isac_gym.support.text import label

_EPOCH_YEARS_S = (6e8, 4e9)  # 1989 to 2096
_KINDS_SHOWN = 12


class _File(NamedTuple):
    """How one file was read: which of its rows are used, and the ids and kinds found in it."""

    table: Table
    used: Bools
    in_seconds: bool
    ids: pd.Series
    kinds_seen: Counter[str]


def read_position_log(settings: PositionSettings) -> Binned:
    """Rows of other kinds are as if absent: they neither start the clock nor make a snapshot observed."""
    kinds = list(dict.fromkeys([*settings.device_kinds, *settings.target_kinds]))
    times, columns = time_roles(settings.columns.time), settings.columns
    others = {"id": columns.id, "kind": columns.kind, "x": columns.x, "y": columns.y}
    request = Request(times | others, ("x", "y"), tuple(times), "positions", kinds)
    files: list[_File] = []
    parts: dict[str, list[Array]] = {name: [] for name in ("time", "id", "kind", "x", "y")}
    for source in settings.files:
        files.append(_read_file(read_table(source, request, settings), kinds, len(settings.files) == 1, parts))
        check_rows("The recording", sum(len(file.used) for file in files))
    seen = sum((file.kinds_seen for file in files), Counter[str]())
    notices = [notice for file in files for notice in file.table.notices] + _kind_notices(seen, settings, files)
    summary: dict[str, Any] = {
        "files": [_about(file) for file in files],
        "kinds": {kind: {"rows": count, "read_as": _role(kind, settings)} for kind, count in seen.most_common(100)},
    }
    files_used = [file for file in files if file.used.any()]
    if not files_used:
        raise InputError(f"No row is complete. {' '.join(notices)} Check positions.columns.")

    def complain(role: str, row: int, problem: str) -> InputError:
        for file in files_used:
            if row < len(rows := np.flatnonzero(file.used)):
                break
            row -= len(rows)
        return file.table.error(role, int(rows[row]), problem)

    # An id means the same entity in every file, but only within its own kind.
    id_numbers, ids = pd.factorize(pd.concat([file.ids for file in files], ignore_index=True))
    by_file = np.split(id_numbers.astype(np.int32), np.cumsum([len(file.ids) for file in files]))
    parts["id"] = [look_up(numbers, codes) for numbers, codes in zip(by_file, parts["id"], strict=False)]
    time, id_number, kind, x, y = map(joined, parts.values())
    parts.clear()
    titles = files_used[0].table.titles
    x, y = to_metres(x, y, settings, (titles["x"], titles["y"]), complain)
    window, snapshot_period = _lengths(settings, files_used, time, notices)
    # `ids` always holds the empty one.
    summary |= {"distinct_ids": len(ids) - 1, "time_span": float(time.max() - time.min())}
    rows = Rows(time, _entities(id_number, kind, len(ids), len(kinds)), kind < len(set(settings.device_kinds)), x, y)
    for finished in (files, files_used):
        finished.clear()  # frees the tables before binning needs the memory
    return bin_rows(rows, window, snapshot_period, notices, summary)


def _entities(id_number: Array, kind: Array, ids: int, kinds: int) -> Array:
    """A number for each (kind, id), from a range no larger than about the number of rows."""
    if ids * kinds < min(len(kind) + 10**6, 2**31):
        return id_number * np.int32(kinds) + kind
    return np.asarray(pd.factorize(id_number.astype(np.int64) * kinds + kind)[0], dtype=np.int32)


def _read_file(table: Table, kinds: list[str], alone: bool, parts: dict[str, list[Array]]) -> _File:
    blank = table.pass_over_blank()
    codes, texts = table.labels("kind")
    merged, distinct = pd.factorize(texts)
    names, places = [label(text) for text in distinct], {kind: place for place, kind in enumerate(kinds)}
    seen: Counter[str] = Counter()
    counts = tally(codes[~blank] if blank.any() else codes, len(texts))
    for name, count in zip(names, np.bincount(merged, counts).astype(np.int64).tolist(), strict=True):
        seen[name] += count
    kind = look_up(np.array([places.get(name, -1) for name in names], dtype=np.int32)[merged], codes)
    wanted = kind >= 0

    time, in_seconds = read_times(table, wanted, alone)
    x, y, (id_codes, ids) = table.numbers("x", wanted), table.numbers("y", wanted), table.labels("id")
    incomplete = wanted & (
        np.isnan(time) | np.isnan(x) | np.isnan(y) | look_up(np.array(ids == "", dtype=bool), id_codes)
    )
    table.notice(incomplete, "left out {} without a time, an id or a position")
    used = wanted & ~incomplete
    for name, values in zip(parts, (time, id_codes, kind, x, y), strict=True):
        parts[name].append(values if used.all() else values[used])
    return _File(table, used, in_seconds, ids, +seen)


def _role(kind: str, settings: PositionSettings) -> str:
    return "device" if kind in settings.device_kinds else "target" if kind in settings.target_kinds else "ignored"


def _about(file: _File) -> dict[str, Any]:
    table = file.table
    counts = {"rows": len(file.used), "rows_used": int(np.count_nonzero(file.used))}
    time = "date-times" if file.in_seconds else "numbers"
    return {"file": table.name, **table.about, "columns": dict(table.titles), "time": time, **counts}


def _kind_notices(seen: Counter[str], settings: PositionSettings, files: list[_File]) -> list[str]:
    ignored = [(kind, count) for kind, count in seen.most_common() if _role(kind, settings) == "ignored"]
    listed = ", ".join(f"{kind[:40]!r} ({count:,})" for kind, count in ignored[:_KINDS_SHOWN])
    listed += ", and more" * (len(ignored) > _KINDS_SHOWN)
    if not any(seen[kind] for kind in settings.device_kinds):
        table = files[0].table
        raise InputError(
            f"{table.name}, column {table.titles['kind']}: no row is of kind {' or '.join(settings.device_kinds)}. "
            f"List the right labels in positions.device_kinds and target_kinds. Other kinds found: {listed or 'none'}."
        )
    notices = [f"Ignored {sum(count for _, count in ignored):,} rows of other kinds: {listed}."] if ignored else []
    if absent := [kind for kind in (*settings.device_kinds, *settings.target_kinds) if not seen[kind]]:
        notices.append(
            f"No row is of kind {', '.join(map(repr, absent))}. Check positions.device_kinds and target_kinds."
        )
    return notices


def _lengths(settings: PositionSettings, files: list[_File], time: Floats, notices: list[str]) -> tuple[float, float]:
    """The window and the snapshot period, in the units that the times were read in."""
    first = files[0]
    if odd := next((file for file in files if file.in_seconds != first.in_seconds), None):
        problem = f"is not the same sort of time as in {first.table.name}. Use date-times in all files or in none."
        raise odd.table.error("time", int(odd.used.argmax()), problem)
    lengths, unit = (settings.window, settings.snapshot_period), settings.time_unit
    as_text = [isinstance(length, str) for length in lengths]
    if unit is None and first.in_seconds and not all(as_text):
        problem = 'is a date-time, so positions.window and snapshot_period need units, such as "5min" and "10s".'
        raise first.table.error("time", int(first.used.argmax()), problem)
    if unit is None and not first.in_seconds and any(as_text):
        ends = np.array([time.min(), time.max()])
        epochs = [
            u for u in ("s", "ms", "us", "ns") if np.searchsorted(_EPOCH_YEARS_S, ends * SECONDS[u]).tolist() == [1, 1]
        ]
        if not epochs:
            problem = (
                'has no unit. Set positions.time_unit, such as "s", or give window and snapshot_period as numbers.'
            )
            raise first.table.error("time", int(first.used.argmax()), problem)
        unit = epochs[0]  # type: ignore[assignment]
        notices.append(f"Took the times as {unit} since 1970; positions.time_unit overrides that.")
    number_s = SECONDS[unit or "s"]
    read_s = 1.0 if first.in_seconds else number_s
    window, period = (seconds_in(n) / read_s if isinstance(n, str) else n * (number_s / read_s) for n in lengths)
    if period > window * (1 + 1e-9):
        raise InputError(f"positions.snapshot_period ({lengths[1]}) is longer than window ({lengths[0]}). Shorten it.")
    return window, period
