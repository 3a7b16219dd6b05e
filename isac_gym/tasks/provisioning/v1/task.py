"""The task `provisioning`, as Provisioning-v1 shows it."""

from typing import Any, ClassVar

import numpy as np
from gymnasium.spaces import Box

from isac_gym.episodes.actions import ActionRanges
from isac_gym.episodes.rules import Rules
from isac_gym.support.arrays import Floats32
from isac_gym.tasks.provisioning import Provisioning
from isac_gym.tasks.provisioning.episode import scales_of
from isac_gym.tasks.provisioning.v1 import observations
from isac_gym.tasks.provisioning.v1.actions import ScaledActions, needs_of
from isac_gym.tasks.provisioning.v1.stepping import ScaledBatchStepper, ScaledStepper


class ProvisioningV1(Provisioning):
    """Provisioning with other spaces. Episodes, briefings, scoring and the oracle are v0's."""

    env_version, observation_names = 1, observations.OBSERVATION_NAMES
    action_modes: ClassVar[dict[str, str]] = {"absolute": Provisioning.action_modes["absolute"]}
    reward_baseline, hyperparameters = "isac_gym.agents.wrappers.rollouts:zero_v1_rewards", "provisioning-v1.toml"
    stepper, batch_stepper = ScaledStepper, ScaledBatchStepper

    def observation_space(self) -> "Box[np.float32]":
        return observations.observation_space()

    def observe(self, briefing: Any) -> Floats32:
        (needs,), (observation,) = observations.briefing_window(briefing)
        observations.show_cover(briefing.network.coefficients, needs, briefing.holding.row, observation)
        return observation

    def could_observe(self, batch: Floats32) -> bool:
        return observations.are_possible(batch)

    def action_map(self, briefing: Any) -> ActionRanges:
        net, mean_targets = briefing.network.coefficients, scales_of(briefing.rules).mean_load.targets_per_device
        return ScaledActions(net, needs_of(net, np.array(briefing.ahead), mean_targets), briefing.holding)

    def to_physical(self, rules: Rules, observation: Floats32) -> dict[str, float]:
        return observations.to_physical(observation)


TASK = ProvisioningV1()
