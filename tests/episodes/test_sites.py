"""A load history with `sites`: which site a seed plays, and rules that follow each site's size."""

import pickle

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import isac_gym
from isac_gym import DataNotice, InputError, Scenario
from isac_gym.agents import RelativeAction, Sb3VecEnv, VectorRelativeAction, VectorRelativeReward
from isac_gym.episodes.builder import EpisodeBuilder
from isac_gym.episodes.cache import EpisodeCache
from isac_gym.world.base import WorldId

pytestmark = pytest.mark.filterwarnings("ignore::isac_gym.DataNotice")
DAY = 1 + 0.5 * np.sin(np.arange(144) * np.pi / 12)
SIZES = {"<b>small": 2, "medium": 10, "large": 40}
TABLE = pd.DataFrame(
    {"time": pd.date_range("2031-03-01", periods=144, freq="h")} | {s: v * DAY for s, v in SIZES.items()}
)
ENVS = ["isac_gym/Planning-v0", "isac_gym/Provisioning-v0"]


def scenario(table=TABLE, **demand):
    demand = {"file": table, "value": "*", "sites": True, "devices_per_unit": 0.5} | demand
    return Scenario(network={"cells": 1}, world={"windows": 6, "history_windows": 12, "swing": 0}, demand=demand)


def test_seeds_take_the_usable_sites_in_turn_and_the_others_are_named():
    table = TABLE.assign(dead=0.0, closed=np.where(TABLE.index < 72, DAY, np.nan), huge=1e7 * DAY)
    with pytest.warns(DataNotice) as caught:
        world = EpisodeBuilder(scenario(table), "linear").world
    notices = " ".join(str(each.message) for each in caught)
    assert [world.site_of(WorldId("evaluation", seed)) for seed in range(7)] == [*SIZES, *SIZES, "<b>small"]
    assert {world.site_of(WorldId("training", seed)) for seed in range(4)} == {*SIZES, "closed"}
    assert all(text in notices for text in ("'dead' is left out.", "'closed' is left out of evaluation", "too large"))
    with pytest.raises(InputError, match="too large to simulate"):
        isac_gym.evaluate("dt", scenario(table, value="huge", sites=False), forecaster="linear")
    with pytest.raises(InputError, match="None of the 2 sites"):
        scenario(table, value=["dead", "huge"]).open_world()


def test_inspect_lists_the_sites_with_their_sizes(cli, tmp_path):
    TABLE.to_csv(tmp_path / "load.csv", index=False)
    (path := tmp_path / "s.toml").write_text('[demand]\nfile="load.csv"\nvalue="*"\nsites=true\ndevices_per_unit=0.5')
    found = isac_gym.inspect(path, 1, forecaster="linear")
    assert [site["mean_devices"] for site in found["sites"]] == pytest.approx([1, 5, 20])
    assert found["site"] == "medium"
    assert found["totals"]["device_sightings"] / found["totals"]["snapshots"] == pytest.approx(5, rel=0.06)
    assert "<b>small" in cli("inspect", "--scenario", path, "--forecaster", "linear").out


@pytest.mark.parametrize("env_id", ENVS)
def test_a_site_plays_as_it_would_alone_in_its_file(env_id):
    env = gym.make(env_id, scenario=scenario(), forecaster="linear").unwrapped
    with pytest.raises(InputError, match="reset"):
        env.decode(np.zeros(6))
    for seed, site in enumerate(SIZES):
        alone = gym.make(env_id, scenario=scenario(value=site, sites=False), forecaster="linear").unwrapped
        (seen, info), (expected, no_info) = env.reset(seed=seed), alone.reset(seed=seed)
        assert "site" not in no_info and (info, env.site, env.rules) == (no_info | {"site": site}, site, alone.rules)
        assert env.to_physical(seen) == alone.to_physical(expected)
        assert env.step(np.zeros(6))[1:] == alone.step(np.zeros(6))[1:]


def test_without_a_unit_all_sites_have_the_scenarios_density_and_one_set_of_rules():
    table = TABLE.assign(large=40 * DAY**3)
    env = gym.make(ENVS[0], scenario=scenario(table, devices_per_unit=None), forecaster="linear").unwrapped
    rules = env.rules
    for seed, site in enumerate(SIZES):
        env.reset(seed=seed)
        assert env.rules == rules
        assert env.briefing.load.density_per_unit * table[site].mean() == pytest.approx(15e-6)


