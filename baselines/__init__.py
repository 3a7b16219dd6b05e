"""The paper's planners and ours. Each registers under the entry-point group `isac_gym.policies`.

Read `closed_form` first, which is the paper's solution for one spatial model. `single_model` and `dt` choose that
model, and `risk_aware` is our planner for the same task. `provisioning` holds the planners that look ahead, `steering`
holds a policy to a service level, and `reproduction` runs the paper's experiments.
"""

from isac_gym.baselines.closed_form import closed_form_plan
from isac_gym.baselines.provisioning.mpc import MpcPlanner
from isac_gym.baselines.provisioning.satisfaction import SatisfactionPlanner
from isac_gym.baselines.steering import SteeredPolicy

__all__ = ["MpcPlanner", "SatisfactionPlanner", "SteeredPolicy", "closed_form_plan"]
