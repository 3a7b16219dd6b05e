"""Privileged policies. They see the coming window, so they are bounds, not competitors."""

from typing import Any

from isac_gym.baselines.closed_form import closed_form_plan
from isac_gym.episodes.briefing import Briefing, Preview
from isac_gym.network.plan import Plan
from isac_gym.support.errors import InputError
from isac_gym.tasks import find_task
from isac_gym.tasks.level_oracle import oracle_at_level


def required_preview(preview: Any) -> Any:
    """The preview that a privileged policy was given. Raises `InputError` if it was called without one."""
    if preview is None:
        raise InputError("This policy needs the coming window. Call plan(briefing, env.unwrapped.preview()).")
    return preview


class IdealJointPlanner:
    """The closed form under the joint model, fitted to the coming window itself."""

    privileged = True

    def plan(self, briefing: Briefing, preview: Preview | None = None) -> Plan:
        return closed_form_plan(briefing.network, required_preview(preview).estimate.joint)


class IdealIndependentPlanner:
    """The closed form under the independent model, fitted to the coming window itself."""

    privileged = True

    def plan(self, briefing: Briefing, preview: Preview | None = None) -> Plan:
        return closed_form_plan(briefing.network, required_preview(preview).estimate.independent)


class Oracle:
    """The task's oracle: the best plan for the coming window, or its plan in the best sequence where plans are held.

    At a service level it plays the cheapest sequence found that meets the level in the episode.
    """

    privileged = True

    def plan(self, briefing: Briefing, preview: Preview | None = None) -> Plan:
        task, episode = find_task(briefing.rules.task), getattr(required_preview(preview), "episode", None)
        if episode is None or episode.rules.satisfaction is None:
            return task.oracle_plan(briefing, preview)
        return Plan.from_row(oracle_at_level(task, episode).plans[briefing.window - 1].tolist())
