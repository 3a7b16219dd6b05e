"""Puts the rows of one series of load, or of several, on a regular clock."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from isac_gym.reading.dates import DAY_S, HOUR_S
from isac_gym.recordings.gaps import LONG_GAP_STEPS, SHORT_GAP_STEPS, in_long_runs, runs
from isac_gym.recordings.load_rows import LoadRows
from isac_gym.recordings.several_series import check_doubled
from isac_gym.support import limits
from isac_gym.support.arrays import Array, Bools, Floats, Ints
from isac_gym.support.errors import InputError

JITTER = 0.2  # of a step


class ResampledLoad(NamedTuple):
    """Load on a regular clock. `complete` is false where any series was filled, and `measured` where much was."""

    step: float
    times: Floats
    values: Floats
    measured: Bools
    complete: Bools


def one_series(rows: LoadRows, combined: bool) -> ResampledLoad:
    """Resample one series. Doubled times are averaged and gaps interpolated, so that a daily cycle keeps its phase."""
    blank = np.isnan(rows.value)
    rows.notice(blank, "found {} with a blank value: interpolated, or left out at either end")
    if blank.any() and usual_gap(np.diff(rows.time[~blank])) > 1.5 * usual_gap(np.diff(rows.time)):
        rows = rows.only(~blank)  # the blank rows are at other columns' times
    gaps = np.diff(rows.time)
    step = usual_gap(gaps)
    strides = np.rint(gaps / step)
    check_mostly_present(rows, strides)
    steps, later = np.cumsum(np.append(0, strides)).astype(np.int64), rows.only(slice(1, None))

    doubled, hours = strides == 0, rows.time % DAY_S // HOUR_S
    if rows.stack.in_seconds and doubled.sum() > len(steps) / 3 and hours.min() == 1 and hours.max() == 12:
        problem = "occurs twice, and hours run from 1 to 12. Add AM and PM, or use 24-hour times."
        raise later.error(doubled.argmax(), problem)
    check_doubled(rows, steps, combined)
    later.notice(doubled, "averaged {} with another of the same time, as at a clock change")
    later.notice(np.abs(gaps / step - strides) > JITTER, "moved {} to the nearest step")
    absent = np.maximum(strides - 1, 0)
    later.notice(
        absent > 0,
        f"interpolated {absent.sum():,.0f} absent step(s), at most {absent.max(initial=0):,.0f} together, before {{}}"
        + '; if there was no load then, set demand.absent = "zero"' * bool(absent.sum() > 0.1 * len(steps)),
    )
    by_step = pd.Series(rows.value).groupby(steps).mean().dropna()
    every = np.arange(by_step.index[0], by_step.index[-1] + 1)
    measured = np.isin(every, by_step.index)
    values = np.interp(every, by_step.index, by_step.to_numpy())
    return ResampledLoad(step, np.interp(every, steps, rows.time), values, measured, measured)


def several_series(rows: LoadRows, series: Array, combine: str, from_past: bool = False) -> ResampledLoad:
    """Resample several series on a common step, fill each one's gaps, and combine them.

    One that starts a little late or ends a little early is held level; by more, and it was not in service.
    A step counts as measured unless half the usual load is filled in there, or a tenth is in a long gap.
    With `from_past` no step depends on a later row: from its first value on, a series holds its last over any gap.
    """
    spans = pd.Series(rows.time).groupby(series[rows.row]).agg(["min", "max"])  # blank rows were in service too
    rows = rows.only(~np.isnan(rows.value))
    rows = rows.only(np.argsort(series[rows.row], kind="stable"))
    starts = np.flatnonzero(np.diff(series[rows.row], prepend=-1))
    step, steps = common_steps(rows, starts)
    length = int(steps.max()) + 1
    if len(starts) * length > 10 * len(steps) or 3 * len(starts) > len(steps):
        raise InputError(
            f"{rows.stack.first.name}: the {len(starts):,} series have only {len(steps):,} rows among them. "
            "Check demand.series and any stray times. "
            'If an absent row means no load, set demand.absent = "zero".'
        )
    every, (total, filled, lost, usual, serving, absent) = np.arange(length), np.zeros((6, length))
    ends = (spans.loc[series[rows.row[starts]]].to_numpy() - rows.time.min()) / step
    margin, brief, longest = max(SHORT_GAP_STEPS, length // 10), 0, 0
    for own, values, (first, last) in zip(
        np.split(steps, starts[1:]), np.split(rows.value, starts[1:]), ends, strict=True
    ):
        counts = np.bincount(own, minlength=length)
        present, level = counts > 0, values.mean()
        after_start = (every >= min(own[0], np.ceil(first))) | (first < margin + 1)
        in_service = after_start & ((every <= max(own[-1], last)) | (last >= length - 1 - margin))
        means = np.bincount(own, values, length)[present] / counts[present]
        if from_past:
            latest = np.maximum(np.cumsum(present) - 1, 0)
            in_service, level = every >= own[0], np.cumsum(means)[latest] / (latest + 1)
            total += in_service * means[latest]
            gaps, in_long_gap = in_service & ~present, every - every[present][latest] > LONG_GAP_STEPS
        else:
            total += in_service * np.interp(every, every[present], means)
            in_long_gap = in_long_runs(gaps := in_service & ~present, LONG_GAP_STEPS)
        serving += in_service
        usual += level * in_service
        absent += gaps
        filled += level * gaps
        lost += level * in_long_gap
        longest = max(longest, int(runs(gaps)[1].max(initial=0)))
        brief += not (in_service[margin:] if from_past else in_service).all()
    measured = (serving > absent) & (2 * filled <= usual * (1 - 1e-9)) & (10 * lost <= usual)
    notice = f"took the {combine} of {len(starts):,} series"
    if absent.any():
        notice += (
            f", after filling {absent.sum():,.0f} absent or blank value(s), at most {longest:,} together and about "
            f"{filled.sum() / usual.sum():.1%} of the load: "
        ) + (
            "with the last measured value" if from_past else "by interpolation, or with the nearest value at either end"
        )
    rows.stack.first.note(f"{notice}.")
    if brief:
        rows.stack.first.note(
            f"{brief:,} series start over {margin:,} steps late or end as early, and were "
            "taken to be out of service then. If that is a gap in the export, leave them out with demand.where."
        )
    within = np.diff(series[rows.row], prepend=-1) == 0
    rows.notice(within & (np.diff(steps, prepend=-1) == 0), "averaged {} with another of the same series and step")
    known = serving > 0
    values = np.interp(every, every[known], total[known] / (serving[known] if combine == "mean" else 1))
    return ResampledLoad(step, rows.time.min() + step * every, values, measured, known & (absent == 0))


def rough_steps(rows: LoadRows, series: Array) -> Ints:
    """Each row's step, as `several_series` will count them, or 0 if it is blank. `series` numbers the stack's rows."""
    order = np.flatnonzero(~np.isnan(rows.value))
    order = order[np.argsort(series[rows.row[order]], kind="stable")]
    starts, steps = np.flatnonzero(np.diff(series[rows.row[order]], prepend=-1)), np.zeros(len(rows.row), np.int64)
    steps[order] = common_steps(rows._replace(time=rows.time[order]), starts)[1]
    return steps


def describe_step(step: float, in_seconds: bool) -> str | float:
    return f"{step:g} s" if in_seconds else step


def usual_gap(gaps: Floats) -> float:
    return float(np.quantile(gaps[gaps > 0], 0.5, method="lower")) if (gaps > 0).any() else 1.0


def common_steps(rows: LoadRows, starts: Ints, step: float | None = None) -> tuple[float, Ints]:
    """The step, and each row's. Steps start at the earliest row, and a series keeps its own offset within them."""
    gaps = np.delete(np.diff(rows.time), starts[1:] - 1)
    step = step or usual_gap(gaps)
    if (single := np.abs(gaps / step - 1) <= JITTER).any():  # a jittered median would drift over many steps
        step = float(gaps[single].mean())
    first = np.repeat(rows.time[starts], np.diff([*starts, len(rows.time)]))
    steps = np.floor((first - rows.time.min()) / step + 0.05) + np.rint((rows.time - first) / step)
    check_length(rows, steps.max())
    return step, steps.astype(np.int64)


