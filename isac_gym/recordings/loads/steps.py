"""Puts readings on a regular clock: finds the length of a step, when steps start, and each reading's step."""

from dataclasses import dataclass, replace
from datetime import date
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from isac_gym.reading.dates import DAY_S, HOUR_S
from isac_gym.recordings.gaps import LONG_GAP_STEPS
from isac_gym.recordings.loads.readings import Readings
from isac_gym.recordings.loads.wall_clock import WallClock
from isac_gym.support import limits
from isac_gym.support.arrays import Array, Bools, Floats, Ints

_EXACT, EARLY, JITTER = 1e-6, 0.05, 0.2  # of a step: rounding, how soon a reading may come, and what gets a notice
_ROUND_SECONDS = np.concatenate(
    [np.outer([1, 60], [1, 2, 3, 5, 6, 10, 15, 20, 30]).ravel(), HOUR_S * np.array([1, 2, 3, 4, 6, 8, 12, 24, 168])]
)
_ROUND_STEPS = np.unique(np.outer(1000.0 ** np.arange(-1, 4), [*_ROUND_SECONDS, 50, 100, 200, 250, 500]))
_FIRST_MONDAY_S = 4 * DAY_S


@dataclass(frozen=True, eq=False)
class Steps:
    """Consecutive steps on a wall clock.

    Attributes:
        starts: the wall time at which each step starts.
        step: a step's length, in seconds or in the unit of the file's numbers.
    """

    clock: WallClock
    starts: Floats
    step: float

    @property
    def times(self) -> Floats:
        """When each step starts: seconds since 1970, in UTC if the file has offsets, or else the file's numbers."""
        return np.asarray(self.clock.instants(self.starts))

    @property
    def in_seconds(self) -> bool:
        return self.clock.in_seconds

    @property
    def step_text(self) -> str:
        return f"{self.step:g} s" if self.in_seconds else f"{self.step:g}"

    def start_of(self, step: int) -> Any:
        """When a step starts, as a Timestamp or a number. It may lie beyond the last, or before the first."""
        nearest = min(max(step, 0), len(self.starts) - 1)
        return self.clock.shown(float(self.starts[nearest] + (step - nearest) * self.step))

    def step_at(self, when: str | date | float, end_of_day: bool = False) -> int:
        """The step that holds a time that the user gave. It is negative before the first."""
        return self.step_holding(self.clock.instant_of(when, end_of_day))

    def step_holding(self, instant: float) -> int:
        return int(self.steps_at(np.array([instant]), _EXACT)[0])

    def steps_at(self, instants: Floats, early: float) -> Ints:
        """The step that holds each instant, or that starts within the share `early` of a step after it."""
        times = self.clock.wall_times(instants) + early * self.step
        nearest = np.maximum(np.searchsorted(self.starts, times, side="right") - 1, 0)
        beyond = (times - self.starts[nearest]) // self.step
        inside = (times >= self.starts[0]) & (times < self.starts[-1])
        return np.asarray(nearest + np.where(inside, 0, np.clip(beyond, -1e15, 1e15)), np.int64)

    def between(self, first: int, stop: int) -> Self:
        """The steps from `first` to `stop` − 1, which may reach beyond these on either side."""
        every = np.arange(first, stop)
        nearest = every.clip(0, len(self.starts) - 1)
        return replace(self, starts=self.starts[nearest] + (every - nearest) * self.step)


class _Polls(NamedTuple):
    """The distinct wall times of each series, ordered by series and then by time."""

    series: Array
    time: Floats

    @property
    def follows(self) -> Bools:
        """Whether each poll but the first is of the same series as the one before."""
        return np.asarray(np.diff(self.series) == 0)

    @property
    def gaps(self) -> Floats:
        return np.diff(self.time)[self.follows]

    def on_grid(self, step: float, phase: float, deciding: Bools) -> Floats:
        """The number of the step that holds each time, where steps start at `phase`.

        A poll just before a step is early for it, unless its series is often late by over half a step.
        """
        own_step = np.minimum(step, np.append(step, np.where(self.follows, np.diff(self.time), step)))
        firsts = np.flatnonzero(np.append(True, ~self.follows)[:-1] & self.follows)
        own_step[firsts] = own_step[firsts + 1]  # a first poll has only the gap after it
        lateness = (self.time - phase) / step % 1
        very_late = (lateness > 0.5) & (lateness < 1 - EARLY)

        def runs_late(polls: Bools) -> Bools:
            sizes, late, steps = (np.bincount(self.series, polls * each) for each in (1, very_late, own_step / step))
            return np.asarray((late > EARLY * sizes) & (steps > 0.6 * sizes))[self.series]  # or it has finer rows

        late = runs_late(deciding)
        if not deciding.all():
            late = np.where(deciding, late, runs_late(np.ones_like(deciding)))
        return np.asarray(np.floor((self.time + EARLY * own_step * ~late - phase) / step))

    def faults(self, numbers: Floats, counted: Bools) -> Array:
        """For each series, how often a `counted` poll is not in the step after the last. Its final one may be off."""
        judged = self.follows & np.append(self.follows[1:], False) & counted[1:]
        return np.bincount(self.series[1:][judged & (np.diff(numbers) != 1)], minlength=self.series[-1] + 1)


