"""The training loop: the learner's `learn`, with measurements, checkpoints and a clean stop on Ctrl-C."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from stable_baselines3.common.callbacks import BaseCallback

from isac_gym.agents.training.checkpoints import actor_of, restore_checkpoint, save_checkpoint
from isac_gym.agents.training.config import TrainingConfig
from isac_gym.agents.training.curves import HeldOutEvaluation, save_curve
from isac_gym.support.seeding import seeded_globals
from isac_gym.twin.lstm import isolated_torch

_CURVE_POINTS = 40
_CHECKPOINT_EVERY_S = 15.0


class _TrainingCallback(BaseCallback):
    """Reports progress, measures the learning curve, saves checkpoints, and stops training on Ctrl-C."""

    def __init__(
        self, config: TrainingConfig, folder: Path, notes: dict[str, Any], progress: Callable[[int, int], None]
    ) -> None:
        super().__init__()
        self.config, self.folder, self.notes, self.progress = config, folder, notes, progress
        self.held_out = HeldOutEvaluation(config)
        self.curve: list[dict[str, float]] = []
        self.interrupted, self.saved_at = False, 0.0

    def _on_training_start(self) -> None:
        self.checkpoint()

    def _on_step(self) -> bool:
        return not self.interrupted

    def _on_rollout_start(self) -> None:
        steps, total = self.model.num_timesteps, self.config.hyperparameters.steps
        self.progress(min(steps, total), total)
        if time.monotonic() - self.saved_at > _CHECKPOINT_EVERY_S:
            self.checkpoint()
        elif steps - self.curve[-1]["steps"] >= total / _CURVE_POINTS:
            self.measure()

    def measure(self) -> None:
        if not self.curve or self.curve[-1]["steps"] < self.model.num_timesteps:
            self.curve.append(self.held_out.measure(actor_of(self.model, self.config), self.model.num_timesteps))
            self.logger.record("held_out/relative_regret", self.curve[-1]["relative_regret"])

    def checkpoint(self) -> None:
        self.measure()
        save_checkpoint(self.folder, self.model, self.curve)
        actor_of(self.model, self.config).save(self.folder, {**self.notes, "steps_done": self.model.num_timesteps})
        save_curve(self.folder, self.config, self.curve)
        self.saved_at = time.monotonic()

    @contextmanager
    def deferring_ctrl_c(self) -> Iterator[None]:
        """The first Ctrl-C stops at the next step, never halfway through an update. A second stops at once."""
        if threading.current_thread() is not threading.main_thread():
            yield
            return

        def note(*_: object) -> None:
            self.interrupted = True
            signal.signal(signal.SIGINT, usual)

        usual = signal.signal(signal.SIGINT, note)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, usual)


def run_training(
    config: TrainingConfig,
    folder: Path,
    notes: dict[str, Any],
    resume: bool,
    tensorboard: bool,
    progress: Callable[[int, int], None],
) -> dict[str, float]:
    """Returns the curve's last point. Raises KeyboardInterrupt, after saving, if interrupted."""
    with seeded_globals(config.seed), isolated_torch():
        model = config.make_learner(str(folder / "tensorboard") if tensorboard else None)
        callback = _TrainingCallback(config, folder, notes, progress)
        if resume:
            callback.curve = restore_checkpoint(folder, model)
            model.set_random_seed((config.seed + model.num_timesteps) % 2**32)  # or it would replay its first steps
        with callback.deferring_ctrl_c():
            model.learn(max(config.hyperparameters.steps - model.num_timesteps, 0), callback, reset_num_timesteps=False)
            callback.checkpoint()
            model.logger.dump(model.num_timesteps)
            model.logger.close()
    if callback.interrupted:
        raise KeyboardInterrupt
    return callback.curve[-1]
