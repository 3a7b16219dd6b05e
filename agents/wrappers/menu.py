"""The menu of Provisioning-v1 actions behind `DiscreteAction`. Stored agents depend on it exactly as it is."""

from itertools import product
from typing import Any

import numpy as np
from gymnasium.spaces import Discrete, MultiDiscrete, Space

from isac_gym.support.arrays import Floats32
from isac_gym.support.errors import InputError

LEVELS: tuple[tuple[float, ...], ...] = (
    (-0.78, -0.32, -0.14, -0.03),  # the radius
    (-0.39, -0.18, 0.24),  # sensing slots
    (-0.16,),  # subcarriers
    (0.27,),  # device bands
    (-0.7, -0.6, -0.5, -0.35, -0.26, 0.02),  # AP capacity
    (-0.14,),  # how much of a surplus is kept
)
"""The values that each of the action's six entries may take. benchmarks/discrete_menu.py chose them."""

MENU: Floats32 = np.array(list(product(*LEVELS)), np.float32)
"""Every combination of the levels, with the last entry changing fastest."""
MENU.setflags(write=False)

_CHOICES = tuple(len(levels) for levels in LEVELS if len(levels) > 1)  # an entry with one level offers no choice
_TAG = "isac_gym_menu"


def menu_space(multi: bool) -> Space[Any]:
    """A space that is marked as the menu's. SB3 saves a model's space, and the mark with it."""
    space: Space[Any] = MultiDiscrete(list(_CHOICES)) if multi else Discrete(len(MENU))
    setattr(space, _TAG, True)
    return space


def is_menu_space(space: Any) -> bool:
    return hasattr(space, _TAG)


def menu_actions(choices: Any, space: Space[Any], batch: tuple[int, ...] = ()) -> Floats32:
    """The env's action for a choice from a `menu_space`, or for a batch of them."""
    sizes, shape = (_CHOICES, (*batch, len(_CHOICES))) if space.shape else ((len(MENU),), batch)
    given = np.asarray(choices.detach().cpu() if hasattr(choices, "detach") else choices)
    if given.dtype.kind not in "iu" or given.shape not in (shape, (*shape, 1)):
        raise InputError(f"An action of {space} must be whole numbers of shape {shape}, not {choices!r:.60}.")
    indices = given.reshape(*batch, len(sizes))
    if ((indices < 0) | (indices >= sizes)).any():
        raise InputError(f"The action {choices!r:.60} lies outside {space}. Count the choices from 0.")
    return MENU.take(np.ravel_multi_index(tuple(indices.T), sizes), axis=0)
