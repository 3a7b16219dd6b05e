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

_MEAN_COUNT = 1500.0  # what the mean load counts as, unless it is a smaller count: about a census of the paper's world
_QUIET_SHARE, _RECENT_STEPS = 0.25, 3  # a step is quiet if usually under that share of the mean
_OVERSHOT_SHARE = 0.5  # of a step's lowest load in earlier cycles, scaled as the last row is to its usual load
_TAIL, _LEAST_JUDGED = 0.05, 40  # the share of outcomes beyond each end of the range, and how many it takes to tell
_FULLY_JUDGED = 128  # outcomes. Fewer have only a few in each tail, and move the range only part of the way.
_STRETCHES = (0.5, 4.0)  # the least and the most that a side of the range is multiplied by
_STEADIER_THAN_COUNTS = 0.25  # of Poisson's variance


class _OneEpoch(Rates):
    """Rates that are forecast in one epoch, which begins at their end. So their first row's place plays no part."""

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
        cycles: those that the look-ahead found in it.
    """

    values: Floats
    quantiles: Floats
    cycles: Cycles

    @classmethod
    def of(cls, values: Floats) -> "SeriesForecast":
        """The forecasts of a series with a measured value among its last `MEMORY`. They scale with its unit."""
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
        """The forecast with each side of its range stretched, so that one in 20 of the last outcomes lay beyond it."""
        roots = np.sqrt(self.quantiles)
        spread, outcomes = roots - roots[..., MEDIAN, None], np.sqrt(self.values[1 - len(roots) :])
        errors, stretches = outcomes - roots[:-1, 0, MEDIAN], np.ones(len(LEVELS))
        learning = max(len(errors) - len(self.values) // 2, 0)  # the errors in the first half of a short series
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

        After unmeasured steps they are the later rows of the forecast made before those, whose range is wider.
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
    """The forecasts, with a recent fall carried into quiet steps in proportion, and no further.

    The look-ahead works on log(load + offset), so where the load is near that offset, a quiet evening would forecast
    an empty night. Its median becomes the usual load times the recent share, and its top is as without the fall.
    After a busy evening it would carry on the return to the usual load likewise. The share is then the last row's, and
    the low end of the range stays.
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