def check_mostly_present(rows: LoadRows, strides: Floats) -> None:
    """Refuse a history that is mostly gaps. One long outage is allowed, with a fair part of the rows on each side."""
    absent, count = np.maximum(strides - 1, 0), len(rows.row)
    if absent.sum() > count:
        longest = int(absent.argmax())
        problem = f"follows a gap of {strides[longest]:,.0f} steps, and most steps have no row."
        problem += ' If there was no load then, set demand.absent = "zero".'
        if absent.sum() - absent[longest] > count:
            fix = (
                "If the rows come in bursts from several series, name their column in demand.series, with "
                "demand.combine, or keep one with demand.where. Otherwise correct stray times, or sum the rows over "
                "longer steps."
            )
            raise rows.error(longest + 1, f"{problem} {fix}")
        if not 0.1 * count <= longest + 1 <= 0.9 * count or count < LONG_GAP_STEPS:
            raise rows.error(longest + 1, f"{problem} Correct stray times.")
    check_length(rows, strides.sum())


def check_length(rows: LoadRows, steps: float) -> None:
    if not steps < limits.MOST_DEMAND_ROWS:
        raise InputError(
            f"{rows.stack.first.name} spans over {limits.MOST_DEMAND_ROWS:,} steps, the limit. Sum it over longer ones."
        )
