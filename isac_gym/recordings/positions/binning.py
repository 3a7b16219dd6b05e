"""Cuts a position log's rows into snapshots and windows."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from isac_gym.reading.times import describe_time
from isac_gym.support import limits
from isac_gym.support.arrays import Array, Bools, Floats, Ints
from isac_gym.support.codes import look_up
from isac_gym.support.compiled import kernel
from isac_gym.support.errors import InputError


class LogRows(NamedTuple):
    """A log's usable rows, in file order. `entity` numbers each (kind, id) from 0; positions are in metres."""

    time: Floats
    entity: Array
    is_device: Bools
    x: Floats
    y: Floats


class BinningClock(NamedTuple):
    """The lengths of a window and a snapshot, in the times' units, and when the site was observed.

    A snapshot without rows was observed if a `watched` time falls in it, or if `always_watched`.
    """

    window: float
    snapshot_period: float
    in_seconds: bool
    watched: Floats
    always_watched: bool


class BinnedLog(NamedTuple):
    """A position log cut into snapshots and windows. `lowest` and `highest` are its bounding box.

    Snapshot s holds rows `starts[s]` to `starts[s + 1]` − 1 of `devices` and of `targets`.
    Window k holds snapshots `window_starts[k]` to `window_starts[k + 1]` − 1.
    """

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
def _last_in_bin(order: Array, starts: Ints, time: Floats, entity: Array, entities: int) -> Bools:
    """A mask over `order` of the rows that are their entity's latest in their bin. Ties go to the later row."""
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
def _group_rows(group: Array, groups: int) -> tuple[Array, Ints]:
    """A stable counting sort: the rows in order of group, and where each group starts."""
    starts = np.zeros(groups + 1, np.int64)
    for row in range(len(group)):
        starts[group[row] + 1] += 1
    for index in range(groups):
        starts[index + 1] += starts[index]
    order, filled = np.empty(len(group), np.int32), starts.copy()
    for row in range(len(group)):
        order[filled[group[row]]] = row
        filled[group[row]] += 1
    return order, starts


@kernel
def _gather(order: Array, starts: Ints, keep: Bools, is_device: Bools, x: Floats, y: Floats) -> tuple[Floats, Ints]:
    """The kept positions, all devices before all targets, and where each bin's devices and targets start."""
    kept = devices = 0
    for place in range(len(order)):
        kept += keep[place]
        devices += keep[place] & is_device[place]
    # The spare last row receives the positions that are not kept.
    positions, edges = np.empty((kept + 1, 2)), np.zeros((2, len(starts)), np.int64)
    next_device, next_target = 0, devices
    for group in range(len(starts) - 1):
        for place in range(starts[group], starts[group + 1]):
            device, target = int(keep[place] & is_device[place]), int(keep[place] & ~is_device[place])
            row = kept + device * (next_device - kept) + target * (next_target - kept)
            positions[row, 0], positions[row, 1] = x[order[place]], y[order[place]]
            next_device, next_target = next_device + device, next_target + target
        edges[0, group + 1], edges[1, group + 1] = next_device, next_target - devices
    return positions[:kept], edges


@kernel
def _bin_numbers(time: Floats, start: float, snapshot_period: float, tolerance: float, numbers: Array) -> Array:
    for row in range(len(time)):
        numbers[row] = int((time[row] - start) / snapshot_period + tolerance)
    return numbers


def _sort_into_bins(time: Floats, clock: BinningClock, start: float, end: float) -> tuple[Array, Ints, Ints]:
    """The rows in order of bin, where each observed bin starts, and those bins' numbers."""
    period = clock.snapshot_period
    # A time meant to lie on a bin's edge may be stored just below it, the more so the larger it is.
    tolerance = 1e-6 + 4 * float(np.spacing(max(abs(start), abs(end)))) / period
    if not tolerance < 0.5:
        raise InputError(
            f"positions.snapshot_period = {period:g} is too fine for times as large as {end:g}. "
            "Give it in the units of the time column."
        )
    dense = (end - start) / period < len(time)
    group = _bin_numbers(time, start, period, tolerance, np.empty(len(time), np.int32 if dense else np.int64))
    if dense:
        bins = np.arange(group.max() + 1)
    else:  # mostly gaps
        group, bins = pd.factorize(group, sort=True)
    order, starts = _group_rows(group, len(bins))
    filled = np.diff(starts) > 0
    starts, bins = np.append(starts[:-1][filled], len(order)), bins[filled]
    if clock.always_watched:
        if (count := int((end - start) / period + tolerance) + 1) > limits.MOST_ROWS:
            raise InputError(
                f'With positions.gaps = "empty" the recording has {count:,} snapshots; the limit is '
                f"{limits.MOST_ROWS:,}. Correct stray times, or lengthen positions.snapshot_period."
            )
        observed = np.arange(count)
    elif len(clock.watched):
        watched = _bin_numbers(clock.watched, start, period, tolerance, np.empty(len(clock.watched), np.int64))
        observed = np.union1d(bins, watched)
    else:
        return order, starts, bins
    return order, np.append(starts[np.searchsorted(bins, observed)], len(order)), observed


