"""Families: ranges in `[network]` and `[reward]`, kinds of load, and everything that plays them."""

import json
import pickle
from collections import Counter
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
import torch

import isac_gym
from isac_gym import InputError, Network, Scenario, drawn_scenario, load_scenario
from isac_gym.agents import DifferentiableEnv, VectorRelativeAction, VectorRelativeReward, train
from isac_gym.agents.training.curves import _held_out_counts
from isac_gym.agents.training.multiplier import LagrangianReward, Multiplier
from isac_gym.scenarios.families import draw_from
from isac_gym.tasks import find_task
from isac_gym.world.base import WorldId

pytestmark = pytest.mark.filterwarnings("ignore::isac_gym.DataNotice")
STORED = Path(__file__).parents[1] / "stored" / "format-8" / "results"
QUICK = {"task": "provisioning", "forecaster": "linear"}
SHORT = {"windows": 12, "history_windows": 24}
ENV_IDS = ("isac_gym/Planning-v0", "isac_gym/Provisioning-v0", "isac_gym/Provisioning-v1")
FAMILY = Scenario(
    name="mixed",
    network={
        "cells": {"between": [1, 5]},
        "roi_radius_m": {"between": [5, 20], "log": True},
        "cpu_price": {"between": [1e-4, 1e-2], "log": True, "default_chance": 0.5},
        "echo_nakagami_m": {"between": [1, 4], "default_chance": 0.5},
        "tracking_rate": 0.08,
    },
    reward={"shortfall_weight": {"between": [3, 30]}, "setup_windows": {"between": [0.5, 6]}},
    world=SHORT,
)


def draws(family, count, split="evaluation"):
    return [draw_from(family, WorldId(split, seed)).values for seed in range(count)]


def texts(results):
    return " ".join(notice["text"] for notice in results.document["notices"])


def test_draws_follow_their_ranges():
    drawn = pd.DataFrame(draws(FAMILY, 600))
    cells, prices = Counter(drawn["network.cells"]), drawn["network.cpu_price"]
    assert sorted(cells) == [1, 2, 3, 4, 5] and min(cells.values()) > 90  # the ends are as likely as the rest
    assert (prices == Network().cpu_price).mean() == pytest.approx(0.5, abs=0.06)
    assert np.log10(prices[prices != 1e-3]).quantile([0.25, 0.75]).tolist() == pytest.approx([-3.5, -2.5], abs=0.15)
    assert drawn["network.echo_nakagami_m"].isna().mean() == pytest.approx(0.5, abs=0.06)
    assert np.abs(drawn.corr().to_numpy() - np.eye(6)).max() < 0.17
    assert draws(FAMILY, 3) == draws(FAMILY, 3) != draws(FAMILY, 3, "training")


def test_fixing_one_key_leaves_the_other_draws():
    fixed = FAMILY.replace(network={"cells": 7})
    for one, other in zip(draws(FAMILY, 5), draws(fixed, 5), strict=True):
        assert other == {key: value for key, value in one.items() if key != "network.cells"}
    assert (drawn_scenario(fixed, 3).network.cells, drawn_scenario(fixed, 3).network.tracking_rate) == (7, 0.08)


def test_a_range_can_be_added_and_taken_away(small):
    family = small.replace(reward={"setup_windows": {"between": [1, 3]}})
    again = family.replace(reward={"setup_windows": 2})
    assert family.is_family and not again.is_family and again.fingerprint() == small.fingerprint()
    assert family.fingerprint() != family.replace(reward={"setup_windows": {"between": [1, 4]}}).fingerprint()
    assert drawn_scenario(small, 4) is small


@pytest.mark.parametrize("family", [FAMILY, load_scenario("any-network")], ids=lambda family: family.name)
def test_a_family_survives_being_stored(family):
    dumps = (family.model_dump(mode="json", exclude_unset=unset) for unset in (False, True))
    for copy in (*(Scenario(**json.loads(json.dumps(dump))) for dump in dumps), pickle.loads(pickle.dumps(family))):
        assert copy.fingerprint() == family.fingerprint() and draws(copy, 10) == draws(family, 10)


def test_default_chance_works_in_the_world_too():
    number = Scenario(world={"swing": {"between": [0.1, 0.2], "default_chance": 0.25}}).world.swing
    rng = np.random.default_rng(0)
    drawn = np.array([number.draw(rng) for _ in range(2000)])
    assert (drawn == 0.6).mean() == pytest.approx(0.25, abs=0.03) and drawn[drawn != 0.6].max() <= 0.2
    assert number.mean == pytest.approx(0.25 * 0.6 + 0.75 * 0.15) and number.high == 0.6


