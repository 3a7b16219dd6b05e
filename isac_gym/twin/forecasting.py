"""Forecasting one parameter, Sections IV-B1 and IV-B2: how a forecaster's inputs are made, and its outputs read."""

from typing import NamedTuple

import numpy as np

from isac_gym.lookahead.cycles import Cycles, find_cycles
from isac_gym.lookahead.rates import MEMORY
from isac_gym.support.arrays import Floats, Ints
from isac_gym.support.errors import InputError
from isac_gym.twin.forecasters import Forecaster

BLOCK = 128
"""The number of forecasts that are made in one call.

A shorter block is padded to this size. Otherwise a forecast's rounding would depend on how many windows follow it.
"""

_LEAST_VARIATION = 0.01  # of a scaling's centre, for series that are constant
_FLOOR_SHARE = 0.05  # of the typical value


class Domain(NamedTuple):
    """A parameter's usual size and valid range."""

    typical: float
    lowest: float
    highest: float

    @property
    def floor(self) -> float:
        """A small value that keeps ratios and logarithms finite where an estimate is 0."""
        return _FLOOR_SHARE * self.typical

    def relative_error(self, forecast: Floats, estimate: Floats) -> Floats:
        return (forecast - estimate) / np.maximum(estimate, self.floor)

    def cycles(self, values: Floats) -> Cycles:
        return find_cycles(np.log(values[-MEMORY:] + self.floor))


class Scaling(NamedTuple):
    """The mean and standard deviation by which a forecaster's inputs and targets are standardised."""

    centre: float
    spread: float

    @classmethod
    def of(cls, values: Floats, domain: Domain, least_variation: float = _LEAST_VARIATION) -> "Scaling":
        centre = max(float(values.mean()), domain.floor)
        return cls(centre, max(float(values.std()), least_variation * centre))

    def apply(self, values: Floats) -> Floats:
        return (values - self.centre) / self.spread


class Model(NamedTuple):
    """A fitted forecaster, with the scaling in which it works."""

    forecaster: Forecaster
    scaling: Scaling

    def forecast(self, inputs: Floats, domain: Domain, rows: int = BLOCK) -> Floats:
        """The parameter's next value after each row of standardised inputs. The inputs are padded to `rows` rows."""
        block = np.zeros((rows, inputs.shape[1]))
        block[: len(inputs)] = inputs
        predicted = np.asarray(self.forecaster.predict(block), dtype=np.float64).ravel()
        if predicted.shape != (rows,) or not np.isfinite(predicted).all():
            raise InputError(f"{type(self.forecaster).__name__}.predict must return one finite number per input row.")
        values = self.scaling.centre + self.scaling.spread * predicted[: len(inputs)]
        return np.clip(values, domain.lowest, domain.highest)


def lagged(series: Floats, rows: Ints, lags: Ints) -> Floats:
    """The series' value at each of `lags` before each of `rows`, shape (rows, lags).

    A place before the start of the series gets its first value.
    """
    values: Floats = series[np.maximum(rows[:, None] - lags, 0)]
    return values


class Forecasts:
    """One parameter's forecasts for every window, and for the one after the last. Each reads earlier windows alone.

    Attributes:
        estimates: the parameter as measured in each window.
        frozen: the forecasts of the first model, from window `first` on.
        adaptive: the forecasts of the model that was in use at each window. They are final up to the window that was
            last given to `error_in`.
    """

    def __init__(self, model: Model, domain: Domain, estimates: Floats, lags: Ints, first: int) -> None:
        self.estimates, self._domain, self._lags = estimates, domain, lags
        # Each window is standardised by the model of its time, so that inputs that straddle a drift look familiar.
        self._scaled = model.scaling.apply(estimates)
        self._windows = np.arange(len(estimates) + 1)
        self.adaptive, self.errors = np.zeros(len(estimates) + 1), np.zeros(len(estimates))
        self._model, self._ready_until = model, first
        while self._ready_until <= len(estimates):
            self._forecast_block()
        self.frozen = self.adaptive.copy()

    def error_in(self, window: int) -> float:
        """The adaptive forecast's signed relative error in a window. It also makes the next window's forecast."""
        if window + 1 == self._ready_until:
            self._forecast_block()
        return float(self.errors[window])

    def examples(self, scaling: Scaling, onset: int, coming: int) -> tuple[Floats, Floats]:
        """The inputs and targets of the windows since a drift's onset, for a forecaster that will use this scaling."""
        self._scaled[onset:coming] = scaling.apply(self.estimates[onset:coming])
        return lagged(self._scaled, self._windows[onset:coming], self._lags), self._scaled[onset:coming].copy()

    def switch_to(self, model: Model, onset: int, coming: int, rows: int) -> None:
        """Forecast window `coming` and all later ones with a model that describes the windows from `onset` on.

        Only the first `rows` are worked out at once.
        """
        self._scaled[onset:coming] = model.scaling.apply(self.estimates[onset:coming])
        self._model, self._ready_until = model, coming
        self._forecast_block(rows)

    def _forecast_block(self, rows: int = BLOCK) -> None:
        block = slice(self._ready_until, self._ready_until + rows)
        self._scaled[block] = self._model.scaling.apply(self.estimates[block])
        inputs = lagged(self._scaled, self._windows[block], self._lags)
        self.adaptive[block] = self._model.forecast(inputs, self._domain, rows)
        self.errors[block] = self._domain.relative_error(self.adaptive[:-1][block], self.estimates[block])
        self._ready_until = block.stop
