import dataclasses

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

import isac_gym
from isac_gym import InputError, Plan, Scenario, make_policy
from isac_gym.baselines.provisioning import capped_counts
from isac_gym.baselines.provisioning.mpc import MpcPlanner
from isac_gym.baselines.provisioning.satisfaction import SatisfactionPlanner

ID = "isac_gym/Provisioning-v0"
OPTIONS = {"task": "provisioning", "forecaster": "linear", "seeds": 1}
PLANNERS = ["mpc", "lazy", "dt-margin"]


def regrets(policies, scenario):
    return {row["policy"]: row["regret"] for row in isac_gym.leaderboard(policies, scenario, **OPTIONS).rows}


@pytest.mark.parametrize("mean", [0.5, 3, 40])
def test_the_share_under_a_cap_is_close_to_poissons(mean):
    caps, share, sizes = np.ceil(mean + np.sqrt(mean) * np.array([0, 1, 2])), np.zeros(3), np.arange(200)
    capped_counts.add_served_share(mean, 1.0, 1.0, caps, 1.0, share)
    exact = np.minimum(sizes, caps[:, None]) @ stats.poisson.pmf(sizes, mean) / mean
    assert share == pytest.approx(exact, abs=0.02 / mean)


@pytest.mark.parametrize(("mean", "dispersion"), [(0.2, 1), (9, 0.5), (9, 2.5), (900, 1)])
def test_crowds_have_the_mean_and_variance_asked_for(mean, dispersion):
    sizes, weights = capped_counts.cell_size_weights(np.array([float(mean)]), np.ones(1), dispersion)
    assert [weights.sum() * mean, weights @ sizes, weights @ (sizes - mean) ** 2] == pytest.approx(
        [1, 1, dispersion], rel=0.02
    )


def test_looking_ahead_pays_and_nobody_beats_the_oracle():
    world = isac_gym.load_scenario("paper").replace(world={"windows": 80}, drift=[])
    named = {name: name for name in [*PLANNERS, "best-static", "dt", "risk-aware", "oracle"]}
    found = regrets(named | {"myopic": MpcPlanner(horizon=1)}, world)
    assert found.pop("oracle") == pytest.approx(0, abs=1e-12)
    assert 0 < found.pop("mpc") < min(0.03, min(found.values()) / 2)
    assert max(found["lazy"], found["dt-margin"]) < found["dt"] / 4


def test_without_setup_the_horizon_changes_nothing(small):
    found = regrets({"one": MpcPlanner(1), "eight": MpcPlanner(8)}, small.replace(reward={"setup_windows": 0}))
    assert found["one"] == pytest.approx(found["eight"], abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {"world": {"device_density_per_km2": 0.01, "targets_per_device": 0}},
        {"world": {"device_density_per_km2": 0.02, "targets_per_device": 60}},
        {"network": {"device_cpu_hz": 0, "cpu_price": 0, "tracking_rate": 1}},
        {"network": {"tracking_rate": 1e-4, "device_cpu_hz": 1e12, "roi_radius_m": 80}},
        {"reward": {"shortfall_weight": 0, "setup_windows": 1000}},
    ],
)
def test_every_policy_plays_odd_worlds_and_none_beats_the_oracle(small, changes):
    results = isac_gym.leaderboard(None, small.replace(**changes).replace(world={"windows": 16}), **OPTIONS)
    assert results.failed == []
    assert min(row["regret"] for row in results.rows) > -0.005


def test_a_planner_keeps_part_of_a_large_holding_only_if_it_will_be_wanted(small):
    env = gym.make(ID, scenario=small, forecaster="linear").unwrapped
    env.reset(seed=0)
    briefing = dataclasses.replace(env.briefing, holding=Plan(5, 0.5, 5000, 500, 100, 2e11))
    for name in [*PLANNERS, "ppo"]:
        plan = make_policy(name).plan(briefing)
        assert briefing.score(plan)["setup"] == 0
        assert briefing.score(plan)["consumption"] < 90, name


def test_they_refuse_planning_and_stay_off_its_leaderboard(small):
    (row,) = isac_gym.evaluate("mpc", small, seeds=1, forecaster="linear").rows
    assert "--task provisioning" in row["error"]
    assert len(isac_gym.leaderboard(None, small, seeds=1, forecaster="linear").rows) == 13
    with pytest.raises(InputError, match="horizon"):
        MpcPlanner(0)


@pytest.mark.slow
def test_an_assured_satisfaction_is_delivered_and_no_more():
    world = isac_gym.load_scenario("events").replace(world={"windows": 200})
    rows = isac_gym.leaderboard({str(s): SatisfactionPlanner(s) for s in (0.9, 0.95, 0.99)}, world, **OPTIONS).rows
    assert [row["satisfaction"] - float(row["policy"]) for row in rows] == pytest.approx([0] * 3, abs=0.005)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("demand", "most"),
    [
        ({"file": "nyc_taxi.csv", "time": "timestamp"}, 0.08),
        ({"file": "bike_hour.csv", "time": ["dteday", "hr"], "value": "cnt"}, 0.15),
    ],
)
def test_on_real_load(data, demand, most):
    scenario = Scenario(demand=demand | {"file": data / demand["file"]})
    policies = {"mpc": "mpc", "ppo": "ppo", "0.95": SatisfactionPlanner(0.95), "0.99": SatisfactionPlanner(0.99)}
    rows = {row["policy"]: row for row in isac_gym.leaderboard(policies, scenario, **OPTIONS).rows}
    assert rows["mpc"]["regret"] < most
    assert rows["ppo"]["regret"] < 1.4 * rows["mpc"]["regret"]
    assert [rows[name]["satisfaction"] for name in ("0.95", "0.99")] == pytest.approx([0.95, 0.99], abs=0.005)
