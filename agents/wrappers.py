"""Action and reward wrappers, each for a single env and for the native vector env."""

from typing import Any, ClassVar, SupportsFloat

import gymnasium as gym
import numpy as np
from gymnasium.spaces import Space
from gymnasium.vector import VectorActionWrapper, VectorEnv, VectorWrapper

from isac_gym.agents.action_modes import ACTION_MODES
from isac_gym.envs.planning import PlanningEnv
from isac_gym.envs.vector import PlanningVectorEnv
from isac_gym.episodes.actions import action_space, checked_actions
from isac_gym.episodes.episode import Episode
from isac_gym.network.service import score_plans
from isac_gym.support.arrays import Floats, Floats32
from isac_gym.support.errors import InputError

_MODE_TAG = "isac_gym_action_mode"


def mode_of(space: Space[Any] | None) -> str:
    """The action mode that a space belongs to. SB3 saves the space with a model, and so remembers its wrapper."""
    return str(getattr(space, _MODE_TAG, "absolute"))


def _tagged_space(mode: str, inner: Space[Any]) -> Space[Floats32]:
    if mode_of(inner) != "absolute":
        raise InputError(f"This env already takes {mode_of(inner)} actions. Use one action wrapper only.")
    space = action_space()
    setattr(space, _MODE_TAG, mode)
    return space


def _single(env: gym.Env[Any, Any]) -> PlanningEnv:
    if not isinstance(env.unwrapped, PlanningEnv):
        raise InputError(
            'This wrapper takes an env from gym.make("isac_gym/Planning-v0"). Batches have Vector... ones.'
        )
    return env.unwrapped


def _batch(env: VectorEnv) -> PlanningVectorEnv:
    if not isinstance(env.unwrapped, PlanningVectorEnv):
        raise InputError('This wrapper takes the native env from gym.make_vec("isac_gym/Planning-v0").')
    return env.unwrapped


class _ModeAction(gym.ActionWrapper[Floats32, Floats32, Floats32], gym.utils.RecordConstructorArgs):
    mode: ClassVar[str]

    def __init__(self, env: gym.Env[Floats32, Floats32]) -> None:
        self._base = _single(env)
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.ActionWrapper.__init__(self, env)
        self.action_space = _tagged_space(self.mode, env.action_space)

    def action(self, action: Floats32) -> Floats32:
        mode = ACTION_MODES[self.mode]
        return mode.env_actions(self._base.rules, self._base.derived_rows(mode), checked_actions(action, (6,))[None])[0]


class _VectorModeAction(VectorActionWrapper):
    mode: ClassVar[str]

    def __init__(self, env: VectorEnv) -> None:
        self._base = _batch(env)
        super().__init__(env)
        self.single_action_space = _tagged_space(self.mode, env.single_action_space)

    def actions(self, actions: Any) -> Any:
        mode, values = ACTION_MODES[self.mode], checked_actions(actions, (self.num_envs, 6))
        return mode.env_actions(self._base.rules, self._base.derived_rows(mode), values)


class RelativeAction(_ModeAction):
    """Actions relative to forecast demand. docs/training.md gives each entry's meaning."""

    mode = "relative"


class ResidualAction(_ModeAction):
    """Actions that adjust `dt`'s plan. All zeros plays that plan."""

    mode = "residual"


class VectorRelativeAction(_VectorModeAction):
    """`RelativeAction` for a batch."""

    mode = "relative"


class VectorResidualAction(_VectorModeAction):
    """`ResidualAction` for a batch."""

    mode = "residual"


def reference_rewards(episode: Episode) -> Floats:
    """`dt`'s reward at each step, and 0 after the last."""
    plans = np.ascontiguousarray(episode.derived(ACTION_MODES["residual"])[:-1, :6])
    return np.append(score_plans(episode.rules.network, episode.rules.objective, plans, episode.played)[:, 0], 0.0)


class RelativeReward(gym.Wrapper[Floats32, Floats32, Floats32, Floats32], gym.utils.RecordConstructorArgs):
    """The reward minus `dt`'s in the same window. The best policy is unchanged."""

    def __init__(self, env: gym.Env[Floats32, Floats32]) -> None:
        self._base = _single(env)
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.Wrapper.__init__(self, env)

    def step(self, action: Floats32) -> tuple[Floats32, SupportsFloat, bool, bool, dict[str, Any]]:
        (reference,) = self._base.derived_rows(reference_rewards)
        observation, reward, terminated, truncated, info = self.env.step(action)
        return observation, float(reward) - float(reference), terminated, truncated, info


class VectorRelativeReward(VectorWrapper):
    """`RelativeReward` for a batch."""

    def __init__(self, env: VectorEnv) -> None:
        self._base = _batch(env)
        super().__init__(env)

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        reference = self._base.derived_rows(reference_rewards)
        observations, rewards, terminations, truncations, info = self.env.step(actions)
        return observations, rewards - reference, terminations, truncations, info
