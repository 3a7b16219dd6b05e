"""The look-ahead's interface: quantiles of device density and targets per device over the next windows.

Planners read an `Ahead`, whatever model made it. The built-in model makes one from `Loads`, or from any series by
`series_quantiles`. Its steps are `cycles`, `seasons`, `regression`, `features` and `error_quantiles`.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from isac_gym.lookahead.error_quantiles import LEVELS, MEDIAN
from isac_gym.lookahead.rates import Rates
from isac_gym.lookahead.seasons import HORIZON
from isac_gym.network.census import Censuses
from isac_gym.support.arrays import Floats
from isac_gym.support.errors import InputError

__all__ = ["HIGH", "HORIZON", "LEVELS", "LOW", "MEDIAN", "Ahead", "series_quantiles"]

LOW, HIGH = LEVELS.index(0.05), LEVELS.index(0.95)


class Ahead(NamedTuple):
    """Quantiles of what the census will measure, each of shape (HORIZON, len(LEVELS)). Row 0 is the coming window."""

    device_density_per_m2: Floats
    targets_per_device: Floats

    @property
    def median(self) -> "Ahead":
        """The 50% quantiles, each of shape (HORIZON,)."""
        return Ahead(*(quantiles[:, MEDIAN] for quantiles in self))

    @property
    def range_90(self) -> "Ahead":
        """The 5% and 95% quantiles, each of shape (HORIZON, 2)."""
        return Ahead(*(quantiles[:, [LOW, HIGH]] for quantiles in self))


def series_quantiles(values: Floats, exposure: float = 1.0) -> Floats:
    """Quantiles of a series' next values, shape (HORIZON, len(LEVELS)). `values` is oldest first, NaN if unmeasured.

    A value times `exposure` is a count: that sets the counting noise, and a quantile under half a count is 0.
    """
    values = np.asarray(values, float)
    known = values[~np.isnan(values)]
    if values.ndim != 1 or not (len(known) and 0 <= known.min() <= known.max() < np.inf and 0 < exposure < np.inf):
        raise InputError("A forecast needs one series of finite values ≥ 0, not all NaN, and an exposure above 0.")
    rates = Rates(values, np.full(len(values), float(exposure)))
    quantiles: Floats = rates.quantiles(np.full((1, HORIZON), float(exposure)))[0]
    return quantiles


def compile_kernels() -> None:
    """Compile the regression, by forecasting a short series."""
    series_quantiles(np.arange(32.0) % 4)


class Loads(NamedTuple):
    """The two series that are forecast: the device density and the targets per device.

    Both end with the same window, but `density` may begin sooner.
    """

    density: Rates
    targets: Rates

    @classmethod
    def of(cls, censuses: Censuses, area_m2: float, earlier: Floats) -> "Loads":
        watched_m2, sightings = censuses.column("snapshots") * area_m2, censuses.column("device_sightings")
        density = np.concatenate([earlier, censuses.column("device_density_per_m2")])
        return cls(
            Rates(density, np.concatenate([np.full(len(earlier), watched_m2[0]), watched_m2])),
            Rates(np.where(sightings > 0, censuses.column("targets_per_device"), np.nan), np.maximum(sightings, 1)),
        )

    @property
    def earlier(self) -> Floats:
        """The device density before the first census."""
        return self.density.values[: self.density.stop - self.targets.stop]

    def before(self, window: int) -> "Loads":
        """A copy of as much of the past as the forecast before this window reads."""
        return Loads(self.density.before(window + self.density.stop - self.targets.stop), self.targets.before(window))

    def look_ahead(self, first: int) -> Floats:
        """The forecasts before window `first` and each later one, shape (rows, 2, HORIZON, len(LEVELS))."""
        rows = self.targets.stop + 1 - first
        watched_m2 = np.repeat(self.density.exposures[-rows:, None], HORIZON, axis=1)
        density = self.density.quantiles(watched_m2)
        targets = self.targets.quantiles(np.maximum(density[..., MEDIAN] * watched_m2, 1))
        # A window without devices measures no targets per device.
        return np.stack([density, np.where(density > 0, targets, 0.0)], axis=1)

    def next_values(self) -> Floats:
        """The regression's point forecast of (λ, c(D̂)) for each window, and for the one after the last.

        Window 0 has no forecast, and gets 0.
        """
        exposures = np.ones((self.targets.stop, HORIZON))  # they bear on the errors' size alone
        return np.vstack([np.zeros(2), np.column_stack([rates.next_values(exposures) for rates in self])])


@dataclass
class RequestFlag:
    """Whether an episode's look-ahead has been read yet. Briefings share this, since they must not hold the episode."""

    requested: bool = False


class LazyForecast(NamedTuple):
    """One window's look-ahead, which is computed only when it is asked for. It holds no data of later windows."""

    past: Loads
    flag: RequestFlag

    def work_out(self) -> Floats:
        self.flag.requested = True
        row: Floats = self.past.look_ahead(self.past.targets.stop)[0]
        return row