@pytest.mark.parametrize(
    ("text", "error"),
    [
        ("[network]\ncells = { between = [0, 3] }", r"line 2.*network.cells: this range can give 0"),
        ("[network]\ncells = { between = [1.5, 3] }", "can give 1.5, but the value should be a valid integer"),
        ("[network]\ntracking_rate = { between = [0.1, 2] }", "can give 2"),
        ("[network]\ncell_side_m = { between = [100, 200], zero_chance = 0.1 }", "can give 0"),
        ("[network]\ncpu_price = { between = [2, 1] }", "lower end first"),
        ("[network]\ncpu_price = { betwen = [1, 2] }", "Did you mean 'between'"),
        ("[network]\ncpu_price = { between = [1, 2] }\ncells = 0", r"line 3.*network.cells: should be greater"),
        ("[network]\ncpu_price = { between = [1, 2] }\ncels = 1", "Did you mean 'cells'"),
        ("[network]\ncpu_price = { between = [1, 2] }\nslot_s = nan", "finite"),
        ("[reward]\nsetup_windows = { between = [1, 2], zero_chance = 0.6, default_chance = 0.6 }", "add up"),
        ("[world.day]\nnight = { between = [0, 1], default_chance = 0.5 }", "night has no default"),
        ('[[load]]\nname = "a"\n[[load]]\nname = "a"', "called 'a'"),
        ('[[load]]\nname = "a"\nworld.windows = 9', "equally long"),
        ('[world]\nswing = 0.1\n[[load]]\nname = "a"\nworld.swing = 0.2', "world.swing is also set by the load 'a'"),
        ('[world]\ndevice_density_per_km2 = 3\n[[load]]\nname = "a"\ndevices_per_cell = 4', "also set by the load"),
        ('[world]\nswing = 0.1\n[[load]]\nname = "a"\npoints.model = "hotspots"', "with the load 'a', the generator"),
        ('[demand]\ndataset = "auckland"\nvalue = "*"\nsites = true\n[[load]]\nname = "a"', "both give the load"),
    ],
)
def test_a_wrong_family_is_refused_by_name(text, error, tmp_path):
    (tmp_path / "family.toml").write_text(text)
    with pytest.raises(InputError, match=error):
        load_scenario(tmp_path / "family.toml")


def test_any_network_spans_its_ranges_and_kinds_of_load():
    family, usual = load_scenario("any-network"), Network()
    factors = {"roi_radius_m": 2.5, "cells": 3, "cell_side_m": 3, "subcarrier_hz": 3, "cycles_per_target": 3}
    factors |= {"tracking_rate": 3.5, "sensing_band_hz": 6, "required_bits_per_slot": 6}
    for key, factor in (factors | {"device_cpu_hz": 8, "cpu_price": 12}).items():
        low, high = getattr(family.network, key).between
        assert low <= getattr(usual, key) / factor and getattr(usual, key) * factor <= high
    for seed, values in enumerate(draws(family, 10)):
        scenario = draw_from(family, WorldId("evaluation", seed)).scenario
        density = (
            scenario.points.device_density_per_km2 if scenario.points else scenario.world.device_density_per_km2.low
        )
        assert density * scenario.network.cell_area_m2 / 1e6 == pytest.approx(values["load.devices_per_cell"])
        assert values["load.name"] == family.load[seed].name and not scenario.world.varies_by_seed


