"""Policies that ignore the twin's forecasts."""

import numpy as np

from isac_gym.baselines.single_model import ModelPlanner
from isac_gym.episodes.briefing import Briefing
from isac_gym.network.plan import PLAN_FIELDS, Plan
from isac_gym.twin.models import SpatialModel


class StaticPlanner(ModelPlanner):
    """Plays one plan throughout: the closed form for the history's peak under the joint model."""

    def spatial_model(self, briefing: Briefing) -> SpatialModel:
        return briefing.history_peak.joint


class RandomPlanner:
    """Plays actions that are drawn uniformly from the action space."""

    def __init__(self) -> None:
        self.reset(0)

    def reset(self, seed: int) -> None:
        self._rng = np.random.default_rng(seed)

    def plan(self, briefing: Briefing) -> Plan:
        return briefing.rules.actions.decode(self._rng.uniform(-1, 1, len(PLAN_FIELDS)))
