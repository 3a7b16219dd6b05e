"""What Minari and RLlib expect of an env."""

import gymnasium as gym
import pytest
from gymnasium.envs.registration import load_env_creator

from isac_gym import InputError

IDS = ["isac_gym/Planning-v0", "isac_gym/Provisioning-v0", "isac_gym/Provisioning-v1"]


@pytest.mark.parametrize("env_id", IDS)
def test_a_resets_info_has_a_steps_keys_and_types(env_id, small):
    env = gym.make(env_id, scenario=small, forecaster="linear")
    first, info = env.reset(seed=0)[1], env.step(env.action_space.sample())[4]
    assert first == dict.fromkeys(info, 0) and {type(value) for value in [*first.values(), *info.values()]} == {float}


@pytest.mark.parametrize("env_id", IDS)
def test_the_class_takes_one_dictionary(env_id, small):
    class EnvContext(dict):
        worker_index = 0

    env_class, options = load_env_creator(gym.spec(env_id).entry_point), {"scenario": small, "forecaster": "linear"}
    given, usual = env_class(EnvContext(options, split="training")), env_class(**options, split="training")
    assert given.reset(seed=3)[0].tolist() == usual.reset(seed=3)[0].tolist()
    with pytest.raises(InputError, match=r"no argument 'wrolds'.*worlds"):
        env_class(EnvContext(wrolds=3))
