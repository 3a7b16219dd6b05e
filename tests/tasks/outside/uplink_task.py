"""A task from outside the package: only communication counts, and only the last device density is observed."""

import numpy as np
from gymnasium.spaces import Box

import isac_gym
from isac_gym.episodes.actions import ActionRanges
from isac_gym.episodes.rules import Observer
from isac_gym.network.service import SCORE_COLUMNS, plan_by_aps, reward, score_plan, score_plans


class LastDensity(Observer):
    def observe(self, network, trace, censuses, history):
        relative = censuses.column("device_density_per_m2")[history - 1 :] / self.typical.device_density_per_m2
        return np.tanh(relative)[:, None].astype(np.float32)


@isac_gym.register_task
class Uplink(isac_gym.Task):
    name, observation_names = "uplink", ("last_density",)

    def observation_space(self):
        return Box(0, 1, (1,), np.float32)

    def observer(self, builder):
        return LastDensity(builder.rules.observations.typical)

    def action_ranges(self, builder):
        most = plan_by_aps(builder.world.network, *builder.world.peak_load)
        return ActionRanges(isac_gym.Plan(0, 0.5, 0, 0, 0, 0), isac_gym.Plan(1, 1, most.comm_subcarriers, 1, 1, 1))

    def score(self, episode, plans):
        network, objective = episode.rules.network, episode.rules.objective
        scores = dict(zip(SCORE_COLUMNS, score_plans(network, objective, plans, episode.played).T, strict=True))
        served = scores["comm_satisfaction"]
        earned = reward(objective, scores["consumption"], served)
        return scores | {"reward": earned, "satisfaction": served, "cost": 1 - served}

    def oracle_plan(self, briefing, preview):
        """The best number of subcarriers, found by trying each."""
        network, objective = briefing.network, briefing.rules.objective
        enough = plan_by_aps(network, preview.census.device_density_per_m2, 0.0).comm_subcarriers
        plans = [isac_gym.Plan(0, 1, count, 0, 0, 0) for count in range(enough + 2)]
        scores = [score_plan(network, objective, plan, preview.census) for plan in plans]
        return plans[np.argmax([reward(objective, s["consumption"], s["comm_satisfaction"]) for s in scores])]


class AllSubcarriers:
    def plan(self, briefing):
        return briefing.rules.actions.highest
