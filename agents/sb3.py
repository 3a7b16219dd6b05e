"""Stable-Baselines3's `VecEnv` over Gymnasium vector envs, which SB3 does not accept as they are."""

import time
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from isac_gym.agents.wrappers import mode_of
from isac_gym.episodes.actions import checked_actions
from isac_gym.network.service import SCORE_COLUMNS
from isac_gym.support.arrays import Array, Floats32
from isac_gym.support.errors import InputError


class Sb3VecEnv(VecEnv):
    """One or more batches from `gym.make_vec`, wrapped or not and in any autoreset mode, side by side.

    As SB3 expects, an ended env is reset within the same step, and its info then holds `terminal_observation`,
    `TimeLimit.truncated` and Monitor's `episode`. Pass a batch per scenario to train across scenarios.
    `step_info=False` leaves satisfaction and consumption out of the infos; building them costs more than the step.
    """

    def __init__(self, *batches: VectorEnv, step_info: bool = True) -> None:
        if not batches or not all(isinstance(batch, VectorEnv) for batch in batches):
            raise InputError('Sb3VecEnv takes vector envs, as from gym.make_vec("isac_gym/Planning-v0", ...).')
        if len({mode_of(batch.single_action_space) for batch in batches}) > 1:
            raise InputError("The batches read actions differently. Give each the same action wrapper.")
        self.batches, self._step_info = batches, step_info
        edges = np.cumsum([0, *(batch.num_envs for batch in batches)]).tolist()
        self._spans = list(map(slice, edges, edges[1:]))
        self._owners = [batch for batch in batches for _ in range(batch.num_envs)]
        super().__init__(edges[-1], batches[0].single_observation_space, batches[0].single_action_space)
        self._returns, self._lengths = np.zeros(self.num_envs), np.zeros(self.num_envs, dtype=np.int64)
        self._actions, self._created = np.zeros((self.num_envs, 6)), time.time()

    def reset(self) -> Floats32:
        parts = [batch.reset(seed=self._seeds[span])[0] for batch, span in zip(self.batches, self._spans, strict=True)]  # type: ignore[arg-type]
        self._reset_seeds()
        self._reset_options()
        self._returns[:], self._lengths[:] = 0, 0
        return np.concatenate(parts)

    def step_async(self, actions: Array) -> None:
        self._actions = checked_actions(actions, (self.num_envs, 6))

    def step_wait(self) -> VecEnvStepReturn:
        parts = [
            _step(batch, self._actions[span], self._step_info)
            for batch, span in zip(self.batches, self._spans, strict=True)
        ]
        observations, rewards, dones = (np.concatenate([part[column] for part in parts]) for column in range(3))
        infos = [info for part in parts for info in part[3]]
        self._returns += rewards
        self._lengths += 1
        for env in np.flatnonzero(dones):
            elapsed = round(time.time() - self._created, 6)
            infos[env]["episode"] = {"r": float(self._returns[env]), "l": int(self._lengths[env]), "t": elapsed}
            self._returns[env], self._lengths[env] = 0, 0
        return observations, rewards.astype(np.float32), dones, infos

    def close(self) -> None:
        for batch in self.batches:
            batch.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """An attribute of the batch that holds each env."""
        owners = (self._owners[env] for env in self._get_indices(indices))
        return [getattr(batch if hasattr(batch, attr_name) else batch.unwrapped, attr_name) for batch in owners]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        for env in self._get_indices(indices):
            setattr(self._owners[env].unwrapped, attr_name, value)

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        return [method(*args, **kwargs) for method in self.get_attr(method_name, indices)]

    def env_is_wrapped(
        self, wrapper_class: type[gym.Wrapper[Any, Any, Any, Any]], indices: VecEnvIndices = None
    ) -> list[bool]:
        return [wrapper_class is Monitor for _ in self._get_indices(indices)]  # we keep Monitor's statistics


def _step(batch: VectorEnv, actions: Array, step_info: bool) -> tuple[Array, Array, Array, list[dict[str, Any]]]:
    observations, rewards, _, truncations, info = batch.step(actions)
    infos: list[dict[str, Any]] = _by_env(info, truncations) if step_info else [{} for _ in range(batch.num_envs)]
    if truncations.any():
        same_step = batch.metadata["autoreset_mode"] is AutoresetMode.SAME_STEP
        for env in np.flatnonzero(truncations):
            last = (info["final_obs"] if same_step else observations)[env]
            infos[env] |= {"TimeLimit.truncated": True, "terminal_observation": last.copy()}
        if not same_step:
            observations = batch.reset(options={"reset_mask": truncations})[0]
    return observations, rewards, truncations, infos


def _by_env(info: dict[str, Any], ended: Array) -> list[dict[str, Any]]:
    keys = SCORE_COLUMNS[1:]
    if "final_info" in info:  # SyncVectorEnv moves an ended env's figures there
        info = {key: np.where(ended, info["final_info"][key], info.get(key, 0.0)) for key in keys}
    rows = np.column_stack([info[key] for key in keys]).tolist()
    return [{**dict(zip(keys, row, strict=True)), "TimeLimit.truncated": False} for row in rows]
