"""The paper's algorithm, Section V-C: the reference policy."""

from isac_gym.baselines.closed_form import closed_form_plan
from isac_gym.baselines.single_model import ModelPlanner
from isac_gym.episodes.briefing import Briefing
from isac_gym.twin.models import SpatialModel


class DigitalTwinPlanner(ModelPlanner):
    """The paper's planner `dt`: the closed form under the twin's adaptive forecast of the joint model.

    While drift is flagged, it emulates the plans of both spatial models on the last window. It then takes the plan with
    the smaller gap between capacity and demand.
    """

    def spatial_model(self, briefing: Briefing) -> SpatialModel:
        forecast = briefing.forecast
        if not (briefing.independent_drift or briefing.joint_drift):
            return forecast.joint
        models = (forecast.joint, forecast.independent)
        return min(models, key=lambda model: briefing.emulate(closed_form_plan(briefing.network, model)).gap)