def test_a_draw_that_cannot_be_played_is_drawn_again():
    family = Scenario(network={"intervals_per_snapshot": {"between": [49, 51]}}, world=SHORT)
    results = isac_gym.evaluate("dt", family, seeds=4, forecaster="linear")
    episodes = results.document["provenance"]["scenarios"][0]["episodes"]
    assert [episode["draw"] for episode in episodes] == [{"network.intervals_per_snapshot": 50}] * 4
    redrawn = sum(episode["refused_draws"] > 0 for episode in episodes)
    assert redrawn and f"{redrawn} of its 4 seeds first drew" in texts(results) and "whole multiple" in texts(results)

    sometimes_empty = Scenario(network={"cell_side_m": {"between": [1, 100], "log": True}}, world=SHORT)
    assert min(drawn_scenario(sometimes_empty, seed).network.cell_side_m for seed in range(20)) > 4
    with pytest.raises(InputError, match=r"None of 100 draws.*nearly every window without a device"):
        gym.make(ENV_IDS[0], scenario=sometimes_empty.replace(network={"cell_side_m": {"between": [1, 2]}}))


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_each_env_of_a_batch_plays_its_own_network(env_id):
    batch = gym.make_vec(env_id, 3, scenario=FAMILY, forecaster="linear")
    single = gym.make(env_id, scenario=FAMILY, forecaster="linear").unwrapped
    assert not hasattr(single, "rules") and not hasattr(batch, "rules")
    actions = np.random.default_rng(0).uniform(-0.3, 0.3, (12, 3, 6)).astype(np.float32)
    first, _ = batch.reset(seed=0)
    drawn, rules = batch.get_attr("draw"), batch.get_attr("rules")
    steps = [batch.step(each) for each in actions]
    for seed in range(3):
        alone = gym.make(env_id, scenario=drawn_scenario(FAMILY, seed), forecaster="linear").unwrapped
        for env in (single, alone):
            np.testing.assert_array_equal(env.reset(seed=seed)[0], first[seed])
            for action, (observations, rewards, *_) in zip(actions, steps, strict=True):
                observation, reward, *_ = env.step(action[seed])
                np.testing.assert_allclose(observation, observations[seed], atol=1e-6)
                assert reward == pytest.approx(rewards[seed])
        assert single.draw == drawn[seed] and alone.draw is None and single.rules == alone.rules == rules[seed]
        assert single.rules.setup_windows == (0 if "Planning" in env_id else drawn[seed]["reward.setup_windows"])


def test_a_pool_of_networks_works_through_the_wrappers():
    options = {"scenario": FAMILY, "forecaster": "linear", "worlds": 5, "autoreset_mode": "SameStep"}
    envs = VectorRelativeAction(gym.make_vec(ENV_IDS[1], 8, **options))
    envs.reset(seed=0)
    seen = set()
    for _ in range(40):
        assert envs.step(np.zeros((8, 6), np.float32))[1].min() > -8
        seen |= {rules.network for rules in envs.unwrapped.get_attr("rules")}
    assert seen == {drawn_scenario(FAMILY, seed, "training").network for seed in range(5)}

    relative = VectorRelativeReward(gym.make_vec(ENV_IDS[2], 8, **options))
    relative.reset(seed=0)
    assert max(np.abs(relative.step(np.zeros((8, 6), np.float32))[1]).max() for _ in range(30)) < 1e-6


def test_the_multiplier_replaces_each_networks_own_weight():
    multiplier = Multiplier(find_task("provisioning", 1), 0.9, 10**12)
    options = {"scenario": FAMILY, "forecaster": "linear", "worlds": 4, "autoreset_mode": "SameStep"}
    batch = gym.make_vec(ENV_IDS[2], 4, **options)
    envs = LagrangianReward(batch, multiplier, None)
    envs.reset(seed=0)
    for _ in range(14):
        rules, weights = batch.get_attr("rules"), envs._weights()
        _, rewards, _, _, info = envs.step(np.zeros((4, 6), np.float32))
        info = info.get("final_info", info)
        costs = [
            (info["consumption"][env] + own.setup_windows * info["setup"][env]) / own.objective.reference_consumption
            for env, own in enumerate(rules)
        ]
        np.testing.assert_allclose(-rewards, costs + weights * info["cost"], rtol=1e-6)


def test_the_differentiable_env_gives_each_world_its_network():
    env = DifferentiableEnv(FAMILY, 4, worlds=4, forecaster="linear")
    observations = env.reset(options={"world": [0, 1, 2, 3], "window": 1})
    _, rewards, _ = env.step(torch.zeros(4, 6))
    for world in range(4):
        scenario = drawn_scenario(FAMILY, world, "training")
        alone = DifferentiableEnv(scenario, 1, worlds=world + 1, forecaster="linear")
        torch.testing.assert_close(alone.reset(options={"world": world, "window": 1})[0], observations[world])
        plain = alone.step(torch.zeros(1, 6))[1].item()
        assert rewards[world].item() == pytest.approx(plain, abs=1e-5)
        assert env.conditions[world]["network.cpu_price"] == scenario.network.cpu_price


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("family")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("isac_gym.reports.figures.Chart._drawn", lambda chart, **options: b"")
        return isac_gym.leaderboard(["mpc", "dt", "oracle"], FAMILY, seeds=8, out=folder, **QUICK), folder


