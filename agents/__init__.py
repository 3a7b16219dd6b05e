"""Reinforcement learning on isac-gym: wrappers, `GymAgent`, an adapter for SB3, a differentiable env, and training.

Read `training.run` first, which holds `train`. It writes a `stored.Actor`, which is a policy. `wrappers` shapes what a
learner sees and does, and `differentiable` is the torch copy of Provisioning-v1. `playing` evaluates agents that were
trained elsewhere, and `learned_mpc` is `mpc` with a learned forecast.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from isac_gym.agents.playing.gym_agent import GymAgent
from isac_gym.agents.wrappers.discrete import DiscreteAction, VectorDiscreteAction
from isac_gym.agents.wrappers.gym_wrappers import (
    RelativeAction,
    RelativeReward,
    ResidualAction,
    VectorRelativeAction,
    VectorRelativeReward,
    VectorResidualAction,
)
from isac_gym.agents.wrappers.load_observation import LoadObservation, VectorLoadObservation

if TYPE_CHECKING:
    from isac_gym.agents.differentiable.env import DifferentiableEnv
    from isac_gym.agents.training.run import train
    from isac_gym.agents.wrappers.sb3 import Sb3VecEnv

__all__ = [
    "DifferentiableEnv",
    "DiscreteAction",
    "GymAgent",
    "LoadObservation",
    "RelativeAction",
    "RelativeReward",
    "ResidualAction",
    "Sb3VecEnv",
    "VectorDiscreteAction",
    "VectorLoadObservation",
    "VectorRelativeAction",
    "VectorRelativeReward",
    "VectorResidualAction",
    "train",
]

_NEED_TORCH = {"DifferentiableEnv": "differentiable.env", "Sb3VecEnv": "wrappers.sb3", "train": "training.run"}


def __getattr__(name: str) -> Any:
    if name not in _NEED_TORCH:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_NEED_TORCH[name]}"), name)
