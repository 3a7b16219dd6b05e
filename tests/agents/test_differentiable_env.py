"""`DifferentiableEnv`. tests/envs/test_provisioning_v1.py compares its reward with the real one on odd networks."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.error import ResetNeeded

from isac_gym import InputError
from isac_gym.agents import DifferentiableEnv

ODD = {"network": {"cells": 7, "tracking_rate": 0.2, "roi_radius_m": 4}, "reward": {"setup_windows": 5}}


def opened(scenario, num_envs, worlds=2):
    return DifferentiableEnv(scenario, num_envs, worlds, forecaster="linear")


def actions(*shape):
    return torch.as_tensor(np.random.default_rng(0).uniform(-0.6, 0.6, (*shape, 6)))


@pytest.mark.slow
def test_whole_number_plans_give_the_real_observations_rewards_and_truncations(small):
    env = gym.make("isac_gym/Provisioning-v1", scenario=small, forecaster="linear", worlds=2).unwrapped
    sim, start = opened(small, 1), {"world": 1, "window": 11}
    assert sim.single_observation_space == env.observation_space
    assert sim.reset(options=start)[0].numpy() == pytest.approx(env.reset(options=start)[0], abs=1e-5)
    for drawn in actions(20).numpy():
        action = env.encode(env.decode(drawn))
        observation, reward, _, truncated, _ = env.step(action)
        observations, rewards, truncations = sim.step(torch.as_tensor(action)[None])
        assert (rewards.item(), truncations.item()) == (pytest.approx(reward, abs=0.02), truncated)
        assert truncated or observations[0].numpy() == pytest.approx(observation, abs=1e-4)
    assert truncated
    assert any(torch.equal(observations, sim.reset(options={"world": world, "window": 1})) for world in (0, 1))


@pytest.mark.parametrize("smoothing", [0, 0.5])
@pytest.mark.parametrize("changes", [{}, ODD])
def test_gradients_agree_with_finite_differences(small, changes, smoothing):
    sim, played = opened(small.replace(**changes), 16), actions(3, 16).requires_grad_()
    sim.smoothing = smoothing

    def totals(actions):
        sim.reset(seed=0)
        steps = [sim.step(action) for action in actions]
        return sum(rewards for _, rewards, _ in steps) + steps[-1][0][:, -4:].sum(1)

    totals(played).sum().backward()
    for step, entry in np.ndindex(3, 6):
        nudge = torch.zeros_like(played)
        nudge[step, :, entry] = 1e-7
        slopes = (totals(played + nudge) - totals(played - nudge)).detach() / 2e-7
        assert played.grad[step, :, entry].numpy() == pytest.approx(slopes.numpy(), abs=1e-5, rel=1e-4)
    assert played.grad.abs().sum(1).all()


def test_a_later_reward_reaches_an_earlier_action_until_it_is_detached(small):
    sim, first = opened(small, 4), torch.zeros(4, 6, requires_grad=True)
    sim.reset(options={"window": 1})
    sim.step(first)
    (slopes,) = torch.autograd.grad(sim.step(torch.full((4, 6), 0.5))[1].sum(), first)
    assert (slopes[:, 2] > 0).all()  # what was bought then needs no set-up now
    assert not sim.detach().requires_grad
    assert not sim.step(torch.zeros(4, 6))[1].requires_grad


def test_gradients_are_finite_at_the_ends_and_without_devices(small):
    sim = opened([small, small.replace(world={"device_density_per_km2": 0.01})], 64, 1)
    sim.reset(seed=0)
    played = torch.as_tensor(np.random.default_rng(0).choice([-2.0, -1, 0, 1, 2], (6, 64, 6))).float().requires_grad_()
    sum(sim.step(action)[1] for action in played).sum().backward()
    assert played.grad.isfinite().all()


def test_a_rollout_is_a_loop_over_steps_and_a_seed_repeats_it(small):
    def policy(observations):
        return torch.tanh(observations[:, -6:] / 3)

    sim = opened(small, 8)
    observations, rewards = sim.reset(seed=3), []
    assert len(observations.unique(dim=0)) > 4
    for _ in range(35):
        observations, reward, _ = sim.step(policy(observations))
        rewards.append(reward)
    sim.reset(seed=3)
    torch.testing.assert_close(sim.rollout(policy, 35), torch.stack(rewards))


def test_bad_input_is_refused(small):
    sim = opened(small, 2)
    with pytest.raises(ResetNeeded):
        sim.step(torch.zeros(2, 6))
    sim.reset(seed=0)
    for call, message in [
        (lambda: sim.step(np.zeros((2, 6))), "torch tensor of shape"),
        (lambda: sim.step(torch.zeros(6)), r"shape \(2, 6\)"),
        (lambda: sim.step(torch.full((2, 6), torch.nan)), "NaN"),
        (lambda: sim.reset(options={"world": 2}), "world"),
        (lambda: sim.reset(options={"window": 31}), "window"),
        (lambda: opened(small, 0), "num_envs"),
        (lambda: opened(small, 1, 0), "worlds"),
        (lambda: opened(small, 1, None), "worlds"),
    ]:
        with pytest.raises(InputError, match=message):
            call()
