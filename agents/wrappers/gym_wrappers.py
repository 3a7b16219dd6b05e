"""Action and reward wrappers, each for a single env and for the native vector env."""

import pkgutil
from collections.abc import Callable
from contextlib import suppress
from itertools import pairwise
from typing import Any, ClassVar, SupportsFloat

import gymnasium as gym
import numpy as np
from gymnasium import wrappers
from gymnasium.spaces import Space
from gymnasium.vector import VectorActionWrapper, VectorEnv, VectorRewardWrapper, VectorWrapper
from gymnasium.wrappers import vector as vector_wrappers

from isac_gym.agents.wrappers.action_modes import action_mode
from isac_gym.agents.wrappers.layers import layers
from isac_gym.agents.wrappers.rollouts import dt_rewards
from isac_gym.envs.single import SliceEnv
from isac_gym.envs.vector import SliceVectorEnv
from isac_gym.episodes.actions import action_space, checked_actions
from isac_gym.episodes.episode import Episode
from isac_gym.episodes.rules import Rules
from isac_gym.network.delivery import total_cost
from isac_gym.network.service import reward
from isac_gym.support.arrays import Floats, Floats32
from isac_gym.support.errors import InputError
from isac_gym.support.seeding import seeded_globals
from isac_gym.tasks.extra_costs import EXTRA_COST

_MODE_TAG = "isac_gym_action_mode"
_CLIPPERS = (wrappers.ClipAction, vector_wrappers.ClipAction)
_REWARD_CHANGERS = (gym.RewardWrapper, VectorRewardWrapper, wrappers.NormalizeReward, vector_wrappers.NormalizeReward)


def mode_of(*spaces: Space[Any] | None) -> str:
    """The action mode that any of the spaces belongs to. SB3 saves a model's space, and the mode with it."""
    return next((str(getattr(space, _MODE_TAG)) for space in spaces if hasattr(space, _MODE_TAG)), "absolute")


def _tagged_space(wrapper: Any, env: Any) -> Space[Floats32]:
    """An action space marked with the wrapper's mode."""
    if (task := env.unwrapped.task).env_version and wrapper.mode not in task.action_modes:
        raise InputError(
            f"{type(wrapper).__name__} makes version 0's actions, and those of {task.env_id} follow the forecast "
            "already. Leave it out."
        )
    check_actions_reach_env(wrapper, env)
    space = action_space()
    setattr(space, _MODE_TAG, wrapper.mode)
    return space


def check_actions_reach_env(wrapper: Any, env: Any) -> None:
    """Refuse wrappers beneath an action wrapper that change what actions mean."""
    for layer, inner in pairwise(layers(env)):
        if isinstance(layer, _ModeAction | _VectorModeAction):
            raise InputError(f"This env already takes {layer.mode} actions. Use one action wrapper only.")
        if not isinstance(layer, _CLIPPERS) and _reads_actions_otherwise(layer, inner):
            raise _order_error(wrapper, type(layer).__name__, "actions")


def _reads_actions_otherwise(layer: Any, inner: Any) -> bool:
    """Whether a wrapper changes what actions mean. A fixed map of them does; noise and safety limits do not."""
    if layer.action_space != inner.action_space and not isinstance(inner, _CLIPPERS):
        return True
    if not isinstance(layer, gym.ActionWrapper | VectorActionWrapper):
        return False
    translate = layer.action if isinstance(layer, gym.ActionWrapper) else layer.actions
    samples = np.random.default_rng(0).uniform(-1, 1, (16, *inner.action_space.shape)).astype(np.float32)
    with suppress(Exception), seeded_globals(0):  # it may need an episode under way
        mapped = [(np.array(translate(sample.copy())), np.array(translate(sample.copy()))) for sample in samples]
        return all(
            np.array_equal(once, again) and not np.allclose(once, sample, atol=1e-6)
            for sample, (once, again) in zip(samples, mapped, strict=True)
        )
    return False


def _order_error(wrapper: Any, culprit: str, what: str) -> InputError:
    name = type(wrapper).__name__
    return InputError(
        f"{name} works on the env's own {what}, but {culprit} beneath it changes them. Put {name} first, and the "
        "other wrapper around it."
    )