def _report_empty_snapshots(
    bins: Ints, starts: Ints, clock: BinningClock, start: float
) -> tuple[list[str], dict[str, Any]]:
    """What became of the snapshots without rows, as notices and for the summary."""
    every, counted = int(bins[-1]) + 1, bins[np.diff(starts) > 0] if clock.always_watched else bins
    if not (silent := every - len(counted)):
        return [], {}
    edges = np.concatenate([[-1], counted, [every]])
    before = int(np.diff(edges).argmax())
    length, first = int(edges[before + 1] - edges[before]) - 1, start + (edges[before] + 1) * clock.snapshot_period
    gap = f"{length:,} snapshot{'s' * (length != 1)}, from {describe_time(first, clock.in_seconds)}"
    found = f"{silent:,} of {every:,} snapshots have no row of a listed kind (the longest gap is {gap})"
    if clock.always_watched:
        notice = (
            f"{found}. They count as observed and empty. That understates density if the sensor was off, or if "
            "positions.snapshot_period is shorter than the time between its reports."
        )
        return [notice], {"snapshots_empty": silent, "longest_gap": gap}
    notice = (
        f"{found}. They were dropped as unobserved. If the site was empty then, that overstates mean density by "
        f'{silent / len(counted):,.1%}: set positions.gaps = "empty".'
    )
    return [notice], {"snapshots_dropped": silent, "longest_gap": gap}


def bin_rows(rows: LogRows, clock: BinningClock, notices: Sequence[str], summary: dict[str, Any]) -> BinnedLog:
    """Cut rows into snapshots and windows, from the earliest time observed. Unobserved snapshots are left out."""
    start = float(clock.watched.min(initial=rows.time.min()))
    order, starts, bins = _sort_into_bins(rows.time, clock, start, float(clock.watched.max(initial=rows.time.max())))
    window_numbers = np.floor(bins * (clock.snapshot_period / clock.window) * (1 + 1e-12) + 1e-9)
    window_starts = np.append(np.flatnonzero(np.diff(window_numbers, prepend=-1)), len(bins))
    windows = len(window_starts) - 1
    if windows > limits.MOST_WINDOWS:
        raise InputError(
            f"The recording has {windows:,} windows; the limit is {limits.MOST_WINDOWS:,}. Lengthen "
            "positions.window, which is in the units of the time column."
        )
    keep = _last_in_bin(order, starts, rows.time, rows.entity, int(rows.entity.max()) + 1)
    fullest = max(map(np.count_nonzero, np.split(keep, starts[window_starts[1:-1]])))
    if fullest > limits.MOST_POINTS_PER_WINDOW:
        raise InputError(
            f"A window holds {fullest:,} points; the limit is {limits.MOST_POINTS_PER_WINDOW:,}. "
            "Shorten positions.window, or lengthen positions.snapshot_period."
        )
    positions, (device_starts, target_starts) = _gather(
        order, starts, keep, look_up(rows.is_device, order), rows.x, rows.y
    )
    silence, about_silence = _report_empty_snapshots(bins, starts, clock, start)
    notes = [*notices, *silence]
    if superseded := len(keep) - int(np.count_nonzero(keep)):
        notes.append(f"{superseded:,} rows gave way to a later row of the same kind and id in the same snapshot.")
    if skipped := int(window_numbers[-1]) + 1 - windows:
        notes.append(f"Skipped {skipped:,} of {skipped + windows:,} windows: no row falls in them.")
    return BinnedLog(
        positions[: device_starts[-1]],
        device_starts,
        positions[device_starts[-1] :],
        target_starts,
        window_starts,
        np.array([rows.x.min(), rows.y.min()]),
        np.array([rows.x.max(), rows.y.max()]),
        notes,
        summary | about_silence,
    )
