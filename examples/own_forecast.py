"""Scores a seasonal naive forecast by what mpc's decisions cost with it."""

import numpy as np

import isac_gym
from isac_gym.baselines import MpcPlanner
from isac_gym.twin.ahead import HORIZON, LEVELS

WEEK = 168


def seasonal_naive(briefing: isac_gym.Briefing) -> isac_gym.Ahead:
    """Each hour will be as it was a week ago, give or take how wrong that has been in the last week."""
    load = briefing.load
    past = np.nan_to_num(load.own, nan=np.nanmean(load.own)) + 1
    ratios = np.quantile(past[-WEEK:] / past[-2 * WEEK : -WEEK], LEVELS)
    quantiles = past[-WEEK : HORIZON - WEEK, None] * ratios
    return briefing.ahead._replace(device_density_per_m2=quantiles * load.density_per_unit)


if __name__ == "__main__":
    two_days = isac_gym.load_scenario("auckland").replace(world={"windows": 48})
    policies = {"seasonal naive": MpcPlanner(look_ahead=seasonal_naive), "mpc": "mpc"}
    results = isac_gym.evaluate(policies, two_days, task="provisioning", seeds=2, forecaster="linear")
    for row in results.rows:
        print(f"{row['policy']}: regret {row['regret']:.3f}")
