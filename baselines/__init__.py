"""The paper's planners and ours. Each registers under the entry-point group `isac_gym.policies`."""

from isac_gym.baselines.closed_form import closed_form_plan

__all__ = ["closed_form_plan"]
