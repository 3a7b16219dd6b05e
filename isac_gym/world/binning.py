"""Cuts a position log's rows into snapshots and windows."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from isac_gym.support import limits
from isac_gym.support.arrays import Array, Bools, Floats, Ints
from isac_gym.support.compiled import kernel
from isac_gym.support.errors import InputError


class Rows(NamedTuple):
    """A log's usable rows, in file order. `entity` numbers each (kind, id) from 0; positions are in metres."""

    time: Floats
    entity: Array
    is_device: Bools
    x: Floats
    y: Floats


class Binned(NamedTuple):
    """Snapshot s holds rows `starts[s]` to `starts[s + 1]` − 1 of `devices` and of `targets`.
    Window k holds snapshots `window_starts[k]` to `window_starts[k + 1]` − 1."""

    devices: Floats
    device_starts: Ints
    targets: Floats
    target_starts: Ints
    window_starts: Ints
    lowest: Floats
    highest: Floats
    notices: Sequence[str]
    summary: dict[str, Any]


@kernel
def _last_in_bin(order: Ints, starts: Ints, time: Floats, entity: Array, entities: int) -> Bools:
    """Which of the rows `order`, grouped by bin, is its entity's latest there. Ties go to the later row."""
    keep, holder = np.zeros(len(order), np.bool_), np.full(entities, -1)
    for group in range(len(starts) - 1):
        for place in range(starts[group], starts[group + 1]):
            row = order[place]
            rival = holder[entity[row]]
            if rival >= starts[group]:
                if time[order[rival]] > time[row]:
                    continue
                keep[rival] = False
            keep[place], holder[entity[row]] = True, place
    return keep


@kernel
def _group_rows(group: Ints, groups: int) -> tuple[Ints, Ints]:
    """A stable counting sort: the rows in order of group, and where each group starts."""
    starts = np.zeros(groups + 1, np.int64)
    for row in range(len(group)):
        starts[group[row] + 1] += 1
    for index in range(groups):
        starts[index + 1] += starts[index]
    order, filled = np.empty(len(group), np.int64), starts.copy()
    for row in range(len(group)):
        order[filled[group[row]]] = row
        filled[group[row]] += 1
    return order, starts


def _bin_numbers(time: Floats, snapshot_period: float) -> Ints:
    start, end = float(time.min()), float(time.max())
    # A time meant to lie on a bin's edge may be stored just below it, the more so the larger it is.
    tolerance = 1e-6 + 4 * float(np.spacing(max(abs(start), abs(end)))) / snapshot_period
    if not tolerance < 0.5:
        raise InputError(
            f"positions.snapshot_period = {snapshot_period:g} is too fine for times as large as {end:g}. "
            "Give it in the units of the time column."
        )
    return ((time - start) / snapshot_period + tolerance).astype(np.int64)


def bin_rows(
    rows: Rows, window: float, snapshot_period: float, notices: Sequence[str], summary: dict[str, Any]
) -> Binned:
    """Bins start at the earliest row. A bin without rows is unobserved, not empty, and is left out."""
    import pandas as pd

    group, bins = pd.factorize(_bin_numbers(rows.time, snapshot_period), sort=True)
    window_numbers = np.floor(bins * (snapshot_period / window) * (1 + 1e-12) + 1e-9)
    window_starts = np.append(np.flatnonzero(np.diff(window_numbers, prepend=-1)), len(bins))
    windows = len(window_starts) - 1
    if windows > limits.MOST_WINDOWS:
        raise InputError(
            f"The recording has {windows:,} windows; the limit is {limits.MOST_WINDOWS:,}. Lengthen "
            "positions.window, which is in the units of the time column."
        )
    order, starts = _group_rows(group, len(bins))
    del group
    keep = _last_in_bin(order, starts, rows.time, rows.entity, int(rows.entity.max()) + 1)
    fullest = int(np.add.reduceat(keep, starts[window_starts[:-1]], dtype=np.int64).max())
    if fullest > limits.MOST_POINTS_PER_WINDOW:
        raise InputError(
            f"A window holds {fullest:,} points; the limit is {limits.MOST_POINTS_PER_WINDOW:,}. "
            "Shorten positions.window, or lengthen positions.snapshot_period."
        )

    def gather(chosen: Bools) -> tuple[Floats, Ints]:
        places = np.flatnonzero(chosen)
        source = order[places]
        return np.column_stack([rows.x[source], rows.y[source]]), np.searchsorted(places, starts)

    is_device = rows.is_device[order]
    notes = list(notices)
    if superseded := len(keep) - int(np.count_nonzero(keep)):
        notes.append(f"{superseded:,} rows gave way to a later row of the same kind and id in the same snapshot.")
    if skipped := int(window_numbers[-1]) + 1 - windows:
        notes.append(f"Skipped {skipped:,} of {skipped + windows:,} windows: no row falls in them.")
    return Binned(
        *gather(keep & is_device),
        *gather(keep & ~is_device),
        window_starts,
        np.array([rows.x.min(), rows.y.min()]),
        np.array([rows.x.max(), rows.y.max()]),
        notes,
        summary,
    )
