"""Cuts a load history just before the step that `plan` is asked for, also when the clocks change then."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from isac_gym.lookahead.seasons import HORIZON
from isac_gym.reading.dates import DAY_S, HOUR_S
from isac_gym.recordings.gaps import runs
from isac_gym.recordings.loads.polls import EARLY, JITTER, usual_gap
from isac_gym.recordings.loads.readings import Readings, crossed, series_keys
from isac_gym.recordings.loads.table import LoadTable
from isac_gym.recordings.loads.wall_clock import RepeatedHour, WallClock
from isac_gym.recordings.settings import DemandSettings
from isac_gym.support import limits
from isac_gym.support.arrays import Ints
from isac_gym.support.errors import InputError


def readings_before(readings: Readings, clock: WallClock, settings: DemandSettings, at: Any) -> Readings:
    """The readings before `at`, or all of them if it is None.

    If `at` lies in the second pass of an hour that clocks repeat, the readings of the first pass are left out.
    """
    until = np.inf if at is None else clock.instant_of(at)
    repeat = clock.repeat_near(min(until, readings.time.max()))
    if repeat:
        readings = _with_second_pass(readings, repeat, settings)
    kept = readings.time < until
    if repeat and repeat.in_second_pass(until):
        first_pass = repeat.in_first_pass(readings.time)
        readings.notice(first_pass, "left out {} of the hour that clocks repeat, since its second pass is planned")
        kept &= ~first_pass
    if not kept.any():
        start = clock.shown(float(clock.wall_times(readings.time.min())))
        raise InputError(f"The load history starts at {start}, so no row precedes {at}. Give a later time.")
    return readings if kept.all() else readings.only(kept)


def _with_second_pass(readings: Readings, repeat: RepeatedHour, settings: DemandSettings) -> Readings:
    """The readings, with those that belong to a repeated hour's second pass moved there.

    A local time without an offset is first read as the first pass. Once a series has had its usual number of rows for
    that time, its further rows belong to the second.
    """
    in_hour = repeat.in_first_pass(readings.time)
    if not in_hour.any() or repeat.in_second_pass(readings.time).any() or not readings.without_offset().all():
        return readings
    near = (readings.time < repeat.change_s) & (readings.time >= repeat.change_s - DAY_S)
    keys = series_keys(readings, settings)
    if settings.combine:  # a series may have a row for each of its parts, under labels that recur at every time
        parts = np.unique(readings.time[near & ~in_hour], return_counts=True)[1].max(initial=0)
        columns = readings.label_columns(undeclared=True)
        keys += [key for key in columns if len(np.unique(key.codes[readings.row[near]])) <= parts]
    rows = readings.frame(crossed(keys, len(readings.stack)).codes[readings.row])
    time = readings.time.copy()
    for _, own in rows[near].groupby(["file", "series"]):
        before, within = own[~in_hour[own.index]], own[in_hour[own.index]]
        if before.empty or within.empty:
            continue
        if before["time"].iloc[0] > before["time"].iloc[-1]:  # the newest row comes first
            within = within[::-1]
        gap = usual_gap(np.diff(np.unique(before["time"])))
        steps = (within["time"] - repeat.change_s) / gap + JITTER
        again = within.groupby(np.floor(steps)).cumcount() >= before.groupby("time").size().median()
        time[within.index[again]] += repeat.length_s
    return readings._replace(time=time)


def next_step_if_repeated(table: LoadTable) -> pd.Timestamp | None:
    """A time in the step after the last row, if that step is in a repeated hour's second pass. Otherwise None."""
    repeat = table.clock.repeat_near(table.last_row)
    if not repeat or table.step > repeat.length_s:
        return None
    last_start = table.last_row - (table.clock.wall_times(table.last_row) - _start_of_row(table))
    middle = last_start + 1.5 * table.step
    return pd.Timestamp(round(middle), unit="s", tz="UTC") if repeat.in_second_pass(middle) else None


def _start_of_row(table: LoadTable) -> float:
    """The wall time at which the step of the table's last row starts."""
    step = int(table.steps_at(np.array([table.last_row]), EARLY)[0])
    return float(table.starts[min(step, len(table.starts) - 1)])


def up_to_step_to_plan(table: LoadTable, settings: DemandSettings, at: Any) -> LoadTable:
    """The table, cut or extended to end just before the step to plan.

    That is the step that holds `at`, or if `at` is None, the step after the last row.
    """
    length = len(table.starts)
    if at is not None:
        step = table.step_at(at)
    else:  # the next step may lie in an hour that the clock skips
        step = max(table.step_at(table.start_of(length)), length) if table.clock.zone else length
    if step <= 0:
        raise InputError(f"The load history starts at {table.start_of(0)}, so no row precedes {at}. Give a later time.")
    if (step - length) * len(table.names) > limits.MOST_DEMAND_ROWS:
        raise InputError(f"The load history ends at {table.start_of(length - 1)}, far before {at}. Check it.")
    table = table.between(0, step)
    skipped = _skipped_steps(table)
    if settings.absent == "zero" and step > length:  # a far longer silence than ever before is a stale export
        longest = runs(np.count_nonzero(table.values[:length], axis=1) == 0)[1].max(initial=0)
        silence = step - length - np.count_nonzero(skipped >= length)
        table.values[length:] = 0 if silence <= longest + HORIZON else np.nan
    if settings.absent == "zero" and len(skipped):  # these steps have no row because they never took place
        values = table.values.copy()
        values[skipped] = np.nan
        table = replace(table, values=values)
    if at is not None:
        table = _in_pass_of(table, table.clock.instant_of(at))
    return _carried_over(table, skipped) if len(skipped) else table


def _in_pass_of(table: LoadTable, instant: float) -> LoadTable:
    """The table, with its clock set to read a repeated hour as the second pass, if `instant` lies in that pass."""
    repeat = table.clock.repeat_near(instant)
    if not (repeat and repeat.in_second_pass(instant)) or table.step > repeat.length_s:
        return table
    hour_start = table.clock.wall_times(instant) - (instant - repeat.change_s)
    return replace(table, clock=table.clock._replace(second_pass_s=hour_start))


def _skipped_steps(table: LoadTable) -> Ints:
    """The steps that the clock skips, among those near the table's end that a forecast would have to reach across."""
    steps = np.arange(len(table.starts))[-HORIZON - int(HOUR_S // table.step) :]
    if not len(table.clock.offsets_s):
        return steps[:0]
    starts = table.starts[steps]
    skipped = table.clock.wall_times(table.clock.instants(starts)) - starts >= table.step
    return np.asarray(steps[skipped])


def _carried_over(table: LoadTable, skipped: Ints) -> LoadTable:
    """The table, with the rows just before the `skipped` steps moved forward into those steps.

    This is done only for a series that would otherwise look stale, having no value in the last `HORIZON` steps.
    """
    before, values = skipped - len(skipped), table.values.copy()
    stale = np.isnan(values[-HORIZON:]).all(axis=0) & np.isnan(values[skipped[0] :]).all(axis=0)
    if before[0] < 0 or not stale.any():
        return table
    values[np.ix_(skipped, stale)] = values[np.ix_(before, stale)]
    values[np.ix_(before, stale)] = np.nan
    notice = (
        f"Clocks have just skipped {len(skipped)} steps, which is more than the forecast reaches across. The rows "
        "before them were moved up into them."
    )
    return replace(table, values=values, notices=[*table.notices, notice])
