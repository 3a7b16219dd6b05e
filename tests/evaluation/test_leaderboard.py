import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import isac_gym
from isac_gym import InputError, Plan

ENTRANTS = """
import os, sys, time, numpy as np
from isac_gym import Plan, make_policy

class Fixed:
    def plan(self, briefing):
        print("chatter")
        return Plan(6, 0.8, 200, 4, 3, 5e9)

class Lavish:
    def plan(self, briefing):
        return Plan(50, 0.01, 10**6, 1000, 1000, 1e13)

class Raises:
    def plan(self, briefing):
        return 1 / (3 - briefing.window) and Fixed().plan(briefing)

class Exits:
    def plan(self, briefing):
        sys.exit(0)

class NotAPlan:
    def plan(self, briefing):
        return np.zeros(6)

class Altered:
    def plan(self, briefing):
        plan = Fixed().plan(briefing)
        object.__setattr__(plan, "edge_cpu_hz", -1e12)
        return plan

class Vandal:
    def plan(self, briefing):
        for array in (briefing.estimates, briefing.observation, *briefing.recent.arrays):
            array[:] = 0
        object.__setattr__(briefing.network, "spectrum_price", 1e-9)
        return Fixed().plan(briefing)

class Slow:
    def plan(self, briefing):
        time.sleep(0.01)
        return Plan(6, 0.8, np.random.randint(150, 250), 4, 3, 5e9)
"""
OPTIONS = {"forecaster": "linear", "seeds": 3}


@pytest.fixture
def entrants(tmp_path):
    path = tmp_path / "entrants.py"
    path.write_text(ENTRANTS)
    return path


def figures(document):
    """Everything but the timings."""
    return [{**row, "decision_ms": None} for row in document["rows"]], document["overall"], document["weights"]


def arguments(scenario, *policies):
    return [
        "leaderboard",
        "--scenario",
        scenario,
        "--forecaster",
        "linear",
        "--seeds",
        "3",
        *(f"--policy={p}" for p in policies),
    ]


def test_rows_follow_from_the_per_window_records(small, tmp_path):
    results = isac_gym.leaderboard(["joint", "oracle", "dt"], small, out=tmp_path, **OPTIONS)
    records = pd.read_parquet(tmp_path / "windows.parquet")
    assert [(row["policy"], row["rank"]) for row in results.rows] == [("dt", 1), ("joint", 2), ("oracle", None)]
    own, dt = (records[records["policy"] == name] for name in ("joint", "dt"))
    row = results.rows[1]
    assert row["relative_regret"] == pytest.approx(own["regret"].mean() / dt["regret"].mean())
    assert row["worst_regret"] == pytest.approx(own["regret"].nlargest(5).mean())
    resources = ("comm", "device_sensing", "ap_sensing", "edge_cpu")
    assert sum(row[f"consumption_{name}"] for name in resources) == pytest.approx(row["consumption"])
    assert row["regret_low"] < row["regret"] < row["regret_high"]
    assert results.rows[2]["regret"] == pytest.approx(0, abs=1e-12)
    assert results.document["provenance"]["scenarios"][0]["seeds"] == [0, 1, 2]
    reopened = isac_gym.load_results(tmp_path)
    assert reopened.document == results.document
    pd.testing.assert_frame_equal(reopened.windows, results.windows)
    assert len(pd.read_parquet(tmp_path / "runs")) == len(records) == 3 * 3 * 30


def test_other_weights_equal_scoring_under_that_weight(small):
    (at_two,) = [
        w for w in isac_gym.evaluate("joint", small, **OPTIONS).document["weights"] if w["shortfall_weight"] == 2
    ]
    direct = isac_gym.evaluate("joint", small.replace(reward={"shortfall_weight": 2}), **OPTIONS).overall
    assert at_two["overall"][0]["relative_regret"] == pytest.approx(direct[0]["relative_regret"])


