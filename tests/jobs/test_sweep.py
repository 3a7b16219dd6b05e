"""`sweep` and `isac-gym sweep`."""

import csv
import io
import itertools
from collections import Counter
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import isac_gym
from isac_gym import InputError, Network, Plan
from isac_gym.cli.vary import read_vary
from isac_gym.episodes import builder as builder_module
from isac_gym.episodes.builder import EpisodeBuilder
from isac_gym.evaluation import scoring
from isac_gym.scenarios.varying import varied
from isac_gym.twin.forecasters import LinearForecaster
from isac_gym.twin.twin import Twin
from isac_gym.world import counting, patterns
from isac_gym.world.base import WorldId

pytestmark = [pytest.mark.filterwarnings("ignore::isac_gym.DataNotice"), pytest.mark.usefixtures("blank_report")]
OPTIONS = {"seeds": 2, "forecaster": "linear"}
STORED = Path(__file__).parents[1] / "stored"
sweep = partial(isac_gym.sweep, **OPTIONS)


def figures(rows, **values):
    """The rows at one point, without the timing and what a sweep adds."""
    added = {*values, "point", "decision_ms", "reward_change", "reward_change_low", "reward_change_high"}
    own = [row for row in rows if all(row[key] == value for key, value in values.items())]
    return [{key: value for key, value in row.items() if key not in added} for row in own]


def notices(results):
    return " ".join(notice["text"] for notice in results.document["notices"])


@pytest.fixture
def load(small, tmp_path):
    day = 100 + 60 * np.sin(2 * np.pi * np.arange(240) / 24)
    counts = np.random.default_rng(0).poisson(day[:, None] * [1, 2, 3])
    pd.DataFrame(counts, columns=list("abc")).to_csv(tmp_path / "load.csv", index_label="time")
    demand = {"file": tmp_path / "load.csv", "value": "*", "sites": True, "devices_per_unit": 0.1}
    return small.replace(demand=demand, world={"swing": 0})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("task", "scenario"), [("planning", "small"), ("provisioning", "small"), ("provisioning", "load")]
)
def test_each_point_equals_the_leaderboard_on_its_scenario(task, scenario, request, monkeypatch):
    monkeypatch.setenv("ISAC_GYM_CACHE", "off")
    scenario, policies = request.getfixturevalue(scenario), ["dt", "oracle"]
    vary = {"twin.drift_threshold": [0.15, 9], "network.cpu_price": [0.001, 0.01]}
    results = sweep(policies, scenario, vary, task=task)
    for number, (threshold, price) in enumerate(itertools.product(*vary.values())):
        own = scenario.replace(twin={"drift_threshold": threshold}, network={"cpu_price": price})
        builder_module._worlds.clear()
        alone = isac_gym.leaderboard(policies, own, task=task, **OPTIONS)
        values = dict(zip(vary, (threshold, price), strict=True))
        assert figures(results.rows, **values) == figures(alone.rows)
        assert figures(results.overall, **values) == figures(alone.overall)
        windows = results.windows[results.windows["point"] == number]
        assert windows["reward"].tolist() == alone.windows["reward"].tolist()
        assert set(windows["network.cpu_price"]) == {price}
    assert len({row["reward"] for row in results.rows if row["policy"] == "dt"}) >= 3


@pytest.mark.slow
def test_no_work_is_done_twice(small, monkeypatch, tmp_path):
    monkeypatch.setenv("ISAC_GYM_CACHE", str(tmp_path))
    scenario, calls = small.replace(world={"stream": 77}), Counter()
    _ = EpisodeBuilder(scenario, "linear").twin

    def count(owner, name):
        function = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *given: calls.update([name]) or function(*given))

    places = [(patterns, "draw_pattern"), (patterns, "census_of"), (Twin, "trace"), (scoring, "_oracle_columns")]
    for owner, name in [*places, (counting, "take_tallies"), (builder_module, "take_tallies")]:
        count(owner, name)
    vary = {"detector": ["paper", "never"], "network.cpu_price": [1e-3, 2e-3, 4e-3]}
    sweep(["dt", "lazy"], scenario, vary, task="provisioning")
    windows = 2 * (30 + 24)
    assert calls == {"draw_pattern": windows, "census_of": windows, "take_tallies": 2, "trace": 4, "_oracle_columns": 6}
    calls.clear()
    sweep("dt", scenario, {"reward.shortfall_weight": [5, 20]})
    assert (calls["trace"], calls["census_of"], calls["take_tallies"]) == (0, 0, 2)


