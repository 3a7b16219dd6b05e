"""A synthetic world whose device density follows a load history."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from isac_gym.network.parameters import Network
from isac_gym.recordings.load_history import LoadHistory
from isac_gym.recordings.recorded import HISTORY_SHARE
from isac_gym.recordings.stretches import Stretches
from isac_gym.support import limits
from isac_gym.support.errors import InputError
from isac_gym.world.base import WorldId
from isac_gym.world.schedule import Schedule, draw_schedule
from isac_gym.world.settings import Drift, WorldSettings
from isac_gym.world.synthetic import SyntheticWorld


class DemandWorld(SyntheticWorld):
    """The file's mean becomes the scenario's. Training and the forecasters use its first half, and evaluation
    plays only windows of the second. A seed chooses the stretch within its half, and the points."""

    def __init__(
        self, network: Network, settings: WorldSettings, drifts: Sequence[Drift], load: LoadHistory, least_history: int
    ) -> None:
        steps = len(load.values)
        if steps < HISTORY_SHARE * least_history:
            raise InputError(
                f"The load history is too short to learn from: it has {steps} windows, one per row, and needs "
                f"{HISTORY_SHARE * least_history}. Use a longer one."
            )
        self._shape, self._half, self._summary = load.values / load.values.mean(), steps // 2, load.summary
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

    def schedule(self, world_id: WorldId) -> Schedule:
        history, entropy = self.settings.history_windows, self._entropy(world_id)
        if world_id.split == "latest":  # the file's last rows are played, and all before them are history
            shape = self._shape[-limits.MOST_WINDOWS :]
            settings = self.settings.replace(history_windows=len(shape) - self.settings.windows)
            return draw_schedule(settings, self.drifts, entropy, shape)
        rows = (self._half - history, len(self._shape)) if world_id.split == "evaluation" else (0, self._half)
        return self._stretch(entropy, *rows)

    def summary(self) -> dict[str, Any]:
        return {**self._summary, "training_steps": self._half, "evaluation_steps": len(self._shape) - self._half}

    def _stretch(self, entropy: Sequence[int], first: int, stop: int) -> Schedule:
        length = self.settings.history_windows + self.settings.windows
        place = np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=(0, 1))).random()
        start = self._stretches.start(first, stop, place)
        return draw_schedule(self.settings, self.drifts, entropy, self._shape[start : start + length])

    def _varies_by_seed(self) -> bool:
        return True

    def _training_schedule(self, entropy: Sequence[int]) -> Schedule:
        return self._stretch(entropy, 0, self._half)

    def _density_crest(self, cycle_crest: float) -> float:
        return float(self._shape.max())
