"""Planning-v0's figures on synthetic worlds, as the first release gave them. They may never move."""

import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import isac_gym

RELEASED = json.loads(Path(__file__).with_name("planning_v0_figures.json").read_text())
# Another processor's rounding moves a figure by about 1e-8, or by a few 1e-6 if that takes a target across a radius.
ROUNDING = {"abs": 2e-5, "rel": 2e-5}


@pytest.mark.parametrize("scenario", RELEASED["linear"])
def test_the_leaderboard(scenario):
    expected = RELEASED["linear"][scenario]
    for row in isac_gym.leaderboard(list(expected), scenario, seeds=1, forecaster="linear").rows:
        figures = [row["reward"], row["satisfaction"], row["consumption"]]
        assert figures == pytest.approx(expected[row["policy"]], **ROUNDING), row["policy"]


def test_the_lstm_twin_within_its_rounding_on_other_processors():
    rows = isac_gym.evaluate(list(RELEASED["lstm"]), "paper", seeds=1).rows
    assert {row["policy"]: row["reward"] for row in rows} == pytest.approx(RELEASED["lstm"], abs=2e-3)


def env_figures(scenario):
    env = gym.make("isac_gym/Planning-v0", scenario=scenario, forecaster="linear", worlds=2)
    first = env.reset(seed=3)[0]
    steps = [env.step(action) for action in np.random.default_rng(0).uniform(-1, 1, (400, 6)).astype(np.float32)]
    return np.mean([first, *(step[0] for step in steps)], axis=0, dtype=float), np.mean([step[1] for step in steps])


def test_the_pooled_env():
    observed, reward = env_figures("paper")
    assert observed == pytest.approx(RELEASED["env"]["mean_observation"], **ROUNDING)
    assert reward == pytest.approx(RELEASED["env"]["mean_reward"], **ROUNDING)


def test_a_change_of_a_thousandth_is_not_taken_for_rounding():
    _, reward = env_figures(isac_gym.load_scenario("paper").replace(reward={"shortfall_weight": 10.01}))
    assert reward != pytest.approx(RELEASED["env"]["mean_reward"], **ROUNDING)