def test_results_list_each_draw_and_it_plays_again_by_itself(results):
    found, folder = results
    (scenario,) = found.document["provenance"]["scenarios"]
    assert found.document["format"] == 8 and isac_gym.load_results(folder).document == found.document
    assert [scenario[key] for key in ("shortfall_weight", "setup_windows", "reference_consumption")] == [None] * 3
    assert [episode["draw"] for episode in scenario["episodes"]] == draws(FAMILY, 8)

    tables = {"network": {"tracking_rate": 0.08}, "reward": {}}
    for key, value in scenario["episodes"][1]["draw"].items():
        tables[key.split(".")[0]][key.split(".")[1]] = value
    alone = isac_gym.evaluate("mpc", Scenario(world=SHORT, **tables), seeds=2, **QUICK).windows.query("seed == 1")
    in_family = found.windows.query("seed == 1 and policy == 'mpc'")
    for column in ("reward", "regret", "reference_consumption"):
        np.testing.assert_array_equal(alone[column], in_family[column])


def test_figures_by_setting_follow_from_the_episodes(results):
    found, folder = results
    means = found.windows.groupby(["policy", "seed"])[["regret", "oracle_reward"]].mean()
    rows = [row for row in found.document["by_setting"] if row["setting"] == "network.cpu_price"]
    groups = [row["seeds"] for row in rows if row["policy"] == "dt"]
    usual = [seed for seed, draw in enumerate(draws(FAMILY, 8)) if draw["network.cpu_price"] == 1e-3]
    assert sorted(seed for group in groups for seed in group) == list(range(8)) and usual in groups
    for row in rows:
        own, best = (means.loc[policy].loc[row["seeds"]] for policy in (row["policy"], "mpc"))
        assert row["cost_above_oracle"] == pytest.approx((100 * own["regret"] / -own["oracle_reward"]).median())
        ratio = np.exp(np.log(own["regret"].clip(0.005) / best["regret"].clip(0.005)).mean())
        assert row["times_best"] == (None if row["policy"] == "oracle" else pytest.approx(ratio))
    report = (folder / "report.html").read_text("utf-8")
    assert "where each policy does worst" in report and "network.cells = " in report
    assert len(pd.read_csv(folder / "figures" / "settings-mixed.csv")) == 2 * len(found.document["by_setting"]) // 3


class CarelessOfDearCpu(isac_gym.baselines.MpcPlanner):
    def plan(self, briefing):
        careless = briefing.network.cpu_price > 1e-3
        return isac_gym.Plan(0.0, 1.0, 0, 0, 0, 0.0) if careless else super().plan(briefing)


@pytest.mark.slow
def test_the_report_finds_the_setting_that_a_policy_fails_on():
    prices = {"between": [2e-3, 4e-3], "default_chance": 0.6}
    family = Scenario(network={"cpu_price": prices, "roi_radius_m": {"between": [8, 12]}}, world=SHORT | {"windows": 6})
    found = isac_gym.evaluate({"mpc": "mpc", "careless": CarelessOfDearCpu()}, family, seeds=12, **QUICK)
    worst = found.to_markdown().split("where each policy does worst")[1]
    assert "network.cpu\\_price | 0.002" in next(line for line in worst.splitlines() if line.startswith("| careless"))


@pytest.mark.slow
def test_a_family_is_replayed_swept_and_ranked_at_a_level(results, blank_pictures):
    found, folder = results
    replayed = isac_gym.evaluate({"theirs": folder}, FAMILY, seeds=8, **QUICK)
    assert [row["regret"] for row in replayed.rows] == pytest.approx([row["regret"] for row in found.rows])

    swept = isac_gym.sweep("dt", FAMILY, vary={"network.cells": [2, {"between": [6, 7]}]}, seeds=2, **QUICK)
    fixed, drawn = (each["episodes"][0]["draw"] for each in swept.document["provenance"]["scenarios"])
    assert drawn.pop("network.cells") in (6, 7) and fixed == drawn and "by seed" in swept.to_html()

    at_level = isac_gym.evaluate(["mpc", "dt"], FAMILY, seeds=2, satisfaction=0.9, **QUICK)
    assert "dearest networks" in texts(at_level) and at_level.document["by_setting"][0]["times_best"] is None
    assert "by setting" in at_level.to_html()


