import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv

from isac_gym import InputError, agents, make_policy
from isac_gym.envs.vector import PlanningVectorEnv

ID = "isac_gym/Planning-v0"
ENVS = 3


def actions(steps=70):
    return np.random.default_rng(0).uniform(-1.2, 1.2, (steps, ENVS, 6)).astype(np.float32)


@pytest.fixture(params=[None, 4], ids=["fresh", "pooled"])
def options(request, small):
    return {"scenario": small, "forecaster": "linear", "worlds": request.param}


@pytest.mark.parametrize("mode", list(AutoresetMode))
def test_equals_single_envs_in_every_autoreset_mode(options, mode):
    ours = gym.make_vec(ID, ENVS, autoreset_mode=mode, **options)
    theirs = gym.make_vec(ID, ENVS, "sync", vector_kwargs={"autoreset_mode": mode}, **options)
    assert isinstance(ours, PlanningVectorEnv)
    assert ours.metadata["autoreset_mode"] is mode
    np.testing.assert_equal(ours.reset(seed=5), theirs.reset(seed=5))
    ends = 0
    for step, action in enumerate(actions()):
        (*got, info), (*expected, their_info) = ours.step(action), theirs.step(action)
        np.testing.assert_equal(got, expected)
        np.testing.assert_equal(list(info.get("final_obs", [])), list(their_info.pop("final_obs", [])))
        if mode is AutoresetMode.NEXT_STEP and step in (30, 61):  # we mask the zeros of a reset, which nobody played
            assert their_info["_cost"].all()
            their_info = {key: ~column if key.startswith("_") else column for key, column in their_info.items()}
        for key in their_info.keys() & {"final_info", "_final_obs"} or their_info:
            np.testing.assert_equal(info[key], their_info[key])
        ends += got[3].sum()
        mask = got[3] | ((step == 7) & (np.arange(ENVS) == 1)) if mode is AutoresetMode.DISABLED else np.zeros(1)
        if mask.any():
            np.testing.assert_equal(*(envs.reset(options={"reset_mask": mask})[0] for envs in (ours, theirs)))
    assert ends == 2 * ENVS


@pytest.mark.parametrize("mode", list(AutoresetMode))
def test_sb3_adapter_equals_sb3s_own(options, mode):
    ours = agents.Sb3VecEnv(gym.make_vec(ID, ENVS, autoreset_mode=mode, **options))
    theirs = DummyVecEnv([lambda: Monitor(gym.make(ID, **options))] * ENVS)
    ours.seed(2), theirs.seed(2)
    np.testing.assert_equal(ours.reset(), theirs.reset())
    for action in actions():
        got, expected = ours.step(action), theirs.step(action)
        for info, their_info in zip(got[3], expected[3], strict=True):
            if "episode" in their_info:
                episode = info.pop("episode")
                assert episode == pytest.approx(their_info.pop("episode") | {"t": episode["t"]})
        np.testing.assert_equal(got, expected)


@pytest.mark.parametrize("name", ["RelativeAction", "ResidualAction", "RelativeReward"])
def test_batched_wrappers_equal_single_ones(options, name):
    ours = getattr(agents, f"Vector{name}")(gym.make_vec(ID, ENVS, **options))
    theirs = gym.make_vec(ID, ENVS, "sync", wrappers=[getattr(agents, name)], **options)
    ours.reset(seed=0), theirs.reset(seed=0)
    for action in actions():
        np.testing.assert_equal(ours.step(action)[:4], theirs.step(action)[:4])


def test_zero_residual_plays_dt_and_earns_zero_relative_reward(small):
    env = agents.RelativeReward(agents.ResidualAction(gym.make(ID, scenario=small)))
    env.reset(seed=0)
    for _ in range(30):
        plan = env.unwrapped.decode(env.env.action(np.zeros(6)))
        assert plan.row == pytest.approx(make_policy("dt").plan(env.unwrapped.briefing).row, rel=1e-5)
        assert env.step(np.zeros(6))[1] == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize("density", [5, 15, 60])
