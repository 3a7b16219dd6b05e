"""Stable-Baselines3's `VecEnv` over Gymnasium vector envs, which SB3 does not accept as they are."""

import time
from collections.abc import Iterator, Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from isac_gym.agents.wrappers.batches import Batch, joined_observations
from isac_gym.episodes.actions import checked_actions
from isac_gym.support.arrays import Array
from isac_gym.support.errors import InputError


class Sb3VecEnv(VecEnv):
    """A Stable-Baselines3 `VecEnv` made of one or more vector envs from `gym.make_vec`, side by side.

    The vector envs may be wrapped, and may have any autoreset mode. As SB3 expects, an ended env is reset within the
    same step, and its info then holds `terminal_observation`, `TimeLimit.truncated` and Monitor's `episode`. The
    part-episodes with which `stagger` begins get no `episode`. Pass a batch per scenario to train across scenarios.
    `step_info=False` leaves the env's own figures out of the infos; building them costs more than the step.
    """

    def __init__(self, *batches: VectorEnv, step_info: bool = True) -> None:
        if not batches or not all(isinstance(batch, VectorEnv) for batch in batches):
            raise InputError('Sb3VecEnv takes vector envs, as from gym.make_vec("isac_gym/Planning-v0", ...).')
        self.batches, self._parts, first = batches, [Batch(batch, step_info) for batch in batches], batches[0]
        if any(part.action_mode != self._parts[0].action_mode for part in self._parts):
            raise InputError("The batches read actions differently. Give each the same action wrapper.")
        spaces = first.single_observation_space, first.single_action_space
        if any((batch.single_observation_space, batch.single_action_space) != spaces for batch in batches):
            raise InputError("The batches have different spaces. Give each the same task and the same wrappers.")
        edges = np.cumsum([0, *(batch.num_envs for batch in batches)]).tolist()
        self._spans = list(map(slice, edges, edges[1:]))
        super().__init__(edges[-1], *spaces)
        self.metadata = {key: value for key, value in first.metadata.items() if key == "render_fps"} | self.metadata
        self._returns, self._lengths = np.zeros(self.num_envs), np.zeros(self.num_envs, dtype=np.int64)
        self._partial = np.zeros(self.num_envs, dtype=bool)
        self._actions, self._created = np.zeros(0), time.time()

    def reset(self) -> Any:
        observations = []
        for part, span in zip(self._parts, self._spans, strict=True):
            observations.append(part.reset(self._seeds[span], self._options[span]))
            self.reset_infos[span], self._partial[span] = part.reset_infos, part.staggered
        self._reset_seeds()
        self._reset_options()
        self._returns[:], self._lengths[:] = 0, 0
        return joined_observations(observations)

    def step_async(self, actions: Array) -> None:
        continuous = isinstance(self.action_space, gym.spaces.Box)
        shape = (self.num_envs, *(self.action_space.shape or ()))
        self._actions = checked_actions(actions, shape) if continuous else np.asarray(actions)

    def step_wait(self) -> VecEnvStepReturn:
        steps = [part.step(self._actions[span]) for part, span in zip(self._parts, self._spans, strict=True)]
        rewards, dones = (np.concatenate([step[column] for step in steps]) for column in (1, 2))
        infos = [info for step in steps for info in step[3]]
        self._returns += rewards
        self._lengths += 1
        if dones.any():
            self._finish(dones, infos)
        return joined_observations([step[0] for step in steps]), rewards.astype(np.float32), dones, infos

    def _finish(self, dones: Array, infos: list[dict[str, Any]]) -> None:
        elapsed = round(time.time() - self._created, 6)
        for env in np.flatnonzero(dones):
            infos[env]["episode"] = {"r": float(self._returns[env]), "l": int(self._lengths[env]), "t": elapsed}
            if self._partial[env]:
                del infos[env]["episode"]
        self._returns[dones], self._lengths[dones], self._partial[dones] = 0, 0, False
        self.reset_infos = [info for part in self._parts for info in part.reset_infos]

    def close(self) -> None:
        for batch in self.batches:
            batch.close()

    def get_images(self) -> Sequence[Array | None]:
        if self.render_mode != "rgb_array":
            raise InputError(
                'There are no images. Pass render_mode="rgb_array", vectorization_mode="sync" to make_vec.'
            )
        return [frame for batch in self.batches for frame in batch.render() or ()]  # type: ignore[misc]

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """Each env's own attribute, or else that of its batch."""
        return self._gather(indices, lambda part, envs: part.get(attr_name, envs))

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        for part, _, envs in self._by_batch(self._chosen(indices)):
            part.set(attr_name, value, envs)

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        return self._gather(indices, lambda part, envs: part.call(method_name, envs, args, kwargs))

    def env_is_wrapped(
        self, wrapper_class: type[gym.Wrapper[Any, Any, Any, Any]], indices: VecEnvIndices = None
    ) -> list[bool]:
        found = self._gather(indices, lambda part, envs: part.is_wrapped(wrapper_class, envs))
        return [wrapped or wrapper_class is Monitor for wrapped in found]  # we keep Monitor's statistics

    def _chosen(self, indices: VecEnvIndices) -> list[int]:
        return [range(self.num_envs)[env] for env in self._get_indices(indices)]

    def _by_batch(self, chosen: list[int]) -> Iterator[tuple[Batch, int, list[int]]]:
        """Each batch that holds some of the envs, its first env's number, and their numbers within it."""
        for part, span in zip(self._parts, self._spans, strict=True):
            if envs := sorted({env - span.start for env in chosen if span.start <= env < span.stop}):
                yield part, span.start, envs

    def _gather(self, indices: VecEnvIndices, ask: Any) -> list[Any]:
        chosen = self._chosen(indices)
        answers: dict[int, Any] = {}
        for part, first, envs in self._by_batch(chosen):
            answers |= {first + env: answer for env, answer in zip(envs, ask(part, envs), strict=True)}
        return [answers[env] for env in chosen]
