"""A .zip holds no VecNormalize statistics, so it plays only if it learned from raw observations."""

import gymnasium as gym
import numpy as np
import pytest
import sb3_contrib
import stable_baselines3 as sb3
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

import isac_gym
from isac_gym import DataNotice, InputError
from isac_gym.agents import GymAgent
from isac_gym.tasks import find_task

V1 = "isac_gym/Provisioning-v1"
LEARNERS = {
    "ppo": lambda env: sb3.PPO("MlpPolicy", env, n_steps=8, batch_size=8, n_epochs=1, seed=0),
    "sac": lambda env: sb3.SAC("MlpPolicy", env, buffer_size=8, policy_kwargs={"net_arch": [8]}, seed=0),
    "ars": lambda env: sb3_contrib.ARS("LinearPolicy", env, n_delta=1, seed=0),
}
pytestmark = pytest.mark.filterwarnings("ignore::isac_gym.DataNotice", "ignore:Evaluation environment")


def raw(scenario, env_id=V1):
    return DummyVecEnv([lambda: gym.make(env_id, scenario=scenario, forecaster="linear", worlds=1)])


def saved(algo, env, path):
    LEARNERS[algo](env).learn(8).save(path)
    return path


@pytest.mark.parametrize("algo", LEARNERS)
@pytest.mark.parametrize("env_id", [V1, "isac_gym/Provisioning-v0", "isac_gym/Planning-v0"])
def test_only_a_zip_that_learned_from_normalised_observations_is_refused(small, tmp_path, algo, env_id):
    with pytest.raises(InputError, match=r"expects normalised observations.*VecNormalize\.load"):
        isac_gym.make_policy(saved(algo, VecNormalize(raw(small, env_id)), tmp_path / "normalised.zip"))
    for env in (raw(small, env_id), VecNormalize(raw(small, env_id), norm_obs=False)):
        with pytest.warns(DataNotice, match="assumed to take raw observations"):
            isac_gym.make_policy(saved(algo, env, tmp_path / "raw.zip"))


def test_a_gym_agent_or_a_new_env_does_not_hide_the_missing_normaliser(small, tmp_path):
    path = saved("ppo", VecNormalize(raw(small)), tmp_path / "model.zip")
    (row,) = isac_gym.evaluate(GymAgent(path), small, task="provisioning", seeds=1, forecaster="linear").rows
    assert "expects normalised observations" in row["error"]
    with pytest.raises(InputError, match="trained under VecNormalize, which its env now lacks"):
        isac_gym.make_policy(sb3.PPO.load(path, env=raw(small)))


@pytest.mark.parametrize("name", ["paper", "auckland-lockdown"])
def test_every_raw_observation_of_v1_passes_and_no_normalised_one(name):
    env, task = VecNormalize(raw(isac_gym.load_scenario(name))), find_task("provisioning", 1)
    env.seed(0)
    env.reset()
    for action in np.random.default_rng(0).uniform(-1, 1, (400, 1, 6)):
        assert not task.could_observe(env.step(action)[0])
        assert task.could_observe(env.get_original_obs())
