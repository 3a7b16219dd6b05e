"""The look-ahead's forecasts of one series of load, in the file's units."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from isac_gym.jobs.next_plan.held_level import CYCLES_COMPARED, LastRows
from isac_gym.lookahead.cycles import Cycles
from isac_gym.lookahead.forecast import HIGH, HORIZON, LEVELS, LOW, MEDIAN
from isac_gym.lookahead.rates import MEMORY, Rates
from isac_gym.lookahead.regression import PointForecasts
from isac_gym.support.arrays import Floats

FORECAST_STEPS = 256
"""How many of the last steps have their own forecasts kept."""

# A series' mean load is treated as a count this large, unless it really is a smaller count. That sets the counting
# noise. It is about the count in a census of the paper's world.
_MEAN_COUNT = 1500.0
_QUIET_SHARE, _RECENT_STEPS = 0.25, 3  # a step is quiet if usually under that share of the mean
# A median has overshot if it lies under this share of the step's lowest load in earlier cycles. That load is first
# scaled by the ratio of the last row to its usual load.
_OVERSHOT_SHARE = 0.5
# The share of outcomes that should lie beyond each end of the range, and the fewest outcomes that can calibrate it.
_TAIL, _LEAST_JUDGED = 0.05, 40
# The number of outcomes that calibrate the range fully. Fewer have only a few in each tail, and move the range only
# part of the way.
_FULLY_JUDGED = 128
_STRETCHES = (0.5, 4.0)  # the least and the most that a side of the range is multiplied by
_STEADIER_THAN_COUNTS = 0.25  # a series with less than this share of Poisson's variance is not treated as counts


class _OneEpoch(Rates):
    """`Rates` that finds its cycles once, at the end of the series, and makes all its forecasts with them.

    `Rates` itself works in epochs that are counted from the first row. Here the place of that row plays no part.
    """

    cycles = Cycles(1, 1)

    def point_forecasts(self, exposures: Floats) -> Iterator[tuple[PointForecasts, slice]]:
        points = PointForecasts.empty(len(exposures))
        self._regress(self.stop, self.stop + 1, exposures, points)
        self.cycles = Cycles(int(points.states["period"][0, 0]), int(points.states["long_period"][0, 0]))
        yield points, slice(0, len(exposures))


class SeriesForecast(NamedTuple):
    """The forecasts made before each of a series' last steps, and after its end.

    Attributes:
        values: the series, oldest first. NaN where unmeasured.
        quantiles: shape (rows, HORIZON, len(LEVELS)). The last row was made after the last step.
        cycles: the cycles that the look-ahead found in the series.
    """

    values: Floats
    quantiles: Floats
    cycles: Cycles

    @classmethod
    def of(cls, values: Floats) -> "SeriesForecast":
        """Forecast a series, which must have a measured value among its last `MEMORY`.

        The forecasts scale with the series' unit.
        """
        values = values[-MEMORY:]
        values = values[np.isfinite(values).argmax() :]
        mean, unit = float(np.nanmean(values)), _counting_unit(values)
        if 0 < mean < _MEAN_COUNT * unit:
            counted = cls._at_exposure(values, 1 / unit)
            errors = counted.medians[:-1] - values[1 - len(counted.medians) :]
            if np.nanmean(errors[len(errors) // 2 :] ** 2) > _STEADIER_THAN_COUNTS * unit * mean:
                return counted
        return cls._at_exposure(values, _MEAN_COUNT / (mean or 1.0))

    @classmethod
    def _at_exposure(cls, values: Floats, exposure: float) -> "SeriesForecast":
        rows = min(FORECAST_STEPS + 1, len(values))
        rates = _OneEpoch(values, np.full(len(values), exposure))
        quantiles = rates.quantiles(np.full((rows, HORIZON), exposure))
        return cls(values, quantiles, rates.cycles)

    def calibrated(self) -> "SeriesForecast":
        """The forecast with its 90% range calibrated on the series' last outcomes.

        Each side of the range is stretched until one in 20 of those outcomes lay beyond it. The result is also
        corrected by `_lifted_in_quiet_steps`.
        """
        roots = np.sqrt(self.quantiles)
        spread, outcomes = roots - roots[..., MEDIAN, None], np.sqrt(self.values[1 - len(roots) :])
        errors, stretches = outcomes - roots[:-1, 0, MEDIAN], np.ones(len(LEVELS))
        learning = max(len(errors) - len(self.values) // 2, 0)  # skip the errors in the first half of a short series
        errors[:learning] = np.nan
        if (judged := np.isfinite(errors)).sum() >= _LEAST_JUDGED:
            for end, side in ((LOW, slice(MEDIAN)), (HIGH, slice(MEDIAN, None))):
                widths = np.maximum(np.abs(spread[:-1, 0, end][judged]), 1e-12) * np.sign(end - MEDIAN)
                stretch = np.quantile(errors[judged] / widths, 1 - _TAIL, method="weibull")
                stretches[side] = np.clip(stretch, *_STRETCHES) ** min(judged.sum() / _FULLY_JUDGED, 1) ** 2
        stretched = np.maximum(roots + (stretches - 1) * spread, 0) ** 2
        return self._replace(quantiles=_lifted_in_quiet_steps(stretched, self.values, self.cycles.short))

    @property
    def medians(self) -> Floats:
        """Each row's median for the step that follows it."""
        return self.quantiles[:, 0, MEDIAN]

    def ahead(self, back: int = 0) -> Floats:
        """The quantiles from the step that is `back` before the coming one, shape (HORIZON, len(LEVELS)).

        If the steps just before it are unmeasured, the quantiles come from the forecast that was made before that gap.
        That forecast looks further ahead, so its range is wider.
        """
        row, measured = len(self.quantiles) - 1 - back, np.isfinite(self.values[: len(self.values) - back])
        gap = int(measured[::-1].argmax())
        if gap >= HORIZON or gap > row:
            return np.array(self.quantiles[row])
        return np.concatenate([self.quantiles[row - gap, gap:], self.quantiles[row, HORIZON - gap :]])

    def last_rows(self, back: int = 0) -> LastRows:
        """The last measured rows before the step that is `back` before the coming one."""
        return LastRows(self.values[: len(self.values) - back], self.cycles)