def put_on_clock(
    readings: Readings, series: Array, clock: WallClock, step: float | None, sparse: bool, until: float
) -> tuple[Steps, Ints]:
    """The steps from the first reading to the last, and each reading's step, or −1 if it is an unfinished last row.

    Args:
        series: each reading's, numbered from 0.
        step: the length that the user asks for. Without it, that is the usual gap between a series' values.
        sparse: whether most steps may lack a row.
        until: the instant after which no reading bears on the step or on when steps start.
    """
    blank = np.isnan(readings.value)  # blank rows have a step, but no say in where steps lie
    valued = ~blank if blank.any() and not blank.all() else slice(None)
    polls, poll_of = _polls(clock.wall_times(readings.time[valued]), series[valued])
    deciding = polls.time <= clock.wall_times(until)
    known = _Polls(polls.series[deciding], polls.time[deciding])
    if not len(known.gaps):
        known, deciding = polls, np.ones_like(deciding)
    gaps = known.gaps if len(known.gaps) else np.diff(np.unique(known.time))
    gap, left_out = usual_gap(gaps), np.zeros_like(deciding)
    if sparse:
        gap = _longest_common_step(gaps, np.diff(np.unique(known.time))) or 0.0
        if not (gap or step):
            raise readings.stack.first.refusal(
                'the times keep to no regular step, so demand.absent = "zero" cannot tell which steps lack a row. '
                "Set demand.step."
            )
        step = None if gap else step  # zeros belong to the rows' own steps, which are averaged afterwards
    if step:
        phase = _FIRST_MONDAY_S * clock.in_seconds
        numbers = polls.on_grid(step, phase, deciding)
        starts = phase + step * numbers
    else:
        step, numbers, starts = _numbered(polls, gap, deciding)
        left_out = _unfinished(polls, numbers)
        off_step = np.append(False, polls.follows & ~_are_whole(np.diff(polls.time), step, JITTER)) & ~left_out
        for flags, what in (
            (left_out, "left out {} as unfinished, since it ends a series within the step of the row before"),
            (off_step, "moved {} that came early or late to the start of their steps"),
        ):
            if flags.any():
                readings.only(valued).notice(flags[poll_of], what)
    numbers = numbers - numbers.min()
    limits.check_steps(readings.stack.first.name, numbers.max())
    taken, first = np.unique(numbers, return_index=True)
    steps = Steps(clock, np.interp(np.arange(taken[-1] + 1), taken, starts[first]), step)
    of_readings = np.empty(len(blank), np.int64)
    of_readings[valued] = numbers.astype(np.int64)[poll_of]
    if not isinstance(valued, slice):
        of_readings[blank] = steps.steps_at(readings.time[blank], JITTER if starts is polls.time else EARLY / 10)
    lowest, highest = int(of_readings.min()), int(of_readings.max())
    limits.check_steps(readings.stack.first.name, highest - lowest)
    of_readings -= lowest
    if not sparse:
        _check_mostly_present(readings, of_readings)
    if left_out.any():
        of_readings[valued] = np.where(left_out[poll_of], -1, of_readings[valued])
    return steps.between(lowest, highest + 1), of_readings


