"""Away from the paper's constants: known faults, and a sample of `benchmarks/odd_networks.py`."""

import dataclasses
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import isac_gym
from isac_gym.agents import RelativeAction
from isac_gym.baselines.provisioning.mpc import MpcPlanner
from isac_gym.network.plan import NOTHING
from isac_gym.tasks import find_task

pytestmark = pytest.mark.filterwarnings("ignore::isac_gym.DataNotice")
QUICK = {"task": "provisioning", "seeds": 1, "forecaster": "linear"}


def case(name, windows=20):
    scenario = isac_gym.load_scenario(Path(__file__).parent / "cases" / f"{name}.toml")
    return scenario.replace(world={"windows": windows, "history_windows": 24})


def regrets(policies, scenario):
    return {row["policy"]: row["regret"] for row in isac_gym.leaderboard(policies, scenario, **QUICK).rows}


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1, 2, 3, 4])
@pytest.mark.parametrize("task", ["planning", "provisioning"])
def test_every_property_holds(monkeypatch, task, seed):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "benchmarks")
    from odd_networks import failures, odd_scenario

    assert list(failures(odd_scenario(seed), task)) == []


def test_nobody_beats_the_oracle_where_a_slot_is_half_of_a_devices_time():
    assert min(regrets(["best-static", "mpc"], case("oracle_beaten")).values()) > -0.005


@pytest.mark.parametrize("changes", [{}, {"network": {"tracking_rate": 0.1, "roi_radius_m": 5}}])
def test_margins_leave_devices_time_to_communicate(changes):
    found = regrets(["dt", "dt-margin", "lazy"], case("many_targets").replace(**changes))
    assert max(found["dt-margin"], found["lazy"]) < found["dt"]


def test_mpc_and_the_relative_action_buy_the_subcarriers_that_their_slots_need():
    scenario = case("small_regions")
    found = regrets(["mpc", "best-static"], scenario)
    assert found["mpc"] < found["best-static"] + 0.05
    for env_id in ("isac_gym/Planning-v0", "isac_gym/Provisioning-v0"):
        env = RelativeAction(gym.make(env_id, scenario=scenario, forecaster="linear"))
        env.reset(seed=0)
        assert np.mean([env.step(np.zeros(6))[4]["comm_satisfaction"] for _ in range(20)]) > 0.97


def test_mpc_makes_a_purchase_that_pays_back_beyond_the_look_ahead():
    scenario = isac_gym.Scenario(world={"windows": 60, "history_windows": 24}, reward={"setup_windows": 24})
    env = gym.make("isac_gym/Provisioning-v0", scenario=scenario, forecaster="linear").unwrapped
    env.reset(seed=0)
    assert MpcPlanner().plan(env.briefing).device_bands > MpcPlanner(horizon=12).plan(env.briefing).device_bands


def test_the_results_say_when_the_oracle_is_beaten(monkeypatch):
    idle = lambda self, episode: np.tile(NOTHING.row, (episode.windows, 1))  # noqa: E731
    monkeypatch.setattr(type(find_task("provisioning")), "oracle_plans", idle)
    notices = isac_gym.leaderboard(["lazy"], case("many_targets", 4), **QUICK).document["notices"]
    assert [n["policy"] for n in notices if "beyond the oracle's tolerance of 0.005" in n["text"]] == ["lazy"]


@pytest.mark.parametrize(("weight", "degenerates"), [(0.5, True), (10, False)])
def test_the_results_say_when_the_closed_form_is_worse_than_buying_nothing(weight, degenerates):
    scenario = isac_gym.Scenario(world={"windows": 4, "history_windows": 24}, reward={"shortfall_weight": weight})
    notices = isac_gym.leaderboard("dt", scenario, seeds=1, forecaster="linear").document["notices"]
    assert any("closed form degenerates" in notice["text"] for notice in notices) == degenerates


def test_margins_hold_when_every_target_lies_well_inside_the_subregion():
    env = gym.make("isac_gym/Provisioning-v0", scenario=case("many_targets", 4), forecaster="linear").unwrapped
    env.reset(seed=0)
    briefing = env.briefing
    for size in np.linspace(0.1, 3, 60):
        forecast = briefing.forecast._replace(cluster_size=size, cluster_spread_m=0.01)
        tight = dataclasses.replace(briefing, forecast=forecast, joint_drift=False, independent_drift=False)
        assert isac_gym.make_policy("dt-margin").plan(tight).comm_subcarriers > 0
