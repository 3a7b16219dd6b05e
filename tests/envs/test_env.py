import dataclasses
import hashlib
import pickle
import subprocess
import sys
import warnings
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from stable_baselines3.common.env_checker import check_env as check_sb3_env
from stable_baselines3.common.vec_env import SubprocVecEnv

import isac_gym
from isac_gym import InputError, make_policy
from isac_gym.episodes.builder import EpisodeBuilder
from isac_gym.network.census import Censuses
from isac_gym.scenarios.loading import builtin_scenarios
from isac_gym.tasks.planning import TASK
from isac_gym.world.base import WorldId

ID = "isac_gym/Planning-v0"


def observations(env, seed, actions_seed=0):
    rng, seen, truncated = np.random.default_rng(actions_seed), [env.reset(seed=seed)[0]], False
    while not truncated:
        observation, _, terminated, truncated, _ = env.step(rng.uniform(-1, 1, 6).astype(np.float32))
        assert not terminated
        seen.append(observation)
    return np.array(seen)


@pytest.mark.parametrize("options", [{}, {"forecaster": "linear", "worlds": 3}])
def test_both_checkers_pass_without_warnings(small, options):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gym.make(ID, scenario=small, **options).unwrapped)
        check_sb3_env(gym.make(ID, scenario=small, **options))


@pytest.mark.slow
def test_a_seed_fixes_the_episode_whatever_the_actions_and_in_any_process(small_path):
    env = gym.make(ID, scenario=small_path)
    seen = observations(env, 7)
    assert len(seen) == 31
    assert not np.array_equal(seen, observations(env, 8))
    assert np.array_equal(seen, observations(env, 7, actions_seed=1))
    script = f"""
import gymnasium as gym, hashlib, numpy as np
env = gym.make("isac_gym:{ID}", scenario={str(small_path)!r})
seen = [env.reset(seed=7)[0], *(env.step(np.zeros(6))[0] for _ in range(30))]
print(hashlib.sha256(np.array(seen)).hexdigest())
"""
    assert (
        subprocess.check_output([sys.executable, "-c", script], text=True).strip() == hashlib.sha256(seen).hexdigest()
    )


def test_pickling_keeps_the_place_in_the_episode(small):
    env = gym.make(ID, scenario=small)
    env.reset(seed=0)
    env.step(np.zeros(6, np.float32))
    copy = pickle.loads(pickle.dumps(env))
    np.testing.assert_equal(copy.step(np.zeros(6, np.float32)), env.step(np.zeros(6, np.float32)))
    np.testing.assert_equal(copy.reset(), env.reset())


@pytest.mark.slow
def test_subprocess_vector_env(small):
    envs = SubprocVecEnv([lambda: gym.make(f"isac_gym:{ID}", scenario=small, forecaster="linear")] * 2)
    envs.seed(4)
    first = envs.reset()
    dones = [envs.step(np.zeros((2, 6), np.float32))[2].all() for _ in range(30)]
    envs.close()
    assert dones == [False] * 29 + [True]
    assert np.array_equal(first[1], gym.make(ID, scenario=small, forecaster="linear").reset(seed=5)[0])


def flattened(briefing):
    fields = {field.name: getattr(briefing, field.name) for field in dataclasses.fields(briefing)}
    return {**fields, "recent": briefing.recent.arrays}


@pytest.mark.parametrize("forecaster", ["lstm", "linear"])
@pytest.mark.parametrize("step", [0, 9, 17, 24])
def test_changing_a_window_and_later_ones_changes_nothing_before_it(small, forecaster, step):
    builder, world_id = EpisodeBuilder(small, forecaster), WorldId("evaluation", 0)
    real = builder.world.realise(world_id)
    other = EpisodeBuilder(small.replace(world={"device_density_per_km2": 40})).world.realise(world_id).censuses
    now = real.history + step
    changed = real._replace(censuses=Censuses.joined([real.censuses.stretch(0, now), other.stretch(now, now + 3)]))
    one, two = TASK.prepare_episodes(builder, [builder.follow(world, world_id) for world in (real, changed)])
    for earlier in range(step + 1):
        np.testing.assert_equal(flattened(one.briefing(earlier)), flattened(two.briefing(earlier)))
    assert not np.array_equal(one.observations[step + 1], two.observations[step + 1])


def test_a_later_drift_changes_no_earlier_observation(small):
    surge = {"parameter": "device_density_per_km2", "when": {"at": [21]}, "how": {"factor": 3}}
    one, other = (
        observations(gym.make(ID, scenario=s), 0) for s in (small, small.replace(drift=[*small.drift, surge]))
    )
    assert np.array_equal(one[:21], other[:21])
    assert not np.array_equal(one[21], other[21])


def test_a_briefing_holds_no_view_of_the_episode(small):
    env = gym.make(ID, scenario=small, forecaster="linear")
    env.reset(seed=0)
    briefing = env.unwrapped.briefing
    assert all(
        a.base is None for a in (briefing.estimates, briefing.errors, briefing.observation, *briefing.recent.arrays)
    )


