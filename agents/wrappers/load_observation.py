"""Observation wrappers that append the clock and the other sites' recent load."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.spaces import Box
from gymnasium.vector import VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from isac_gym.agents.wrappers.gym_wrappers import batch_env_in, single_env_in
from isac_gym.agents.wrappers.load_features import BOUND, LOAD_OBSERVATION_NAMES, load_feature_table, no_load_error
from isac_gym.support.arrays import Floats32
from isac_gym.support.errors import InputError


def _widened(base: Any, space: gym.Space[Any]) -> "Box[Any]":
    if base.scenario.demand is None:
        raise no_load_error()
    if not isinstance(space, Box) or len(space.shape) != 1:
        raise InputError("The load observation extends a flat one. Put it beneath the wrappers that reshape it.")
    bound = np.full(len(LOAD_OBSERVATION_NAMES), BOUND, np.float32)
    return Box(
        np.append(space.low, -bound), np.append(space.high, bound), dtype=np.result_type(space.dtype, bound).type
    )


class LoadObservation(gym.ObservationWrapper[Floats32, Floats32, Floats32], gym.utils.RecordConstructorArgs):
    """Appends 17 entries, however many sites there are: the clock, and the other sites' recent load.

    Below, L is log(a site's load ÷ its mean over the last week + 0.05), and entries 7 to 14 are means over the other
    sites. What cannot be known is 0, such as the clock of a file whose times are numbers.

    | entry | content |
    | --- | --- |
    | 0–5 | the sine and cosine of the coming window's place in the day, the half day and the week |
    | 6 | 1 on Saturday and Sunday |
    | 7–9 | L in each of the last three windows |
    | 10–13 | 2 (L − L a day before) in each of the last two windows, and the same for a week before |
    | 14 | 2 (L − L a week before), over the last day |
    | 15 | the standard deviation of entry 12 between the sites |
    | 16 | the share of the other sites that the last window measured |
    """

    def __init__(self, env: gym.Env[Floats32, Floats32]) -> None:
        self._base = single_env_in(env)
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.ObservationWrapper.__init__(self, env)
        self.observation_space = _widened(self._base, env.observation_space)
        self.observation_names = (*self._base.observation_names, *LOAD_OBSERVATION_NAMES)

    def observation(self, observation: Floats32) -> Floats32:
        table, (row,) = self._base._table(load_feature_table)
        return np.concatenate([observation, table[row]])


class VectorLoadObservation(VectorWrapper):
    """`LoadObservation` for a batch, in any autoreset mode."""

    def __init__(self, env: VectorEnv) -> None:
        self._base = batch_env_in(env)
        super().__init__(env)
        self.autoreset_mode = self._base.autoreset_mode  # TorchRL reads it from the outermost layer
        self.single_observation_space = _widened(self._base, env.single_observation_space)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.observation_names = (*self._base.task.observation_names, *LOAD_OBSERVATION_NAMES)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        observations, info = self.env.reset(seed=seed, options=options)
        return self._extended(observations), info

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        table, rows = self._base.derived_table(load_feature_table)  # before an ended env moves to another episode
        observations, rewards, terminations, truncations, info = self.env.step(actions)
        for env in np.flatnonzero(truncations).tolist():
            if isinstance(info, list) and "final_obs" in info[env]:
                info[env]["final_obs"] = np.append(info[env]["final_obs"], table[rows[env] + 1])
            elif "final_obs" in info:
                info["final_obs"][env] = np.append(info["final_obs"][env], table[rows[env] + 1])
        return self._extended(observations), rewards, terminations, truncations, info

    def _extended(self, observations: Floats32) -> Floats32:
        table, rows = self._base.derived_table(load_feature_table)
        return np.concatenate([observations, table.take(rows, axis=0)], axis=1)
