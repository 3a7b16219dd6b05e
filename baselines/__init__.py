"""The paper's planners and ours. Each registers under the entry-point group `isac_gym.policies`."""

from isac_gym.baselines.closed_form import closed_form_plan
from isac_gym.baselines.provisioning.mpc import MpcPlanner

__all__ = ["MpcPlanner", "closed_form_plan"]
