"""Follows one parameter through an episode: forecast, detect drift, refit (Sections IV-B1 to IV-B4)."""

import copy
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from isac_gym.lookahead.cycles import filled
from isac_gym.support.arrays import Bools, Floats, Ints
from isac_gym.twin.detectors import DetectorFactory
from isac_gym.twin.drift import DetectorHistory, DriftMonitor
from isac_gym.twin.forecasters import Forecaster
from isac_gym.twin.forecasting import BLOCK, Domain, Forecasts, Model, Scaling, lagged
from isac_gym.twin.refitting import Refit
from isac_gym.twin.settings import TwinSettings


class Measurements(NamedTuple):
    """One parameter as it was measured.

    Attributes:
        estimates, sightings: its value and the device sightings in each window of an episode, history included.
        history: how many of those windows are history.
        earlier: its values before even those. NaN is unknown.
    """

    estimates: Floats
    sightings: Floats
    history: int
    earlier: Floats

    @property
    def past(self) -> Floats:
        """All its values before the first window that is played."""
        return np.concatenate([self.earlier, self.estimates[: self.history]])

    def detector_history(
        self, parameter: str, errors: Floats, settings: TwinSettings, held_out_errors: Floats | None = None
    ) -> DetectorHistory:
        """What a detector is told of the history, given the forecast's signed errors in it."""
        usual_error = float((np.abs(errors) if held_out_errors is None else held_out_errors).mean())
        sightings = self.sightings[: self.history].copy()
        return DetectorHistory(parameter, self.past, sightings, errors.copy(), usual_error, settings)


class Track(NamedTuple):
    """One parameter's forecasts, alarms and flags.

    Entry k is known before window k. The last entry is for the window after the end.
    """

    frozen: Floats
    adaptive: Floats
    flags: Bools
    alarms: Bools


@dataclass
class ParameterTracker:
    """Forecasts one parameter and detects its drifts. Updates go to a copy of the forecaster trained on history.

    Attributes:
        parameter: its name.
        sees_cycles: whether the forecaster has four more inputs before the recent values. They are the values one long
            and one short cycle ago, and the value before each.
    """

    parameter: str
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
        rows = np.arange(self.settings.lookback_windows, len(history))[-2 * BLOCK :]
        scaled, halves, errors = scaling.apply(history), np.array_split(rows, 2), []
        if len(rows) >= 4:
            for seen, unseen in (halves, halves[::-1]):
                forecaster = copy.deepcopy(self.forecaster)
                forecaster.fit(lagged(scaled, seen, lags), scaled[seen])
                forecasts = Model(forecaster, scaling).forecast(lagged(scaled, unseen, lags), self.domain)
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

    def track(self, measured: Measurements, make_detector: DetectorFactory, refit: type[Refit]) -> Track:
        """Follow an episode, window by window. Only with the guard does the forecaster read `measured.earlier`."""
        past = measured.past if self.settings.guard else measured.estimates[: measured.history]
        history, first = len(past), len(past) - measured.history
        estimates = np.concatenate([filled(past), measured.estimates[measured.history :]])
        model = Model(self.forecaster, Scaling.of(estimates[:history], self.domain))
        forecasts = Forecasts(model, self.domain, estimates, self._lags(past), first)
        errors = forecasts.errors[first + self.settings.lookback_windows : history]
        known = measured.detector_history(self.parameter, errors, self.settings, self.held_out_errors)
        monitor = DriftMonitor(make_detector, known, len(estimates))
        update = refit(model, self.domain, measured.past, history)

        last_update = -self.settings.retrain_every
        for window, sightings in enumerate(measured.sightings[measured.history :], history):
            monitor.observe(window, forecasts.error_in(window), estimates[window], sightings)
            if update.is_active(monitor, window) and window - last_update >= self.settings.retrain_every:
                coming = window + 1
                onset = max(monitor.onset, coming - BLOCK, self.settings.lookback_windows)
                forecasts.switch_to(update.refit(forecasts, onset, coming), onset, coming, update.rows_at_once)
                last_update = window
        kept = slice(first, None)
        return Track(forecasts.frozen[kept], forecasts.adaptive[kept], monitor.flags[kept], monitor.alarms[kept])

    def _lags(self, past: Floats) -> Ints:
        recent = np.arange(self.settings.lookback_windows, 0, -1)
        if not self.sees_cycles:
            return recent
        short, long = self.domain.cycles(past)
        return np.concatenate([[long + 1, long, short + 1, short], recent])
