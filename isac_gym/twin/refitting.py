"""The model update of Section IV-B4: how a forecaster is refitted after an alarm, as in the paper or by its level."""

import copy
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from isac_gym.support.arrays import Floats
from isac_gym.twin.drift import DriftMonitor
from isac_gym.twin.forecasting import BLOCK, Domain, Forecasts, Model, Scaling
from isac_gym.twin.usual_values import usual_value

_RECENT_WINDOWS = 6


@dataclass
class Refit(ABC):
    """A way of updating one parameter's model in one episode.

    Attributes:
        rows_at_once: how many windows a new model forecasts at first. Few are quicker if it is soon replaced.
        first: the model that was trained on history.
        past: all that was measured before the first window that is played. NaN is unknown.
        history: the index of the first played window in the forecasts. The estimates before it gave `first` its
            scaling.
    """

    rows_at_once: ClassVar[int] = BLOCK
    first: Model
    domain: Domain
    past: Floats
    history: int

    @abstractmethod
    def is_active(self, monitor: DriftMonitor, window: int) -> bool:
        """Whether the model needs updating after this window. If so, it is refitted every `retrain_every` windows."""

    @abstractmethod
    def refit(self, forecasts: Forecasts, onset: int, coming: int) -> Model:
        """The model for window `coming`, from the windows since `onset`."""


class PaperRefit(Refit):
    """The paper's update: while the flag is up, a copy of the first forecaster is retrained on the windows since the
    drift, and standardised by their mean and spread.

    A flag may last for a small part of a daily cycle. The model that was fitted to that part then stays in use.
    """

    def is_active(self, monitor: DriftMonitor, window: int) -> bool:
        return bool(monitor.flags[window + 1])

    def refit(self, forecasts: Forecasts, onset: int, coming: int) -> Model:
        variation = self.first.scaling.spread / self.first.scaling.centre
        scaling = Scaling.of(forecasts.estimates[onset:coming], self.domain, variation)
        forecaster = copy.deepcopy(self.first.forecaster)
        forecaster.fit(*forecasts.examples(scaling, onset, coming))
        return Model(forecaster, scaling)


class LevelRefit(Refit):
    """Our update: the first forecaster is kept, and its scaling is multiplied by the change in the parameter's level.

    The level is a sum of estimates, divided by the sum of what is usual at the same times of the cycle. So a few night
    hours are not mistaken for a collapse.

    The level goes on being measured for `BLOCK` windows after the last alarm, so it returns to where it was after a
    false alarm. A fall is applied only as far as the last few windows confirm it, so that the end of a holiday does not
    leave the slice short.
    """

    rows_at_once = 4

    def is_active(self, monitor: DriftMonitor, window: int) -> bool:
        return monitor.last_alarm is not None and window - monitor.last_alarm < BLOCK

    def refit(self, forecasts: Forecasts, onset: int, coming: int) -> Model:
        estimates, (centre, spread) = forecasts.estimates, self.first.scaling
        before = self._level(estimates, 0, self.history)
        change = self._level(estimates, onset, coming) / before
        if change < 1:
            lately = self._level(estimates, max(onset, coming - _RECENT_WINDOWS), coming) / before
            change = max(change, min(lately, 1.0))
        factor = max(change, self.domain.floor / centre)
        return Model(self.first.forecaster, Scaling(factor * centre, factor * spread))

    def _level(self, estimates: Floats, start: int, stop: int) -> float:
        usual = self._usual_cycle[np.arange(start - self.history, stop - self.history) % len(self._usual_cycle)]
        return float((estimates[start:stop].sum() + self.domain.floor) / (usual.sum() + self.domain.floor))

    @cached_property
    def _usual_cycle(self) -> Floats:
        """The usual values over one cycle, from the first window that is played."""
        values, period = self.past.tolist(), self.domain.cycles(self.past).long
        usual = np.array([usual_value(values, len(values) + phase, period) for phase in range(period)])
        return np.where(np.isnan(usual), self.first.scaling.centre, usual)


REFITS: dict[str, type[Refit]] = {"paper": PaperRefit, "level": LevelRefit}
