"""Corrects a forecast that leaves out the level at which the load has just been.

If the last rows hold a level, the forecast's 90% range must include it, unless the load's own cycle ends that level
now. The look-ahead can break this rule in two ways. It can mistake two events for a cycle, and then expects the second
to end when the first did. It can also extend a fall until it forecasts no load. `benchmarks/plan_replay.py` measures
what the correction does to the range.
"""

from functools import cached_property

import numpy as np

from isac_gym.lookahead.cycles import Cycles
from isac_gym.lookahead.forecast import HIGH, LOW, MEDIAN
from isac_gym.support.arrays import Bools, Floats

LASTING_ROWS = 3
"""The number of rows for which a rise or a fall must last to be taken as real."""
CYCLES_COMPARED = 7
"""How many earlier cycles give the usual load at a step. With a daily cycle, they cover each day of the week."""

_SAME_LEVEL = 1.25  # the largest ratio between two loads of one level: about 1.5 standard deviations of 10% noise
# The least margin by which the range reaches beyond the rows, as a share of an unusual level. It matters where the rows
# happen to be nearly equal.
_LEAST_MARGIN = 0.05
# Two cycles are alike within this many median absolute deviations, which is 2 standard deviations of their difference.
_USUAL_DEVIATIONS = 4.0
_LEAST_CYCLES = 2  # a pattern that was seen only once before is an event, and not a cycle
# A level that this share of all rows have is a regular part of the day, and not an event. It is about five hours a day.
_COMMON_SHARE = 0.2
# A load moves toward the forecast if it covers this share of the way from the level to the forecast's median.
_LEAST_MOVE = 0.5
# Unequal rows are a lasting fall if all lie under this share of the usual load. It was chosen on the recordings' first
# halves, so that few late rows are mistaken for a fall.
_DEEP_FALL = 0.25
# A median under this share of both the level and the usual load is raised, since no pattern in the file supports it.
_FAR_BELOW = 0.5


