"""Adapts one Gymnasium vector env to Stable-Baselines3, which wants an info per env and resets within the step."""

import copy
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

import numpy as np
from gymnasium.vector import AsyncVectorEnv, SyncVectorEnv, VectorEnv, VectorObservationWrapper
from gymnasium.wrappers.vector import NormalizeObservation, NormalizeReward

from isac_gym.agents.wrappers.gym_wrappers import mode_of
from isac_gym.agents.wrappers.layers import layers
from isac_gym.envs.vector import SliceVectorEnv
from isac_gym.support.arrays import Array, Bools
from isac_gym.support.errors import InputError

Info = dict[str, Any]


class Batch:
    """One vector env within an `Sb3VecEnv`.

    Gymnasium's sync and async vector envs hold real envs, each with its own attributes. In isac-gym's native one, most
    attributes are shared by the whole batch.
    """

    def __init__(self, env: VectorEnv, step_info: bool) -> None:
        self._env, self._layers, self._size = env, layers(env), env.num_envs
        self._base: Any = self._layers[-1]
        self.action_mode = mode_of(*(layer.single_action_space for layer in self._layers))
        task = None if step_info or not self._has("task") else self.get("task", [0])[0]
        self._step_info = step_info
        self._left_out = {prefix + key for key in getattr(task, "score_columns", ()) for prefix in ("", "_")}
        self.reset_infos: list[Info] = [{} for _ in range(self._size)]
        self.staggered = np.zeros(self._size, dtype=bool)

    def reset(self, seeds: Sequence[int | None], options: Sequence[Info]) -> Any:
        shared = all(own == options[0] for own in options)
        given = dict(options[0]) if shared and options[0] else None
        observations, info = self._env.reset(seed=list(seeds), options=given)  # type: ignore[arg-type]
        self.reset_infos = self._by_env(info)
        for env, own in enumerate(() if shared else options):
            if own:
                observations = self._reset_some(np.arange(self._size) == env, observations, seeds, own)
        if isinstance(self._base, SliceVectorEnv):
            self.staggered = (self._base.coming_windows > 1) & [own.get("window") is None for own in options]
        return observations

    def step(self, actions: Array) -> tuple[Any, Array, Bools, list[Info]]:
        observations, rewards, terminations, truncations, info = self._env.step(actions)
        dones, infos = terminations | truncations, self._by_env(info)
        for env in np.flatnonzero(~dones).tolist() if self._step_info else ():
            infos[env]["TimeLimit.truncated"] = False
        # Whether an ended env has been reset is read from its info. The metadata's autoreset mode cannot be trusted,
        # since Gymnasium 1.1 shares it between envs.
        still_ended = np.zeros(self._size, dtype=bool)
        for env in np.flatnonzero(dones).tolist():
            own = infos[env]
            if "final_obs" in own:
                last, final = own.pop("final_obs"), own.pop("final_info", {})
                if isinstance(self._base, SliceVectorEnv):  # its autoresets report only the site
                    self.reset_infos[env] = {"site": own.pop("site")} if "site" in own else {}
                else:
                    self.reset_infos[env] = dict(own)
                    own = own if len(self._layers) > 1 else {}  # vector wrappers' keys come mixed with the reset's
                infos[env] = own = own | final
            else:
                last, still_ended[env] = observation_of(observations, env), True
            own["terminal_observation"] = copy.deepcopy(last)
            own["TimeLimit.truncated"] = bool(truncations[env] and not terminations[env])
        if still_ended.any():
            observations = self._reset_some(still_ended, observations)
        return observations, rewards, dones, infos

    def _reset_some(
        self, mask: Bools, observations: Any, seeds: Sequence[int | None] | None = None, options: Info | None = None
    ) -> Any:
        """Reset the masked envs, and return `observations` with their rows replaced."""
        before = copy.deepcopy(observations)
        with self._normalisers_undisturbed(mask):
            fresh, info = self._env.reset(
                seed=seeds and list(seeds),  # type: ignore[arg-type]
                options={**(options or {}), "reset_mask": mask.copy()},
            )
        infos = self._by_env(info)
        for env in np.flatnonzero(mask):
            self.reset_infos[env] = infos[env]
        return _merged(mask, fresh, before)

    @contextmanager
    def _normalisers_undisturbed(self, mask: Bools) -> Iterator[None]:
        """Shield Gymnasium's normalising wrappers from a partial reset.

        Otherwise they would refuse it, count observations twice, or forget the returns of the other envs.
        """
        with ExitStack() as restore:
            for layer in self._layers:
                if isinstance(layer, NormalizeObservation):
                    restore.callback(setattr, layer, "update_running_mean", layer.update_running_mean)
                    restore.callback(delattr, layer, "reset")
                    layer.update_running_mean = layer.update_running_mean and bool(mask.all())
                    layer.reset = partial(VectorObservationWrapper.reset, layer)  # type: ignore[method-assign]
                elif isinstance(layer, NormalizeReward):
                    restore.callback(setattr, layer, "accumulated_reward", layer.accumulated_reward * ~mask)
            yield

    def _by_env(self, info: Info | list[Info]) -> list[Info]:
        """An info dict per env, from Gymnasium's column for each key and its mask under `_key`."""
        if isinstance(info, list):
            return info
        infos: list[Info] = [{} for _ in range(self._size)]
        for key, column in info.items():
            if key in self._left_out or (isinstance(key, str) and key.startswith("_") and key[1:] in info):
                continue
            if isinstance(column, dict):
                column = defaultdict(dict) if column.keys() <= self._left_out else self._by_env(column)
            elif not _is_column(column, self._size):
                column = [column] * self._size
            elif isinstance(column, np.ndarray) and column.ndim == 1:
                column = column.tolist()
            mask = info.get(f"_{key}")
            for env in range(self._size) if mask is None else np.flatnonzero(mask).tolist():
                infos[env][key] = column[env]
        return infos

    def _envs_have(self, name: str) -> bool:
        # Asking an async env for what it lacks would end its process.
        return isinstance(self._base, SyncVectorEnv | AsyncVectorEnv) and all(self._base.call("has_wrapper_attr", name))

    def _has(self, name: str) -> bool:
        return self._envs_have(name) or hasattr(self._owner(name), name)

    def _owner(self, name: str) -> Any:
        return next((layer for layer in self._layers if hasattr(layer, name)), self._base)

    def get(self, name: str, envs: list[int]) -> list[Any]:
        if isinstance(self._base, SliceVectorEnv) and name in ("site", "draw", "rules"):
            each = self._base.get_attr(name)
            return [each[env] for env in envs]
        if not self._envs_have(name):
            return [getattr(self._owner(name), name)] * len(envs)
        if isinstance(self._base, SyncVectorEnv):
            return [self._base.envs[env].get_wrapper_attr(name) for env in envs]
        values = self._base.call("get_wrapper_attr", name)
        return [values[env] for env in envs]

    def set(self, name: str, value: Any, envs: list[int]) -> None:
        shared = self._has(name) and not self._envs_have(name)
        if isinstance(self._base, SyncVectorEnv) and not shared:
            for env in envs:
                self._base.envs[env].set_wrapper_attr(name, value)
        elif isinstance(self._base, AsyncVectorEnv) and not shared:
            if not self._has(name):
                self._require_all(name, envs)
            everyone = list(range(self._size))
            kept = self.get(name, everyone) if len(envs) < self._size else everyone
            self._base.set_attr(name, [value if env in envs else kept[env] for env in everyone])
        else:
            self._require_all(name, envs)
            setattr(self._owner(name), name, value)

    def call(self, name: str, envs: list[int], arguments: tuple[Any, ...], keywords: Info) -> list[Any]:
        if isinstance(self._base, SyncVectorEnv) and self._envs_have(name):
            return [method(*arguments, **keywords) for method in self.get(name, envs)]
        if isinstance(self._base, SliceVectorEnv) and name == "briefing":
            return [self._base.briefing(*arguments or [keywords.get("env", env)]) for env in envs]
        self._require_all(name, envs)
        if self._envs_have(name) and name not in ("reset", "step", "close"):
            return list(self._base.call(name, *arguments, **keywords))
        return [getattr(self._owner(name), name)(*arguments, **keywords)] * len(envs)

    def _require_all(self, name: str, envs: list[int]) -> None:
        if len(envs) < self._size:
            raise InputError(
                f"{name!r} would reach all {self._size} envs of the batch, not only those in `indices`. Name them "
                'all, or pass vectorization_mode="sync" to make_vec and wrap each env.'
            )

    def is_wrapped(self, wrapper: type, envs: list[int]) -> list[bool]:
        if any(isinstance(layer, wrapper) for layer in self._layers):
            return [True] * len(envs)
        if isinstance(self._base, SyncVectorEnv):
            return [any(isinstance(layer, wrapper) for layer in layers(self._base.envs[env])) for env in envs]
        if isinstance(self._base, AsyncVectorEnv):
            described = self._base.call("__str__")
            return [f"<{wrapper.__name__}<" in described[env] for env in envs]
        return [False] * len(envs)


def _is_column(value: Any, envs: int) -> bool:
    return len(value) == envs if isinstance(value, list | tuple) else getattr(value, "shape", ())[:1] == (envs,)


def joined_observations(parts: Sequence[Any]) -> Any:
    if isinstance(parts[0], dict):
        return {key: joined_observations([part[key] for part in parts]) for key in parts[0]}
    return np.concatenate(parts)


def observation_of(observations: Any, env: int) -> Any:
    return (
        {key: rows[env] for key, rows in observations.items()} if isinstance(observations, dict) else observations[env]
    )


def _merged(mask: Bools, chosen: Any, others: Any) -> Any:
    if isinstance(others, dict):
        return {key: _merged(mask, chosen[key], rows) for key, rows in others.items()}
    others[mask] = chosen[mask]
    return others
