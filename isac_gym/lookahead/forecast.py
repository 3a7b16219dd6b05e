"""The look-ahead forecast: quantiles of device density and targets per device over the next windows."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from isac_gym.lookahead.error_quantiles import LEVELS, MEDIAN
from isac_gym.lookahead.rates import Rates
from isac_gym.lookahead.seasons import HORIZON
from isac_gym.network.census import Censuses
from isac_gym.support.arrays import Floats

__all__ = ["HIGH", "HORIZON", "LEVELS", "LOW", "MEDIAN", "Ahead"]

LOW, HIGH = LEVELS.index(0.05), LEVELS.index(0.95)


class Ahead(NamedTuple):
    """Quantiles of what the census will measure, each of shape (HORIZON, len(LEVELS)). Row 0 is the coming window."""

    device_density_per_m2: Floats
    targets_per_device: Floats

    @property
    def median(self) -> "Ahead":
        """Each of shape (HORIZON,)."""
        return Ahead(*(quantiles[:, MEDIAN] for quantiles in self))

    @property
    def range_90(self) -> "Ahead":
        """The 5% and 95% quantiles, each of shape (HORIZON, 2)."""
        return Ahead(*(quantiles[:, [LOW, HIGH]] for quantiles in self))


class Loads(NamedTuple):
    """All that the forecast reads. Both series end with the same window; `density` may begin sooner."""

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
        """The regression's own forecast of (λ, c(D̂)) for each window and the one after the last. Window 0 has none,
        and gets 0."""
        exposures = np.ones((self.targets.stop, HORIZON))  # they bear on the spread alone
        return np.vstack([np.zeros(2), np.column_stack([rates.next_values(exposures) for rates in self])])


@dataclass
class RequestFlag:
    """Whether an episode's look-ahead has been read yet. Briefings share this, since they must not hold the episode."""

    requested: bool = False


class LazyForecast(NamedTuple):
    """One window's forecast, not yet made. It holds the past only."""

    past: Loads
    flag: RequestFlag

    def work_out(self) -> Floats:
        self.flag.requested = True
        row: Floats = self.past.look_ahead(self.past.targets.stop)[0]
        return row
