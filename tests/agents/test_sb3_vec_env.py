import types

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv

from isac_gym import InputError
from isac_gym.agents import Sb3VecEnv

ID = "isac_gym/Planning-v0"
STILL = types.SimpleNamespace(predict=lambda observations, **_: (np.zeros((len(observations), 6)), None))


@pytest.fixture
def options(small):
    return {"scenario": small, "forecaster": "linear", "worlds": 1}


class GivesUp(gym.Wrapper):
    """Has discrete actions, observations in a dict, info of its own, and terminations."""

    patience = 3

    def __init__(self, env):
        super().__init__(env)
        self.action_space = gym.spaces.Discrete(2)
        self.observation_space = gym.spaces.Dict(seen=env.observation_space)

    def reset(self, **arguments):
        self.failures = 0
        return {"seen": self.env.reset(**arguments)[0]}, {"fresh": True}

    def step(self, action):
        observation, reward, _, truncated, info = self.env.step(np.full(6, action - 0.5))
        self.failures += int(action)
        mine = {"mine": {"failures": self.failures}, **({"word": "ouch"} if action else {})}
        return {"seen": observation}, reward, self.failures == self.patience, truncated, info | mine

    def relent(self):
        self.patience += 1
        return self.patience


def synchronous(options, envs=3, mode=AutoresetMode.NEXT_STEP, **more):
    more = {"vectorization_mode": "sync", "wrappers": [GivesUp], "vector_kwargs": {"autoreset_mode": mode}} | more
    return gym.make_vec(ID, envs, **options, **more)


@pytest.mark.parametrize("mode", list(AutoresetMode))
def test_users_wrappers_behave_as_under_sb3s_own(options, mode):
    batch = synchronous(options, mode=mode)
    ours, theirs = Sb3VecEnv(batch), DummyVecEnv([lambda: Monitor(GivesUp(gym.make(ID, **options)))] * 3)
    batch.metadata["autoreset_mode"] = next(other for other in AutoresetMode if other != mode)  # as a later env may
    for env in (ours, theirs):
        env.seed(2)
        env.set_options([{}, {"window": 28}, {"window": 5}])
    np.testing.assert_equal(ours.reset(), dict(theirs.reset()))
    endings = set()
    for action in np.random.default_rng(0).integers(2, size=(20, 3)):
        got, expected = ours.step(action), theirs.step(action)
        for info, their_info in zip(got[3], expected[3], strict=True):
            if "episode" in their_info:
                endings.add(info["TimeLimit.truncated"])
                episode = info.pop("episode")
                assert episode == pytest.approx(their_info.pop("episode") | {"t": episode["t"]})
        np.testing.assert_equal(got, expected)
        assert ours.reset_infos == theirs.reset_infos
    assert endings == {True, False}


def test_without_step_info_users_keys_stay(options):
    env = Sb3VecEnv(synchronous(options, 1), step_info=False)
    env.reset()
    assert env.step(np.zeros(1, dtype=int))[3] == [{"mine": {"failures": 0}}]


def test_indices(options):
    env = Sb3VecEnv(synchronous(options, 2), synchronous(options, 2, vectorization_mode="async"))
    try:
        env.set_attr("patience", 7, indices=[1, 2])
        assert env.env_method("relent", indices=0) == [4]
        assert env.env_method("relent", indices=[3, 2]) == [4, 8]
        assert env.get_attr("patience") == [4, 7, 8, 4]
        assert (env.has_attr("absent"), env.get_attr("num_envs", -1)) == (False, [2])
        assert (env.env_is_wrapped(GivesUp), env.env_is_wrapped(wrappers.ClipAction, 3)) == ([True] * 4, [False])
    finally:
        env.close()
    native = Sb3VecEnv(gym.make_vec(ID, 2, **options))
    native.set_options([{"window": 3}, {"window": 9}])
    native.reset()
    assert [briefing.window for briefing in native.env_method("briefing", indices=[1, 0])] == [9, 3]
    with pytest.raises(InputError, match="all 2 envs"):
        native.set_attr("anything", 1, indices=0)


def test_rendering(options):
    env = Sb3VecEnv(synchronous(options, 2, render_mode="rgb_array"))
    env.reset()
    frames = env.get_images()
    assert (len(frames), env.render().size) == (2, 2 * frames[0].size)
    assert env.metadata["render_fps"] > 0


def test_normalize_observation_with_partial_resets(options):
    batch = wrappers.vector.NormalizeObservation(gym.make_vec(ID, 4, stagger=True, **options))
    env, plain = Sb3VecEnv(batch), Sb3VecEnv(gym.make_vec(ID, 4, stagger=True, **options))
    for each in (env, plain):
        each.seed(0)
        each.reset()
    for _ in range(40):
        got, raw = env.step(np.zeros((4, 6)))[0], plain.step(np.zeros((4, 6)))[0]
        assert got == pytest.approx((raw - batch.obs_rms.mean) / np.sqrt(batch.obs_rms.var + 1e-8), abs=1e-4)
    assert batch.obs_rms.count == pytest.approx(4 * 41, abs=0.01)


@pytest.mark.parametrize("mode", list(AutoresetMode))
def test_staggered_part_episodes_are_not_reported(options, mode):
    def mean_return(**more):
        env = Sb3VecEnv(gym.make_vec(ID, 4, autoreset_mode=mode, **options, **more))
        env.seed(0)
        return evaluate_policy(STILL, env, 4)[0]

    assert mean_return(stagger=True) == pytest.approx(mean_return())