def test_failures_are_rows_and_the_others_finish(cli, small_path, entrants, tmp_path):
    names = ["Raises", "Exits", "NotAPlan", "Altered", "Fixd", "Fixed"]
    outcome = cli(
        *arguments(small_path, *(f"{entrants}:{name}" for name in names)), "--json", "--out", tmp_path / "out"
    )
    errors = {row["policy"].rpartition(":")[2]: row["error"] for row in outcome.json["rows"]}
    assert (outcome.code, errors.pop("Fixed")) == (1, None)
    causes = ["window 3: ZeroDivisionError", "SystemExit", "not ndarray", "edge_cpu_hz", "Did you mean 'Fixed'"]
    assert [cause in error for cause, error in zip(causes, errors.values(), strict=True)] == [True] * 5


def test_plans_are_scored_unclipped(small, entrants):
    assert isac_gym.evaluate(f"{entrants}:Lavish", small, **OPTIONS).rows[0]["consumption"] == pytest.approx(79_003)


def test_no_entrant_can_alter_the_episode(small, entrants):
    policies = {"vandal": f"{entrants}:Vandal", "fixed": f"{entrants}:Fixed", "dt": "dt"}
    rewards = {row["policy"]: row["reward"] for row in isac_gym.leaderboard(policies, small, **OPTIONS).rows}
    assert rewards["dt"] == isac_gym.evaluate("dt", small, **OPTIONS).rows[0]["reward"]
    assert rewards["vandal"] == rewards["fixed"]


def test_every_way_of_naming_a_policy(small, entrants, monkeypatch):
    class Fixed:
        def plan(self, briefing):
            return Plan(6, 0.8, 200, 4, 3, 5e9)

    monkeypatch.syspath_prepend(entrants.parent)
    ways = {
        "class": Fixed,
        "object": Fixed(),
        "factory": lambda: Fixed(),
        "module": "entrants:Fixed",
        "file": f"{entrants}:Fixed",
    }
    rows = isac_gym.leaderboard(ways, small, **OPTIONS).rows
    assert {(row["reward"], row["rank"], len(row["tied_with"])) for row in rows} == {(rows[0]["reward"], 1, 4)}


@pytest.mark.parametrize(
    ("extra", "cause"),
    [
        (["--policy", "risk-awar"], "Did you mean 'risk-aware'"),
        (["--policy", "absent.py:A"], "no file"),
        (["--scenario", "surg"], "Did you mean 'surge'"),
        (["--out", __file__], "it is a file"),
        (["--seeds", "0"], "--seeds"),
    ],
)
def test_bad_arguments(cli, extra, cause):
    outcome = cli("evaluate", *extra)
    assert (outcome.code, outcome.out, cause in outcome.err) == (2, "", True)


def test_foreign_or_newer_results_are_not_overwritten(small, tmp_path):
    for text, cause in [('{"mine": 1}', "not written by isac-gym"), ('{"format": 99}', "Upgrade")]:
        (tmp_path / "results.json").write_text(text)
        with pytest.raises(InputError, match=cause):
            isac_gym.evaluate("dt", small, out=tmp_path)
        assert (tmp_path / "results.json").read_text() == text


@pytest.mark.parametrize("options", [{"time_limit": 0}, {"time_limit": float("nan")}, {"resume": True}], ids=str)
def test_bad_options(options):
    with pytest.raises(InputError, match=r"seconds above 0|--out"):
        isac_gym.evaluate(**options)


def test_several_scenarios_print_two_tables(cli, small_path, tmp_path):
    (other := tmp_path / "other.toml").write_text(small_path.read_text().replace('"small"', '"other"'))
    command = [*arguments(small_path, "dt", "joint", "oracle"), "--scenario", other]
    lines = [line.split() for line in cli(*command).out.splitlines()]
    assert len(lines) <= 15
    assert ["policy", "small", "other"] in lines
    assert ["dt", "1.00", "(1)", "1.00", "(1)"] in lines
    assert "other: service" in cli(*command, "--details").out


