"""Numbers the steps of a load history from the times at which its series were read, which may be early or late.

A *poll* is one series being read at one time. Several rows may come from the same poll.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from isac_gym.reading.dates import HOUR_S
from isac_gym.support.arrays import Array, Bools, Floats, Ints

# These three are shares of a step.
EXACT = 1e-6  # times that differ by less than this differ only by rounding
EARLY = 0.05  # a poll this soon before a step belongs to that step
JITTER = 0.2  # a poll further than this from its time gets a notice

_ROUND_SECONDS = np.concatenate(
    [np.outer([1, 60], [1, 2, 3, 5, 6, 10, 15, 20, 30]).ravel(), HOUR_S * np.array([1, 2, 3, 4, 6, 8, 12, 24, 168])]
)
_ROUND_STEPS = np.unique(np.outer(1000.0 ** np.arange(-1, 4), [*_ROUND_SECONDS, 50, 100, 200, 250, 500]))
"""The steps that a person would choose, in seconds and in the other units in which files count time."""

_PHASES = 60  # the places within a round step at which steps may start, such as the minutes of an hour
_SHARED_PHASE = 0.9  # the share of polls that must fall on one of those places for steps to start there
_OFTEN_LATE = 0.05  # a series runs late if more than this share of its polls come in the second half of a step
_LEAST_OWN_STEP = 0.6  # of a step; a series whose polls are closer has finer rows, and is not late
_RARELY_SHARED = 0.01  # the share of a series' polls that may share a step by accident
_LONG_SERIES = 0.5  # of the longest series' polls; a shorter series does not decide which clock is kept


class Polls(NamedTuple):
    """The distinct wall times of each series, ordered by series and then by time."""

    series: Array
    time: Floats

    @property
    def series_count(self) -> int:
        return int(self.series[-1]) + 1

    @property
    def follows(self) -> Bools:
        """For each poll but the first, whether it is of the same series as the one before."""
        return np.asarray(np.diff(self.series) == 0)

    @property
    def gaps(self) -> Floats:
        """The time between consecutive polls of the same series."""
        return np.diff(self.time)[self.follows]

    def on_grid(self, step: float, phase: float, deciding: Bools) -> Floats:
        """The number of the step that holds each poll, where step 0 starts at the time `phase`.

        A poll just before a step is early for it, unless its series is often late by over half a step.
        The `deciding` polls are judged without the later ones, so that new rows never renumber them.
        """
        own_step = self._own_steps(step)
        lateness = (self.time - phase) / step % 1
        very_late = (lateness > 0.5) & (lateness < 1 - EARLY)

        def runs_late(judged: Bools) -> Bools:
            sizes = np.bincount(self.series, judged)
            often_late = np.bincount(self.series, judged * very_late) > _OFTEN_LATE * sizes
            has_whole_steps = np.bincount(self.series, judged * (own_step / step)) > _LEAST_OWN_STEP * sizes
            return np.asarray(often_late & has_whole_steps)[self.series]

        late = runs_late(deciding)
        if not deciding.all():
            late = np.where(deciding, late, runs_late(np.ones_like(deciding)))
        return np.asarray(np.floor((self.time + EARLY * own_step * ~late - phase) / step))

    def _own_steps(self, step: float) -> Floats:
        """The gap before each poll, up to one step. A series' first poll takes the gap after it."""
        gaps_before = np.append(step, np.where(self.follows, np.diff(self.time), step))
        own_step = np.minimum(step, gaps_before)
        firsts = np.flatnonzero(np.append(True, ~self.follows)[:-1] & self.follows)
        own_step[firsts] = own_step[firsts + 1]
        return np.asarray(own_step)

    def faults(self, numbers: Floats, deciding: Bools) -> Array:
        """For each series, how many `deciding` polls are not in the step after the poll before.

        A series' final poll is not counted, since an export may end at any time.
        """
        judged = self.follows & np.append(self.follows[1:], False) & deciding[1:]
        return np.bincount(self.series[1:][judged & (np.diff(numbers) != 1)], minlength=self.series_count)


class Numbering(NamedTuple):
    """A step's length, and for each poll the number of its step and the wall time at which that starts."""

    step: float
    numbers: Floats
    starts: Floats

    @classmethod
    def on_grid(cls, step: float, phase: float, numbers: Floats) -> "Numbering":
        return cls(step, numbers, phase + step * numbers)


class _Grid(NamedTuple):
    """Evenly spaced steps from the time `phase`, each poll's number on them, and each series' `Polls.faults`."""

    step: float
    phase: float
    numbers: Floats
    faults: Array


