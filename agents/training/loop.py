"""The training loop: the learner's `learn`, with measurements, checkpoints and a clean stop on Ctrl-C."""

import dataclasses
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from stable_baselines3.common.callbacks import BaseCallback

from isac_gym.agents.stored import WEIGHTS, Actor
from isac_gym.agents.training.checkpoints import (
    CHECKPOINT,
    actor_of,
    check_saved_actor,
    restore_checkpoint,
    save_checkpoint,
    start_as,
)
from isac_gym.agents.training.config import TrainingConfig
from isac_gym.agents.training.curves import CURVE_FIGURE, HeldOutEvaluation, curve_chart, save_curve
from isac_gym.agents.training.folders import staging
from isac_gym.agents.training.memory import is_out_of_memory, out_of_memory_error
from isac_gym.agents.training.multiplier import Multiplier
from isac_gym.entrants.naming import AGENT_FILE, CURVE_TABLE
from isac_gym.episodes.conditions import RANGES_KEY, ranges_of, stored_ranges, without_idle
from isac_gym.evaluation.learning_curves import LEVEL_MEASURES
from isac_gym.reports.figures import save_figures
from isac_gym.support.errors import InputError
from isac_gym.support.seeding import seeded_globals
from isac_gym.twin.lstm import isolated_torch

_CURVE_POINTS = 40
_CHECKPOINT_EVERY_S = 15.0
_DIVERGED = "Training diverged: the policy's numbers are no longer finite. Lower learning_rate with --settings."


class _TrainingCallback(BaseCallback):
    """Reports progress, measures the learning curve, saves checkpoints, and stops training on Ctrl-C."""

    def __init__(
        self,
        config: TrainingConfig,
        folder: Path,
        notes: dict[str, Any],
        progress: Callable[[int, int], None],
        multiplier: Multiplier | None,
    ) -> None:
        super().__init__()
        self.multiplier = multiplier
        self.config, self.folder, self.notes, self.progress = config, folder, notes, progress
        self.held_out = HeldOutEvaluation(config)
        self.curve: list[dict[str, float]] = []  # a point gets the baselines' figures at the next checkpoint
        self.interrupted, self.saved_at = False, 0.0
        self.saved_steps: int | None = None

    def _on_training_start(self) -> None:
        if self.held_out.is_waiting:
            self.measure()
        else:
            self.checkpoint()

    def _on_step(self) -> bool:
        return not self.interrupted

    def _on_rollout_start(self) -> None:
        steps, total = self.model.num_timesteps, self.config.hyperparameters.steps
        self.progress(min(steps, total), total)
        if time.monotonic() - self.saved_at > _CHECKPOINT_EVERY_S and not self.held_out.is_waiting:
            self.checkpoint()
        elif steps - self.curve[-1]["steps"] >= total / _CURVE_POINTS:
            self.measure()

    def measure(self) -> Actor:
        """Add the present policy to the curve, in place of any point at the same step."""
        steps, actor = self.model.num_timesteps, actor_of(self.model, self.config)
        if self.multiplier:
            actor = dataclasses.replace(actor, level=self.multiplier.trained_level)
        if not all(np.isfinite(values).all() for layer in actor.layers for values in layer):
            raise InputError(_DIVERGED)
        self.curve = [point for point in self.curve if point["steps"] < steps]
        self.curve.append(self.held_out.own_figures(actor, steps))
        if not self.held_out.is_waiting:
            point = self.held_out.with_baselines(self.curve[-1])
            for name in LEVEL_MEASURES if self.multiplier else ("relative_regret",):
                self.logger.record(f"held_out/{name}", point[name])
        return actor

    def checkpoint(self) -> None:
        steps, actor = self.model.num_timesteps, self.measure()
        self.curve = list(map(self.held_out.with_baselines, self.curve))
        with staging(self.folder) as scratch:
            save_checkpoint(scratch, self.model, self.curve)
            save_curve(scratch, self.config, self.curve)
            actor.save(scratch, {**self.notes, "steps_done": steps})
            check_saved_actor(scratch, self.model, np.concatenate(self.held_out.observations))
        self.saved_at = time.monotonic()
        self.saved_steps = steps

    @contextmanager
    def deferring_ctrl_c(self) -> Iterator[None]:
        """Defer Ctrl-C to the next step, so that it never stops an update halfway. A second Ctrl-C stops at once."""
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

    @contextmanager
    def discarding_if_untrained(self) -> Iterator[None]:
        """If the settings fail before anything learned is saved, free the folder for a run with other settings."""
        try:
            yield
        except InputError as error:
            if self.saved_steps:
                raise InputError(
                    f"{error} {self.folder} keeps its checkpoint from step {self.saved_steps:,}."
                ) from None
            if self.saved_steps == 0:
                for name in (AGENT_FILE, WEIGHTS, CHECKPOINT, CURVE_TABLE, CURVE_FIGURE):
                    (self.folder / name).unlink()
            raise


@contextmanager
def _explaining_failures(config: TrainingConfig) -> Iterator[None]:
    """Turn the libraries' errors for too little memory, and for a policy that has diverged, into an `InputError`."""
    try:
        yield
    except (MemoryError, RuntimeError, ValueError) as error:
        if is_out_of_memory(error):
            raise out_of_memory_error(config) from None
        if "to satisfy the constraint" in str(error):  # torch.distributions, given NaN or infinity
            raise InputError(_DIVERGED) from None
        raise


def run_training(
    config: TrainingConfig,
    folder: Path,
    notes: dict[str, Any],
    resume: bool,
    tensorboard: bool,
    progress: Callable[[int, int], None],
    start: Actor | None = None,
) -> dict[str, float]:
    """Train into the folder, and return the learning curve's last point.

    After Ctrl-C it saves a checkpoint, and then raises KeyboardInterrupt.
    """
    with seeded_globals(config.seed), isolated_torch(), _explaining_failures(config):
        multiplier = config.make_multiplier()
        model = config.make_learner(str(folder / "tensorboard") if tensorboard else None, multiplier)
        if start:
            start_as(model, config, start)
        ranges = without_idle(ranges_of(config.conditions_of(model)), at_level=multiplier is not None)
        callback = _TrainingCallback(config, folder, notes | {RANGES_KEY: stored_ranges(ranges)}, progress, multiplier)
        if resume:
            callback.curve = restore_checkpoint(folder, model)
            if multiplier:
                multiplier.value = callback.curve[-1]["multiplier"]
            model.set_random_seed((config.seed + model.num_timesteps) % 2**32)  # or it would replay its first steps
        with (
            callback.held_out.playing_baselines(),
            callback.deferring_ctrl_c(),
            callback.discarding_if_untrained(),
            _explaining_failures(config),
        ):
            model.learn(max(config.hyperparameters.steps - model.num_timesteps, 0), callback, reset_num_timesteps=False)
            callback.checkpoint()
            save_figures([curve_chart(config, callback.curve)], folder, "training")
            model.logger.dump(model.num_timesteps)
            model.logger.close()
    if callback.interrupted:
        raise KeyboardInterrupt
    return callback.curve[-1]
