"""Provisioning-v1 gives these figures. Stored agents depend on its spaces exactly as they are."""

import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import isac_gym  # noqa: F401  (it registers the env)

FIGURES = Path(__file__).with_name("provisioning_v1_figures.json")
SCENARIOS = ["events", "auckland-holidays"]
# Another processor's rounding of the look-ahead moves a figure by 1e-6, or by 1e-4 if that tips a count.
ROUNDING = 3e-4
pytestmark = pytest.mark.filterwarnings("ignore::isac_gym.DataNotice")


def env_figures(name, stretch=1.0):
    env = gym.make("isac_gym/Provisioning-v1", scenario=name, forecaster="linear")
    first, drawn = env.reset(seed=0)[0], stretch * np.random.default_rng(0).uniform(-0.4, 0.4, (300, 6))
    steps = [env.step(action) for action in drawn]
    sizes = np.abs([first, *(step[0] for step in steps)]).mean(axis=0, dtype=float)
    return {"mean_size_of_entries": sizes.round(6).tolist(), "mean_reward": round(np.mean([s[1] for s in steps]), 6)}


@pytest.mark.parametrize("name", SCENARIOS)
def test_the_env(name):
    expected, found = json.loads(FIGURES.read_text())[name], env_figures(name)
    assert found["mean_size_of_entries"] == pytest.approx(expected["mean_size_of_entries"], abs=ROUNDING)
    assert found["mean_reward"] == pytest.approx(expected["mean_reward"], abs=ROUNDING)


def test_actions_larger_by_a_hundredth_are_not_taken_for_rounding():
    expected = json.loads(FIGURES.read_text())["events"]["mean_reward"]
    assert env_figures("events", 1.01)["mean_reward"] != pytest.approx(expected, abs=ROUNDING)