def polls_of(times: Floats, series: Array) -> tuple[Polls, Ints]:
    """The polls behind some readings, and the index of each reading's poll.

    Series that are read at the same times count as one, which spares a sort.
    """
    moments, distinct = pd.factorize(times, sort=True)
    together = Polls(np.zeros(len(distinct), np.int64), distinct)
    count = int(series.max()) + 1
    if count == 1:
        return together, moments
    cells = series.astype(np.int64) * len(distinct) + moments
    if _are_read_together(together, cells, count):
        return together, moments
    cells, poll_of = np.unique(cells, return_inverse=True)
    return Polls(cells // len(distinct), distinct[cells % len(distinct)]), poll_of


def _are_read_together(together: Polls, cells: Ints, series_count: int) -> bool:
    """Whether all series share one regular clock, and mostly have a reading at each of its times.

    `cells` has each reading's flat index in a table with a row for each series and a column for each time.
    """
    times = len(together.time)
    if series_count * times > 2 * len(cells) or not are_whole(together.gaps, usual_gap(together.gaps), JITTER).all():
        return False
    seen = np.zeros((series_count, times), dtype=bool)
    seen.ravel()[cells] = True
    return bool(2 * np.count_nonzero(seen[:, 1:] & seen[:, :-1]) > np.count_nonzero(seen))


def numbered(polls: Polls, gap: float, deciding: Bools) -> Numbering:
    """The steps of polls that usually come `gap` apart. Only the `deciding` polls bear on where steps lie.

    A job that runs late keeps to the steps of a round clock, such as whole hours. One that sleeps between runs
    drifts off those, and its steps are counted from gap to gap. Each series gets whichever has fewer faults.
    """
    first = polls.time.min()
    if are_whole(np.diff(np.sort(polls.time)), gap, EXACT).all():
        return Numbering(gap, np.rint((polls.time - first) / gap), polls.time)

    counted = _counted_from_gap_to_gap(polls, gap)
    if grid := _best_round_grid(polls, gap, deciding):
        keeps_to_grid = grid.faults <= polls.faults(counted, deciding)
        if keeps_to_grid.all():
            return Numbering.on_grid(grid.step, grid.phase, grid.numbers)
        if keeps_to_grid[_long_series(polls, deciding)].any():
            aligned = _aligned(polls, counted, grid.numbers, deciding)
            numbers = np.where(keeps_to_grid[polls.series], grid.numbers, aligned)
            return Numbering.on_grid(grid.step, grid.phase, numbers)

    if polls.series_count == 1:
        return Numbering(gap, counted, polls.time)
    step = _mean_step(polls, gap, deciding)
    numbers = _aligned(polls, counted, polls.on_grid(step, first, deciding), deciding)
    return Numbering.on_grid(step, first, numbers)


def _counted_from_gap_to_gap(polls: Polls, gap: float) -> Floats:
    """Each poll's number if it lies a whole number of usual gaps after the poll before."""
    return np.cumsum(np.append(0, np.rint(np.diff(polls.time) / gap)))


def _best_round_grid(polls: Polls, gap: float, deciding: Bools) -> _Grid | None:
    """Of the round steps near the usual gap, the grid with the fewest faults. None if no round step is near."""
    grids = []
    for step in _ROUND_STEPS[np.abs(np.log(_ROUND_STEPS / gap)) < JITTER].tolist():
        phase = _phase(polls.time[deciding], step)
        numbers = polls.on_grid(step, phase, deciding)
        grids.append(_Grid(step, phase, numbers, polls.faults(numbers, deciding)))
    return min(grids, key=lambda grid: grid.faults.sum(), default=None)


def _phase(times: Floats, step: float) -> float:
    """How far into a round step the steps start: at the place that nearly all times share, or else at 0."""
    counts = np.bincount((np.rint(times / step * _PHASES) % _PHASES).astype(np.int64))
    if counts.max() < _SHARED_PHASE * len(times):
        return 0.0
    return float(counts.argmax() * step / _PHASES)


def _long_series(polls: Polls, deciding: Bools) -> Bools:
    """Which series have enough `deciding` polls to decide whether the file keeps a round clock."""
    sizes = np.bincount(polls.series, deciding)
    return np.asarray(sizes >= _LONG_SERIES * sizes.max())


def _mean_step(polls: Polls, gap: float, deciding: Bools) -> float:
    """The mean of the gaps that are about one step long, which is the pace at which drifting series move."""
    is_one_step = np.abs(polls.gaps / gap - 1) <= JITTER
    single_gaps = polls.gaps[deciding[1:][polls.follows] & is_one_step]
    return float(single_gaps.mean()) if len(single_gaps) else gap


def _aligned(polls: Polls, counted: Floats, on_grid: Floats, deciding: Bools) -> Floats:
    """Counted numbers, with each series shifted by its median distance from the grid, so that all share their steps."""
    is_undecided = np.bincount(polls.series, deciding)[polls.series] == 0
    distances = pd.Series(on_grid - counted).where(deciding | is_undecided)
    shift = distances.groupby(polls.series).transform("median").to_numpy()
    return np.asarray(counted + np.ceil(shift))


def unfinished(polls: Polls, numbers: Floats) -> Bools:
    """Which polls end a series within the step of the poll before, as that series' other polls hardly ever do."""
    shares_a_step = np.append(False, polls.follows & (np.diff(numbers) == 0))
    is_last = np.append(~polls.follows, True)
    sharing_is_rare = np.bincount(polls.series, shares_a_step) <= 1 + _RARELY_SHARED * np.bincount(polls.series)
    return np.asarray(shares_a_step & is_last & sharing_is_rare[polls.series])


def usual_gap(gaps: Floats) -> float:
    """The median gap between rows, or 1 if there is none."""
    return float(np.quantile(gaps, 0.5, method="lower")) if len(gaps) else 1.0


def are_whole(gaps: Floats, step: float, within: float) -> Bools:
    """Which gaps are a whole number of steps, give or take the share `within` of a step."""
    return np.asarray(np.abs(gaps / step - np.rint(gaps / step)) <= within)