def test_one_relative_action_serves_any_load(small, density):
    scenario = small.replace(world={"device_density_per_km2": density})
    env = agents.RelativeAction(gym.make(ID, scenario=scenario, forecaster="linear"))
    env.reset(seed=0)
    assert np.mean([env.step(np.array([0, 0, 0.5, 0, 0, 0.5]))[4]["satisfaction"] for _ in range(15)]) > 0.99


def test_stagger_spreads_envs_over_the_episode(small):
    envs = gym.make_vec(ID, 64, scenario=small, forecaster="linear", worlds=2, stagger=True)
    observations, _ = envs.reset(seed=0)
    assert len({envs.briefing(env).window for env in range(64)}) > 15
    assert np.array_equal(envs.briefing(9).observation, observations[9])


def test_misuse_is_a_clear_error(small):
    envs = gym.make_vec(ID, ENVS, scenario=small, forecaster="linear", worlds=1, autoreset_mode=AutoresetMode.DISABLED)
    with pytest.raises(gym.error.ResetNeeded):
        envs.step(actions()[0])
    envs.reset(seed=0)
    for bad, cause in [(np.zeros(6), "shape"), (np.where(np.eye(ENVS, 6), np.nan, 0), "NaN")]:
        for target in (envs, agents.VectorRelativeAction(envs)):
            with pytest.raises(InputError, match=cause):
                target.step(bad)
    for action in actions(30):
        envs.step(action)
    with pytest.raises(gym.error.ResetNeeded, match="reset_mask"):
        envs.step(action)
    with pytest.raises(InputError, match="one action wrapper"):
        agents.VectorResidualAction(agents.VectorRelativeAction(envs))


def test_options_and_time_limits_are_the_single_envs(options):
    ours, theirs = (gym.make_vec(ID, ENVS, mode, max_episode_steps=7, **options) for mode in (None, "sync"))
    for start in ({}, {"world": 6, "window": 27}):
        np.testing.assert_equal(*(envs.reset(seed=1, options=dict(start)) for envs in (ours, theirs)))
        steps = [(ours.step(action)[:4], theirs.step(action)[:4]) for action in actions(18)]
        np.testing.assert_equal(*zip(*steps, strict=True))
        assert np.flatnonzero([got[3][0] for got, _ in steps]).tolist() == ([3, 11] if start else [6, 14])
    ours.reset(options={"world": [2, 0, 2], "window": [5, 9, 5]})
    assert ours.coming_windows.tolist() == [5, 9, 5]
    assert ours.briefing(0).forecast == ours.briefing(2).forecast
    with pytest.raises(InputError, match="'reset_mask'"):
        ours.reset(options={"mask": None})


@pytest.mark.parametrize("mode", gym.vector.AutoresetMode)
def test_it_has_the_members_of_gymnasiums_vector_envs(small, mode):
    envs = gym.make_vec("isac_gym/Planning-v0", 2, scenario=small, forecaster="linear", worlds=1, autoreset_mode=mode)
    envs.reset(seed=0, options={"window": [1, 5]})
    for layer in (envs, agents.VectorRelativeAction(envs), agents.VectorRelativeReward(envs)):
        assert layer.autoreset_mode is mode
    assert [briefing.window for briefing in envs.get_attr("briefing")] == [1, 5]
    assert envs.get_attr("action_space") == (envs.single_action_space,) * 2
    envs.set_attr("label", ["a", "a"])
    assert envs.call("label") == ("a", "a")
    with pytest.raises(InputError, match="share 'label'"):
        envs.set_attr("label", ["a", "b"])


@pytest.mark.parametrize("name", [ID, "isac_gym/Provisioning-v0"])
def test_skrl_finds_gymnasium_among_the_direct_bases(name):
    spec, load = gym.spec(name), gym.envs.registration.load_env_creator
    assert gym.Env in load(spec.entry_point).__bases__
    assert gym.vector.VectorEnv in load(spec.vector_entry_point).__bases__
