"""Scores a seasonal naive forecast by what mpc's decisions cost with it."""

import numpy as np

import isac_gym
from isac_gym.baselines import MpcPlanner
from isac_gym.twin.ahead import HORIZON, LEVELS

SEASONS = (168, 24, 1)  # in windows: a week and a day of hours, and the last window alone
FLOOR_DEVICES = 1  # keeps ratios finite through empty nights


def past_densities(briefing: isac_gym.Briefing) -> np.ndarray:
    """The devices per m² in past windows: from the load history if the scenario has one, and else as counted."""
    load = briefing.load
    if load is None or np.isnan(load.own).all():
        return briefing.estimates[:, 0]
    return np.nan_to_num(load.own, nan=np.nanmean(load.own)) * load.density_per_unit


def seasonal_naive(briefing: isac_gym.Briefing) -> isac_gym.Ahead:
    """Each window will be as it was a season ago, give or take how wrong that has been in the last week.

    The season is the longest of which the past holds two.
    """
    past = past_densities(briefing) + FLOOR_DEVICES / briefing.network.area_m2
    season = next(windows for windows in SEASONS if 2 * windows <= len(past))
    errors = past[season:] / past[:-season]
    ratios = np.quantile(errors[-max(SEASONS) :], LEVELS)
    quantiles = np.resize(past[-season:], HORIZON)[:, None] * ratios
    return briefing.ahead._replace(device_density_per_m2=quantiles)


if __name__ == "__main__":
    two_days = isac_gym.load_scenario("auckland").replace(world={"windows": 48})
    policies = {"seasonal naive": MpcPlanner(look_ahead=seasonal_naive), "mpc": "mpc"}
    results = isac_gym.evaluate(policies, two_days, task="provisioning", seeds=2, forecaster="linear")
    for row in results.rows:
        print(f"{row['policy']}: regret {row['regret']:.3f}")
