"""A synthetic world whose device density follows a load history."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from isac_gym.network.parameters import Network
from isac_gym.recordings.gaps import LONG_GAP_STEPS, in_long_runs
from isac_gym.recordings.load_history import LoadHistory
from isac_gym.recordings.recorded import HISTORY_SHARE
from isac_gym.recordings.stretches import Stretches
from isac_gym.support import limits
from isac_gym.support.arrays import Floats
from isac_gym.support.errors import InputError
from isac_gym.world.base import Realisation, WorldId
from isac_gym.world.schedule import Schedule, draw_schedule
from isac_gym.world.settings import Drift, WorldSettings
from isac_gym.world.synthetic import SyntheticWorld

_EARLIER_STEPS = 4096  # twelve weeks of half-hours, or five days of 2-minute steps


class DemandWorld(SyntheticWorld):
    """A synthetic world whose device density follows a load history, scaled to the scenario's mean.

    Training and the forecasters use the history's first half, and evaluation plays only windows of the second.
    A seed chooses the stretch within its half, and the points.
    """

    def __init__(
        self, network: Network, settings: WorldSettings, drifts: Sequence[Drift], load: LoadHistory, least_history: int
    ) -> None:
        steps = len(load.values)
        if steps < HISTORY_SHARE * least_history:
            raise InputError(
                f"The load history is too short to learn from: it has {steps} windows, one per row, and needs "
                f"{HISTORY_SHARE * least_history}. Use a longer one."
            )
        if settings.day:
            raise InputError("[demand] and [world.day] both give the device density its shape. Remove one.")
        self._measured = load.measured
        mean = load.values[~in_long_runs(~load.measured, LONG_GAP_STEPS)].mean()  # not of the line through an outage
        self._shape, self._half, self._summary = load.values / mean, steps // 2, load.summary
        history = min(settings.history_windows, steps // HISTORY_SHARE)
        fitted = settings.replace(history_windows=history, windows=min(settings.windows, self._half - history))
        self.notices = list(load.notices)
        if fitted.windows < settings.windows or history < settings.history_windows:
            full = max(2 * (settings.windows + settings.history_windows), HISTORY_SHARE * settings.history_windows)
            shortened = f"The load history has {steps} windows and full episodes need {full}"
            if any(drift.when.least_windows > fitted.windows for drift in drifts):
                raise InputError(
                    f"{shortened}, so a drift falls after window {fitted.windows}, the last. Move it earlier."
                )
            self.notices.append(f"{shortened}, so episodes have {fitted.windows} windows after {history} of history.")
        self._stretches = Stretches(load, history, fitted.windows)
        self.notices += self._stretches.notices
        super().__init__(network, fitted, drifts)

    def realise(self, world_id: WorldId) -> Realisation:
        entropy, schedule = self._entropy(world_id), self.schedule(world_id)
        start = 0 if world_id.split == "latest" else self._start(entropy, world_id.split)
        earlier = self._measured_density(entropy, schedule.usual_density_per_m2, max(start - _EARLIER_STEPS, 0), start)
        return self._realise(entropy, schedule)._replace(earlier=earlier)

    def training_density(self) -> Floats:
        return self._measured_density((0,), self.mean_load.device_density_per_m2, 0, self._half)

    def schedule(self, world_id: WorldId) -> Schedule:
        entropy = self._entropy(world_id)
        if world_id.split == "latest":  # the file's last rows are played, and all before them are history
            shape = self._shape[-limits.MOST_WINDOWS :]
            settings = self.settings.replace(history_windows=len(shape) - self.settings.windows)
            return draw_schedule(settings, self.drifts, entropy, shape)
        return self._stretch(entropy, world_id.split)

    def summary(self) -> dict[str, Any]:
        return {**self._summary, "training_steps": self._half, "evaluation_steps": len(self._shape) - self._half}

    def _start(self, entropy: Sequence[int], split: str) -> int:
        history = self.settings.history_windows
        first, stop = (self._half - history, len(self._shape)) if split == "evaluation" else (0, self._half)
        place = np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=(0, 1))).random()
        return self._stretches.start(first, stop, place)

    def _measured_density(self, entropy: Sequence[int], mean_per_m2: float, start: int, stop: int) -> Floats:
        """The density that censuses of these steps would measure, without drawing points. NaN where interpolated."""
        watched_m2 = self.network.area_m2 * self.network.snapshots_per_window
        rng = np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=(0, 2)))
        sightings = rng.poisson(mean_per_m2 * watched_m2 * self._shape[start:stop])
        return np.where(self._measured[start:stop], sightings / watched_m2, np.nan)

    def _stretch(self, entropy: Sequence[int], split: str) -> Schedule:
        start, length = self._start(entropy, split), self.settings.history_windows + self.settings.windows
        return draw_schedule(self.settings, self.drifts, entropy, self._shape[start : start + length])

    def _varies_by_seed(self) -> bool:
        return True

    def _training_schedule(self, entropy: Sequence[int]) -> Schedule:
        return self._stretch(entropy, "training")

    def _density_peak(self, cycle_peak: float) -> float:
        return float(self._shape.max())
