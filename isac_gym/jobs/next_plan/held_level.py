"""Keeps a level that the load has just held within the forecast's range, unless the load's cycle ends it.

The look-ahead can find a cycle in two events, and then expects the second to end when the first did. It can also carry
a fall on until it forecasts no load. `benchmarks/plan_replay.py` measures what the correction does to the range.
"""

from functools import cached_property

import numpy as np

from isac_gym.lookahead.cycles import Cycles
from isac_gym.lookahead.forecast import HIGH, LOW, MEDIAN
from isac_gym.support.arrays import Bools, Floats

LASTING_ROWS = 3
"""A rise or a fall that has lasted this many rows is real."""
CYCLES_COMPARED = 7
"""How many earlier cycles say what is usual at a step. With days, each day of the week is among them."""

_SAME_LEVEL = 1.25  # the largest ratio between two loads of one level: about 1.5 standard deviations of 10% noise
_LEAST_MARGIN = 0.05  # of an unusual level, by which the range reaches beyond rows that happen to be nearly equal
_USUAL_DEVIATIONS = 4.0  # median absolute deviations within which two cycles are alike: 2 standard deviations of a gap
_LEAST_CYCLES = 2  # what happened once before is an event, and no cycle
_COMMON_SHARE = 0.2  # of all rows. A level that so many have is part of the day, as five hours are, and no event.
_LEAST_MOVE = 0.5  # of the way from the level to the median: the load then lies nearer to the forecast
_DEEP_FALL = 0.25  # of the usual load. Chosen on the recordings' first halves, to pass few late rows for a fall.
_FAR_BELOW = 0.5  # of both the level and the usual load. No pattern of the file's supports a median under that.


class LastRows:
    """The last `LASTING_ROWS` measured rows of a series, and what they mean for the forecast of its next steps.

    Args:
        values: the whole series, oldest first. NaN where unmeasured.
        cycles: those that the look-ahead found in it.

    Attributes:
        rows: their values, in order.
        level: their median.
    """

    def __init__(self, values: Floats, cycles: Cycles) -> None:
        self._values = values
        self._periods = sorted(set(cycles) - {1})
        self._steps = np.flatnonzero(np.isfinite(values))[-LASTING_ROWS:]
        self.rows = values[self._steps]
        self.level = float(np.median(self.rows))

    def widened(self, ahead: Floats) -> Floats:
        """The quantiles from the step after the series, with the first step's range reaching a level that may last.

        Three rows show a level only roughly, so the range then reaches beyond them by their spread. A range that holds
        an ordinary level already is left alone.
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
        """The `widened` quantiles, with the median too moved where nothing in the file supports it.

        That is where the range leaves the level while the cycle stays, and where the median is far below both the
        level and the usual load. The range still holds the former median.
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
        """What to say of a correction of the quantiles: nothing, unless they had left the level well behind."""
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
        """Whether the rows are consecutive, under their usual load, and about equal or all far under it."""
        if np.ptp(self._steps) >= LASTING_ROWS:
            return False
        least_usual = min(self._usual_load(step) for step in self._steps)
        if _differ(self.rows.min(), self.rows.max()):
            return bool(self.rows.max() < _DEEP_FALL * least_usual)
        return bool(_SAME_LEVEL * self.rows.max() < least_usual)

    def _hold_a_level(self, median: float) -> bool:
        """Whether the rows are about equal, or nearer to each other than to a forecast's median or their usual level.

        Square roots even out the noise of counting.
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
        """Whether most earlier cycles, whatever their load, changed in a proportion that leads toward `median`.

        For a common level, such as the night's in a file of two days, one cycle is enough.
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
        """The median load at this step of earlier cycles, by the longest that has enough; or else of all steps."""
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
