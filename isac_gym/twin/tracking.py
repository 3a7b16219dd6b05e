"""Follows one parameter through an episode: forecast, detect drift, retrain (Sections IV-B1 to IV-B4)."""

import copy
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from isac_gym.lookahead.cycles import Cycles, filled, find_cycles
from isac_gym.lookahead.rates import MEMORY
from isac_gym.support.arrays import Bools, Floats, Ints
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

    def cycles(self, values: Floats) -> Cycles:
        return find_cycles(np.log(values[-MEMORY:] + _ERROR_FLOOR * self.typical))


class Scaling(NamedTuple):
    """The mean and standard deviation by which a forecaster's inputs and targets are standardised."""

    centre: float
    spread: float

    @classmethod
    def of(cls, values: Floats, domain: Domain, least_variation: float = _LEAST_VARIATION) -> "Scaling":
        centre = max(float(values.mean()), _ERROR_FLOOR * domain.typical)
        return cls(centre, max(float(values.std()), least_variation * centre))

    def apply(self, values: Floats) -> Floats:
        return (values - self.centre) / self.spread


class Track(NamedTuple):
    """One parameter's forecasts and drift flags. Entry k is known before window k, so there is one after the last."""

    frozen: Floats
    adaptive: Floats
    flags: Bools


def lagged(series: Floats, rows: Ints, lags: Ints) -> Floats:
    """For each of `rows`, the values that many windows before it; those before the start repeat the first."""
    values: Floats = series[np.maximum(rows[:, None] - lags, 0)]
    return values


@dataclass
class ParameterTracker:
    """Forecasts one parameter and detects its drifts. Updates go to a copy of the forecaster trained on history.

    Attributes:
        sees_cycles: whether its inputs begin with the values one long and one short cycle ago, and those before them.
    """

    forecaster: Forecaster
    domain: Domain
    settings: TwinSettings
    sees_cycles: bool = False
    held_out_errors: Floats | None = None

    def cross_validate(self, history: Floats) -> None:
        """Measure held-out errors. Call before `train` if episodes will have the very history that is trained on.

        Errors on training data are too small, and would set the drift threshold too low. So each half of the
        history is forecast by a copy trained on the other half, and those errors set it instead.
        """
        scaling, lags = Scaling.of(history, self.domain), self._lags(history)
        rows = np.arange(self.settings.lookback_windows, len(history))[-2 * _BLOCK :]
        scaled, halves, errors = scaling.apply(history), np.array_split(rows, 2), []
        if len(rows) >= 4:
            for seen, unseen in (halves, halves[::-1]):
                forecaster = copy.deepcopy(self.forecaster)
                forecaster.fit(lagged(scaled, seen, lags), scaled[seen])
                forecasts = self._forecast(forecaster, lagged(scaled, unseen, lags), scaling)
                errors.append(np.abs(self.domain.relative_error(forecasts, history[unseen])))
            self.held_out_errors = np.concatenate(errors)

    def train(self, histories: list[Floats], most_examples: int | None = None) -> None:
        """Fit the forecaster, on at most `most_examples` from all over the histories. A NaN is never a target."""
        inputs, targets = [], []
        for history in histories:
            known = filled(history)
            scaled, lags = Scaling.of(known, self.domain).apply(known), self._lags(history)
            rows = np.flatnonzero(np.isfinite(history))
            rows = rows[rows >= max(self.settings.lookback_windows, min(lags.max(), rows[len(rows) // 2]))]
            inputs.append(lagged(scaled, rows, lags))
            targets.append(scaled[rows])
        examples = sum(map(len, targets))
        chosen = np.sort(np.random.default_rng(0).permutation(examples)[:most_examples])
        self.forecaster.fit(np.concatenate(inputs)[chosen], np.concatenate(targets)[chosen])

    def track(self, estimates: Floats, history: int, earlier: Floats) -> Track:
        """Follow an episode. `earlier` precedes its history, for the first scaling and the cycles; NaN is unknown."""
        past = np.concatenate([earlier, estimates[:history]])
        series = np.concatenate([filled(past), estimates[history:]])
        track = self._track(series, len(earlier), len(past), self._lags(past))
        kept = slice(len(earlier), None)
        return Track(track.frozen[kept], track.adaptive[kept], track.flags[kept])

    def _lags(self, past: Floats) -> Ints:
        recent = np.arange(self.settings.lookback_windows, 0, -1)
        if not self.sees_cycles:
            return recent
        short, long = self.domain.cycles(past)
        return np.concatenate([[long + 1, long, short + 1, short], recent])

    def _track(self, estimates: Floats, first: int, history: int, lags: Ints) -> Track:
        lookback, windows = self.settings.lookback_windows, len(estimates)
        scaling = Scaling.of(estimates[:history], self.domain)
        variation = scaling.spread / scaling.centre
        # `scaled` keeps each era in its own scaling, so inputs that straddle a drift still look familiar.
        scaled, indices, frozen = scaling.apply(estimates), np.arange(windows + 1), np.zeros(windows + 1)
        for start in range(first, windows + 1, _BLOCK):
            block = indices[start : start + _BLOCK]
            frozen[block] = self._forecast(self.forecaster, lagged(scaled, block, lags), scaling)
        adaptive, flags = frozen.copy(), np.zeros(windows + 1, dtype=bool)
        errors = np.abs(self.domain.relative_error(frozen[:-1], estimates))
        detector = DriftDetector(self.settings, errors[first + lookback : history], self.held_out_errors)

        forecaster, ready_until, last_update = self.forecaster, windows + 1, -self.settings.retrain_every
        for window in range(history, windows):
            coming = window + 1
            flags[coming] = detector.observe(window, float(errors[window]))
            if flags[coming] and window - last_update >= self.settings.retrain_every:
                onset = max(detector.onset, coming - _BLOCK, lookback)
                scaling = Scaling.of(estimates[onset:coming], self.domain, variation)
                scaled[onset:coming] = scaling.apply(estimates[onset:coming])
                forecaster = copy.deepcopy(self.forecaster)
                forecaster.fit(lagged(scaled, indices[onset:coming], lags), scaled[onset:coming].copy())
                last_update, ready_until = window, coming
            if coming == ready_until:
                ready_until = coming + _BLOCK
                ahead = slice(coming, ready_until)
                scaled[ahead] = scaling.apply(estimates[ahead])
                adaptive[ahead] = self._forecast(forecaster, lagged(scaled, indices[ahead], lags), scaling)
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
