"""PPO in plain PyTorch on Provisioning's vector env, then onto the leaderboard. Stable-Baselines3 is not used."""

import gymnasium as gym
import numpy as np
import torch
from torch import nn

import isac_gym
from isac_gym.agents import GymAgent, RelativeAction, VectorRelativeAction

ENVS, STEPS, UPDATES, DISCOUNT, TRACE, NOISE = 256, 16, 60, 0.9, 0.6, 0.25

torch.manual_seed(0)
torch.set_num_threads(1)
envs = VectorRelativeAction(
    gym.make_vec(
        "isac_gym/Provisioning-v0", ENVS, worlds=4, stagger=True, autoreset_mode=gym.vector.AutoresetMode.SAME_STEP
    )
)
size = envs.single_observation_space.shape[0]
actor, critic = (nn.Sequential(nn.Linear(size, 64), nn.Tanh(), nn.Linear(64, outputs)) for outputs in (6, 1))
nn.init.zeros_(actor[-1].weight)
optimiser = torch.optim.Adam([*actor.parameters(), *critic.parameters()], lr=3e-3)


def log_chance(observations, actions):
    return torch.distributions.Normal(actor(observations), NOISE).log_prob(actions).sum(-1)


@torch.no_grad()
def collect(observations):
    """A rollout from every env, with its advantages, and the observations to go on from."""
    steps = []
    for _ in range(STEPS):
        seen = torch.as_tensor(observations)
        actions = actor(seen) + NOISE * torch.randn(ENVS, 6)
        observations, rewards, _, ended, info = envs.step(actions.numpy())
        # The last window only truncates, so the return goes on from the episode's own last observation.
        following = observations.copy()
        if ended.any():
            following[ended] = np.stack(info["final_obs"][ended])
        value, later = critic(seen)[:, 0], critic(torch.as_tensor(following))[:, 0]
        surprise = torch.as_tensor(rewards + 1.4).float() + DISCOUNT * later - value  # rewards lie near -1.4
        steps.append([seen, actions, log_chance(seen, actions), value, surprise, torch.as_tensor(~ended)])
    seen, actions, chances, values, advantages, goes_on = map(torch.stack, zip(*steps, strict=True))
    for step in reversed(range(STEPS - 1)):
        advantages[step] += DISCOUNT * TRACE * goes_on[step] * advantages[step + 1]
    return [part.flatten(0, 1) for part in (seen, actions, chances, values + advantages, advantages)], observations


observations, _ = envs.reset(seed=0)
for update in range(UPDATES):
    rollout, observations = collect(observations)
    optimiser.param_groups[0]["lr"] = 3e-3 * (1 - update / UPDATES)
    for rows in torch.cat([torch.randperm(ENVS * STEPS) for _ in range(4)]).split(512):
        seen, actions, chances, returns, advantages = (part[rows] for part in rollout)
        ratio, advantages = (
            (log_chance(seen, actions) - chances).exp(),
            (advantages - advantages.mean()) / advantages.std(),
        )
        gain = torch.minimum(ratio * advantages, ratio.clamp(0.8, 1.2) * advantages).mean()
        optimiser.zero_grad()
        (nn.functional.mse_loss(critic(seen)[:, 0], returns) - gain).backward()
        optimiser.step()

entrants = {
    "my-ppo": GymAgent(lambda observation: actor(torch.as_tensor(observation)), RelativeAction),
    "untrained": GymAgent(lambda observation: np.zeros(6), RelativeAction),
    "mpc": "mpc",
}
rows = isac_gym.leaderboard(entrants, "paper", task="provisioning", seeds=1).rows
print("regret:", ", ".join(f"{row['policy']} {row['regret']:.3f}" for row in rows))
print("from the best down:", *(row["policy"] for row in rows))