@pytest.mark.parametrize("key", Network.model_fields)
def test_a_network_key_changes_the_world_and_the_twins_record_only_if_it_changes_their_fingerprint(small, key):
    def built(scenario):
        builder_module._worlds.clear()
        builder = EpisodeBuilder(scenario.replace(world={"windows": 16}), "linear")
        drawn = builder.world.realise(WorldId("evaluation", 0), tallied_history=2)
        episode = builder.follow(drawn, WorldId("evaluation", 0))
        np.testing.assert_equal(tuple(drawn.tallies), tuple(builder.tallies(episode, 18)))
        np.testing.assert_equal(drawn.censuses.arrays, builder.world.realise(episode.world_id).censuses.arrays)
        arrays = (*drawn.censuses.arrays, *drawn.tallies, *episode.trace, builder.rules.observations.typical)
        return builder.fingerprints.trace, b"".join(np.array(array).tobytes() for array in arrays)

    usual = getattr(small.network, key) or 2.0
    other = small.replace(network={key: 2 * usual if isinstance(usual, int) else usual / 2})
    (first_key, first), (second_key, second) = built(small), built(other)
    assert (first_key == second_key) == (first == second)


def test_reward_change_is_paired_and_null_where_the_unit_differs(small):
    results = sweep(["dt", "static"], small, {"detector": ["never", "paper"]}, seeds=4)
    rewards = results.windows.query("policy == 'dt'").groupby(["detector", "seed"])["reward"].mean()
    differences = rewards["paper"] - rewards["never"]
    rows = {(row["detector"], row["policy"]): row for row in results.rows}
    low, change, high = (rows["paper", "dt"][f"reward_change{end}"] for end in ("_low", "", "_high"))
    assert change == pytest.approx(differences.mean()) and low < change < high
    assert (high - low) / 2 == pytest.approx(3.18 * differences.sem(), rel=0.25)
    for row in (rows["never", "dt"], rows["paper", "static"]):  # static ignores the twin, so pairing leaves no noise
        assert [row[f"reward_change{end}"] for end in ("_low", "", "_high")] == [0, 0, 0]

    busier = {"world.device_density_per_km2": [10, 20]}
    unpinned = sweep("dt", small, busier)
    assert [row["reward_change"] for row in unpinned.rows] == [0, None] and "Z_ref differs" in notices(unpinned)
    first, second = sweep("dt", small.replace(reward={"reference_consumption": 40}), busier).rows
    assert second["reward_change"] == pytest.approx(second["reward"] - first["reward"])


def test_every_row_has_intervals_of_its_costs_and_satisfaction(small):
    results = isac_gym.leaderboard(["lazy", "static"], small, task="provisioning", seeds=4, forecaster="linear")
    for row, key in itertools.product(results.rows, ("total_cost", "consumption", "satisfaction")):
        means = results.windows[results.windows["policy"] == row["policy"]].groupby("seed")[key].mean()
        assert row[f"{key}_low"] <= row[key] <= row[f"{key}_high"]
        assert (row[f"{key}_high"] - row[f"{key}_low"]) / 2 == pytest.approx(3.18 * means.sem(), rel=0.25, abs=1e-9)


def test_a_key_of_when_replaces_the_others_and_two_keys_are_checked_together(small):
    drift = varied(small, {"drift.0.when.count": 2}, "here").drift[0]
    assert (drift.when.count, drift.when.at, drift.how) == (2, None, small.drift[0].how)
    timed = varied(isac_gym.load_scenario("paper-any-time"), {"drift.0.when.between": [5, 9]}, "here").drift[0].when
    assert (timed.random, timed.between) == (1, (5, 9))
    both = varied(small, {"network.intervals_per_window": 21, "network.intervals_per_snapshot": 7}, "here")
    assert both.network.snapshots_per_window == 3
    assert varied(small, {"world.noise.size": 0.2}, "here") == small.replace(world={"noise": {"size": 0.2}})


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ({"network.cpu_prise": [1]}, "Did you mean 'network.cpu_price'"),
        ({"cpu_price": [1]}, "Did you mean 'network.cpu_price'"),
        ({"world.cells": [1]}, "Did you mean 'network.cells'"),
        ({"forcaster": ["lstm"]}, "Did you mean 'forecaster'"),
        ({"drift.when.count": [1]}, "Did you mean 'drift.0.when.count'"),
        ({"drift.1.when.count": [1]}, "has 1 drift"),
        ({"demand.step": ["1h"]}, r"has no \[demand\]"),
        ({"name": ["a", "b"]}, "changes nothing"),
        ({"network.cells": [3, 0]}, "network.cells = 0.*greater than or equal to 1"),
        ({"network.cells": [3, 2.5]}, "network.cells = 2.5"),
        ({"network.cpu_price": [1, float("nan")]}, "finite"),
        ({"world.windows": [30, 10]}, "needs 16 windows"),
        ({"world.device_density_per_km2": [15, 1e9]}, "At world.device_density_per_km2 = 1000000000: .*limit"),
        ({"detector": ["paper", "cusun"]}, "Did you mean 'cusum'"),
        ({"detector": ["paper", "absent_module:Mine"]}, "could not be loaded"),
        ({"forecaster": ["lstm"]}, "both set and varied"),
        ({"network.cells": [3, 3.0]}, "twice"),
        ({"network.cells": []}, "no value"),
        ({"network.cells": "3,7"}, "must be a list"),
        ({"network.cells": 3}, "must be a list"),
        ({"world": [{}], "world.swing": [0]}, "set the same thing"),
        ({"a": [1], "b": [1], "c": [1]}, "one or two keys"),
        (None, "one or two keys"),
        ({"world.stream": range(10**12)}, "at most 1,000 points"),
        ({"world.stream": range(77), "network.cells": range(1, 14)}, "at most 1,000 points"),
    ],
)
def test_bad_keys_and_values_are_refused_before_anything_plays(small, vary, message):
    with pytest.raises(InputError, match=message):
        sweep("dt", small, vary, progress=lambda *_: pytest.fail("It played."))


