"""Leaderboards and sweeps at a service level."""

from pathlib import Path

import numpy as np
import pytest
from distributed import LocalCluster

import isac_gym
from isac_gym import InputError, Plan
from isac_gym.reports.level_notes import reached_text

pytestmark = pytest.mark.filterwarnings("ignore::isac_gym.DataNotice")
TESTS = Path(__file__).parents[1]
OPTIONS = {"task": "provisioning", "seeds": 3, "forecaster": "linear"}


class ByAps:
    """Serves everything by APs, with this many times what the mean load needs."""

    def __init__(self, size):
        self.size, self.levels = size, set()

    def plan(self, briefing):
        self.levels.add(briefing.rules.satisfaction)
        return Plan(0, 1, round(165 * self.size), 0, round(3 * self.size), 5.5e9 * self.size)


def by_policy(rows):
    return {row["policy"]: row for row in rows}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("level")


@pytest.fixture(scope="module")
def results(small, folder):
    policies = {"dt": "dt", "ample": ByAps(4), "nothing": ByAps(0), "mpc": "mpc", "oracle": "oracle"}
    policies |= {"group": [ByAps(1.2), ByAps(6)], "best-static": "best-static"}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("isac_gym.reports.results.Results._charts", [])
        return isac_gym.leaderboard(policies, small, satisfaction=0.98, out=folder, **OPTIONS)


def test_rows_that_meet_the_level_are_ranked_by_cost_and_the_others_follow(results):
    for rows in (results.rows, results.overall):
        assert [(row["policy"], row["rank"], row["status"], row["meets_target"]) for row in rows] == [
            ("mpc", 1, "ranked", True),
            ("ample", 2, "ranked", True),
            ("group", None, "missed", False),
            ("dt", None, "missed", False),
            ("nothing", None, "missed", False),
            ("oracle", None, "bound", True),
            ("best-static", None, "bound", True),
        ]
        assert [row["policy"] for row in rows if row["steered"]] == ["mpc"]
    assert results.document["format"] == 7 and not results.failed


def test_every_figure_follows_from_the_records(results):
    oracle = by_policy(results.rows)["oracle"]
    for row, overall in zip(results.rows, results.overall, strict=True):
        own = results.windows[results.windows["policy"] == row["policy"]]
        cost = (own["consumption"] + 2 * own["setup"]).mean()
        assert row["cost_above_oracle"] == pytest.approx(100 * (cost / oracle["total_cost"] - 1), abs=1e-9)
        assert row["regret"] == pytest.approx((cost - oracle["total_cost"]) / own["reference_consumption"].mean())
        assert row["violations"] == (own["satisfaction"] < 0.98).mean()
        assert row["target_satisfaction"] == 0.98 and row["relative_regret"] is None and 0 <= row["oracle_gap"] < 1
        assert all(overall[key] == pytest.approx(row[key]) for key in ("cost_above_oracle", "total_cost", "violations"))
    by_episode = results.windows.groupby(["policy", "seed"])["satisfaction"].mean()
    assert by_episode["oracle"].between(0.98, 0.9805).all() and by_episode["best-static"].between(0.98, 0.982).all()


@pytest.mark.slow
def test_policies_read_the_level_and_rewards_stay_as_they_are(small):
    policy = ByAps(2)
    plain, held = (isac_gym.evaluate(policy, small, satisfaction=level, **OPTIONS) for level in (None, 0.9))
    assert policy.levels == {None, 0.9} and plain.rows[0]["reward"] == held.rows[0]["reward"]
    assert plain.document["format"] == 3 and "meets_target" not in plain.rows[0]


def test_there_is_no_tolerance_and_a_straddling_interval_is_named(small):
    reached = isac_gym.evaluate("dt", small, forecaster="linear", seeds=3).rows[0]["satisfaction"]
    swept = isac_gym.sweep("dt", small, {"satisfaction": [reached, reached + 1e-12]}, forecaster="linear", seeds=3)
    assert [(row["meets_target"], row["rank"]) for row in swept.rows] == [(True, 1), (False, None)]
    assert sum("straddles the level" in notice["text"] for notice in swept.document["notices"]) == 2


def test_a_miss_is_not_rounded_up_to_the_level():
    texts = [reached_text({"satisfaction": each, "target_satisfaction": 0.99}) for each in (0.989996, 0.99, 0.83449)]
    assert texts == ["0.989996", "0.9900", "0.8345"]


@pytest.mark.slow
def test_overall_a_policy_must_meet_the_level_in_every_scenario(small):
    quiet = small.replace(name="quiet", world={"device_density_per_km2": 3})
    results = isac_gym.leaderboard(
        {"tight": ByAps(1.2), "ample": ByAps(4)}, [small, quiet], satisfaction=0.95, **OPTIONS
    )
    ample, tight = results.overall
    assert (ample["rank"], tight["rank"], tight["missed_in"]) == (1, None, ["small"]) and tight["satisfaction"] > 0.95
    own = [row["cost_above_oracle"] for row in results.rows if row["policy"] == "ample"]
    assert ample["cost_above_oracle"] == pytest.approx(np.mean(own))
    assert "tight missed the level in small" in results.to_markdown()