def test_the_suite_of_networks(cli):
    options = ("--task", "provisioning", "--suite", "networks", "--seeds", 2, "--forecaster", "linear")
    outcome = cli("leaderboard", *options, "--policy", "dt", "--policy", "lazy", "--json")
    (scenario,) = outcome.json["provenance"]["scenarios"]
    assert [episode["draw"]["load.name"] for episode in scenario["episodes"]] == ["cycle", "events"]
    assert "first 2 of its 10 kinds of load" in outcome.err


def test_other_commands_take_one_seeds_draw_or_refuse(tmp_path):
    values, network = draws(FAMILY, 3)[2], drawn_scenario(FAMILY, 2).network
    assert isac_gym.inspect(FAMILY, 2, forecaster="linear")["draw"] == values
    exported = load_scenario(isac_gym.export(tmp_path / "site.csv", FAMILY, seed=2, windows=1)["scenario"])
    assert exported.network.roi_radius_m == network.roi_radius_m and not exported.is_family
    env = gym.make(ENV_IDS[1], scenario=FAMILY, forecaster="linear", render_mode="ansi")
    env.reset(seed=2)
    assert "mixed" in env.render()
    scorecard = isac_gym.compare_detectors(["cusum"], FAMILY, seeds=2, forecaster="linear")
    assert scorecard.document["provenance"]["scenarios"][0]["episodes"][1]["draw"] == draws(FAMILY, 2)[1]
    with pytest.raises(InputError, match=r"A plan needs one network, but mixed draws network\.cells"):
        isac_gym.plan_next_window(FAMILY)


def test_audit_and_inspect_print_the_draw(cli, tmp_path):
    (tmp_path / "f.toml").write_text(
        "[network]\ncells = { between = [4, 5] }\n[world]\nwindows = 4\nhistory_windows = 24"
    )
    for command in (("audit", "--snapshots", 1), ("inspect",)):
        outcome = cli(*command, "--scenario", tmp_path / "f.toml", "--forecaster", "linear")
        assert outcome.code == 0 and "Drawn for this seed" in outcome.out and "network.cells" in outcome.out


def test_a_recording_is_played_on_several_networks(tmp_path):
    prices = {"cpu_price": {"between": [1e-4, 1e-2]}}
    log = isac_gym.export(tmp_path / "log.parquet", Scenario(network={"cells": 1}, world=SHORT | {"windows": 30}))
    history = load_scenario("auckland").replace(world={"windows": 12})
    for recorded in (load_scenario(log["scenario"]), history):
        found = isac_gym.evaluate("dt", recorded.replace(network=prices), seeds=2, **QUICK)
        first, second = found.document["provenance"]["scenarios"][0]["episodes"]
        assert first["reference_consumption"] != second["reference_consumption"]
    assert first["site"] != second["site"]


@pytest.mark.slow
@pytest.mark.parametrize("algo", ["backprop", "ppo"])
def test_training_across_a_family_records_the_ranges_of_its_pool(algo, tmp_path):
    train(tmp_path, algo, FAMILY, task="provisioning", env_version=1, steps=600, worlds=3, envs=8, hidden=(8,))
    ranges = json.loads((tmp_path / "agent.json").read_text())["training"]["ranges"]
    pool = pd.DataFrame(draws(FAMILY, 3, "training"))
    for key in ("network.cells", "network.cpu_price", "reward.setup_windows"):
        assert ranges[key] == {"between": [pool[key].min(), pool[key].max()], "absent": False}
    assert ranges["network.interference_nakagami_m"] == {"between": None, "absent": True}
    assert train(tmp_path, resume=True, steps=1200)["steps"] >= 1200


def test_the_learning_curve_plays_no_more_episodes_for_more_networks(small):
    def episodes(scenarios):
        return sum(count for _, count in _held_out_counts(scenarios))

    assert [episodes([small] * count) for count in (1, 6, 7, 2000)] == [2, 12, 12, 12]
    assert [episodes([FAMILY] * count) for count in (1, 2, 5, 2000)] == [6, 12, 10, 12]


def test_stored_results_of_a_family_open():
    stored = isac_gym.load_results(STORED)
    assert stored.document["format"] == 8 and "where each policy does worst" in stored.to_html()
    family = Scenario(**stored.document["provenance"]["scenarios"][0]["settings"])
    again = isac_gym.evaluate({"stored": STORED}, family, seeds=6, **QUICK)
    assert [row["regret"] for row in again.rows] == pytest.approx([row["regret"] for row in stored.rows], abs=1e-3)
