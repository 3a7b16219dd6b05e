"""Subclasses of the built-in tasks that change the reward."""

import numpy as np

import isac_gym


class _ChargesForSensing:
    def extra_cost(self, network, plan, info):
        reach = plan.subregion_radius_m / network.roi_radius_m
        return 2 * (1 - plan.comm_probability) + 0.3 * reach + 0.5 * info["cost"] + 0.01 * network.cells


@isac_gym.register_task
class Green(_ChargesForSensing, isac_gym.tasks.Provisioning):
    name = "green"


@isac_gym.register_task
class GreenPlanning(_ChargesForSensing, isac_gym.tasks.Planning):
    name = "green-planning"


@isac_gym.register_task
class Strict(Green):
    """Charges for a window under the service level, and for each change of the radius since two windows before."""

    name, score_columns = "strict", (*Green.score_columns, "missed")

    def score(self, episode, plans):
        scores = super().score(episode, plans)
        missed, radii = 1.0 * (scores["sensing_satisfaction"] < 0.99), np.append([0, 0], plans[:, 0])
        return scores | {"reward": scores["reward"] - 100 * missed - np.abs(radii[2:] - radii[:-2]), "missed": missed}


@isac_gym.register_task
class StrictPlanning(isac_gym.tasks.Planning):
    name = "strict-planning"

    def score(self, episode, plans):
        scores = super().score(episode, plans)
        return scores | {"reward": scores["reward"] - 3.0 * (scores["satisfaction"] < 0.99)}


@isac_gym.register_task
class Adjustable(isac_gym.tasks.Provisioning):
    """Tests set `cost`."""

    name, cost = "adjustable", None

    def extra_cost(self, network, plan, info):
        return Adjustable.cost(plan, info)


class ByAps:
    def plan(self, briefing):
        return isac_gym.Plan(0, 1, 260, 0, 5, 1e10)
