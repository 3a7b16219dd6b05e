"""The twins of both slices. The communication slice's needs only λ, which it shares with the sensing slice's."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from isac_gym.network.census import Censuses
from isac_gym.support.arrays import Bools, Floats
from isac_gym.twin.estimation import LEAST_SPREAD, estimate
from isac_gym.twin.forecasters import ForecasterChoice, forecaster_factory
from isac_gym.twin.models import Parameters
from isac_gym.twin.settings import TwinSettings
from isac_gym.twin.tracking import Domain, ParameterTracker


class Trace(NamedTuple):
    """The twin's record of an episode, history included. Columns are (λ, λ_U, μ, σ).

    Attributes:
        estimates: row k is measured in window k.
        errors: row k is (adaptive forecast − estimate)/estimate in window k.
        frozen: row k is known before window k, as in `adaptive` and `flags`. All three have a last row for
            the window after the end.
    """

    estimates: Floats
    errors: Floats
    frozen: Floats
    adaptive: Floats
    flags: Bools


class Twin:
    """Trains its forecasters on construction; after that, `trace` is a pure function."""

    def __init__(
        self,
        settings: TwinSettings,
        roi_radius_m: float,
        typical: Parameters,
        forecaster: ForecasterChoice,
        replays_history: bool,
        histories: Sequence[Censuses],
    ) -> None:
        self._estimation = (roi_radius_m, settings.spread_cap, typical)
        domains = [Domain(value, 0.0, 1e9 * value) for value in typical[:3]]
        domains.append(Domain(typical[3], LEAST_SPREAD * roi_radius_m, settings.spread_cap * roi_radius_m))
        make = forecaster_factory(forecaster)
        self._trackers = [ParameterTracker(make(), domain, settings) for domain in domains]
        estimates = [estimate(history, *self._estimation) for history in histories]
        for column, tracker in enumerate(self._trackers):
            if replays_history:
                tracker.cross_validate(estimates[0][:, column])
            tracker.train([history[:, column] for history in estimates])

    def trace(self, censuses: Censuses, history: int) -> Trace:
        """Follow the windows after the first `history`, never looking ahead."""
        estimates = estimate(censuses, *self._estimation)
        tracks = [tracker.track(column, history) for tracker, column in zip(self._trackers, estimates.T, strict=True)]
        frozen, adaptive, flags = (np.column_stack(columns) for columns in zip(*tracks, strict=True))
        errors = [t.domain.relative_error(adaptive[:-1, i], estimates[:, i]) for i, t in enumerate(self._trackers)]
        return Trace(estimates, np.column_stack(errors), frozen, adaptive, flags)