@pytest.mark.slow
def test_a_replay_gives_the_same_rows_and_can_be_ranked_at_another_level(small, results, folder):
    replay = isac_gym.leaderboard({"theirs": folder}, small, satisfaction=0.98, **OPTIONS)
    keys = ("status", "rank", "meets_target", "steered", "cost_above_oracle", "violations")
    assert [[row[key] for key in keys] for row in replay.rows] == [[row[key] for key in keys] for row in results.rows]
    for level, status in ((0.8, "ranked"), (None, "ranked"), (0.99, "missed")):
        other = isac_gym.leaderboard({"theirs": folder}, small, satisfaction=level, **OPTIONS | {"seeds": 1})
        texts = [notice["text"] for notice in other.document["notices"]]
        assert by_policy(other.rows)["theirs/dt"]["status"] == status
        assert "It planned for a service level of 0.98." in texts and not any("differ" in text for text in texts)


@pytest.mark.slow
def test_stored_runs_serve_only_their_own_level(small, tmp_path):
    options = OPTIONS | {"seeds": 1, "out": tmp_path}
    costs = [
        isac_gym.evaluate("mpc", small, satisfaction=level, **options).rows[0] for level in (0.99, 0.95, None, 0.99)
    ]
    assert len({row["total_cost"] for row in costs}) == 3 and costs[3] == costs[0]


@pytest.mark.slow
def test_a_sweep_has_the_leaderboards_rows_with_workers_too(small, results):
    swept = isac_gym.sweep(["mpc", "dt"], small, {"satisfaction": np.array([0.9, 0.98])}, jobs=2, **OPTIONS)
    assert swept.document["vary"] == {"target_satisfaction": [0.9, 0.98]} and swept.document["format"] == 7
    low, high = (row for row in swept.rows if row["policy"] == "mpc")
    assert low["total_cost"] < high["total_cost"] and set(swept.windows["target_satisfaction"]) == {0.9, 0.98}
    assert all(high[key] == results.rows[0][key] for key in ("total_cost", "satisfaction", "cost_above_oracle_low"))


@pytest.mark.renders_charts
def test_the_command_draws_cost_against_the_level(cli, small_path, tmp_path):
    policies = ("--policy", "risk-aware", "--policy", "dt")
    common = ("--scenario", small_path, "--forecaster", "linear", "--seeds", 2, *policies)
    outcome = cli("sweep", *common, "--vary", "satisfaction=0.9,0.99,0.999", "--out", tmp_path)
    assert outcome.code == 0 and "missed" in outcome.out and "steered" in outcome.out
    assert (tmp_path / "figures" / "total-cost-small.csv").read_text().startswith("target_satisfaction,policy,status")
    assert (tmp_path / "figures" / "total-cost-small.pdf").stat().st_size > 1000
    assert "at a service level of 0.99" in cli("evaluate", *common, "--satisfaction", 0.99).out
    assert "both set and varied" in cli("sweep", "--vary", "satisfaction=0.9", "--satisfaction", 0.9).err


@pytest.mark.parametrize("level", [1, 1.5, 99, 0, -0.1, float("nan"), float("inf"), "0.99", True])
def test_a_level_that_cannot_be_held_is_refused_by_name(small, level):
    with pytest.raises(InputError, match="satisfaction"):
        isac_gym.evaluate("dt", small, satisfaction=level)
    with pytest.raises(InputError, match="satisfaction"):
        isac_gym.sweep("dt", small, {"satisfaction": [0.9, level]})


@pytest.mark.slow
def test_a_bonus_leaves_total_cost_to_rank_by(small, monkeypatch, tmp_path):
    task = type(isac_gym.tasks.find_task(f"{TESTS / 'tasks' / 'outside' / 'own_costs.py'}:Adjustable"))
    monkeypatch.setattr(task, "cost", lambda plan, info: -5.0)
    policies = {"ample": ByAps(4), "mpc": "mpc", "dt": "dt"}
    results = isac_gym.leaderboard(policies, small, satisfaction=0.98, **OPTIONS | {"task": "adjustable"})
    assert [(row["policy"], row["rank"]) for row in results.overall] == [("mpc", 1), ("ample", 2), ("dt", None)]
    assert results.rows[0]["cost_above_oracle"] is None and results.rows[0]["total_cost"] < 0
    assert "total cost" in results.to_html()


@pytest.mark.renders_charts
@pytest.mark.parametrize("kind", ["results", "sweep"])
def test_stored_results_of_format_7_open(kind):
    results = isac_gym.load_results(TESTS / "stored" / "format-7" / kind)
    assert {row["status"] for row in results.rows} == {"ranked", "missed"} and "service level" in results.to_html()


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_rows(small, results):
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster:
        (row,) = isac_gym.evaluate("mpc", small, satisfaction=0.98, scheduler=cluster.scheduler_address, **OPTIONS).rows
    assert all(row[key] == results.rows[0][key] for key in ("cost_above_oracle", "satisfaction", "steered"))
