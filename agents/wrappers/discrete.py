"""`DiscreteAction`, for a single env and for the native vector env."""

from typing import Any

import gymnasium as gym
from gymnasium.spaces import Space
from gymnasium.vector import VectorActionWrapper, VectorEnv
from gymnasium.vector.utils import batch_space

from isac_gym.agents.wrappers.gym_wrappers import batch_env_in, check_actions_reach_env, single_env_in
from isac_gym.agents.wrappers.menu import MENU, menu_actions, menu_space
from isac_gym.support.arrays import Floats32
from isac_gym.support.errors import InputError
from isac_gym.tasks.provisioning.v1.task import ProvisioningV1


def _checked_space(wrapper: Any, env: Any, multi: bool) -> Space[Any]:
    if not isinstance(task := env.unwrapped.task, ProvisioningV1):
        raise InputError(
            f"{type(wrapper).__name__} offers a menu of Provisioning-v1's actions, and this is {task.env_id}. Use "
            "isac_gym/Provisioning-v1."
        )
    if not isinstance(multi, bool):
        raise InputError(f"multi must be True or False, not {multi!r}.")
    check_actions_reach_env(wrapper, env)
    return menu_space(multi)


class DiscreteAction(gym.ActionWrapper[Floats32, Any, Floats32], gym.utils.RecordConstructorArgs):
    """A small menu of Provisioning-v1's actions, for DQN and other learners that need a discrete space.

    The menu is every combination of a few levels for each entry of the action. docs/training.md lists them.
    It does no planning, so an agent that uses it counts as unaided.

    Args:
        multi: offer a `MultiDiscrete` space, with a choice for each entry that has several levels. By default the
            space is `Discrete`, and numbers the combinations with the last entry changing fastest.

    Attributes:
        menu: the env's action for each `Discrete` one, of shape (choices, 6).

    Example:
        >>> import gymnasium as gym
        >>> from isac_gym.agents import DiscreteAction
        >>> env = DiscreteAction(gym.make("isac_gym/Provisioning-v1", forecaster="linear"))
        >>> env.menu.shape == (env.action_space.n, 6)
        True
    """

    menu = MENU

    def __init__(self, env: gym.Env[Floats32, Floats32], multi: bool = False) -> None:
        single_env_in(env)
        gym.utils.RecordConstructorArgs.__init__(self, multi=multi)
        gym.ActionWrapper.__init__(self, env)
        self.action_space = _checked_space(self, env, multi)

    def action(self, action: Any) -> Floats32:
        return menu_actions(action, self.action_space)


class VectorDiscreteAction(VectorActionWrapper):
    """`DiscreteAction` for a batch."""

    menu = MENU

    def __init__(self, env: VectorEnv, multi: bool = False) -> None:
        base = batch_env_in(env)
        super().__init__(env)
        self.autoreset_mode = base.autoreset_mode  # TorchRL reads it from the outermost layer
        self.single_action_space = _checked_space(self, env, multi)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    def actions(self, actions: Any) -> Any:
        return menu_actions(actions, self.single_action_space, (self.num_envs,))
