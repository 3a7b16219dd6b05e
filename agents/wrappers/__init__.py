"""What a learner sees and does: action and reward wrappers, and the adapter for Stable-Baselines3."""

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

# A stored EnvSpec names the wrappers by this path.
__all__ = [
    "DiscreteAction",
    "LoadObservation",
    "RelativeAction",
    "RelativeReward",
    "ResidualAction",
    "VectorDiscreteAction",
    "VectorLoadObservation",
    "VectorRelativeAction",
    "VectorRelativeReward",
    "VectorResidualAction",
]