def _polls(times: Floats, series: Array) -> tuple[_Polls, Ints]:
    """The polls, and each reading's. Series that are read at the same times count as one, which spares a sort."""
    moments, distinct = pd.factorize(times, sort=True)
    together, count = _Polls(np.zeros(len(distinct), np.int64), distinct), int(series.max()) + 1
    if count == 1:
        return together, moments
    cells, gap = series.astype(np.int64) * len(distinct) + moments, usual_gap(together.gaps)
    if count * len(distinct) <= 2 * len(cells) and _are_whole(together.gaps, gap, JITTER).all():
        seen = np.zeros((count, len(distinct)), dtype=bool)
        seen.ravel()[cells] = True
        if 2 * np.count_nonzero(seen[:, 1:] & seen[:, :-1]) > np.count_nonzero(seen):
            return together, moments
    cells, poll_of = np.unique(cells, return_inverse=True)
    return _Polls(cells // len(distinct), distinct[cells % len(distinct)]), poll_of


def _numbered(polls: _Polls, gap: float, deciding: Bools) -> tuple[float, Floats, Floats]:
    """The step, and each poll's number and start.

    A job that runs late keeps to the steps of a round clock, such as whole hours. One that sleeps between runs
    drifts off those, and its steps are counted from gap to gap. Each series gets whichever has fewer faults.
    """
    counted = np.cumsum(np.append(0, np.rint(np.diff(polls.time) / gap)))
    alone, every = not polls.series.any(), np.sort(polls.time)
    if _are_whole(np.diff(every), gap, _EXACT).all():
        return gap, np.rint((polls.time - every[0]) / gap), polls.time
    counting_faults, on_clock = polls.faults(counted, deciding), np.zeros(polls.series[-1] + 1, dtype=bool)
    near = _ROUND_STEPS[np.abs(np.log(_ROUND_STEPS / gap)) < JITTER].tolist()
    if grids := {step: _phase(polls.time[deciding], step) for step in near}:
        numbered = {step: polls.on_grid(step, phase, deciding) for step, phase in grids.items()}
        faults = {step: polls.faults(numbers, deciding) for step, numbers in numbered.items()}
        step = min(faults, key=lambda step: faults[step].sum())
        phase, on_clock = grids[step], faults[step] <= counting_faults
        if on_clock.all():
            return step, numbered[step], phase + step * numbered[step]
    sizes = np.bincount(polls.series, deciding)
    if not on_clock[2 * sizes >= sizes.max()].any():
        if alone:
            return gap, counted, polls.time
        single = polls.gaps[deciding[1:][polls.follows] & (np.abs(polls.gaps / gap - 1) <= JITTER)]
        step, phase = float(single.mean()) if len(single) else gap, every[0]
        on_clock[:] = False
    grid = polls.on_grid(step, phase, deciding)
    shift = pd.Series(grid - counted).where(deciding | (sizes[polls.series] == 0)).groupby(polls.series)
    numbers = np.where(on_clock[polls.series], grid, counted + np.ceil(shift.transform("median").to_numpy()))
    return step, numbers, phase + step * numbers


def _phase(times: Floats, step: float) -> float:
    """Where steps start within a round one: at the sixtieth of it that nine in ten times share, or else at 0."""
    counts = np.bincount((np.rint(times / step * 60) % 60).astype(np.int64))
    return float(counts.argmax() * step / 60) if counts.max() >= 0.9 * len(times) else 0.0


def _unfinished(polls: _Polls, numbers: Floats) -> Bools:
    """Each series' last poll, if it shares the step of the one before, which its other polls hardly ever do."""
    shares = np.append(False, polls.follows & (np.diff(numbers) == 0))
    rare = np.bincount(polls.series, shares) <= 1 + 0.01 * np.bincount(polls.series)
    return np.asarray(shares & np.append(~polls.follows, True) & rare[polls.series])


def usual_gap(gaps: Floats) -> float:
    """The median gap between rows, or 1 if there is none."""
    return float(np.quantile(gaps, 0.5, method="lower")) if len(gaps) else 1.0


def _are_whole(gaps: Floats, step: float, within: float) -> Bools:
    return np.asarray(np.abs(gaps / step - np.rint(gaps / step)) <= within)


def _longest_common_step(own_gaps: Floats, pooled_gaps: Floats) -> float | None:
    """The longest gap between rows of which nearly all others are multiples. The usual one may span idle steps."""
    own_gaps = own_gaps[:: len(own_gaps) // 100_000 + 1]
    if not len(own_gaps):
        return 1.0
    usual, shorter = usual_gap(own_gaps), np.unique(np.append(own_gaps, pooled_gaps))
    for step in (usual, *shorter[shorter < usual * (1 - JITTER)][:50][::-1]):
        ratios = own_gaps / step
        if np.mean((np.abs(ratios - np.rint(ratios)) <= EARLY + 1e-4 * ratios) & (ratios > 0.5)) >= 0.995:
            return float(step)
    return usual if _are_whole(own_gaps, usual, JITTER).mean() >= 0.9 else None


def _check_mostly_present(readings: Readings, numbers: Ints) -> None:
    """Refuse a history that is mostly gaps. One long outage is allowed, with a fair part of the rows on each side."""
    taken = np.flatnonzero(np.bincount(numbers))
    absent, count = np.diff(taken) - 1, len(taken)
    if absent.sum() <= count:
        return
    longest = int(absent.argmax())
    if absent.sum() - absent[longest] > count:
        fix = (
            "If the rows come in bursts from several series, name their column in demand.series, with demand.combine, "
            "or keep one with demand.where. Otherwise correct stray times, or set a longer demand.step."
        )
    elif 0.1 * count <= longest + 1 <= 0.9 * count and count >= LONG_GAP_STEPS:
        return
    else:
        fix = "Correct stray times."
    raise readings.error(
        np.argmax(numbers == taken[longest + 1]),
        f"follows a gap of {absent[longest] + 1:,} steps, and most steps have no row. If there was no load then, set "
        f'demand.absent = "zero". {fix}',
    )
