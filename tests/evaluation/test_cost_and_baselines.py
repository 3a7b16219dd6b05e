"""What a leaderboard says that it ranks: the cost above the oracle's, learners' aid, and the built-in rivals."""

import numpy as np
import pytest

import isac_gym
from isac_gym.agents import GymAgent, RelativeAction
from isac_gym.network.plan import NOTHING

QUICK = {"task": "provisioning", "seeds": 2, "forecaster": "linear"}


@pytest.fixture(scope="module")
def short(small):
    return small.replace(world={"windows": 16})


class Idle:
    def plan(self, briefing):
        return NOTHING


def zeros(observation):
    return np.zeros(6)


@pytest.fixture(scope="module")
def results(short):
    own = {"bare": GymAgent(zeros), "wrapped": GymAgent(zeros, RelativeAction)}
    return isac_gym.leaderboard(own | {name: name for name in ("lazy", "ppo", "ppo-bare", "oracle")}, short, **QUICK)


def test_the_cost_above_the_oracle_is_a_percentage_with_an_interval(results):
    rows = {row["policy"]: row for row in results.rows}
    lazy = rows["lazy"]
    assert lazy["cost_above_oracle"] == pytest.approx(100 * (lazy["reward"] / rows["oracle"]["reward"] - 1))
    for row in (lazy, next(row for row in results.overall if row["policy"] == "lazy")):
        assert 0 < row["cost_above_oracle_low"] < row["cost_above_oracle"] < row["cost_above_oracle_high"]
    assert "| rank | policy | cost above oracle, %, IQM [95%] |" in results.to_markdown()


def test_learners_are_marked_as_aided_or_not(results):
    expected = {"bare": False, "wrapped": True, "lazy": None, "ppo": True, "ppo-bare": False, "oracle": None}
    assert {row["policy"]: row["aided"] for row in results.overall} == expected


def test_baselines_enter_beside_the_users_own(short):
    names = {
        row["policy"] for row in isac_gym.leaderboard(Idle, short, baselines=True, seeds=1, forecaster="linear").rows
    }
    assert {"Idle", "dt", "risk-aware", "oracle"} <= names and "mpc" not in names
    with pytest.raises(isac_gym.InputError, match="another name"):
        isac_gym.leaderboard({"dt": Idle}, short, baselines=True)


def test_the_command_hints_at_baselines(cli, small_path):
    common = ("leaderboard", "--scenario", small_path, "--seeds", 1, "--forecaster", "linear", "--policy")
    assert "--baselines" in cli(*common, "isac_gym.baselines.naive:StaticPlanner").err
    assert "--baselines" not in cli(*common, "static").err