class LastRows:
    """The last `LASTING_ROWS` measured rows of a series, and what they mean for the forecast of its next steps.

    Args:
        values: the whole series, oldest first. NaN where unmeasured.
        cycles: the cycles that the look-ahead found in the series.

    Attributes:
        rows: the values of those last rows, in order.
        level: their median.
    """

    def __init__(self, values: Floats, cycles: Cycles) -> None:
        self._values = values
        self._periods = sorted(set(cycles) - {1})
        self._steps = np.flatnonzero(np.isfinite(values))[-LASTING_ROWS:]
        self.rows = values[self._steps]
        self.level = float(np.median(self.rows))

    def widened(self, ahead: Floats) -> Floats:
        """The forecast `ahead`, with its first step's range widened to include the rows' level if that level may last.

        `ahead` holds the quantiles from the step after the series on. Three rows show a level only roughly, so the
        widened range reaches beyond them by their spread. A range that already holds an ordinary level is left alone.
        """
        first = ahead[0]
        unusual = _differ(self.level, self._usual_level)
        if self._lie_within(first) and not (unusual or _differ(self.level, first[MEDIAN])):
            return ahead
        if not self._may_last(len(self._values), first[MEDIAN]):
            return ahead
        margin = max(np.ptp(self.rows), _LEAST_MARGIN * self.level if unusual else 0.0)
        ahead = ahead.copy()
        ahead[0] = _reaching(first, self.rows.min() - margin, self.rows.max() + margin)
        return ahead

    def corrected(self, ahead: Floats) -> Floats:
        """The forecast `ahead` with unsupported medians moved, and then `widened`.

        While the level may last, a step's median is moved in two cases:

        - The range leaves out the level, and earlier cycles made no such move. The median becomes the last row.
        - The median is far below both the level and the usual load. It becomes the lower of those two.

        The range still holds the former median.
        """
        ahead = ahead.copy()
        for step, quantiles in enumerate(ahead, len(self._values)):
            median = quantiles[MEDIAN]
            if not (_differ(self.level, median) and self._may_last(step, median)):
                break
            least = min(self.level, self._usual_load(step))
            if not (self._lie_within(quantiles) or self._cycle_moves(step, median)):
                centre = self.rows[-1]
            elif median < _FAR_BELOW * least:
                centre = least
            else:
                break
            quantiles[:] = _reaching(_centred(quantiles, centre), median, median)
        return self.widened(ahead)

    def notices(self, before: Floats, after: Floats) -> list[str]:
        """A notice about the correction from `before` to `after`, if the forecast had been far from the level."""
        median = before[0, MEDIAN]
        moved = after[0, MEDIAN] != median
        missed = self._lie_within(after[0]) and not self._lie_within(before[0])
        if not (moved or (missed and _differ(self.level, median))):
            return []
        notice = (
            f"The last {LASTING_ROWS} measured rows are near {self.level:.5g}, and no cycle in the file says that this "
            f"level ends now. The forecast was {median:.5g}, so its range was made to hold both"
        )
        if moved:
            notice += f", and its median was moved to {after[0, MEDIAN]:.5g}"
        return [f"{notice}."]

    def show_a_lasting_fall(self) -> bool:
        """Whether the rows show a real fall in the load.

        They must be consecutive, and under their usual load. They must also be about equal, or all far under that load.
        """
        if np.ptp(self._steps) >= LASTING_ROWS:
            return False
        least_usual = min(self._usual_load(step) for step in self._steps)
        if _differ(self.rows.min(), self.rows.max()):
            return bool(self.rows.max() < _DEEP_FALL * least_usual)
        return bool(_SAME_LEVEL * self.rows.max() < least_usual)

    def _hold_a_level(self, median: float) -> bool:
        """Whether the rows form one level.

        They do if they are about equal. They also do if they lie nearer to each other than to the forecast's `median`,
        or than to their usual level. Distances are taken between square roots, which evens out the noise of counting.
        """
        if len(self.rows) < LASTING_ROWS:
            return False
        if not _differ(self.rows.min(), self.rows.max()):
            return True
        lowest, highest = np.sqrt([self.rows.min(), self.rows.max()])
        others = np.sqrt([median, self._usual_level])
        return bool(highest - lowest <= np.maximum(lowest - others, others - highest).max())

    def _level_usually_ends(self, step: int, median: float) -> bool:
        """Whether most earlier cycles had rows like these, and then moved toward `median`."""
        for rows, following in self._earlier(step):
            deviation = np.median(np.abs(rows - np.median(rows, axis=0)))
            tolerance = max((_SAME_LEVEL - 1) * self.level, np.ptp(self.rows), _USUAL_DEVIATIONS * deviation)
            alike = (np.abs(rows - self.rows) <= tolerance).all(axis=1)
            changes = following - np.median(rows, axis=1)
            if _most(alike & self._lead_toward(self.level + changes, median)):
                return True
        return False

    def _may_last(self, step: int, median: float) -> bool:
        """Whether the rows hold a level, and the cycle does not take it toward a forecast's `median` by this step."""
        return self._hold_a_level(median) and not self._level_usually_ends(step, median)

    def _lie_within(self, quantiles: Floats) -> bool:
        """Whether a step's range holds both the level and the last row."""
        return all(quantiles[LOW] <= value <= quantiles[HIGH] for value in (self.level, self.rows[-1]))

    def _cycle_moves(self, step: int, median: float) -> bool:
        """Whether the cycle explains a move from the level toward `median` by this step.

        It does if most earlier cycles, whatever their load, changed in a proportion that leads there. For a common
        level, such as the night's in a file of two days, one earlier cycle is enough.
        """
        measured = self._values[np.isfinite(self._values)]
        margin = max((_SAME_LEVEL - 1) * self.level, np.ptp(self.rows))
        common = np.mean(np.abs(measured - self.level) <= margin) >= _COMMON_SHARE
        for rows, following in self._earlier(step, 1 if common else _LEAST_CYCLES):
            levels = np.median(rows, axis=1)
            scaled = np.divide(following * self.level, levels, out=following + self.level, where=levels > 0)
            if _most(self._lead_toward(scaled, median)):
                return True
        return False

    def _lead_toward(self, loads: Floats, median: float) -> Bools:
        """Which of these loads lie well on the way from the level to `median`, or beyond it."""
        way = np.sqrt(median) - np.sqrt(self.level)
        moves = np.sqrt(np.maximum(loads, 0)) - np.sqrt(self.level)
        return np.asarray(moves * np.sign(way) >= _LEAST_MOVE * abs(way))

    @cached_property
    def _usual_level(self) -> float:
        """The usual load at the step of the middle row."""
        return self._usual_load(self._steps[len(self._steps) // 2])

    def _usual_load(self, step: int) -> float:
        """The median load at this step of earlier cycles.

        It uses the longest period that has enough measured cycles. Without one, it is the median of the whole series.
        """
        loads = [following for _, following in self._earlier(step)]
        return float(np.nanmedian(loads[-1] if loads else self._values))

    def _earlier(self, step: int, least_cycles: int = _LEAST_CYCLES) -> list[tuple[Floats, Floats]]:
        """For each period, the earlier cycles' values at the rows' steps, shape (cycles, rows), and at `step`.

        A cycle counts only if all of those were measured, and a period only if it has `least_cycles`.
        """
        by_period = []
        for period in self._periods:
            places = np.append(self._steps, step) - period * np.arange(1, CYCLES_COMPARED + 1)[:, None]
            known = (places[:, 0] >= 0) & (places[:, -1] < len(self._values))
            found = self._values[places[known]]
            found = found[np.isfinite(found).all(axis=1)]
            if len(found) >= least_cycles:
                by_period.append((found[:, :-1], found[:, -1]))
        return by_period


def _differ(load: float, other: float) -> bool:
    """Whether two loads are of different levels."""
    return bool(max(load, other) > _SAME_LEVEL * min(load, other))


def _most(flags: Bools) -> bool:
    return bool(2 * np.count_nonzero(flags) > len(flags))


def _centred(quantiles: Floats, median: float) -> Floats:
    """One step's quantiles about another median, with the same spread in square roots."""
    roots = np.sqrt(quantiles)
    return np.asarray(np.maximum(roots - roots[MEDIAN] + np.sqrt(median), 0) ** 2)


def _reaching(quantiles: Floats, low: float, high: float) -> Floats:
    """One step's quantiles, with each tail moved out until the 90% range reaches from `low` to `high`."""
    moved = quantiles.copy()
    moved[: LOW + 1] = np.minimum(quantiles[: LOW + 1], low - (quantiles[LOW] - quantiles[: LOW + 1]))
    moved[HIGH:] = np.maximum(quantiles[HIGH:], high + (quantiles[HIGH:] - quantiles[HIGH]))
    return np.maximum(moved, 0)
