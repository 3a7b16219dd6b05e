"""Puts the rows of several series of load side by side on one clock, without filling any gap."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from isac_gym.recordings import steps
from isac_gym.recordings.load_rows import LabelColumn, LoadRows
from isac_gym.recordings.several_series import is_clock_change
from isac_gym.support import limits
from isac_gym.support.arrays import Array, Floats, Ints

_STRAY_SHARE = 0.05  # of a site's steps, that may hold rival values
_DENSE = 0.75  # of a table's cells, that hold a value


class SharedSteps(NamedTuple):
    """A regular clock for several series: its step, each step's time, and each row's step."""

    step: float
    times: Floats
    of_rows: Ints


def shared_steps(rows: LoadRows, codes: Array, sparse: bool = False) -> SharedSteps:
    """The clock of rows whose series are `codes`. If `sparse`, most steps may lack a row."""
    moments, distinct = pd.factorize(rows.time, sort=True)
    gaps, cells = np.diff(distinct), (int(codes.max()) + 1) * len(distinct)
    if not sparse and _DENSE * cells <= len(codes) and _are_whole(gaps, step := steps.usual_gap(gaps)):
        valued = np.zeros((len(distinct), cells // len(distinct)), dtype=bool)
        valued[moments, codes] = ~np.isnan(rows.value)
        if valued.mean() >= _DENSE:  # so the series share their times, and need not be sorted
            return _at_shared_times(rows, moments, distinct, step, sparse)
    order = np.argsort(codes.astype(np.int64) * len(distinct) + moments, kind="stable")
    starts = np.flatnonzero(np.diff(codes[order], prepend=-1))
    own_gaps = np.delete(np.diff(rows.time[order]), starts[1:] - 1)
    own_gaps = own_gaps if own_gaps.any() else gaps
    step = steps.usual_gap(own_gaps)
    if sparse:
        step = _longest_common_step(rows, own_gaps, gaps)
    elif (blank := np.isnan(rows.value)).any():
        kept = order[~blank[order]]
        between = np.diff(rows.time[kept])[np.diff(codes[kept]) == 0]
        if steps.usual_gap(between) > 1.5 * step and len(between):  # the blanks are at other columns' times
            step = steps.usual_gap(between)
            starts, order = np.flatnonzero(np.diff(codes[kept], prepend=-1)), kept
    del own_gaps
    if len(order) == len(codes) and (len(starts) == 1 or _are_whole(gaps, step)):
        return _at_shared_times(rows, moments, distinct, step, sparse)
    step, numbers = steps.common_steps(rows.only(order), starts, step)
    start = rows.time[order].min()
    of_rows = np.maximum(np.floor((rows.time - start) / step + 0.05), 0).astype(np.int64)
    of_rows[order] = numbers
    steps.check_length(rows, of_rows.max())
    if not sparse:
        taken, first = np.unique(of_rows, return_index=True)
        steps.check_mostly_present(rows.only(first), np.diff(taken).astype(float))
    return SharedSteps(step, start + step * np.arange(of_rows.max() + 1), of_rows)


def _are_whole(gaps: Floats, step: float) -> bool:
    strides = np.rint(gaps / step)
    return bool(((strides > 0) & (np.abs(gaps / step - strides) <= steps.JITTER)).all())


def _at_shared_times(rows: LoadRows, moments: Ints, distinct: Floats, step: float, sparse: bool) -> SharedSteps:
    """The clock of rows whose `distinct` times are whole steps apart. `moments` is each row's index among those."""
    strides = np.rint(np.diff(distinct) / step)
    if not sparse:
        first = np.empty(len(distinct), np.int64)
        first[moments[::-1]] = np.arange(len(moments))[::-1]
        steps.check_mostly_present(rows.only(first), strides)
    steps.check_length(rows, strides.sum())
    numbers = np.cumsum(np.append(0, strides)).astype(np.int64)
    return SharedSteps(step, np.interp(np.arange(numbers[-1] + 1), numbers, distinct), numbers[moments])


