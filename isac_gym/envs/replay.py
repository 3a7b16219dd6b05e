"""The env in which an agent is evaluated: it plays one given episode, and records the agent's plans."""

import copy
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Self

import numpy as np

from isac_gym.envs.foresight import Foresight
from isac_gym.envs.options import checked_options, world_option
from isac_gym.envs.single import SliceEnv
from isac_gym.episodes.briefing import Preview
from isac_gym.episodes.episode import Episode
from isac_gym.network.plan import PlanRow
from isac_gym.scenarios.schema import Scenario
from isac_gym.support.arrays import Array, Floats32, Ints
from isac_gym.support.errors import InputError
from isac_gym.tasks.base import Task

TrainingEpisodes = Callable[[int], Episode | None]


class ReplayEnv(SliceEnv):
    """An env whose every reset starts the same episode, the one that is scored.

    It reports to `foresight` which windows of that episode have been seen.

    Steps taken before `foresight.begun` are a warm-up, such as a wrapper may play to gather statistics. They are played
    in the episode `training(world)`, so that they show nothing of the scored episode. A reset without a step is no
    warm-up: it returns the scored episode's first observation.

    Attributes:
        plans: the plans played so far, from the first window up to the coming one.
        tried_first: whether one of those plans was chosen after its window had been played, here or in a copy.
        finished: `plans` and `tried_first` of the pass through the whole episode that counts, or None before one ends.
        own_s: the seconds spent in the env's own work.
        resets: the number of resets so far.
        scored_from_reset: the number of the first reset that can no longer start a warm-up.
    """

    def __init__(
        self, task: Task, episode: Episode, scenario: Scenario, foresight: Foresight, training: TrainingEpisodes
    ) -> None:
        self.task = task
        self.observation_names = self.task.observation_names
        self._open(scenario, episode.rules)
        self._replayed, self._foresight, self._training = episode, foresight, training
        self._exposed: dict[Episode, Episode] = {}
        self.plans: list[PlanRow] = []
        self.tried_first, self.own_s, self.resets, self.scored_from_reset = False, 0.0, 0, np.inf
        self.first_observation: Array = np.zeros(0)
        self.finished: tuple[list[PlanRow], bool] | None = None
        self._reset_by, self._warm_up_world, self._warm_ups = 0, 0, 0
        self._fix_settings(scenario=scenario, task=task, rules=None)

    @property
    def warming_up(self) -> bool:
        return self._episode is not None and self._episode is not self._replayed

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats32, dict[str, Any]]:
        world = world_option(checked_options(options).get("world"))
        with self._own_work():
            super().reset(seed=seed, options=options)
            self.plans, self.tried_first, self.resets, self._reset_by = [], False, self.resets + 1, id(self)
            self._warm_up_world = next(each for each in (world, seed, self._warm_ups) if each is not None)
            if self._step:  # the observation of a later window reveals the windows before it
                self._leave_for_warm_up()
                if not self.warming_up:
                    self._foresight.reach(self._step)
            self.first_observation = self._stepper.observe(self._step, self._held)
        return self.first_observation.copy(), self._reset_info()

    def step(self, action: Floats32) -> tuple[Floats32, float, bool, bool, dict[str, Any]]:
        with self._own_work():
            self._leave_for_warm_up()
            step, plan = self._step, self.decode(action)
            outcome = super().step(action)
            if not self.warming_up:
                self._record(step, plan.row)
        return outcome

    def preview(self) -> Preview:
        super().preview()
        self._foresight.mark("preview")
        return self._own_episode().preview(self._step)

    def derived_table(self, tabulate: Callable[[Episode], Array]) -> tuple[Array, Ints]:
        episode = self._own_episode()
        self._foresight.mark("derived_table")
        return episode.derived(tabulate), np.array([self._step])

    def _contexts(self, mode: Any) -> tuple[Array, Ints]:
        """The action mode's context for the coming window, as a table of one row.

        It is computed at each step, as a real controller would have to, so that it counts in the decision time.
        """
        with self._own_work():
            briefing = self.briefing
        return np.array([mode.context(briefing)]), np.array([0])

    def _record(self, step: int, plan: PlanRow) -> None:
        self.tried_first |= self._foresight.reach(step + 1) > step
        if step <= len(self.plans):
            self.plans[step:] = [plan]
        else:
            self.plans = []
        # The first pass that finishes without look-ahead is the one that counts. Later steps, such as those within an
        # automatic reset, do not replace it.
        if len(self.plans) == self._windows and (self.finished is None or self.finished[1]):
            self.finished = list(self.plans), self.tried_first

    def check_start(self) -> None:
        """Refuse an episode that a wrapper has started at a later window, since earlier windows would lack plans."""
        if self._step > len(self.plans):
            raise InputError("a wrapper starts the episode at a later window. Leave it out of wrap.")

    def _leave_for_warm_up(self) -> None:
        """Switch to a training world if this env was just reset for a warm-up.

        A copy that was made after the reset stays in the scored episode.
        """
        just_reset, self._reset_by = self._reset_by == id(self), 0
        if just_reset and self.resets < self.scored_from_reset and not self._foresight.begun:
            self._foresight.mark("warm_up")
            if episode := self._training(self._warm_up_world):
                self._warm_ups += 1
                self._enter(episode, min(self._step, episode.windows - 1))

    def _own_episode(self) -> Episode:
        """A copy of the episode for users' code, since other entrants play the original."""
        episode, _ = self._position()
        if episode not in self._exposed:
            self._exposed[episode] = copy.deepcopy(episode)
        return self._exposed[episode]

    @contextmanager
    def _own_work(self) -> Iterator[None]:
        started = time.perf_counter()
        yield
        self.own_s += time.perf_counter() - started

    def _next_episode(self, seed: int | None, world: int | None) -> Episode:
        return self._replayed

    def _follow_render_mode(self) -> None:
        """Do nothing, since a scored episode is never rendered. `render` warns that there is no render mode."""

    def _watcher_of(self, episode: Episode) -> None:
        """Always None, since this env writes to its `Foresight` by itself."""

    def __copy__(self) -> Self:
        other = super().__copy__()
        other.plans = list(self.plans)
        return other

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        """A copy that shares whatever no step changes. It must be cheap, since a tree search makes thousands."""
        memo[id(self)] = other = object.__new__(type(self))
        shared = ("_replayed", "_episode", "_stepper", "_exposed", "_training", "_foresight", "rules", "scenario")
        memo |= {id(value): value for name, value in vars(self).items() if name in shared}
        memo.setdefault(id(self.plans), list(self.plans))
        vars(other).update(copy.deepcopy(vars(self), memo))
        return other
