"""Nobody is ranked on rows that they trained on."""

import json
import shutil
import warnings
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
import stable_baselines3 as sb3

import isac_gym
from isac_gym import Scenario, agents
from isac_gym.agents.training import forecast_fitting
from isac_gym.baselines import MpcPlanner
from isac_gym.evaluation.training_data import training_data_entry

pytestmark = [pytest.mark.filterwarnings("ignore::isac_gym.DataNotice"), pytest.mark.usefixtures("blank_report")]
STORED, SHIPPED = Path(__file__).parents[1] / "stored", Path(agents.__file__).parent / "shipped" / "provisioning"
QUICK = {"task": "provisioning", "seeds": 1, "forecaster": "linear"}
WORLD = {"windows": 6, "history_windows": 24, "swing": 0}
SEEN, UNSEEN = ["2031-03-17", "2031-03-18"], ["2031-03-24", "2031-03-25"]  # training ends on 23 March


def wide(seed=0, days=28):
    shape = 1 + 0.8 * np.sin(np.arange(24 * 40) * np.pi / 12)[:, None]
    counts = np.random.default_rng(seed).poisson(shape * [100, 300])[: 24 * days]
    return pd.DataFrame(counts, columns=["a", "b"]).assign(
        time=pd.date_range("2031-03-03", periods=24 * days, freq="h")
    )


def scenario(table, between=None, **demand):
    split = {"train_until": "2031-03-09", "evaluate_between": between} if between else {"train_until": "2031-03-23"}
    return Scenario(demand={"file": table, "value": "*", "sites": True} | split | demand, world=WORLD)


def agent_trained_on(trained, folder):
    """A stored agent with the record that `train` writes for a scenario, or with a given record."""
    described = json.loads((shutil.copytree(SHIPPED / "ppo", folder) / "agent.json").read_text())
    described["training"] |= trained if isinstance(trained, dict) else training_data_entry([trained])
    (folder / "agent.json").write_text(json.dumps(described))
    return folder


@pytest.fixture(scope="module")
def agent(tmp_path_factory):
    return agent_trained_on(scenario(wide()), tmp_path_factory.mktemp("overlap") / "agent")


def verdict(policy, played, **options):
    """The policy's status, and what the results say of its training."""
    results = isac_gym.evaluate({"mine": policy}, played, **QUICK | options)
    (row,), (overall,) = results.rows, results.overall
    assert row["status"] == overall["status"], row["error"]
    return row["status"], [
        notice["text"] for notice in results.document["notices"] if "train" in notice["text"] and notice["policy"]
    ]


@pytest.mark.slow
@pytest.mark.parametrize("algo", ["ppo", "backprop", "learned-mpc"])
def test_every_training_records_its_rows(tmp_path, monkeypatch, algo):
    monkeypatch.setattr(forecast_fitting, "_POOL_PIECES", 2)
    options = {"steps": 2} if algo == "learned-mpc" else {"steps": 2, "worlds": 1, "forecaster": "linear"}
    agents.train(tmp_path, algo, scenario(wide()), task="provisioning", **options)
    (record,) = json.loads((tmp_path / "agent.json").read_text())["training"]["data"]
    assert (record["sites"], record["first"], record["last"]) == (
        ["a", "b"],
        "2031-03-03 00:00:00",
        "2031-03-23 23:00:00",
    )
    status, (notice,) = verdict(tmp_path, scenario(wide(), SEEN))
    assert status == "bound" and "2031-03-03 00:00:00 to 2031-03-23 23:00:00" in notice
    assert verdict(tmp_path, scenario(wide(), UNSEEN)) == ("ranked", [])


def test_a_bound_in_one_scenario_is_one_overall(agent):
    played = [scenario(wide(), days).replace(name=name) for name, days in (("seen", SEEN), ("unseen", UNSEEN))]
    results = isac_gym.evaluate(agent, played, **QUICK)
    assert [row["status"] for row in (*results.rows, *results.overall)] == ["bound", "ranked", "bound"]


def test_one_shared_row_is_enough(agent):
    def status(first, last):
        return verdict(agent, scenario(wide(), [first, last]))[0]

    assert status("2031-03-23 23:00", "2031-03-24 04:00") == "bound"
    assert status("2031-03-24 00:00", "2031-03-24 05:00") == "ranked"


LAYOUTS = {
    "grown": lambda between: scenario(wide(days=40), between),
    "old rows dropped": lambda between: scenario(wide(days=40)[100:], between),
    "long, renamed and shuffled": lambda between: scenario(
        wide().rename(columns=str.upper).melt("TIME", var_name="cell").sample(frac=1, random_state=0),
        between,
        time="TIME",
        value="value",
        series="cell",
    ),
    "one site in another unit": lambda between: scenario(
        wide().assign(mb=lambda table: 0.37 * table["b"])[["time", "mb"]], between, value="mb", sites=False
    ),
    "rounded in another unit": lambda between: scenario(
        wide().assign(a=lambda table: (table["a"] / 60).round(2)), between
    ),
    "rounded to whole numbers": lambda between: scenario(
        wide().assign(a=lambda table: (table["a"] / 7).round()), between
    ),
    "saved as a sum": lambda between: scenario(
        wide().assign(all=lambda table: table["a"] + table["b"])[["time", "all"]], between, value="all", sites=False
    ),
    "summed by the scenario": lambda between: scenario(wide(), between, sites=False, combine="sum"),
    "averaged by the scenario": lambda between: scenario(wide(), between, step="2h"),
    "in another time zone": lambda between: scenario(
        wide().assign(time=lambda t: t["time"] - pd.Timedelta("5h")), between
    ),
    "with gaps": lambda between: scenario(wide().drop(range(5, 600, 41)), between),
}


