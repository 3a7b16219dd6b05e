"""An agent from plain PyTorch, trained through Gymnasium's wrappers and ranked through the same ones."""

import gymnasium as gym
import torch
from gymnasium.wrappers import FlattenObservation, FrameStackObservation
from torch import nn

import isac_gym
from isac_gym.agents import GymAgent, RelativeAction, RelativeReward


def wrap(env):
    return FlattenObservation(FrameStackObservation(RelativeAction(env), 2))


torch.manual_seed(0)
env = wrap(RelativeReward(gym.make("isac_gym/Planning-v0", scenario="paper", worlds=4)))
network = nn.Sequential(nn.Linear(env.observation_space.shape[0], 32), nn.Tanh(), nn.Linear(32, 6))
optimiser = torch.optim.Adam(network.parameters(), lr=3e-3)


@torch.no_grad()
def act(observation):
    return network(torch.as_tensor(observation)).numpy()


# REINFORCE. A plan affects only its own window, so each reward is its own return.
for episode in range(50):
    observation, ended, steps = env.reset(seed=episode)[0], False, []
    while not ended:
        action = act(observation) + 0.2 * torch.randn(6).numpy()
        following, reward, _, ended, _ = env.step(action)
        steps.append((torch.as_tensor(observation), torch.as_tensor(action), torch.tensor(reward)))
        observation = following
    observations, actions, rewards = map(torch.stack, zip(*steps, strict=True))
    log_chances = torch.distributions.Normal(network(observations), 0.2).log_prob(actions).sum(1)
    optimiser.zero_grad()
    (-log_chances * (rewards - rewards.mean()) / rewards.std()).mean().backward()
    optimiser.step()

(row,) = isac_gym.evaluate({"reinforce": GymAgent(act, wrap)}, "paper", seeds=2).rows
print(f"regret: {row['relative_regret']:.2f} of dt's")
