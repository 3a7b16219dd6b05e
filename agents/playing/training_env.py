"""Reads from an SB3 model's env which action mode and observation normalisers the model was trained with.

An env with a wrapper that may change observations or actions in any other way is refused.
"""

import copy
import re
import warnings
from collections.abc import Iterator
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import vector, wrappers
from gymnasium.wrappers import vector as vector_wrappers
from stable_baselines3.common import vec_env
from stable_baselines3.common.monitor import Monitor

from isac_gym.agents.playing.predictor import USE_GYM_AGENT, Normaliser
from isac_gym.agents.wrappers import gym_wrappers as ours
from isac_gym.agents.wrappers.discrete import DiscreteAction, VectorDiscreteAction
from isac_gym.agents.wrappers.layers import layers, sb3_layers
from isac_gym.agents.wrappers.sb3 import Sb3VecEnv
from isac_gym.entrants.notices import note
from isac_gym.envs.single import SliceEnv
from isac_gym.envs.vector import SliceVectorEnv
from isac_gym.support.errors import DataNotice, InputError
from isac_gym.support.seeding import seeded_globals
from isac_gym.tasks import all_versions

_TRIAL_STEPS = 400
# Wrappers whose `step` and `reset` pass observations and actions on unchanged. `_mode` also accepts `ClipAction`, since
# the env clips anyway.
_HARMLESS = (
    *(gym.Wrapper, gym.RewardWrapper, vector.VectorWrapper, vector.VectorRewardWrapper, Monitor),
    *(wrappers.TimeLimit, wrappers.OrderEnforcing, wrappers.PassiveEnvChecker, wrappers.NormalizeReward),
    *(wrappers.RecordEpisodeStatistics, wrappers.RecordVideo, wrappers.RenderCollection, wrappers.HumanRendering),
    *(vector_wrappers.NormalizeReward, vector_wrappers.RecordEpisodeStatistics, vector_wrappers.DictInfoToList),
    *(ours.RelativeReward, ours.VectorRelativeReward),
)
_HARMLESS_TO_SB3 = (vec_env.VecMonitor, vec_env.VecCheckNan, vec_env.VecVideoRecorder)
_MODES = {
    **dict.fromkeys((ours.RelativeAction, ours.VectorRelativeAction), "relative"),
    **dict.fromkeys((ours.ResidualAction, ours.VectorResidualAction), "residual"),
    **dict.fromkeys((DiscreteAction, VectorDiscreteAction), "absolute"),  # the model's action space shows the menu
}


def read_env(model: Any, env: Any) -> tuple[str | None, list[Normaliser]]:
    """The env's action mode and its observation normalisers. The mode is None if the env is not one of isac-gym's."""
    *outer, bottom = sb3_layers(env) if isinstance(env, vec_env.VecEnv) else [env]
    normalisers = []
    for layer in reversed(outer):
        if type(layer) is vec_env.VecNormalize:
            normalisers += [_frozen(model, layer)] if layer.norm_obs else []
        elif type(layer) not in _HARMLESS_TO_SB3:
            raise _unknown(type(layer).__name__)
    modes = {_mode(stack) for stack in _stacks(bottom)}
    if len(modes) > 1:
        raise InputError(f"The model's envs read actions in different ways. Pass {USE_GYM_AGENT}.")
    return modes.pop() if modes else None, normalisers


def _frozen(model: Any, live: Any) -> Normaliser:
    if getattr(model, "num_timesteps", 0) and live.obs_rms.count < 1:
        raise InputError("The model's VecNormalize has no statistics. Restore them with VecNormalize.load.")
    return Normaliser(live)


def _unknown(name: str) -> InputError:
    return InputError(f"The model's env has a {name}, which may change observations or actions. Pass {USE_GYM_AGENT}.")


def _stacks(env: Any) -> Iterator[list[Any]]:
    """The layers of each env within `env`, outermost first. An env in another process gives only their names."""
    if isinstance(env, Sb3VecEnv):
        yield from (stack for batch in env.batches for stack in _stacks(batch))
    elif isinstance(env, vec_env.DummyVecEnv | vector.SyncVectorEnv):
        yield from map(layers, env.envs)
    elif isinstance(env, vec_env.SubprocVecEnv | vector.AsyncVectorEnv):
        if not env.closed:
            ask = env.env_method if isinstance(env, vec_env.SubprocVecEnv) else env.call
            yield from (re.findall(r"<(\w+)(?=[< ])", described) for described in set(ask("__str__")))
    elif isinstance(env, vector.VectorWrapper):
        yield from ([env, *stack] for stack in _stacks(env.env))
    else:
        yield layers(env)


