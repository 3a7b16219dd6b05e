"""Gives an env the reward of a user's subclass of Planning or Provisioning.

The compiled steppers know only the built-in reward, so their scores are corrected after each step.
"""

import copy
from typing import Any, Self

import numpy as np

from isac_gym.episodes.episode import Episode
from isac_gym.episodes.rules import Rules
from isac_gym.support.arrays import Array, Floats, Ints
from isac_gym.support.errors import InputError
from isac_gym.tasks.base import BatchStepper, Stepper, Task
from isac_gym.tasks.batches import EpisodeBatch
from isac_gym.tasks.extra_costs import EXTRA_COST, with_extra_cost


class OwnReward:
    """Corrects the scores of each step, for one env or a batch. Envs are known by their number in the batch.

    An `extra_cost` is taken off the stepper's reward. An overridden `score` is called on the whole episode at each
    step, with the plans that the env has played so far.
    """

    def __init__(self, task: Task, calls_score: bool) -> None:
        self._task = task
        self._calls_score = calls_score
        self._stepper_columns = [column for column in task.score_columns if column != EXTRA_COST]
        self._plans_by_env: dict[int, Floats] = {}

    @classmethod
    def needed_for(cls, task: Task, stepper: type) -> Self | None:
        """The `OwnReward` that a task needs with this stepper, or None if the stepper gives its reward already."""
        if stepper in (Stepper, BatchStepper):  # these call `score`
            return None
        # A user who writes a stepper as well as a score has made them agree.
        calls_score = task.overrides_score and stepper.__module__.startswith("isac_gym.")
        return cls(task, calls_score) if calls_score or task.has_extra_cost else None

    def begin(self, env: int = 0) -> None:
        """Forget an env's plans, since it starts another episode."""
        self._plans_by_env.pop(env, None)

    def of_step(
        self, episode: Episode, step: int, action: Floats, held: Floats, reward: float, info: dict[str, Any]
    ) -> tuple[float, dict[str, Any]]:
        """The corrected reward and info of a single env's step, given its stepper's. `held` is as after the step."""
        plans = self._plans(episode.rules, action[None], held[None])
        if self._calls_score:
            scores = self._scores_in_episode(0, episode, step, plans[0])
        else:
            plain = {key: np.array([value]) for key, value in {"reward": reward, **info}.items()}
            found = with_extra_cost(self._task, episode.rules.network, plans, plain)
            scores = {key: values.item() for key, values in found.items()}
        return scores.pop("reward"), scores

    def of_batch(self, batch: EpisodeBatch, following: Ints, actions: Floats, held: Floats, plain: Floats) -> Floats:
        """The corrected scores of a batch's step. `plain` is what `batch.advance` returned for the other arguments."""
        columns = self._task.score_columns
        scores = np.zeros((len(columns), len(following)))
        for rules, group in batch.rules_in_play(following):
            envs = np.arange(len(following))[group]
            envs = envs[following[envs] >= 0]
            if not len(envs):
                continue
            plans = self._plans(rules, actions[envs], held[envs])
            if self._calls_score:
                for env, plan in zip(envs.tolist(), plans, strict=True):
                    slot, step = divmod(int(following[env]) - 1, batch.stride)
                    scores[:, env] = list(self._scores_in_episode(env, batch.episodes[slot], step, plan).values())
            else:
                by_name: dict[str, Array] = dict(zip(self._stepper_columns, plain[:, envs], strict=False))
                found = with_extra_cost(self._task, rules.network, plans, by_name)
                scores[:, envs] = [found[column] for column in columns]
        return scores

    def _plans(self, rules: Rules, actions: Floats, held: Floats) -> Floats:
        """The plans that were just played, as rows."""
        if self._task.has_holding:
            return held
        return np.array([rules.actions.decode_row(action) for action in actions])

    def _scores_in_episode(self, env: int, episode: Episode, step: int, plan: Floats) -> dict[str, float]:
        """One step's scores, from calling the task's `score` on the env's plans for the whole episode.

        Windows that the env skipped get the first holding as their plan. Windows still to come get this step's plan.
        """
        task = self._task
        if env not in self._plans_by_env:
            self._plans_by_env[env] = np.tile(task.first_holding(episode.rules).row, (episode.windows, 1))
        plans = self._plans_by_env[env]
        plans[step:] = plan
        scores = task.checked_score(episode, plans.copy())
        if not np.isfinite(scores["reward"][step]):
            raise InputError(f"The score of the task {task.name!r} has no finite reward in window {step + 1}. Mend it.")
        return {column: float(scores[column][step]) for column in task.score_columns}

    def __copy__(self) -> Self:
        """A deep copy, since a copied env must have its own record of plans."""
        return copy.deepcopy(self)
