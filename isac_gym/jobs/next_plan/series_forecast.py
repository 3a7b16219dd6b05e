"""The look-ahead's forecasts of one series of load, in the file's units."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from isac_gym.lookahead.forecast import HORIZON, MEDIAN
from isac_gym.lookahead.rates import MEMORY, Rates
from isac_gym.lookahead.regression import PointForecasts
from isac_gym.support.arrays import Floats

FORECAST_STEPS = 256
"""How many of the last steps have their own forecasts kept."""

_MEAN_COUNT = 1500.0  # what the mean load counts as, unless it is a smaller count: about a census of the paper's world
_STEADIER_THAN_COUNTS = 0.25  # of Poisson's variance


class _OneEpoch(Rates):
    """Rates that are forecast in one epoch, which begins at their end. So their first row's place plays no part."""

    def point_forecasts(self, exposures: Floats) -> Iterator[tuple[PointForecasts, slice]]:
        points = PointForecasts.empty(len(exposures))
        self._regress(self.stop, self.stop + 1, exposures, points)
        yield points, slice(0, len(exposures))


class SeriesForecast(NamedTuple):
    """The forecasts made before each of a series' last steps, and after its end.

    Attributes:
        values: the series, oldest first. NaN where unmeasured.
        quantiles: shape (rows, HORIZON, len(LEVELS)). The last row was made after the last step.
    """

    values: Floats
    quantiles: Floats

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
        return cls(values, rates.quantiles(np.full((rows, HORIZON), exposure)))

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


def _counting_unit(values: Floats) -> float:
    """The unit of which nearly all values are whole multiples, as counts are of 1. It is 0 if there is none."""
    known = values[np.isfinite(values)]
    gaps = np.sort(np.diff(np.unique(known)))
    if not len(gaps):
        return 0.0
    unit = float(gaps[len(gaps) // 4])
    return unit if np.mean(np.abs(known / unit - np.rint(known / unit)) < 1e-3) >= 0.95 else 0.0