def single_env_in(env: gym.Env[Any, Any]) -> SliceEnv:
    """The isac-gym env beneath any wrappers. Raises `InputError` for any other env."""
    if not isinstance(env.unwrapped, SliceEnv):
        raise InputError(
            'This wrapper takes an env from gym.make("isac_gym/Planning-v0"). Batches have Vector... ones.'
        )
    return env.unwrapped


def batch_env_in(env: VectorEnv) -> SliceVectorEnv:
    """The native isac-gym vector env beneath any wrappers. Raises `InputError` for any other env."""
    if not isinstance(env.unwrapped, SliceVectorEnv):
        raise InputError('This wrapper takes the native env from gym.make_vec("isac_gym/Planning-v0").')
    return env.unwrapped


def _translated(base: SliceEnv | SliceVectorEnv, mode_name: str, actions: Floats) -> Floats32:
    mode = action_mode(base.task.name, mode_name)
    if isinstance(base, SliceEnv):
        contexts = base._contexts(mode)
        return mode.env_actions(base.rules, *contexts, actions, base.held_rows)
    return mode.batch_actions(base.rules_in_play(), *base.derived_table(mode), actions, base.held_rows)


class _ModeAction(gym.ActionWrapper[Floats32, Floats32, Floats32], gym.utils.RecordConstructorArgs):
    mode: ClassVar[str]

    def __init__(self, env: gym.Env[Floats32, Floats32]) -> None:
        self._base = single_env_in(env)
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.ActionWrapper.__init__(self, env)
        self.action_space = _tagged_space(self, env)

    def action(self, action: Floats32) -> Floats32:
        return _translated(self._base, self.mode, checked_actions(action, (6,))[None])[0]


class _VectorModeAction(VectorActionWrapper):
    mode: ClassVar[str]

    def __init__(self, env: VectorEnv) -> None:
        self._base = batch_env_in(env)
        super().__init__(env)
        self.autoreset_mode = self._base.autoreset_mode  # TorchRL reads it from the outermost layer
        self.single_action_space = _tagged_space(self, env)

    def actions(self, actions: Any) -> Any:
        return _translated(self._base, self.mode, checked_actions(actions, (self.num_envs, 6)))


class RelativeAction(_ModeAction):
    """Actions relative to forecast demand, for either v0 env. It refuses to lie on a wrapper that rescales actions.

    ## Planning
    It reads the independent model's forecast and the last census. f(a) = 2^(a/4 + 3a³/4) runs from ½ to 2, and is
    gentle near 0, where small margins are decided.

    | entry | sets |
    | --- | --- |
    | 0 | D_max = √f × the safe radius |
    | 1 | sensing slots for f × the targets within safe reach |
    | 2 | X_c = f × the need |
    | 3 | X_I costs 0 to 40% of sensing by APs alone |
    | 4 | X_A covers the AP's targets, plus (f − 1) × demand |
    | 5 | F covers f × demand, less what devices track |

    ## Provisioning
    It plans the coming window with `mpc`'s model of service, among half as many amounts, and the agent says what will
    be wanted later. It maximises expected reward plus κ × the rent of what will be wanted again. The *need* is the
    best amount if set-up were free.

    - Entry 0 multiplies the worth of service by 2^a.
    - Entry 1 makes what will be wanted uncertain by 4^a/4 of itself.
    - Entries 2 to 4 expect 2^(a + 2a³) times the need for X_c, X_I and AP capacity. At −1 they plan for little beyond
      one window.
    - Entry 5 counts X_I and the AP by their total rent (−1), or separately (+1).
    """

    mode = "relative"


class ResidualAction(_ModeAction):
    """Actions that adjust `dt`'s plan, for either v0 env. All zeros plays that plan. f is `RelativeAction`'s.

    | entry | sets |
    | --- | --- |
    | 0 | D_max × √f |
    | 1 | (1 − ρ_c) × f |
    | 2 | X_c × f |
    | 3 | X_I ± 3, or ± half |
    | 4 | X_A ± 1.5, or ± half |
    | 5 | F, plus CPU for (f − 1) × demand |
    """

    mode = "residual"


class VectorRelativeAction(_VectorModeAction):
    """`RelativeAction` for a batch."""

    mode = "relative"


