"""The orderings that the paper reports, on its scenario and on a real log."""

import math

import pytest

import isac_gym

PAPERS = ["dt", "joint", "independent", "joint-ideal", "independent-ideal", "oracle"]


@pytest.fixture(scope="module")
def results():
    return isac_gym.leaderboard(PAPERS, "paper", seeds=5)


@pytest.fixture(scope="module")
def rows(results):
    return {row["policy"]: row for row in results.rows}


def test_ideal_policies_satisfy_and_the_joint_one_is_cheaper(rows):
    assert min(rows["joint-ideal"]["satisfaction"], rows["independent-ideal"]["satisfaction"]) > 0.99
    assert rows["joint-ideal"]["consumption"] < rows["independent-ideal"]["consumption"]


def test_drift_breaks_the_frozen_joint_model(rows):
    assert rows["joint"]["satisfaction"] <= rows["independent"]["satisfaction"] - 0.03


def test_dt_matches_independent_for_less(rows):
    assert rows["dt"]["satisfaction"] >= rows["independent"]["satisfaction"] - 0.01
    assert rows["dt"]["consumption"] <= 0.94 * rows["independent"]["consumption"]


def test_drift_is_flagged_soon_and_false_alarms_are_rare(results):
    for _, run in results.windows.query("policy == 'dt'").groupby("seed"):
        assert run.query("201 <= window <= 204")["joint_drift"].any()
        assert run.query("window <= 200")[["joint_drift", "independent_drift"]].any(axis=1).mean() <= 0.01


def test_regret_is_never_negative(results):
    assert results.windows["regret"].min() >= -1e-3


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::isac_gym.DataNotice")
def test_campus_gates_ranks_every_policy(cli, data):
    outcome = cli("leaderboard", "--scenario", data / "campus_gates.toml", "--json")
    assert outcome.code == 0
    assert {row["policy"] for row in outcome.json["rows"]} >= {*PAPERS, "joint-update", "static", "random"}
    for row in outcome.json["rows"]:
        assert all(math.isfinite(row[key]) for key in ("reward", "regret", "satisfaction", "consumption"))
        assert (row["rank"] is None) == row["privileged"]


def test_campus_gates_totals(cli, data):
    outcome = cli("inspect", "--scenario", data / "campus_gates.toml", "--json")
    assert list(outcome.json["totals"].values()) == [99, 583, 1116, 356, 6, 32]
    assert "Skipped 2 of 101 windows" in outcome.err
