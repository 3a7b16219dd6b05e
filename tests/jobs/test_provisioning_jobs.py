import json
from pathlib import Path

import numpy as np
import pytest

import isac_gym
from isac_gym import InputError
from isac_gym.agents import GymAgent, RelativeAction
from isac_gym.agents.learned_mpc import LearnedLookAhead
from isac_gym.baselines import MpcPlanner
from isac_gym.support import limits

STORED = Path(__file__).parents[1] / "stored"


@pytest.fixture
def shared(small_path):
    return ["--scenario", small_path, "--forecaster", "linear"]


@pytest.mark.slow
def test_results_record_their_task_and_runs_of_one_never_serve_the_other(cli, shared, tmp_path):
    command = ["leaderboard", *shared, "--seeds", 2, "--policy", "dt", "--policy", "mpc", "--out", tmp_path, "--json"]
    planning, provisioning = cli(*command).json, cli(*command, "--task", "provisioning").json
    assert [document["task"] for document in (planning, provisioning)] == ["planning", "provisioning"]
    on_means, delivered = (next(r for r in d["rows"] if r["policy"] == "dt") for d in (planning, provisioning))
    assert on_means["delivered_satisfaction"] == pytest.approx(delivered["satisfaction"])
    assert ("setup" in on_means, delivered["setup"] > 0) == (False, True)
    results = isac_gym.load_results(tmp_path)
    assert (results.task, results.document["provenance"]["environment"]) == ("provisioning", "isac_gym/Provisioning-v0")
    assert f"{results.rows[0]['regret']:.4f}" in (tmp_path / "leaderboard.md").read_text("utf-8")
    assert "Resources held" in (tmp_path / "report.html").read_text("utf-8")
    assert "Did you mean 'provisioning'" in cli(*command, "--task", "provision").err


@pytest.mark.slow
def test_workers_and_isolated_entrants_give_the_same_figures(small, tmp_path):
    (tmp_path / "mine.py").write_text("class Hold:\n    def plan(self, briefing):\n        return briefing.holding\n")
    options = {"task": "provisioning", "seeds": 2, "forecaster": "linear"}
    policies = [f"{tmp_path / 'mine.py'}:Hold", "lazy", "oracle"]
    one, two = (isac_gym.leaderboard(policies, small, jobs=jobs, **options) for jobs in (1, 2))
    assert one.overall == two.overall
    assert next(row["setup"] for row in one.rows if row["policy"] == policies[0]) == 0


def test_both_satisfactions_are_printed_for_planning(cli, shared):
    for command in (["plan"], ["leaderboard", "--seeds", 1, "--policy", "dt", "--scenario", "paper"]):
        assert "delivered" in cli(*command, *shared).out


def test_a_world_too_large_to_count_still_plays_planning(small, monkeypatch):
    monkeypatch.setattr(limits, "MOST_TALLIED_TARGETS", 10)
    results = isac_gym.evaluate("dt", small, seeds=1, forecaster="linear")
    assert (results.rows[0]["delivered_satisfaction"], "missing" in results.to_markdown()) == (None, True)
    with pytest.raises(InputError, match="fewer windows"):
        isac_gym.evaluate("dt", small, seeds=1, forecaster="linear", task="provisioning")


def test_plan_takes_what_is_held(cli, shared, tmp_path):
    first = cli("plan", *shared, "--task", "provisioning", "--json")
    assert (first.json["policy"], "No holding was given" in first.err) == ("mpc", True)
    empty = dict.fromkeys(first.json["plan"], 0) | {"comm_probability": 1}
    (tmp_path / "none.json").write_text(json.dumps(first.json | {"plan": empty}), "utf-16")
    (tmp_path / "held.json").write_text(first.out)
    bare, held = (
        cli("plan", *shared, "--holding", tmp_path / name, "--json").json for name in ("none.json", "held.json")
    )
    assert (bare["holding"], held["holding"], held["notices"]) == (empty, first.json["plan"], [])
    assert bare["emulated"]["setup"] == pytest.approx(bare["emulated"]["consumption"] - 3)
    assert held["emulated"]["setup"] < 1
    assert "held" in cli("plan", *shared, "--holding", tmp_path / "held.json").out