def test_an_action_box_that_is_too_small_is_reported(cli, small, tmp_path):
    crowd = Path(__file__).with_name("growing_crowd.toml")
    for _ in ("played", "reused"):
        outcome = cli("evaluate", "--scenario", crowd, "--forecaster", "linear", "--out", tmp_path)
        results = isac_gym.load_results(tmp_path)
        for shown in (outcome.out, outcome.err, results.to_markdown(), results.to_latex(), results.to_html()):
            assert "earn -5.30 per window in place of -1.60" in shown
    assert results.document["provenance"]["scenarios"][0]["lost_to_action_box"] == pytest.approx(3.7, abs=0.01)
    assert isac_gym.evaluate("dt", small, **OPTIONS).document["notices"] == []


def wait_for_runs(folder, count, process):
    while process.poll() is None and len(list(folder.glob("runs/*.parquet"))) < count:
        time.sleep(0.02)
    assert process.poll() is None


@pytest.mark.slow
def test_resumes_after_kill_9_and_local_workers_match_serial(cli, small_path, entrants, tmp_path):
    command, out = arguments(small_path, f"{entrants}:Slow", "random"), tmp_path / "out"
    with subprocess.Popen([sys.executable, "-m", "isac_gym.cli", *command, "--out", out]) as process:
        wait_for_runs(out, 2, process)
        process.kill()
    kept = {path: path.stat().st_mtime_ns for path in out.glob("runs/*.parquet")}
    assert 2 <= len(kept) < 9
    resumed = cli(*command, "--out", out, "--json", "--jobs", 2, "--resume").json
    assert figures(resumed) == figures(cli(*command, "--json").json)
    assert kept == {path: path.stat().st_mtime_ns for path in kept}


@pytest.mark.slow
def test_a_dask_cluster_that_loses_a_worker_matches_serial(cli, small_path, entrants, tmp_path):
    command, out = arguments(small_path, f"{entrants}:Slow", "random", "joint", "static"), tmp_path / "out"
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with LocalCluster(n_workers=0, **local) as cluster, Client(cluster, set_as_default=False) as client:
        worker = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address, "--host", "127.0.0.1"]
        worker += ["--nthreads", "1", "--no-nanny", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        workers = {name: subprocess.Popen([*worker, "--name", name, "--local-directory", tmp_path]) for name in "ab"}
        try:
            client.wait_for_workers(2, timeout=120)
            names = {address: about["name"] for address, about in client.scheduler_info()["workers"].items()}
            remote = [*command, "--scheduler", cluster.scheduler_address, "--out", out, "--json"]
            with subprocess.Popen([sys.executable, "-m", "isac_gym.cli", *remote], stdout=subprocess.PIPE) as process:
                wait_for_runs(out, 1, process)
                while not (busy := [address for address, tasks in client.processing().items() if tasks]):
                    assert process.poll() is None
                workers[names[busy[0]]].kill()
                document = json.loads(process.communicate(timeout=240)[0])
            assert len(client.nthreads()) == 1
        finally:
            for process in workers.values():
                process.kill()
                process.wait()
    assert figures(document) == figures(cli(*command, "--json").json)


def test_stored_formats_of_the_first_release_still_open(small):
    stored = Path(__file__).parents[1] / "stored" / "format-1"
    results = isac_gym.load_results(stored / "results")
    assert results.windows.groupby("policy")["reward"].mean().to_dict() == pytest.approx(
        {r["policy"]: r["reward"] for r in results.rows}
    )
    assert "<table>" in results.to_html()
    assert isac_gym.load_scenario(stored / "scenario.toml").drift[0].how.ramp_windows == 3
    rows = isac_gym.evaluate(os.fspath(stored / "agent"), stored / "scenario.toml", forecaster="linear", seeds=2).rows
    assert np.isclose(
        rows[0]["reward"], next(row["reward"] for row in results.rows if row["policy"] == "agent"), atol=1e-3
    )