class Diverges(LinearForecaster):
    def predict(self, inputs):
        raise ZeroDivisionError("oops")


class OnlyThreeCells:
    def plan(self, briefing):
        assert briefing.network.cells == 3
        return Plan(6, 0.8, 200, 4, 3, 5e9)


def test_a_point_or_a_row_that_fails_leaves_the_others(small, tmp_path):
    vary = {"forecaster": {"broken": Diverges, "plain": "linear"}, "network.cells": np.array([3, 7])}
    results = isac_gym.sweep({"dt": "dt", "mine": OnlyThreeCells}, small, vary, seeds=2, out=tmp_path)
    finished = [(row["forecaster"], row["network.cells"], row["policy"]) for row in results.rows if not row["error"]]
    assert finished == [("plain", 3, "dt"), ("plain", 3, "mine"), ("plain", 7, "dt")]
    assert "ZeroDivisionError: oops" in results.failed[0]["error"] and "first point failed" in notices(results)
    assert len({tuple(row) for row in results.rows}) == 1
    assert isac_gym.load_results(tmp_path).document == results.document


def test_a_key_that_changes_nothing_gets_a_notice(small):
    assert "changed no reward" in notices(sweep("dt", small, {"reward.setup_windows": [1, 2]}))
    assert "changed no" not in notices(sweep("dt", small, {"reward.setup_windows": [1, 2]}, task="provisioning"))


@pytest.mark.slow
def test_the_command_stores_reuses_and_shares_out_its_runs(cli, small_path, tmp_path):
    command = ["sweep", "--scenario", small_path, "--forecaster", "linear", "--seeds", 1, "--policy=joint"]
    command += ["--vary", "drift.0.when.at=[9],[9, 20]", "--vary", "network.cpu_price=.001,2e-3"]
    shared_out = cli(*command, "--jobs", 2, "--out", tmp_path)
    assert shared_out.code == 0 and "[9, 20]" in shared_out.out
    results = isac_gym.load_results(tmp_path)
    assert (results.kind, results.document["format"]) == ("sweep", 6)
    assert results.document["vary"] == {"drift.0.when.at": [[9], [9, 20]], "network.cpu_price": [0.001, 0.002]}
    assert [row["drift.0.when.at"] for row in csv.DictReader(io.StringIO(results.to_csv()))][::2] == ["[9]", "[9, 20]"]
    assert figures(cli(*command, "--json").json["rows"]) == figures(results.rows)
    stored = {path: path.stat().st_mtime_ns for path in (tmp_path / "runs").iterdir()}
    assert cli(*command, "--out", tmp_path, "--json").json["rows"] == results.rows
    assert len(stored) == 8 and stored == {path: path.stat().st_mtime_ns for path in stored}
    assert "holds a sweep" in cli("evaluate", "--out", tmp_path).err
    assert "holds a sweep" in cli("evaluate", "--policy", tmp_path).err
    results.windows.assign(point=3 - results.windows["point"]).to_parquet(tmp_path / "windows.parquet")
    with pytest.raises(InputError, match="does not belong"):
        isac_gym.load_results(tmp_path)


def test_values_are_read_as_in_a_scenario_file():
    given = ["a=1,2.5", "b = lstm, mine.py:Mine", "c=True,false", "d={between=[1,2]},3", "e=1h,2"]
    values = [[1, 2.5], ["lstm", "mine.py:Mine"], [True, False], [{"between": [1, 2]}, 3], ["1h", 2]]
    assert list(read_vary(given).values()) == values
    for options in (["a"], ["=1"], ["a=1,,2"], ["a=[1,2"], ["a=1", "a=2"]):
        with pytest.raises(InputError):
            read_vary(options)


def test_a_stored_sweep_still_opens():
    results = isac_gym.load_results(STORED / "format-6" / "sweep")
    rewards = results.windows.groupby(["network.cpu_price", "policy"])["reward"].mean().to_dict()
    assert rewards == pytest.approx({(row["network.cpu_price"], row["policy"]): row["reward"] for row in results.rows})
    assert "<table>" in results.to_html() and "network.cpu" in results.to_markdown()
