"""The digital twin: it trains a forecaster for each parameter, and follows an episode with them.

The paper has a twin for each of two slices. One class serves for both here, since the communication slice needs only λ,
which it shares with the sensing slice.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from isac_gym.lookahead.forecast import Loads
from isac_gym.network.census import Censuses
from isac_gym.support.arrays import Bools, Floats
from isac_gym.twin.detectors import DetectorChoice, DetectorFactory, making_detectors
from isac_gym.twin.estimation import LEAST_SPREAD, estimate, match_load
from isac_gym.twin.forecasters import ForecasterChoice, forecaster_factory, is_built_in_forecaster, running_forecaster
from isac_gym.twin.forecasting import Domain
from isac_gym.twin.guard import blend
from isac_gym.twin.models import Parameters
from isac_gym.twin.refitting import REFITS, Refit
from isac_gym.twin.settings import TwinSettings
from isac_gym.twin.tracking import Measurements, ParameterTracker

_DENSITY, _TARGET_DENSITY, _SIZE, _SPREAD = range(len(Parameters._fields))
_TRAINING_SEED = 0  # the same for all episodes, since they share one trained twin


class Trace(NamedTuple):
    """The twin's record of an episode, history included. Columns are (λ, λ_U, μ, σ).

    Attributes:
        estimates: row k is measured in window k.
        errors: row k is (adaptive forecast − estimate)/estimate in window k.
        frozen: the forecasts without any refit. Row k is known before window k, as in `adaptive`, `flags` and `alarms`.
            All four have a last row for the window after the end.
        alarms: whether the detector raised an alarm after the window before. A flag outlasts it by `hold_windows`.
    """

    estimates: Floats
    errors: Floats
    frozen: Floats
    adaptive: Floats
    flags: Bools
    alarms: Bools


class TrainingData(NamedTuple):
    """What a twin's forecasters first learn from.

    Attributes:
        histories: stretches of consecutive windows.
        replayed: whether the first of them is also the history of every episode.
        long_density: λ over a load history's training steps, with a row per site if there are sites. NaN is unmeasured.
            It is empty for other worlds.
    """

    histories: Sequence[Censuses]
    replayed: bool
    long_density: Floats


class TwinRecipe(NamedTuple):
    """Everything that a twin is built from, except its forecaster. `typical` is the scenario's mean load."""

    settings: TwinSettings
    roi_radius_m: float
    typical: Parameters
    training_data: TrainingData


class TraceRequest(NamedTuple):
    """One world as a twin follows it: its censuses, of which the first `history` are not played.

    Attributes:
        refit: the name of the update that follows an alarm.
        seed: the episode's, for a user's forecaster or detector.
    """

    censuses: Censuses
    history: int
    loads: Loads
    refit: str
    seed: int


class Twin:
    """The digital twin: a tracker for each of (λ, λ_U, μ, σ).

    It trains when it is built. After that, `trace` leaves it unchanged, so episodes can share one twin.
    """

    def __init__(self, recipe: TwinRecipe, forecaster: ForecasterChoice) -> None:
        self._forecaster = forecaster
        with running_forecaster(forecaster, _TRAINING_SEED):
            self._train(recipe)

    def trace(self, request: TraceRequest, detector: DetectorChoice) -> Trace:
        """Follow a world's windows with a detector, never looking ahead."""
        with (
            running_forecaster(self._forecaster, request.seed),
            making_detectors(detector, request.seed) as make_detector,
        ):
            return self._follow(request.censuses, request.history, request.loads, make_detector, REFITS[request.refit])

    def _train(self, recipe: TwinRecipe) -> None:
        settings, roi_radius_m, typical, training_data = recipe
        self._settings, self._roi_radius_m, self._replayed = settings, roi_radius_m, training_data.replayed
        self._estimation = (roi_radius_m, settings.spread_cap, typical)
        domains = [Domain(value, 0.0, 1e9 * value) for value in typical[:3]]
        domains.append(Domain(typical[3], LEAST_SPREAD * roi_radius_m, settings.spread_cap * roi_radius_m))
        make = forecaster_factory(self._forecaster)
        self._trackers = [
            ParameterTracker(name, make(), domain, settings)
            for name, domain in zip(Parameters._fields, domains, strict=True)
        ]
        estimates = [estimate(history, *self._estimation) for history in training_data.histories]
        for column, tracker in enumerate(self._trackers):
            series, most_examples = [history[:, column] for history in estimates], None
            if settings.guard and column == _DENSITY and len(training_data.long_density):
                series = list(np.atleast_2d(training_data.long_density))
            if settings.guard and is_built_in_forecaster(self._forecaster):  # a user's is promised K0 inputs
                tracker.sees_cycles = any(tracker.domain.cycles(s).long > settings.lookback_windows for s in series)
                most_examples = getattr(tracker.forecaster, "most_examples", None)
            if training_data.replayed:
                tracker.cross_validate(series[0])
            tracker.train(series, most_examples)

    def _follow(
        self, censuses: Censuses, history: int, loads: Loads, make_detector: DetectorFactory, refit: type[Refit]
    ) -> Trace:
        estimates, sightings, tracks = estimate(censuses, *self._estimation), censuses.column("device_sightings"), []
        for column, tracker in enumerate(self._trackers):
            earlier = loads.earlier if column == _DENSITY else np.empty(0)
            measured = Measurements(estimates[:, column], sightings, history, earlier)
            tracks.append(tracker.track(measured, make_detector, refit))
        frozen, adaptive, flags, alarms = (np.column_stack(columns) for columns in zip(*tracks, strict=True))
        if self._settings.guard:
            adaptive = self._guard(estimates, frozen, adaptive, loads, history)
        errors = [t.domain.relative_error(adaptive[:-1, i], estimates[:, i]) for i, t in enumerate(self._trackers)]
        return Trace(estimates, np.column_stack(errors), frozen, adaptive, flags, alarms)

    def _guard(self, estimates: Floats, frozen: Floats, updated: Floats, loads: Loads, history: int) -> Floats:
        """Blend the frozen forecast, the updated one, the last value and the look-ahead's, by their recent errors."""
        # Errors on a history that was trained on would flatter the forecasters.
        first = history if self._replayed else self._settings.lookback_windows
        rivals = np.stack([frozen, updated, np.vstack([frozen[0], estimates])], axis=-1)

        def blended(column: int, *more: Floats) -> Floats:
            return blend(np.column_stack([rivals[:, column], *more]), estimates[:, column].copy(), first)

        next_density, next_targets = loads.next_values().T
        density, spread = blended(_DENSITY, next_density), blended(_SPREAD)
        pairs = zip(density.tolist(), spread.tolist(), strict=True)
        per_target = np.array([match_load(d, 1.0, s, self._roi_radius_m) for d, s in pairs])
        target_density = blended(_TARGET_DENSITY, next_targets * per_target[:, _TARGET_DENSITY])
        # μ and σ err together, so blending each alone would misstate c(D̂). μ gives the same c(D̂) as λ_U instead.
        size = target_density / per_target[:, _TARGET_DENSITY] * per_target[:, _SIZE]
        return np.column_stack([density, target_density, size, spread])