def _longest_common_step(rows: LoadRows, own_gaps: Floats, gaps: Floats) -> float:
    """The longest gap between rows of which nearly all others are multiples. The usual one may span idle steps."""
    own_gaps = own_gaps[own_gaps > 0][:: len(own_gaps) // 100_000 + 1]
    if not len(own_gaps):
        return 1.0
    usual = steps.usual_gap(own_gaps)
    shorter = np.unique(np.append(own_gaps, gaps))
    shorter = shorter[shorter < usual * (1 - steps.JITTER)]
    for step in (usual, *shorter[:50][::-1]):
        ratios = own_gaps / step
        if np.mean((np.abs(ratios - np.rint(ratios)) <= 0.05 + 1e-4 * ratios) & (ratios > 0.5)) >= 0.995:
            return float(step)
    if np.mean(np.abs(own_gaps / usual - np.rint(own_gaps / usual)) <= steps.JITTER) >= 0.9:
        return usual
    raise rows.stack.first.refusal(
        'the times keep to no regular step, so demand.absent = "zero" cannot tell which steps lack a row. Round them.'
    )


def with_absent_as_zero(rows: LoadRows, series: Array) -> LoadRows:
    """The rows, with one of value 0 for each step at which a series has none. `series` numbers the stack's rows."""
    codes, first = pd.factorize(series[rows.row])[0], np.unique(series[rows.row], return_index=True)[1]
    clock, first = shared_steps(rows, codes, sparse=True), np.sort(first)
    limits.check_table(rows.stack.first.name, len(clock.times), len(first))
    absent = np.ones((len(clock.times), len(first)), dtype=bool)
    absent[clock.of_rows, codes] = False
    if not absent.any():
        return rows
    step, code = np.nonzero(absent)
    unit = " s" * rows.stack.in_seconds
    rows.stack.first.note(
        f"took {len(step):,} of {absent.size:,} values as 0, since their steps of {clock.step:g}{unit} have no row."
    )
    time = np.append(clock.times[clock.of_rows], clock.times[step])
    filled = LoadRows(
        rows.stack, np.append(rows.row, rows.row[first][code]), time, np.append(rows.value, np.zeros(len(step)))
    )
    return filled.only(np.argsort(time, kind="stable"))


def side_by_side(rows: LoadRows, cells: Ints, shape: tuple[int, int]) -> tuple[Floats, Array]:
    """The sum and the count of the values in each cell of a table, given each row's flat index. NaN if none."""
    valued = ~np.isnan(rows.value)
    cells, values = (cells, rows.value) if valued.all() else (cells[valued], rows.value[valued])
    counts = np.bincount(cells, minlength=shape[0] * shape[1]).astype(np.int32).reshape(shape)
    sums = np.bincount(cells, values, shape[0] * shape[1]).astype(float, copy=False).reshape(shape)
    sums[counts == 0] = np.nan
    return sums, counts


def site_values(rows: LoadRows, sites: LabelColumn, clock: SharedSteps) -> Floats:
    """The values as (steps, sites). A site's rows in one step are averaged, or refused if that is their habit."""
    shape = (len(clock.times), len(sites.labels))
    limits.check_table(rows.stack.first.name, *shape)
    cells = clock.of_rows * shape[1] + sites.codes[rows.row]
    values, counts = side_by_side(rows, cells, shape)
    if counts.max() <= 1:
        return values
    values /= np.maximum(counts, 1)
    shared = np.flatnonzero((counts > 1).ravel()[cells] & ~np.isnan(rows.value))
    rival = shared[~np.isclose(rows.value[shared], values.ravel()[cells[shared]], 1e-9, 0)]
    rivals = np.bincount(np.unique(cells[rival]) % shape[1], minlength=shape[1])
    crowded = rival[(rivals > np.maximum(_STRAY_SHARE * (counts > 0).sum(axis=0), 1))[cells[rival] % shape[1]]]
    if len(crowded) and not (rows.stack.in_seconds and is_clock_change(np.sort(rows.time[crowded]))):
        raise rows.error(
            crowded[0],
            f"is in the same step as another row of {sites.labels[cells[crowded[0]] % shape[1]]!r} with another value, "
            f"as are {len(crowded):,} rows in all. Add the column that tells them apart to demand.series, merge those "
            'of one time with demand.combine = "sum" or "mean", or keep some with demand.where.',
        )
    later = pd.Series(cells[shared]).duplicated().to_numpy()
    rows.notice(
        shared[later], "averaged {} with another of the same site and step, as at a clock change or in a repeat"
    )
    return values
