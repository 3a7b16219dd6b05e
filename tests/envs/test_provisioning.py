import dataclasses
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.env_checker import check_env as check_sb3_env

import isac_gym
from isac_gym import InputError, make_policy

ID = "isac_gym/Provisioning-v0"


@pytest.fixture
def options(small):
    return {"scenario": small, "forecaster": "linear"}


def actions(*shape):
    return np.random.default_rng(0).uniform(-0.6, 0.6, (*shape, 6)).astype(np.float32)


@pytest.mark.parametrize("worlds", [None, 2])
def test_both_checkers_pass_without_warnings(options, worlds):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gym.make(ID, worlds=worlds, **options).unwrapped)
        check_sb3_env(gym.make(ID, worlds=worlds, **options))


@pytest.mark.parametrize("worlds", [None, 2])
@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_the_vector_env_equals_single_envs(options, mode, worlds):
    ours = gym.make_vec(ID, 3, autoreset_mode=mode, worlds=worlds, **options)
    theirs = gym.make_vec(ID, 3, "sync", vector_kwargs={"autoreset_mode": mode}, worlds=worlds, **options)
    np.testing.assert_equal(ours.reset(seed=5), theirs.reset(seed=5))
    for action in actions(64, 3):
        (*got, info), (*expected, their_info) = ours.step(action), theirs.step(action)
        np.testing.assert_equal(got, expected)
        np.testing.assert_equal(list(info.get("final_obs", [])), list(their_info.get("final_obs", [])))
        assert np.array_equal(info["setup"], their_info.get("final_info", their_info)["setup"])
    assert ours.briefing(1).holding == theirs.envs[1].unwrapped.briefing.holding


@pytest.mark.parametrize("name", ["dt", "lazy", "mpc", "ppo"])
def test_stepping_gives_the_runners_figures(options, small, name):
    env, policy, rewards = gym.make(ID, **options).unwrapped, make_policy(name), []
    observation, _ = env.reset(seed=0)
    for _ in range(30):
        assert observation in env.observation_space
        assert env.briefing.observation == pytest.approx(observation, abs=1e-6)
        observation, reward, *_ = env.step(env.encode(policy.plan(env.briefing)))
        rewards.append(reward)
    played = isac_gym.evaluate(name, small, seeds=1, forecaster="linear", task="provisioning").windows
    assert np.mean(rewards) == pytest.approx(played["reward"].mean(), abs=5e-4)


def test_it_has_plannings_world_and_twin_whatever_is_played(options):
    ours, planning = gym.make(ID, **options), gym.make("isac_gym/Planning-v0", **options)
    assert np.array_equal(ours.reset(seed=3)[0][:24], planning.reset(seed=3)[0])
    for action in actions(30):
        assert np.array_equal(ours.step(action)[0][:24], planning.step(-action)[0])


def test_holding_is_exact_and_free_and_only_additions_cost_setup(options):
    env = gym.make(ID, **options).unwrapped
    observation, _ = env.reset(seed=0)
    for action in actions(7):
        held = env.briefing.holding
        for same in (observation[-6:], env.encode(held)):
            observation, _, _, _, info = env.step(same)
            assert (env.briefing.holding.row[2:], info["setup"]) == (held.row[2:], 0)
        observation, reward, _, _, info = env.step(action.astype(float) / 3)
        added = np.maximum(np.subtract(env.briefing.holding.row, held.row), 0)[2:]
        assert info["setup"] == pytest.approx(added @ [0.045, 1, 3, 3e-9])
        spent = (info["consumption"] + 2 * info["setup"]) / env.rules.objective.reference_consumption
        assert reward == pytest.approx(-spent - 10 * info["cost"])
        assert env.briefing.score(env.briefing.holding) == pytest.approx(
            {**info, "setup": 0, "reward": reward + 2 * info["setup"] / env.rules.objective.reference_consumption}
        )


def test_every_small_count_has_an_action(options):
    env = gym.make(ID, **options).unwrapped
    for count in [*range(40), env.rules.actions.highest.ap_bands]:
        plan = isac_gym.Plan(3, 0.5, count, count, count, 1e7 * count)
        assert env.decode(env.encode(plan)).row == pytest.approx(plan.row, rel=1e-3)


def flattened(briefing):
    fields = {field.name: getattr(briefing, field.name) for field in dataclasses.fields(briefing)}
    return {**fields, "recent": briefing.recent.arrays, "rules": None, "ahead": briefing.ahead}


def test_a_later_drift_changes_nothing_before_it(options, small):
    surge = {"parameter": "targets_per_device", "when": {"at": [21]}, "how": {"factor": 1.3}}
    envs = [
        gym.make(ID, **options | {"scenario": s}).unwrapped for s in (small, small.replace(drift=[*small.drift, surge]))
    ]
    np.testing.assert_equal(*(env.reset(seed=0) for env in envs))
    for action in actions(20):
        np.testing.assert_equal(*(env.step(action) for env in envs))
        np.testing.assert_equal(*(flattened(env.briefing) for env in envs))
    assert len({env.step(action)[1] for env in envs}) == 2


def test_a_briefing_holds_no_view_of_the_episode(options):
    env = gym.make(ID, **options).unwrapped
    env.reset(seed=0)
    briefing = env.briefing
    assert all(array.base is None for array in (*briefing.last_tally, *briefing.unevenness, briefing.ahead_source))
    assert len(briefing.last_tally.table) == 1


def test_the_observation_goes_back_to_physical_units(options):
    env = gym.make(ID, **options).unwrapped
    env.reset(seed=0)
    physical, briefing = env.to_physical(env.step(actions(1)[0])[0]), env.briefing
    expected = {
        "ahead_5_device_density_per_m2": briefing.ahead.median.device_density_per_m2[4],
        "ahead_8_high_targets_per_device": briefing.ahead.range_90.targets_per_device[7, 1],
        "unevenness_of_devices_per_cell": briefing.unevenness.devices_per_cell[-8:].mean(),
        "held_edge_cpu_hz": briefing.holding.edge_cpu_hz,
        "setup_windows": 2,
    }
    assert {name: physical[name] for name in expected} == pytest.approx(expected, rel=1e-5)


def test_a_bad_action_changes_nothing_and_a_copy_carries_on(options):
    env, envs = gym.make(ID, **options), gym.make_vec(ID, 2, worlds=1, **options)
    env.reset(seed=0), envs.reset(seed=0)
    start = env.unwrapped.briefing.holding
    for target, bad in ((env, np.full(6, np.nan)), (envs, [[0.5] * 6, [np.inf] * 6])):
        with pytest.raises(InputError, match="NaN"):
            target.step(bad)
    assert env.unwrapped.briefing.holding == envs.briefing(0).holding == start
    env.step(actions(1)[0])
    np.testing.assert_equal(pickle.loads(pickle.dumps(env)).step(np.zeros(6)), env.step(np.zeros(6)))


def test_rendering_shows_the_setup(options):
    env = gym.make(ID, render_mode="ansi", **options)
    env.reset(seed=0)
    assert f"set-up {env.step(np.full(6, 0.2, np.float32))[4]['setup']:.1f}" in env.render()
