"""`train --satisfaction`: a Lagrange multiplier on the shortfall, and the wrapper that shows it to PPO.

The learner minimises total cost/Z_ref + multiplier × shortfall, so the multiplier takes the place of the scenario's w.
Dual ascent raises it while the shortfall exceeds the level's allowance, and lowers it otherwise.

Provisioning-v1 observes w. There each env trains at its own multiple of the multiplier, so that the agent learns to
follow w, and can be steered when it plays.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper

from isac_gym.agents.stored import TrainedLevel
from isac_gym.agents.wrappers.gym_wrappers import batch_env_in
from isac_gym.episodes.episode import Episode
from isac_gym.support.arrays import Array, Floats
from isac_gym.tasks.base import Task
from isac_gym.tasks.provisioning.v1.observations import at_other_weight
from isac_gym.tasks.provisioning.v1.task import ProvisioningV1

_STEERED_REACH = 8.0  # the largest factor between an env's weight and the multiplier
_ASCENT_RATE = 20.0  # the most that the multiplier's logarithm can move over a whole training
_MOST_FACTOR = 1000.0  # the largest factor between the multiplier and its first value
_UNSTEERED_AIM = 0.85
"""The share of the allowed shortfall that an agent aims at if it cannot be steered.

The rest is a margin, since the episodes that it later plays differ by chance from those that it trained on.
"""


class Multiplier:
    """The Lagrange multiplier of a training run of so many steps.

    Attributes:
        observed: whether the agent observes the weight.
    """

    def __init__(self, task: Task, level: float, steps: int) -> None:
        self.value = self._first = task.weight_for_level(level)
        self.observed = observed = isinstance(task, ProvisioningV1)
        self._level = level
        self._steps = steps
        self._reach = _STEERED_REACH if observed else 1.0
        self._aim = (1 - level) * (1.0 if observed else _UNSTEERED_AIM)

    @property
    def trained_level(self) -> TrainedLevel:
        return TrainedLevel(self._level, self.value, self._reach)

    def draw_factors(self, count: int) -> Floats:
        """Draw each env's weight as a multiple of the multiplier, mostly near 1.

        It uses NumPy's global generator, which training seeds.
        """
        return np.asarray(self._reach ** np.random.triangular(-1, 0, 1, count))  # noqa: NPY002

    def ascend(self, shortfalls: Array, factors: Floats) -> None:
        """Update the multiplier by one step of dual ascent on these shortfalls.

        The last axis of `shortfalls` is the envs, whose weights were the multiplier times `factors`.
        """
        # Shortfall falls roughly as 1/w, so this estimates it at the multiplier itself.
        excess = min(float(np.mean(shortfalls * factors)) / self._aim - 1, 1.0)
        share_of_run = min(shortfalls.size / self._steps, 1 / _ASCENT_RATE)
        moved = self.value * math.exp(_ASCENT_RATE * share_of_run * excess)
        self.value = min(max(moved, self._first / _MOST_FACTOR), self._first * _MOST_FACTOR)


class LagrangianReward(VectorWrapper):
    """Puts the multiplier in place of w in a vector env's rewards and observations.

    The env must have the autoreset mode SAME_STEP.

    Args:
        baseline: the function whose rewards a wrapper beneath this one subtracts, if there is such a wrapper. Those
            rewards are reweighted too.
    """

    def __init__(self, env: VectorEnv, multiplier: Multiplier, baseline: Callable[[Episode], Floats] | None) -> None:
        super().__init__(env)
        self._base = batch_env_in(env)
        self._multiplier = multiplier
        self._baseline_shortfalls = baseline and partial(_shortfalls_of, baseline)
        self._factors = np.ones(self.num_envs)

    def reset(self, **arguments: Any) -> tuple[Any, dict[str, Any]]:
        observations, info = self.env.reset(**arguments)
        self._factors = self._multiplier.draw_factors(self.num_envs)
        return self._shown(observations, self._own_weights(), self._weights()), info

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        usual = np.take(*self._base.derived_table(self._baseline_shortfalls)) if self._baseline_shortfalls else 0.0
        own_weights = self._own_weights()  # before an ended env moves to another network
        observations, rewards, terminations, truncations, info = self.env.step(actions)
        shortfalls, ended = info.get("cost", 0.0), np.flatnonzero(truncations)
        if len(ended):
            shortfalls = np.where(truncations, info["final_info"]["cost"], shortfalls)
        weights = self._weights()
        rewards = rewards - (weights - own_weights) * (shortfalls - usual)

        self._multiplier.ascend(shortfalls, self._factors)
        for env in ended:
            info["final_obs"][env] = self._shown(
                info["final_obs"][env][None], own_weights[[env]], self._weights()[[env]]
            )[0]
        self._factors[ended] = self._multiplier.draw_factors(len(ended))
        shown = self._shown(observations, self._own_weights(), self._weights())
        return shown, rewards, terminations, truncations, info

    def _weights(self) -> Floats:
        return self._multiplier.value * self._factors

    def _own_weights(self) -> Floats:
        """Each env's w in its scenario, which in a family is its seed's."""
        return np.asarray(np.take(*self._base.derived_table(_scenario_weights)))

    def _shown(self, observations: Array, own_weights: Floats, weights: Floats) -> Array:
        return at_other_weight(observations, own_weights, weights) if self._multiplier.observed else observations


def _scenario_weights(episode: Episode) -> Floats:
    return np.full(episode.windows + 1, episode.rules.objective.shortfall_weight)


def _shortfalls_of(baseline: Callable[[Episode], Floats], episode: Episode) -> Floats:
    """A baseline's shortfall in each window, which is the reward that it loses when w grows by 1."""
    heavier = episode.at_weight(episode.rules.objective.shortfall_weight + 1)
    heavier.share_look_ahead_of(episode)
    return np.asarray(episode.derived(baseline) - baseline(heavier))
