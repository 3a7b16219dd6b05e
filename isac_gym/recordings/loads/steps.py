"""Puts readings on a regular clock: finds the length of a step, when steps start, and each reading's step."""

from dataclasses import dataclass, replace
from datetime import date
from typing import Any, Self

import numpy as np

from isac_gym.reading.dates import DAY_S
from isac_gym.recordings.gaps import LONG_GAP_STEPS
from isac_gym.recordings.loads.polls import (
    EARLY,
    EXACT,
    JITTER,
    Numbering,
    Polls,
    are_whole,
    numbered,
    polls_of,
    unfinished,
    usual_gap,
)
from isac_gym.recordings.loads.readings import Readings
from isac_gym.recordings.loads.wall_clock import WallClock
from isac_gym.support import limits
from isac_gym.support.arrays import Array, Bools, Floats, Ints

_FIRST_MONDAY_S = 4 * DAY_S  # since 1970; steps of a length that the user asks for are counted from here

# For the step of a table that has rows only when there is load:
_MOST_GAPS_READ = 100_000
_MOST_STEPS_TRIED = 50
_ROUNDING_PER_STEP = 1e-4  # by which a long gap may miss a whole number of steps, beyond `EARLY`
_WHOLE_GAPS = 0.995  # the share of gaps that must be whole numbers of a step
_ROUGHLY_WHOLE_GAPS = 0.9  # failing that, the share that must be within `JITTER` of whole usual gaps

_LEAST_BESIDE_OUTAGE = 0.1  # the share of the rows that must lie on each side of one long outage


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
        return int(self.steps_at(np.array([instant]), EXACT)[0])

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


def put_on_clock(
    readings: Readings, series: Array, clock: WallClock, step: float | None, sparse: bool, until: float
) -> tuple[Steps, Ints]:
    """The steps from the first reading to the last, and each reading's step, or −1 if it is an unfinished last row.

    Args:
        series: the number of each reading's series, from 0.
        step: the length that the user asks for. Without it, that is the usual gap between a series' values.
        sparse: whether most steps may lack a row.
        until: the instant after which no reading bears on the step or on when steps start.
    """
    blank = np.isnan(readings.value)  # blank rows have a step, but no say in where steps lie
    valued = ~blank if blank.any() and not blank.all() else slice(None)
    polls, poll_of = polls_of(clock.wall_times(readings.time[valued]), series[valued])
    known, deciding = _deciding_polls(polls, clock.wall_times(until))
    gaps = known.gaps if len(known.gaps) else np.diff(np.unique(known.time))
    gap = usual_gap(gaps)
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
        step, numbers, starts = Numbering.on_grid(step, phase, polls.on_grid(step, phase, deciding))
        left_out = np.zeros_like(deciding)
    else:
        step, numbers, starts = numbered(polls, gap, deciding)
        left_out = unfinished(polls, numbers)
        moved = np.append(False, polls.follows & ~are_whole(np.diff(polls.time), step, JITTER)) & ~left_out
        for flags, what in (
            (left_out, "left out {} as unfinished, since it ends a series within the step of the row before"),
            (moved, "moved {} that came early or late to the start of their steps"),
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


def _deciding_polls(polls: Polls, until: Floats) -> tuple[Polls, Bools]:
    """The polls that decide where steps lie, and a flag for each of `polls` that is among them.

    They are those up to the wall time `until`, or all if no series has two polls by then.
    """
    deciding = polls.time <= until
    known = Polls(polls.series[deciding], polls.time[deciding])
    if len(known.gaps):
        return known, deciding
    return polls, np.ones_like(deciding)


def _longest_common_step(own_gaps: Floats, pooled_gaps: Floats) -> float | None:
    """The longest gap between rows of which nearly all others are multiples, or None if the times keep no step.

    The usual gap will not do, since it may span idle steps. `own_gaps` lie within a series, and `pooled_gaps` between
    the times of all series together.
    """
    own_gaps = own_gaps[:: len(own_gaps) // _MOST_GAPS_READ + 1]
    if not len(own_gaps):
        return 1.0
    usual = usual_gap(own_gaps)
    distinct = np.unique(np.append(own_gaps, pooled_gaps))
    shorter = distinct[distinct < usual * (1 - JITTER)][:_MOST_STEPS_TRIED]
    for step in (usual, *shorter[::-1]):
        in_steps = own_gaps / step
        is_whole = np.abs(in_steps - np.rint(in_steps)) <= EARLY + _ROUNDING_PER_STEP * in_steps
        if np.mean(is_whole & (in_steps > 0.5)) >= _WHOLE_GAPS:
            return float(step)
    return usual if are_whole(own_gaps, usual, JITTER).mean() >= _ROUGHLY_WHOLE_GAPS else None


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
    elif count >= LONG_GAP_STEPS and _LEAST_BESIDE_OUTAGE * count <= longest + 1 <= (1 - _LEAST_BESIDE_OUTAGE) * count:
        return
    else:
        fix = "Correct stray times."
    raise readings.error(
        np.argmax(numbers == taken[longest + 1]),
        f"follows a gap of {absent[longest] + 1:,} steps, and most steps have no row. If there was no load then, set "
        f'demand.absent = "zero". {fix}',
    )