@pytest.mark.parametrize("env_id", ENVS)
def test_a_batch_of_sites_of_different_sizes_equals_single_envs(env_id):
    options = {"scenario": scenario(), "forecaster": "linear", "worlds": 4}
    native = gym.make_vec(env_id, 5, **options)
    synced = gym.make_vec(env_id, 5, vectorization_mode="sync", wrappers=[RelativeAction], **options)
    wrapped = VectorRelativeAction(native)
    outcomes = wrapped.reset(seed=1), synced.reset(seed=1)
    assert len(set(native.get_attr("site"))) == 3 and not hasattr(native, "rules")
    for actions in np.random.default_rng(0).uniform(-1, 1, (16, 5, 6)).astype(np.float32):
        for ours, theirs in zip(*outcomes, strict=True):
            if isinstance(ours, dict):
                assert list(ours.get("site", ())) == list(theirs.get("site", ()))
            else:
                np.testing.assert_allclose(ours, theirs, atol=1e-6)
        assert native.get_attr("rules") == synced.get_attr("rules")
        outcomes = wrapped.step(actions), synced.step(actions)
    held = native.held_rows
    with pytest.raises(InputError, match="NaN"):
        native.step(np.vstack([np.ones((4, 6)), np.full((1, 6), np.nan)]))
    assert np.array_equal(native.held_rows, held)


def test_sb3_gets_the_new_site_as_reset_info_and_rewards_are_checked_by_site():
    batch = gym.make_vec(ENVS[1], 4, scenario=scenario(), forecaster="linear", worlds=4, autoreset_mode="SameStep")
    env = Sb3VecEnv(VectorRelativeReward(gym.vector.VectorWrapper(batch)))
    env.reset()
    infos = [info for _ in range(6) for info in env.step(np.zeros((4, 6)))[3]]
    assert "episode" in infos[-1] and not any("site" in info for info in infos)
    assert [info["site"] for info in env.reset_infos] == env.get_attr("site")


def test_the_cache_keeps_sites_apart():
    builder, cache, first = EpisodeBuilder(scenario(), "linear"), EpisodeCache(), WorldId("evaluation", 0)
    built = [cache.episode(each, first) for each in (builder, builder.at_site("large"))]
    loaded = cache.load(pickle.loads(pickle.dumps(builder)).at_site("large"), first)
    assert [episode.site for episode in built] == ["<b>small", "large"]
    assert (loaded.site, loaded.rules, loaded.load.rows) == ("large", built[1].rules, built[1].load.rows)
    assert np.array_equal(loaded.censuses.table, built[1].censuses.table, equal_nan=True)


def test_a_pool_of_huge_sites_is_refused_before_it_is_built():
    with pytest.raises(InputError, match="Lower worlds=3000"):
        gym.make(ENVS[0], scenario=scenario(devices_per_unit=100), worlds=3000)


def test_results_name_each_episodes_site_and_score_it_by_its_own_scale(tmp_path, small):
    results = isac_gym.leaderboard(["dt", "oracle"], [scenario(), small], seeds=3, forecaster="linear", out=tmp_path)
    windows, provenance = isac_gym.load_results(tmp_path).windows, results.document["provenance"]["scenarios"][0]
    own = windows[windows["scenario"] == "custom"]
    assert own.groupby("seed")["site"].first().tolist() == [each["site"] for each in provenance["episodes"]] == [*SIZES]
    assert provenance["reference_consumption"] is None
    assert (np.diff([each["reference_consumption"] for each in provenance["episodes"]]) > 0).all()
    for row in own.sample(5, random_state=0).itertuples():
        assert row.load == TABLE.set_index("time").loc[row.window_start, row.site]
    at_own_weight = next(each["overall"] for each in results.document["weights"] if each["shortfall_weight"] == 10)
    assert [row["relative_regret"] for row in at_own_weight] == pytest.approx([1, 0], abs=1e-9)
    report = (tmp_path / "report.html").read_text()
    assert "<b>small" not in report and "&lt;b&gt;small" in report and report.count("what the leaders held") == 1


def test_envs_and_leaderboards_say_when_the_targets_cycle_is_invented(recwarn):
    plain = Scenario(demand={"file": TABLE, "value": "medium"}, world={"windows": 4, "history_windows": 12})
    with pytest.warns(DataNotice, match="invented"):
        gym.make(ENVS[0], scenario=plain)
    for chosen, said in ((plain, True), (plain.replace(world={"swing": 0.6}), False)):
        assert ("invented" in str(isac_gym.evaluate("dt", chosen, seeds=1, forecaster="linear"))) == said