def _lifted_in_quiet_steps(quantiles: Floats, values: Floats, period: int) -> Floats:
    """The quantiles, raised where the look-ahead carries a recent fall too far. There are two cases.

    The look-ahead works on log(load + offset). Where the load is near that offset, it forecasts an empty night after a
    quiet evening. For such a step the median becomes the usual load, times the share of their usual load that the
    recent rows had. The top of the range becomes what it would be without the fall.

    After a busy evening, the look-ahead likewise extends the return to the usual load too far. The correction is the
    same, except that the share is the last row's, and the low end of the range stays.
    """
    nearest = -(-HORIZON // period)
    if period == 1 or len(values) < (nearest + 2) * period:
        return quantiles
    steps = np.arange(len(values) + 1 - len(quantiles) - _RECENT_STEPS, len(values) + HORIZON)
    earlier = np.subtract.outer(steps, period * np.arange(nearest, nearest + CYCLES_COMPARED))
    earlier = np.sort(np.where(earlier >= 0, values[earlier.clip(0)], np.nan))  # NaN comes last
    usual = earlier[np.arange(len(steps)), np.isfinite(earlier).sum(axis=1) // 2]
    seen = np.where(steps >= 0, values[steps.clip(0, len(values) - 1)], np.nan)
    recent, expected = (sliding_window_view(own[:-HORIZON], _RECENT_STEPS).sum(axis=1) for own in (seen, usual))
    share = np.divide(recent, expected, out=np.full(len(recent), np.nan), where=recent < expected)[:, None]
    last, last_usual = (own[_RECENT_STEPS - 1 : -HORIZON, None] for own in (seen, usual))
    last_share = np.divide(last, last_usual, out=np.where(np.isnan(last), np.nan, 1.0), where=last < last_usual)
    usual, lowest = (sliding_window_view(own[_RECENT_STEPS:], HORIZON) for own in (usual, earlier[:, 0]))
    too_low = (quantiles[..., MEDIAN] < share * lowest) & (usual < _QUIET_SHARE * np.nanmean(values))
    overshot = ~too_low & (quantiles[..., MEDIAN] < _OVERSHOT_SHARE * np.minimum(last_share * lowest, last))
    share = np.where(overshot, last_share, share)
    upper = np.clip((np.arange(len(LEVELS)) - MEDIAN) / (HIGH - MEDIAN), 0, 1)
    lift = usual[..., None] * (share[..., None] * (1 - upper) + upper) - quantiles[..., MEDIAN, None]
    lower = np.clip((np.arange(len(LEVELS)) - LOW) / (MEDIAN - LOW), 0, 1)
    return quantiles + np.select([too_low[..., None], overshot[..., None]], [lift, lift * lower])


def _counting_unit(values: Floats) -> float:
    """The unit of which nearly all values are whole multiples, as counts are of 1. It is 0 if there is none."""
    known = values[np.isfinite(values)]
    gaps = np.sort(np.diff(np.unique(known)))
    if not len(gaps):
        return 0.0
    unit = float(gaps[len(gaps) // 4])
    return unit if np.mean(np.abs(known / unit - np.rint(known / unit)) < 1e-3) >= 0.95 else 0.0
