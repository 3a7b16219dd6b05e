"""An assignment to an env takes effect or is refused, and subclasses keep the names that they use themselves."""

import copy
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode

from isac_gym import DataNotice, InputError, agents
from isac_gym.envs.planning import PlanningEnv
from isac_gym.envs.vector import PlanningVectorEnv
from isac_gym.tasks import find_task

IDS = [f"isac_gym/{name}" for name in ("Planning-v0", "Provisioning-v0", "Provisioning-v1")]


@pytest.fixture(scope="module")
def denser(small):
    return small.replace(world={"device_density_per_km2": 60})


@pytest.fixture(scope="module")
def relaxed(small):
    return agents.DifferentiableEnv(small, 2, 1, "linear")


@pytest.mark.parametrize("env_id", IDS)
@pytest.mark.parametrize("envs", [None, 2])
def test_what_an_env_was_built_with_cannot_be_assigned(small, small_path, denser, env_id, envs):
    options = {"scenario": small, "forecaster": "linear", "worlds": 1}
    env = (gym.make_vec(env_id, envs, **options) if envs else gym.make(env_id, **options)).unwrapped
    first = env.reset(seed=0)[0]
    changes = {"scenario": denser, "forecaster": "lstm", "detector": "cusum", "worlds": 3, "split": "evaluation"}
    changes |= {"rules": env.rules._replace(setup_windows=9), "task": find_task("planning").__class__()}
    if envs:
        changes |= {"num_envs": 3, "stagger": True, "max_episode_steps": 5, "render_mode": "ansi"}
    for name, value in changes.items():
        with pytest.raises(InputError, match=rf"Assigning {name} .* Make a new env"):
            setattr(env, name, value)
    with pytest.raises(InputError, match=r"scenario=\.\.\."):
        (env.set_attr if envs else env.set_wrapper_attr)("scenario", "paper")
    assert env.scenario == small
    env.scenario, env.rules, env.worlds, env.label = small_path, env.rules, 1, "the same values, and a name of my own"
    np.testing.assert_equal(env.reset(seed=0)[0], first)


def test_copies_refuse_too(small, denser):
    env = PlanningEnv(small, "linear")
    for other in (copy.copy(env), copy.deepcopy(env), pickle.loads(pickle.dumps(env))):
        with pytest.raises(InputError, match="Assigning scenario"):
            other.scenario = denser


def test_an_assigned_render_mode_takes_effect_at_the_next_reset(small):
    env = PlanningEnv(small, "linear", worlds=1)
    env.render_mode = "ansi"
    env.reset(seed=0)
    assert "small" in env.render()
    env.render_mode = "text"
    with pytest.raises(InputError, match="Unknown render_mode"):
        env.reset(seed=0)


def test_a_subclass_that_renders_by_itself_keeps_its_mode(small):
    class Drawn(PlanningEnv):
        def render(self):
            return self.render_mode

    env = Drawn(small, "linear", worlds=1)
    env.render_mode = "svg"
    env.reset(seed=0)
    assert env.render() == "svg"


def test_an_assigned_autoreset_mode_reaches_the_step_and_the_metadata(small):
    envs = PlanningVectorEnv(1, small, "linear", worlds=1, max_episode_steps=1)
    envs.autoreset_mode = "SameStep"
    envs.reset(seed=0)
    assert "final_obs" in envs.step(np.zeros((1, 6)))[4]
    assert envs.metadata["autoreset_mode"] is AutoresetMode.SAME_STEP
    with pytest.raises(InputError, match="Did you mean 'SameStep'"):
        envs.autoreset_mode = "same-step"


@pytest.mark.parametrize("base", [PlanningEnv, PlanningVectorEnv, agents.DifferentiableEnv])
def test_a_subclass_keeps_its_own_attributes_and_may_build_itself_again(small_path, denser, base):
    class Mine(base):
        def __init__(self, scenario):
            self.scenario = scenario
            super().__init__(scenario=self.scenario, forecaster="linear", worlds=1)
            self.scenario, self.split, self.detector = scenario, 0.8, object()

    with warnings.catch_warnings(action="error", category=DataNotice):
        env = Mine(small_path)
        first = env.reset(seed=0)[0]
        env.scenario = denser
        with pytest.raises(InputError, match="Assigning scenario"):
            env.reset(seed=0)
        env.__init__(denser)
        assert (env.reset(seed=0)[0] != first).any()


def test_a_subclass_whose_constructor_assigns_another_scenario_plays_with_a_notice(small):
    class Labelled(PlanningEnv):
        def __init__(self):
            super().__init__(small, "linear", worlds=1)
            self.scenario = "my label"

    with pytest.warns(DataNotice, match="Assigning scenario does not change"):
        assert Labelled().reset(seed=0)[0].shape == (24,)


def test_the_differentiable_env_refuses_its_arguments_but_takes_another_size(relaxed, denser):
    for name, value in {"scenario": denser, "worlds": 2, "forecaster": "lstm", "detector": "cusum"}.items():
        with pytest.raises(InputError, match=f"Assigning {name}"):
            setattr(relaxed, name, value)
    with pytest.raises(InputError, match="num_envs must be"):
        relaxed.num_envs = 0
    relaxed.reset(seed=0)
    relaxed.num_envs = 3
    with pytest.raises(ResetNeeded):
        relaxed.step(torch.zeros(3, 6))
    assert relaxed.reset(seed=0).shape == (3, 121)
    with pytest.raises(InputError, match="policy must be a function"):
        relaxed.rollout(torch.zeros(3, 6), 2)


@pytest.mark.parametrize("value", [-0.01, 1.5, float("nan"), float("inf"), "0.5", None, True, torch.ones(2)])
def test_smoothing_lies_from_0_to_1(relaxed, value):
    relaxed.smoothing = torch.tensor(0.25)
    with pytest.raises(InputError, match="smoothing must be a number from 0 to 1"):
        relaxed.smoothing = value
    assert relaxed.smoothing == 0.25
