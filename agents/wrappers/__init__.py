"""What a learner sees and does: action and reward wrappers, and the adapter for Stable-Baselines3.

Read `gym_wrappers` first, for the action and reward wrappers. The maps from actions to plans behind them are in
`action_modes`. `discrete` and `load_observation` hold the other wrappers, and `sb3` holds the adapter.
"""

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
