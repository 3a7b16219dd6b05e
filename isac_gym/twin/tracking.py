"""Follows one parameter through an episode: forecast, detect drift, retrain (Sections IV-B1 to IV-B4)."""

import copy
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from isac_gym.support.arrays import Bools, Floats
from isac_gym.support.errors import InputError
from isac_gym.twin.drift import DriftDetector
from isac_gym.twin.forecasters import Forecaster
from isac_gym.twin.settings import TwinSettings

_BLOCK = 128
"""Forecasts are made this many at a time. The size never varies, or rounding would depend on what follows."""

_LEAST_VARIATION = 0.01  # of a scaling's centre, for series that are constant
_ERROR_FLOOR = 0.05  # of the typical value, for percentage errors where the estimate is 0


class Domain(NamedTuple):
    """A parameter's usual size and valid range."""

    typical: float
    lowest: float
    highest: float

    def relative_error(self, forecast: Floats, estimate: Floats) -> Floats:
        return (forecast - estimate) / np.maximum(estimate, _ERROR_FLOOR * self.typical)


class Scaling(NamedTuple):
    centre: float
    spread: float

    @classmethod
    def of(cls, values: Floats, domain: Domain, least_variation: float = _LEAST_VARIATION) -> "Scaling":
        centre = max(float(values.mean()), _ERROR_FLOOR * domain.typical)
        return cls(centre, max(float(values.std()), least_variation * centre))

    def apply(self, values: Floats) -> Floats:
        return (values - self.centre) / self.spread


class Track(NamedTuple):
    """Entry k of each array is what is known before window k; there is one more entry than windows."""

    frozen: Floats
    adaptive: Floats
    flags: Bools


def lagged(series: Floats, lookback: int) -> Floats:
    """Row k is a view of the `lookback` values before index k; those before the start repeat the first."""
    return sliding_window_view(np.concatenate([np.full(lookback, series[0]), series]), lookback)


@dataclass
class ParameterTracker:
    """A forecaster trained on history. Tracking never changes it: updates go to a copy."""

    forecaster: Forecaster
    domain: Domain
    settings: TwinSettings
    held_out_errors: Floats | None = None

    def cross_validate(self, history: Floats) -> None:
        """Call before `train` if episodes will have the very history that is trained on.

        Errors on training data are too small, and would set the drift threshold too low. So each half of the
        history is forecast by a copy trained on the other half, and those errors set it instead.
        """
        lookback, scaling = self.settings.lookback_windows, Scaling.of(history, self.domain)
        rows, scaled, errors = np.arange(lookback, len(history))[-2 * _BLOCK :], scaling.apply(history), []
        inputs, halves = lagged(scaled, lookback), np.array_split(rows, 2)
        if len(rows) >= 4:
            for seen, unseen in (halves, halves[::-1]):
                forecaster = copy.deepcopy(self.forecaster)
                forecaster.fit(inputs[seen], scaled[seen])
                forecasts = self._forecast(forecaster, inputs[unseen], scaling)
                errors.append(np.abs(self.domain.relative_error(forecasts, history[unseen])))
            self.held_out_errors = np.concatenate(errors)

    def train(self, histories: list[Floats]) -> None:
        lookback = self.settings.lookback_windows
        scaled = [Scaling.of(history, self.domain).apply(history) for history in histories]
        inputs = np.concatenate([lagged(series, lookback)[lookback:-1] for series in scaled])
        self.forecaster.fit(inputs, np.concatenate([series[lookback:] for series in scaled]))

    def track(self, estimates: Floats, history: int) -> Track:
        lookback, windows = self.settings.lookback_windows, len(estimates)
        scaling = Scaling.of(estimates[:history], self.domain)
        variation = scaling.spread / scaling.centre
        inputs = lagged(scaling.apply(estimates), lookback)
        starts = range(0, windows + 1, _BLOCK)
        frozen = np.concatenate([self._forecast(self.forecaster, inputs[k : k + _BLOCK], scaling) for k in starts])
        adaptive, flags = frozen.copy(), np.zeros(windows + 1, dtype=bool)
        errors = np.abs(self.domain.relative_error(frozen[:-1], estimates))
        detector = DriftDetector(self.settings, errors[lookback:history], self.held_out_errors)

        # `scaled` keeps each era in its own scaling, so inputs that straddle a drift still look familiar.
        scaled = scaling.apply(estimates)
        forecaster, ready_until, last_update = self.forecaster, windows + 1, -self.settings.retrain_every
        for window in range(history, windows):
            coming = window + 1
            flags[coming] = detector.observe(window, float(errors[window]))
            if flags[coming] and window - last_update >= self.settings.retrain_every:
                onset = max(detector.onset, coming - _BLOCK, lookback)
                scaling = Scaling.of(estimates[onset:coming], self.domain, variation)
                scaled[onset:coming] = scaling.apply(estimates[onset:coming])
                forecaster = copy.deepcopy(self.forecaster)
                examples = sliding_window_view(scaled[onset - lookback : window], lookback)
                forecaster.fit(examples.copy(), scaled[onset:coming].copy())
                last_update, ready_until = window, coming
            if coming == ready_until:
                ready_until = coming + _BLOCK
                ahead = slice(coming, ready_until)
                scaled[ahead] = scaling.apply(estimates[ahead])
                inputs = sliding_window_view(scaled[coming - lookback : ready_until - 1], lookback)
                adaptive[ahead] = self._forecast(forecaster, inputs, scaling)
                errors[ahead] = np.abs(self.domain.relative_error(adaptive[:-1][ahead], estimates[ahead]))
        return Track(frozen, adaptive, flags)

    def _forecast(self, forecaster: Forecaster, inputs: Floats, scaling: Scaling) -> Floats:
        block = np.zeros((_BLOCK, inputs.shape[1]))
        block[: len(inputs)] = inputs
        predicted = np.asarray(forecaster.predict(block), dtype=np.float64).ravel()
        if predicted.shape != (_BLOCK,) or not np.isfinite(predicted).all():
            raise InputError(f"{type(forecaster).__name__}.predict must return one finite number per input row.")
        values = scaling.centre + scaling.spread * predicted[: len(inputs)]
        return np.clip(values, self.domain.lowest, self.domain.highest)