@pytest.mark.slow
@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_rows_are_recognised_in_any_file(agent, layout):
    assert verdict(agent, LAYOUTS[layout](SEEN))[0] == "bound"
    assert verdict(agent, LAYOUTS[layout](UNSEEN)) == ("ranked", [])


def test_other_data_with_the_same_names_and_times_is_ranked(agent):
    assert verdict(agent, scenario(wide(seed=1), SEEN)) == ("ranked", [])


def test_what_cannot_be_compared_is_ranked_with_a_notice(agent):
    coarser = wide().set_index("time").resample("2h").sum().reset_index()
    status, (notice,) = verdict(agent, scenario(coarser, SEEN))
    assert status == "ranked" and "assumed to be other data" in notice


def test_a_held_out_site_is_ranked_with_a_notice(tmp_path):
    agent = agent_trained_on(scenario(wide()[["time", "b"]]), tmp_path / "agent")
    status, (notice,) = verdict(agent, scenario(wide(), SEEN))
    assert status == "ranked" and "others at the same times" in notice
    assert verdict(agent, scenario(wide(), SEEN), seeds=2)[0] == "bound"


@pytest.mark.parametrize("cycle", [12, 24, 168])
def test_a_load_that_repeats_exactly_is_told_apart_by_its_times(tmp_path, cycle):
    table = wide().assign(a=np.resize(wide()["a"][:cycle], 672))[["time", "a"]]
    agent = agent_trained_on(scenario(table), tmp_path / "agent")
    assert [verdict(agent, scenario(table, days))[0] for days in (SEEN, UNSEEN)] == ["bound", "ranked"]


def filled():
    """A day that was lost has been filled with the one a week before."""
    table = wide()
    table.loc[240:263, ["a", "b"]] = table.loc[72:95, ["a", "b"]].to_numpy()
    return table


def next_year(patched_from):
    """Other data, in which two days were patched with 6 and 7 March of the training data."""
    table = wide(seed=5).assign(time=lambda table: table["time"] + pd.Timedelta(weeks=52))
    first = 24 * (patched_from - 1)
    table.loc[first : first + 47, ["a", "b"]] = wide().loc[72:119, ["a", "b"]].to_numpy()
    return Scenario(
        demand={"file": table, "value": "*", "sites": True, "train_until": "2032-03-07"}
        | {"evaluate_between": ["2032-03-15 08:00", "2032-03-15 13:00"]},
        world=WORLD,
    )


@pytest.mark.slow
@pytest.mark.parametrize("version", [1, 2])
def test_filled_and_patched_days_count_only_where_they_are_played(tmp_path, version):
    released = json.loads((STORED / "format-4" / "training-rows.json").read_text())  # of `filled()`
    agent = agent_trained_on(released if version == 1 else scenario(filled()), tmp_path / "agent")
    assert [verdict(agent, next_year(day))[0] for day in (4, 13, 15, 16)] == ["ranked", "ranked", "bound", "ranked"]
    five_hours_earlier = filled().assign(time=lambda table: table["time"] - pd.Timedelta("5h"))
    assert [verdict(agent, scenario(five_hours_earlier, days))[0] for days in (SEEN, UNSEEN)] == ["bound", "ranked"]
    status, notices = verdict(agent, scenario(wide(seed=1), SEEN))
    assert (status, len(notices)) == ("ranked", 1 if version == 1 else 0)  # version 1 cannot rule a copy out
    last_row, next_row = (["2031-03-23 23:00", "2031-03-24 04:00"], ["2031-03-24 00:00", "2031-03-24 05:00"])
    assert [verdict(agent, scenario(filled(), hours))[0] for hours in (last_row, next_row)] == ["bound", "ranked"]


def test_a_few_days_of_one_site_among_many_are_recognised(tmp_path):
    shape = 1 + 0.8 * np.sin(np.arange(4000) * np.pi / 12)[:, None]
    counts = np.random.default_rng(0).poisson(100 * shape, (4000, 200))
    table = pd.DataFrame(counts).add_prefix("s").assign(time=pd.date_range("2031-03-03", periods=4000, freq="h"))
    agent = agent_trained_on(scenario(table, train_until="2031-07-31"), tmp_path / "agent")

    def status(first):
        days = table.loc[first : first + 120, ["time", "s117"]]
        return verdict(agent, Scenario(demand={"file": days, "value": "s117"}, world=WORLD))[0]

    assert [status(first) for first in (170, 2000, 3700)] == ["bound", "bound", "ranked"]


