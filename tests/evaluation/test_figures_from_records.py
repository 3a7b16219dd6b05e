"""Each figure of a leaderboard, worked out again from its per-window records."""

import numpy as np
import pytest
from scipy.stats import trim_mean

import isac_gym

POLICIES = ["dt", "risk-aware", "joint", "static", "random"]


@pytest.fixture(scope="module")
def results(small):
    """The scenarios differ in the oracle's cost, and in who beats dt."""
    dear = small.replace(name="dear", reward={"reference_consumption": 3, "shortfall_weight": 20}, drift=[])
    return isac_gym.leaderboard(POLICIES, [small, dear], seeds=4, forecaster="linear")


def test_a_scenarios_worst_windows_and_frontier(results):
    for row in results.rows:
        own = results.windows.query("scenario == @row['scenario'] and policy == @row['policy']")
        assert row["worst_satisfaction"] == pytest.approx(own["satisfaction"].nsmallest(6).mean())  # 5% of 120
        assert row["worst_regret"] == pytest.approx(own["regret"].nlargest(6).mean())
        rivals = [rival for rival in results.rows if rival["scenario"] == row["scenario"]]
        better = [
            r for r in rivals if r["satisfaction"] > row["satisfaction"] and r["consumption"] < row["consumption"]
        ]
        assert row["on_frontier"] == (not better)
    assert 2 < sum(row["on_frontier"] for row in results.rows) < len(results.rows)


def test_overall_figures_take_each_episode_against_its_own_oracle_and_dt(results):
    episodes = results.windows.groupby(["policy", "scenario", "seed"])[["regret", "oracle_reward"]].mean()
    dt = episodes.loc["dt", "regret"]
    for row in results.overall:
        regret, oracle_reward = (episodes.loc[row["policy"], key] for key in ("regret", "oracle_reward"))
        assert row["cost_above_oracle"] == pytest.approx(trim_mean(-100 * regret / oracle_reward, 0.25))
        assert row["relative_regret"] == pytest.approx(trim_mean(regret / dt, 0.25))
        assert row["beats_dt"] == pytest.approx(np.mean((regret < dt) + 0.5 * (regret == dt)))


class Thrashing:
    """Gives everything up in every other window."""

    def plan(self, briefing):
        self.is_up = not getattr(self, "is_up", False)
        return isac_gym.make_policy("dt-margin").plan(briefing) if self.is_up else briefing.rules.actions.lowest


def test_provisionings_frontier_counts_the_set_up(small):
    policies = {"thrashing": Thrashing, "lazy": "lazy"}
    dear = small.replace(reward={"setup_windows": 8})
    lazy, thrashing = isac_gym.leaderboard(policies, dear, task="provisioning", seeds=1, forecaster="linear").rows
    assert thrashing["consumption"] < lazy["consumption"] and thrashing["satisfaction"] < lazy["satisfaction"]
    assert thrashing["total_cost"] == pytest.approx(thrashing["consumption"] + 8 * thrashing["setup"])
    assert (lazy["on_frontier"], thrashing["on_frontier"]) == (True, False)