@pytest.mark.slow
@pytest.mark.parametrize("scenario", builtin_scenarios())
def test_observations_are_of_order_one_and_sensible_plans_fit_the_action(scenario):
    env = gym.make(ID, scenario=scenario, forecaster="linear").unwrapped
    observation, _ = env.reset(seed=100)
    dt, oracle = make_policy("dt"), make_policy("oracle")
    for _ in range(400):
        assert observation in env.observation_space
        assert np.abs(observation).max() < 5
        for plan in (dt.plan(env.briefing), oracle.plan(env.briefing, env.preview())):
            assert env.decode(env.encode(plan)).row == pytest.approx(
                plan.row, rel=1e-5, abs=1e-5 if plan.edge_cpu_hz > 1e9 else 1e4
            )
        observation = env.step(env.encode(plan))[0]


def test_observation_goes_back_to_physical_units(small):
    env = gym.make(ID, scenario=small, forecaster="linear").unwrapped
    physical, briefing = env.to_physical(env.reset(seed=0)[0]), env.briefing
    assert list(physical) == list(env.observation_names)
    expected = [*briefing.forecast, *briefing.estimates[-1], *briefing.errors[-1]]
    assert list(physical.values())[:12] == pytest.approx(expected, rel=1e-5)
    last = briefing.recent[-1]
    assert physical["share_within_4_of_8"] == pytest.approx(last.targets_within(5) / last.targets_per_device)


@pytest.mark.parametrize("name", ["dt", "oracle"])
def test_stepping_gives_the_runners_figures(small, name):
    env, policy, rewards = gym.make(ID, scenario=small).unwrapped, make_policy(name), []
    env.reset(seed=0)
    for _ in range(30):
        known = (env.briefing, env.preview()) if name == "oracle" else (env.briefing,)
        _, reward, _, _, info = env.step(env.encode(policy.plan(*known)))
        assert info["cost"] == pytest.approx(1 - (info["comm_satisfaction"] + info["sensing_satisfaction"]) / 2)
        rewards.append(reward)
    assert rewards == pytest.approx(isac_gym.evaluate(name, small, seeds=1).windows["reward"].tolist(), abs=1e-4)


def test_bad_steps_are_clear_errors_and_lose_no_window(small):
    env = gym.make(ID, scenario=small, forecaster="linear").unwrapped
    with pytest.raises(gym.error.ResetNeeded, match="has not begun"):
        env.step(np.zeros(6))
    env.reset(seed=0)
    plan = env.decode(np.zeros(6))
    for action, cause in [
        ([np.nan] * 6, "NaN"),
        ([np.inf] * 6, "infinity"),
        (np.zeros((1, 6)), "shape"),
        (plan, "encode"),
    ]:
        with pytest.raises(InputError, match=cause):
            env.step(action)
    assert env.briefing.window == 1
    observations(env, 0)
    with pytest.raises(gym.error.ResetNeeded, match="ended after window 30"):
        env.step(np.zeros(6))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"scenario": "papr"}, "'paper'"),
        ({"forecaster": "lsmt"}, "'lstm'"),
        ({"worlds": 0}, "worlds"),
        ({"split": "train"}, "'training'"),
    ],
)
def test_bad_arguments_name_the_fix(options, cause):
    with pytest.raises(InputError, match=cause):
        gym.make(ID, **options)


def test_reset_options_choose_the_world_and_the_window(small):
    env = gym.make(ID, scenario=small, forecaster="linear", render_mode="ansi")
    expected = observations(env, 4)
    assert np.array_equal(env.reset(seed=9, options={"world": 4, "window": 29})[0], expected[28])
    assert [env.step(np.zeros(6, np.float32))[3] for _ in range(2)] == [False, True]
    assert "window 30 of 30" in env.render()
    for options, cause in [({"wrld": 1}, "'world'"), ({"window": 31}, "1 to 30"), ({"world": -1}, "whole number")]:
        with pytest.raises(InputError, match=cause):
            env.reset(options=options)


def test_an_evaluation_pool_plays_the_leaderboards_seed_even_beyond_the_pool(small):
    options = {"scenario": small, "forecaster": "linear"}
    expected = np.array([gym.make(ID, **options).reset(seed=seed)[0] for seed in range(5)])
    env, envs = (
        make(ID, worlds=3, split="evaluation", **options) for make in (gym.make, partial(gym.make_vec, num_envs=5))
    )
    assert np.array_equal([env.reset(seed=seed)[0] for seed in range(5)], expected)
    assert np.array_equal(envs.reset(seed=0)[0], expected)
    assert {env.reset()[0].tobytes() for _ in range(30)} == {row.tobytes() for row in expected[:3]}


def test_encode_says_when_it_clips(small):
    env = gym.make(ID, scenario=small, forecaster="linear").unwrapped
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        env.encode(dataclasses.replace(env.rules.actions.highest, subregion_radius_m=1e3))
    with pytest.warns(isac_gym.DataNotice, match=f"ap_bands = {env.rules.actions.highest.ap_bands}"):
        env.encode(dataclasses.replace(env.rules.actions.highest, ap_bands=1000))


@pytest.mark.slow
def test_a_cached_first_episode_needs_no_torch(small_path):
    script = f"""
import sys, gymnasium as gym
gym.make("isac_gym:{ID}", scenario={str(small_path)!r}).reset(seed=77)
print("torch" in sys.modules)
"""
    assert [subprocess.check_output([sys.executable, "-c", script]).strip() for _ in range(2)] == [b"True", b"False"]