def _mode(stack: list[Any]) -> str | None:
    *outer, base = stack
    is_ours = isinstance(base, SliceEnv | SliceVectorEnv)
    mode = "absolute" if is_ours or (isinstance(base, str) and base in _our_env_names()) else None
    for layer in outer:
        kind = _class_of(layer)
        if known := next((known for known in _MODES if _behaves_as(kind, known, "action", "actions")), None):
            mode = _MODES[known]
        elif kind not in (wrappers.ClipAction, vector_wrappers.ClipAction) and not _is_harmless(kind):
            name = layer if isinstance(layer, str) else kind.__name__
            if not is_ours or not _passes_through(layer, base):
                raise _unknown(name)
            note(f"Its env's {name} changed no observation or action in a trial, so it was assumed never to.")
    return mode


def _our_env_names() -> list[str]:
    return [str(gym.spec(task.env_id).entry_point).rpartition(":")[2] for task in all_versions()]


def _class_of(layer: Any) -> type:
    """A layer's class. For a layer that is known only by name, the one loaded wrapper of that name, or `object`."""
    if not isinstance(layer, str):
        return type(layer)
    family: list[type] = [gym.Wrapper]
    for kind in family:
        family += kind.__subclasses__()
    named = {kind for kind in family if kind.__name__ == layer}
    return named.pop() if len(named) == 1 else object


def _behaves_as(kind: type, known: type, *further: str) -> bool:
    same = (getattr(kind, name, None) is getattr(known, name, None) for name in ("step", "reset", *further))
    return issubclass(kind, known) and all(same)


def _is_harmless(kind: type) -> bool:
    return any(_behaves_as(kind, known) for known in _HARMLESS)


def _trial_env(base: Any, envs: int | None) -> Any:
    """A new env like the model's, which a trial may disturb."""
    env_id, options = base.task.env_id, {"scenario": base.scenario, "forecaster": "linear", "worlds": 1}
    with warnings.catch_warnings(action="ignore", category=DataNotice):
        return gym.make_vec(env_id, envs, **options) if envs else gym.make(env_id, **options).unwrapped


class _StepRecorder:
    """Records the observations and actions that pass between a wrapper and the env beneath it."""

    env: Any
    actions_seen: list[Any]

    def reset(self, **arguments: Any) -> Any:
        outcome = self.env.reset(**arguments)
        self.observation, self.actions_seen = outcome[0].copy(), []
        return outcome

    def step(self, action: Any) -> Any:
        outcome = self.env.step(action)
        self.observation = outcome[0].copy()
        self.actions_seen.append(np.array(action))
        return outcome


class _SingleStepRecorder(_StepRecorder, gym.Wrapper[Any, Any, Any, Any]): ...


class _VectorStepRecorder(_StepRecorder, vector.VectorWrapper): ...


def _passes_through(wrapper: Any, models_env: Any) -> bool:
    """Whether a copy of the wrapper leaves every observation and action unchanged in a trial episode."""

    def same(one: Any, other: Any) -> bool:
        return np.shape(one) == np.shape(other) and np.allclose(one, other, rtol=0, atol=1e-6)

    batched, rng = isinstance(wrapper, vector.VectorWrapper), np.random.default_rng(0)
    base = _trial_env(models_env, wrapper.num_envs if batched else None)
    tap = _VectorStepRecorder(base) if batched else _SingleStepRecorder(base)
    try:
        with seeded_globals(0):
            trial = copy.deepcopy(wrapper, {id(wrapper.unwrapped): base, id(wrapper.env): tap})
            observation, *_ = trial.reset(seed=0)
            for step in range(_TRIAL_STEPS):
                if not same(observation, tap.observation):
                    return False
                action = rng.uniform(-1, 1, base.action_space.shape).astype(np.float32)
                observation, _, terminated, truncated, _ = trial.step(action.copy())
                if len(tap.actions_seen) != step + 1 or not same(action, tap.actions_seen[-1]):
                    return False
                if np.any(terminated | truncated):
                    break
    except Exception:
        return False
    return True