class VectorResidualAction(_VectorModeAction):
    """`ResidualAction` for a batch."""

    mode = "residual"


def _check_reward_wrappers(wrapper: Any, env: Any) -> bool:
    """Refuse wrappers beneath a reward wrapper that are known to change the reward.

    Returns whether there are unknown wrappers, in which case each step's rewards must be checked.
    """
    beneath = layers(env)[:-1]
    for layer in beneath:
        if isinstance(layer, (*_REWARD_CHANGERS, RelativeReward, VectorRelativeReward)):
            raise _order_error(wrapper, type(layer).__name__, "rewards")
    ours = (_ModeAction, _VectorModeAction, wrappers.OrderEnforcing, wrappers.PassiveEnvChecker)
    return not all(isinstance(layer, ours) for layer in beneath)


def _check_rewards(wrapper: Any, rules: Rules, rewards: Any, info: Any, played: Any = True) -> None:
    """Refuse rewards that a wrapper has changed, by recomputing the env's own from the terms in `info`.

    Nothing is checked if the task overrides `score`, since `info` then does not determine the reward.
    """
    has_terms = isinstance(info, dict) and "consumption" in info and "satisfaction" in info
    if has_terms and not wrapper.unwrapped.task.overrides_score:
        spent = total_cost(info["consumption"], info.get("setup", 0.0), rules.setup_windows)
        expected = reward(rules.objective, spent, info["satisfaction"]) - info.get(EXTRA_COST, 0.0)
        if np.any(played & (np.abs(rewards - expected) > 1e-5)):
            raise _order_error(wrapper, "a wrapper", "rewards")


def _usual_baseline(base: Any) -> Callable[[Episode], Floats]:
    """The function that gives the rewards to subtract.

    It is the task's own baseline, except that every version 0 env keeps `dt`'s, as in earlier releases.
    """
    return pkgutil.resolve_name(base.task.reward_baseline) if base.task.env_version else dt_rewards


class RelativeReward(gym.Wrapper[Floats32, Floats32, Floats32, Floats32], gym.utils.RecordConstructorArgs):
    """Subtracts a baseline's reward in the same window, which leaves the best policy unchanged.

    The baseline is `dt` on a v0 env, and the all-zero action on v1.
    """

    def __init__(self, env: gym.Env[Floats32, Floats32]) -> None:
        self._base, self._checks_rewards = single_env_in(env), _check_reward_wrappers(self, env)
        self._baseline = _usual_baseline(self._base)
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.Wrapper.__init__(self, env)

    def step(self, action: Floats32) -> tuple[Floats32, SupportsFloat, bool, bool, dict[str, Any]]:
        (reference,) = np.take(*self._base._table(self._baseline))
        observation, earned, terminated, truncated, info = self.env.step(action)
        if self._checks_rewards:
            _check_rewards(self, self._base.rules, earned, info)
        return observation, float(earned) - float(reference), terminated, truncated, info


class VectorRelativeReward(VectorWrapper):
    """`RelativeReward` for a batch. `baseline` gives the rewards to subtract: one per step of an episode, then 0."""

    def __init__(self, env: VectorEnv, baseline: Callable[[Episode], Floats] | None = None) -> None:
        self._base, self._checks_rewards = batch_env_in(env), _check_reward_wrappers(self, env)
        self._baseline = baseline or _usual_baseline(self._base)
        super().__init__(env)
        self.autoreset_mode = self._base.autoreset_mode

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        reference = np.take(*self._base.derived_table(self._baseline))
        in_play = (
            self._base.rules_in_play() if self._checks_rewards else []
        )  # before an ended env moves to another site
        observations, rewards, terminations, truncations, info = self.env.step(actions)
        # An env that only resets in this step has no figures, and its reward stays 0.
        played = (
            np.array([bool(own.keys() - {"site"}) for own in info])
            if isinstance(info, list)
            else info.get("_satisfaction", True)
        )
        for rules, envs in in_play:
            under_rules = np.zeros(self.num_envs, dtype=bool)
            under_rules[envs] = True
            _check_rewards(self, rules, rewards, info, played & under_rules)
        return observations, rewards - reference * played, terminations, truncations, info
