"""Provisioning-v0's figures as they were released. They move only where one is shown to be wrong."""

import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import isac_gym
from isac_gym.agents import RelativeAction, ResidualAction

FIGURES = Path(__file__).with_name("provisioning_v0_figures.json")
POLICIES = ["dt", "risk-aware", "dt-margin", "lazy", "mpc", "ppo", "sac", "best-static", "oracle"]
WRAPPERS = {"absolute": lambda env: env, "relative": RelativeAction, "residual": ResidualAction}
# Another processor's rounding moves a figure by about 1e-8, or by 1e-5 if that takes a target across a radius.
ROUNDING = 3e-5
# The look-ahead's rounding can also tip a near tie between two plans, which moves one window's figures by this much.
TIPPED_TIE = 0.08
ENV_STEPS = 48


def scenario_called(name):
    if name == "load-history":
        hours = np.arange(900)
        load = (100 + 70 * np.sin(hours * np.pi / 12)) * (1 + 0.3 * (hours > 800)) + hours * 37 % 11
        frame = pd.DataFrame({"time": hours, "value": load}).drop(index=[300, 301])
        return isac_gym.Scenario(name=name, demand={"file": frame}, world={"windows": 48, "history_windows": 60})
    scenario = isac_gym.load_scenario(name)
    return scenario if name == "paper" else scenario.replace(world={"windows": 72})


def leaderboard_figures(name):
    results = isac_gym.leaderboard(POLICIES, scenario_called(name), task="provisioning", seeds=1, forecaster="linear")
    return {row["policy"]: [row["reward"], row["satisfaction"]] for row in results.rows}


def env_figures(scenario, actions):
    env = gym.make("isac_gym/Provisioning-v0", scenario=scenario, forecaster="linear")
    env = WRAPPERS[actions](env)
    first = env.reset(seed=0)[0]
    drawn = np.random.default_rng(0).uniform(-0.4, 0.4, (ENV_STEPS, 6)).astype(np.float32)
    steps = [env.step(action) for action in drawn]
    observed = np.mean([first, *(step[0] for step in steps)], axis=0, dtype=float)
    return {"mean_observation": observed.tolist(), "mean_reward": np.mean([step[1] for step in steps])}


@pytest.mark.filterwarnings("ignore::isac_gym.DataNotice")
@pytest.mark.parametrize("name", ["paper", "events", "load-history"])
class TestReleased:
    @pytest.mark.slow
    def test_the_leaderboard(self, name):
        expected, windows = json.loads(FIGURES.read_text())[name]["leaderboard"], scenario_called(name).world.windows
        for policy, figures in leaderboard_figures(name).items():
            tolerance = TIPPED_TIE / windows if policy in ("mpc", "ppo", "sac") else ROUNDING
            assert figures == pytest.approx(expected[policy], abs=tolerance), policy

    @pytest.mark.parametrize("actions", WRAPPERS)
    def test_the_env(self, name, actions):
        expected, found = json.loads(FIGURES.read_text())[name][actions], env_figures(scenario_called(name), actions)
        tolerance = TIPPED_TIE / ENV_STEPS if actions == "relative" else ROUNDING
        assert found["mean_observation"] == pytest.approx(expected["mean_observation"], abs=tolerance)
        assert found["mean_reward"] == pytest.approx(expected["mean_reward"], abs=tolerance)


@pytest.mark.parametrize(
    ("actions", "weight", "tolerance"),
    [("absolute", 10.01, ROUNDING), ("residual", 10.01, ROUNDING), ("relative", 10.2, TIPPED_TIE / ENV_STEPS)],
)
def test_a_small_change_is_not_taken_for_rounding(actions, weight, tolerance):
    expected = json.loads(FIGURES.read_text())["events"][actions]["mean_reward"]
    found = env_figures(scenario_called("events").replace(reward={"shortfall_weight": weight}), actions)
    assert found["mean_reward"] != pytest.approx(expected, abs=tolerance)


@pytest.mark.filterwarnings("ignore::isac_gym.DataNotice")
def test_both_planners_buy_what_they_did_as_the_lockdown_begins():
    """Reward is flat near the best plan, so the amounts show a change in the planning that the reward hides."""
    days = {"evaluate_between": ["2021-08-17", "2021-08-18"], "drift_begins": []}
    scenario = isac_gym.load_scenario("auckland-lockdown").replace(world={"windows": 48}, demand=days)
    results = isac_gym.evaluate(["mpc", "learned-mpc"], scenario, task="provisioning", seeds=2, forecaster="linear")
    means = results.windows.groupby("policy")[["comm_subcarriers", "consumption"]].mean()
    assert means.loc["mpc"].tolist() == pytest.approx([220.302, 30.860], rel=2e-3)
    assert means.loc["learned-mpc"].tolist() == pytest.approx([208.073, 29.214], rel=2e-3)
