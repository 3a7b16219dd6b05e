"""The paper's benchmarks that trust one spatial model throughout."""

from abc import ABC, abstractmethod

from isac_gym.baselines.closed_form import closed_form_plan
from isac_gym.episodes.briefing import Briefing
from isac_gym.network.plan import Plan
from isac_gym.twin.models import SpatialModel


class ModelPlanner(ABC):
    """The closed form, applied to whichever model a subclass picks from the briefing."""

    @abstractmethod
    def spatial_model(self, briefing: Briefing) -> SpatialModel: ...

    def plan(self, briefing: Briefing) -> Plan:
        return closed_form_plan(briefing.network, self.spatial_model(briefing))


class JointPlanner(ModelPlanner):
    """The closed form under the frozen forecast of the joint model."""

    def spatial_model(self, briefing: Briefing) -> SpatialModel:
        return briefing.frozen_forecast.joint


class IndependentPlanner(ModelPlanner):
    """The closed form under the frozen forecast of the independent model."""

    def spatial_model(self, briefing: Briefing) -> SpatialModel:
        return briefing.frozen_forecast.independent


class UpdatedJointPlanner(ModelPlanner):
    """The closed form under the adaptive forecast of the joint model. Unlike `dt`, it never switches models."""

    def spatial_model(self, briefing: Briefing) -> SpatialModel:
        return briefing.forecast.joint