@pytest.mark.parametrize("coarse_side", ["training", "evaluation"])
def test_rounding_that_hides_the_noise_gets_a_notice(tmp_path, coarse_side):
    fine = wide().assign(a=np.random.default_rng(0).normal(1000 + 500 * np.sin(np.arange(672) / 3.82), 20))
    tables = [fine[["time", "a"]].round({"a": -2}), fine[["time", "a"]]]
    trained, played = tables if coarse_side == "training" else tables[::-1]
    status, (notice,) = verdict(agent_trained_on(scenario(trained), tmp_path / "agent"), scenario(played, SEEN))
    assert status == "bound" or "cannot be compared" in notice


def test_a_position_log_that_was_cut_short(tmp_path):
    """Its first quarter is for training, so a shorter copy evaluates on what the whole one trains on."""
    rng, times = np.random.default_rng(0), np.repeat(np.arange(240), 4)
    table = pd.DataFrame({"time": times, "id": range(960), "x": rng.uniform(0, 60, 960), "y": rng.uniform(0, 60, 960)})

    def log(rows):
        files = {"path": table[:rows], "kind": "device"}
        return Scenario(positions={"files": files, "window": 4, "snapshot_period": 1, "targets": "synthetic"})

    agent = agent_trained_on(log(960), tmp_path / "agent")
    assert [verdict(agent, log(rows))[0] for rows in (900, 960)] == ["bound", "ranked"]


def test_shipped_agents_are_bounds_in_aucklands_training_years():
    demand = {"train_until": "2019-03-01", "evaluate_between": ["2020-02-03", "2020-02-04"]}
    played = isac_gym.load_scenario("auckland").replace(demand=demand, world=WORLD)
    within_a_policy = MpcPlanner(look_ahead=isac_gym.make_policy("learned-mpc").look_ahead)
    policies = {name: name for name in ("learned-mpc", "backprop", "ppo-v1", "ppo", "mpc")} | {"own": within_a_policy}
    rows = isac_gym.evaluate(policies, played, **QUICK).rows
    assert {row["policy"] for row in rows if row["status"] == "ranked"} == {"ppo", "mpc"}
    assert {row["status"] for row in rows} == {"ranked", "bound"}


def test_a_stored_run_stays_a_bound(agent, tmp_path):
    first, again = (verdict(agent, scenario(wide(), SEEN), out=tmp_path) for _ in range(2))
    assert first == again and first[0] == "bound"


def test_a_zip_or_a_damaged_record_is_noticed_once_and_only_on_recorded_data(agent, small, tmp_path):
    played = [scenario(wide(), days).replace(name=days[0]) for days in (SEEN, UNSEEN)]
    env = gym.make("isac_gym/Provisioning-v0", scenario=played[0], forecaster="linear")
    sb3.PPO("MlpPolicy", env, device="cpu").save(tmp_path / "model.zip")
    damaged = shutil.copytree(agent, tmp_path / "damaged") / "agent.json"
    damaged.write_text(damaged.read_text().replace('"signatures": "', '"signatures": "?'))
    policies = {"zip": agents.GymAgent(tmp_path / "model.zip"), "damaged": damaged.parent}

    def noticed(scenarios):
        results = isac_gym.evaluate(policies, scenarios, **QUICK)
        assert {row["status"] for row in results.rows} == {"ranked"}
        return [notice["policy"] for notice in results.document["notices"] if "Nothing records" in notice["text"]]

    assert (noticed(played), noticed(small)) == (["zip", "damaged"], [])


def test_a_folder_from_release_0_1_is_checked_while_its_data_is_unchanged():
    folder = STORED / "format-3"
    trained = isac_gym.load_scenario(folder / "scenario.toml")
    earlier = trained.replace(
        name="earlier", demand={"train_until": "2031-03-05", "evaluate_between": ["2031-03-07", "2031-03-08"]}
    )
    results = isac_gym.evaluate([folder / "agent", folder / "learned-mpc"], [trained, earlier], **QUICK)
    assert {(row["scenario"], row["status"]) for row in results.rows} == {("two-sites", "ranked"), ("earlier", "bound")}
    status, (notice,) = verdict(folder / "learned-mpc", earlier)
    assert status == "ranked" and "Nothing records" in notice


@pytest.mark.slow
@pytest.mark.parametrize("envs", [None, 4])
@pytest.mark.parametrize(
    ("options", "episodes", "notices"),
    [({}, 30, 1), ({}, 1, 0), ({"split": "evaluation"}, 30, 0), ({"split": "training"}, 30, 0), ({"worlds": 2}, 30, 0)],
)
def test_an_env_that_trains_on_evaluation_rows_says_so_once(envs, options, episodes, notices):
    options = options | {"scenario": scenario(wide()), "forecaster": "linear"}
    env = gym.make_vec("isac_gym/Planning-v0", envs, **options) if envs else gym.make("isac_gym/Planning-v0", **options)
    with warnings.catch_warnings(record=True, action="always") as caught:
        env.reset(seed=0)
        for _ in range(episodes // (envs or 1) or 1):
            env.reset()
    assert sum("seems to be used for training" in str(each.message) for each in caught) == notices