def test_more_satisfaction_costs_more(small):
    asked = (0.8, 0.95, 0.99)
    found = [isac_gym.plan_next_window(small, forecaster="linear", satisfaction=share) for share in asked]
    assert [each["expected_satisfaction"] for each in found] == pytest.approx(asked, abs=2e-3)
    assert (np.diff([each["emulated"]["consumption"] for each in found]) > 0).all()


def test_a_gym_agent_plans_the_next_window_but_takes_no_holding(small):
    agent, options = GymAgent(lambda _: np.zeros(6), RelativeAction), {"task": "provisioning", "forecaster": "linear"}
    found = isac_gym.plan_next_window(small, agent, **options)
    assert found["emulated"]["satisfaction"] > 0.9
    with pytest.raises(InputError, match="cannot be given a holding"):
        isac_gym.plan_next_window(small, agent, holding=found, **options)


@pytest.mark.parametrize(
    ("extra", "text", "cause"),
    [
        (["--satisfaction", "99"], None, "such as 0.99"),
        (["--satisfaction", "0.9", "--policy", "dt"], None, "Drop either"),
        (["--satisfaction", "0.9", "--task", "planning"], None, "--task provisioning"),
        (["--holding", "absent.json"], None, "no file"),
        (["--holding"], "", "is empty"),
        (["--holding"], "[1", "damaged"),
        (["--holding"], '{"format": 1, "plan": {"ap_bands": 1}}', "has no plan"),
    ],
)
def test_bad_plan_arguments(cli, tmp_path, extra, text, cause):
    if text is not None:
        (tmp_path / "held.json").write_text(text)
    outcome = cli("plan", *extra, *([] if text is None else [tmp_path / "held.json"]))
    assert (outcome.code, cause in outcome.err) == (2, True)


def test_each_stored_format_opens():
    first, second = (isac_gym.load_results(STORED / f"format-{number}" / "results") for number in (1, 2))
    assert (first.task, second.task) == ("planning", "provisioning")
    assert "Resources held" in second.to_html()
    options = {"task": "provisioning", "forecaster": "linear", "seeds": 2}
    (row,) = isac_gym.evaluate(STORED / "format-2" / "agent", STORED / "format-1" / "scenario.toml", **options).rows
    assert row["reward"] == pytest.approx(next(r["reward"] for r in second.rows if r["policy"] == "agent"), abs=1e-3)


@pytest.mark.filterwarnings("ignore::isac_gym.DataNotice")
def test_format_3_opens_and_its_agents_play_as_they_did():
    folder = STORED / "format-3"
    stored, agents = (
        isac_gym.load_results(folder / "results"),
        {name: folder / name for name in ("agent", "learned-mpc")},
    )
    assert "cost above oracle" in stored.to_markdown() and stored.windows["site"].nunique() == 2
    # Release 0.1 judged the learned forecast on rows that it had learned. Without its training record, it still does.
    as_before = MpcPlanner(look_ahead=LearnedLookAhead(isac_gym.make_policy(agents["learned-mpc"]).look_ahead.model))
    policies = agents | {"learned-mpc": as_before, "corrected": agents["learned-mpc"], "mpc": "mpc"}
    results = isac_gym.evaluate(policies, folder / "scenario.toml", task="provisioning", forecaster="linear", seeds=2)
    rewards = {row["policy"]: row["reward"] for row in results.rows}
    assert rewards.pop("corrected") == pytest.approx(rewards.pop("mpc"), abs=2e-3)
    assert rewards == pytest.approx({row["policy"]: row["reward"] for row in stored.rows}, abs=2e-3)
    assert not [notice for notice in results.document["notices"] if "trained on" in notice["text"]]
