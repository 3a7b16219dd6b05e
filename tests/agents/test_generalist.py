"""The shipped `generalist`, the ranges that agents trained on, and training from another agent."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import isac_gym
from isac_gym import InputError, load_scenario
from isac_gym.agents import train
from isac_gym.agents.stored import Actor, shipped_folders
from isac_gym.agents.training import curves
from isac_gym.episodes.conditions import CONDITION_KEYS, read_ranges

pytestmark = pytest.mark.filterwarnings("ignore::isac_gym.DataNotice", "ignore:You have specified a mini-batch")
STORED = Path(__file__).parents[1] / "stored"
QUICK = {"task": "provisioning", "seeds": 1, "forecaster": "linear"}
TINY = {"steps": 256, "worlds": 1, "envs": 8}
OUTSIDE = "It plays outside the ranges that it trained on"


def notices(policy, scenario, **options):
    results = isac_gym.evaluate(policy, scenario, **QUICK | options)
    assert not results.failed
    return " ".join(notice["text"] for notice in results.document["notices"])


def training_of(folder):
    return json.loads((folder / "agent.json").read_text())["training"]


@pytest.fixture(scope="module")
def own(small, tmp_path_factory):
    folder = tmp_path_factory.mktemp("own") / "agent"
    dearer = small.replace(name="dearer", network={"cpu_price": 4e-3, "sir_threshold_db": -3})
    train(folder, "backprop", [small, dearer], hidden=(8,), **TINY)
    return folder


def test_the_generalist_keeps_up_with_mpc_where_backprop_does_not():
    changes = {"network": {"roi_radius_m": 22, "cells": 5, "cpu_price": 5e-4}, "reward": {"shortfall_weight": 15}}
    scenario = load_scenario("events").replace(world={"windows": 48}, **changes)
    results = isac_gym.evaluate(["mpc", "generalist", "backprop"], scenario, **QUICK)
    rows = {row["policy"]: row for row in results.rows}
    assert rows["generalist"]["regret"] < 1.3 * rows["mpc"]["regret"] < 0.6 * rows["backprop"]["regret"]
    assert rows["generalist"]["aided"] is False
    assert [notice["policy"] for notice in results.document["notices"] if OUTSIDE in notice["text"]] == ["backprop"]


def test_the_ends_of_a_familys_ranges_count_as_trained_on(small):
    assert OUTSIDE not in notices("generalist", small.replace(network={"path_loss_exponent": 4}))
    assert "path_loss_exponent is 4.5" in notices("generalist", small.replace(network={"path_loss_exponent": 4.5}))


def test_every_shipped_policy_network_records_its_ranges():
    for folder in shipped_folders():
        assert set(read_ranges(training_of(folder))) == set(() if folder.name == "learned-mpc" else CONDITION_KEYS)


def test_a_notice_names_each_setting_outside_the_ranges(own, small):
    between = small.replace(network={"cpu_price": 2e-3, "sir_threshold_db": -3, "sensing_power_dbm": 10})
    assert OUTSIDE not in notices(own, between)
    far = small.replace(network={"cpu_price": 5e-3, "echo_nakagami_m": 2}, reward={"reference_consumption": 9})
    assert notices(own, far).endswith(
        "within them: network.cpu_price is 0.005 (trained on 0.001 to 0.004); network.echo_nakagami_m is 2 (trained "
        "on absent); reward.reference_consumption is 9 (trained on absent)."
    )
    assert "load.devices_per_cell is 1." in notices(own, small.replace(world={"device_density_per_km2": 2}))
    assert "load.targets_per_device" in notices(own, small.replace(world={"targets_per_device": 11}))


def test_the_notice_holds_within_a_policy_and_for_stored_runs(small, tmp_path, blank_pictures):
    wide = small.replace(network={"roi_radius_m": 20})
    steered = isac_gym.baselines.SteeredPolicy("backprop")
    assert "network.roi_radius_m is 20 (trained on 10)" in notices(steered, wide, satisfaction=0.9)
    assert OUTSIDE in notices("backprop", wide, out=tmp_path) == notices("backprop", wide, out=tmp_path)


def test_planning_ignores_the_cost_of_set_up(small):
    assert OUTSIDE not in notices("ppo", small.replace(reward={"setup_windows": 50}), task="planning")
    assert "network.cells is 4" in notices("ppo", small.replace(network={"cells": 4}), task="planning")


def test_plan_gives_the_notice_too(small):
    load = pd.DataFrame({"time": pd.date_range("2031-03-03", periods=96, freq="h"), "value": [20, 40] * 48})
    site = isac_gym.Scenario(demand={"file": load, "devices_per_unit": 1})
    for scenario in (site, small):
        for policy, price, warned in (("backprop", 1e-3, False), ("backprop", 1e-2, True), ("generalist", 1e-2, False)):
            changed = scenario.replace(network={"cpu_price": price})
            found = isac_gym.plan_next_window(changed, policy=policy, task="provisioning", forecaster="linear")
            texts = [text for text in found["notices"] if OUTSIDE in text]
            assert ["network.cpu_price is 0.01" in text for text in texts] == [True] * warned


def test_an_earlier_agent_has_the_settings_of_its_recipe(own, small, tmp_path):
    assert "ranges" not in training_of(STORED / "format-4" / "agent")
    assert "network.tracking_rate is 0.1" in notices(
        STORED / "format-4" / "agent", small.replace(network={"tracking_rate": 0.1})
    )
    described = json.loads((shutil.copytree(own, tmp_path / "copy") / "agent.json").read_text())
    described["training"]["ranges"]["network.cells"] = [3]
    (tmp_path / "copy" / "agent.json").write_text(json.dumps(described))
    assert "ranges in its agent.json are damaged" in notices(tmp_path / "copy", small)


@pytest.mark.slow
def test_training_from_the_generalist_begins_as_it_and_inherits_its_rows(cli, small_path, tmp_path):
    out, first = tmp_path / "mine", next(folder for folder in shipped_folders() if folder.name == "generalist")
    outcome = cli(
        "train", "--start-from", "generalist", "--scenario", small_path, "--steps", 1, "--worlds", 1, "--out", out
    )
    assert outcome.code == 0
    for (weight, _), (start, _) in zip(Actor.load(out).layers, Actor.load(first).layers, strict=True):
        np.testing.assert_allclose(weight, start, atol=1e-3)
    train(out, resume=True, steps=7000)
    training = training_of(out)
    assert training["recipe"]["start_from"] == "generalist" and training["data"] == training_of(first)["data"]
    assert training["ranges"]["network.cells"]["between"] == [3, 3]

    seen = load_scenario("auckland").replace(world={"windows": 12}, demand={"train_until": "2019-12-31"})
    seen = seen.replace(demand={"evaluate_between": ["2020-02-01", "2020-02-20"]})
    assert isac_gym.evaluate(out, seen, **QUICK).rows[0]["status"] == "bound"


@pytest.mark.slow
@pytest.mark.parametrize(("start", "algo"), [("ppo-v1", None), ("sac", None), ("backprop", "td3"), ("dqn", None)])
def test_other_algorithms_begin_as_their_agent_too(start, algo, small, tmp_path):
    start = STORED / "format-6" / "agent" if start == "dqn" else start
    train(tmp_path, algo, small, start_from=start, learning_rate=1e-12, final_learning_rate=0, **TINY)
    task = Actor.load(tmp_path).task
    first, second = isac_gym.evaluate({"start": start, "new": tmp_path}, small, **QUICK | {"task": task}).rows
    assert first["reward"] == pytest.approx(second["reward"], abs=1e-4)


@pytest.mark.parametrize(
    ("options", "error"),
    [
        ({"start_from": "generalst"}, "Did you mean 'generalist'"),
        ({"start_from": "learned-mpc"}, "no policy to start from"),
        ({"algo": "learned-mpc"}, "Leave out start_from"),
        ({"algo": "ppo"}, "Use sac or td3 or backprop"),
        ({"hidden": (8,)}, r"hidden = \(192, 192, 128\)"),
        ({"algo": "td3", "env_version": 0}, "plays version 1 of provisioning"),
    ],
)
def test_a_start_that_does_not_fit_is_refused(options, error, small, tmp_path):
    with pytest.raises(InputError, match=error):
        train(tmp_path, scenarios=small, **{"start_from": "generalist"} | options)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_unknown_training_rows_stay_unknown(own, small, tmp_path):
    described = json.loads((shutil.copytree(own, tmp_path / "copy") / "agent.json").read_text())
    described["training"]["data"] = "damaged"
    (tmp_path / "copy" / "agent.json").write_text(json.dumps(described))
    train(tmp_path / "new", scenarios=small, start_from=tmp_path / "copy", **TINY)
    recorded = load_scenario("auckland").replace(world={"windows": 12})
    assert "Nothing records which rows it trained on" in notices(tmp_path / "new", recorded)


@pytest.mark.slow
def test_the_curve_is_the_same_when_a_second_process_plays_the_baselines(small, tmp_path, monkeypatch):
    options = TINY | {"steps": 4000, "hidden": (8,)}
    train(tmp_path / "here", "backprop", small, **options)
    monkeypatch.setattr(curves, "_STEPS_WORTH_A_WORKER", 1)
    monkeypatch.setattr(curves, "usable_cores", lambda: 2)
    train(tmp_path / "beside", "backprop", small, **options)
    here, beside = (pd.read_csv(tmp_path / name / "learning_curve.csv") for name in ("here", "beside"))
    assert len(here) > 10
    pd.testing.assert_frame_equal(here, beside)
