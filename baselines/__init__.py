"""The paper's planners and ours. Each registers under the entry-point group `isac_gym.policies`."""

from isac_gym.baselines.closed_form import closed_form_plan
from isac_gym.baselines.provisioning.mpc import MpcPlanner
from isac_gym.baselines.provisioning.satisfaction import SatisfactionPlanner
from isac_gym.baselines.steering import SteeredPolicy

__all__ = ["MpcPlanner", "SatisfactionPlanner", "SteeredPolicy", "closed_form_plan"]
