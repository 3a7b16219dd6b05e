"""Train a policy by backpropagating through `DifferentiableEnv`, in plain PyTorch. The real env then scores it."""

import torch
from torch import nn

import isac_gym
from isac_gym.agents import DifferentiableEnv, GymAgent

UPDATES, WINDOWS = 150, 12

torch.manual_seed(0)
torch.set_num_threads(1)
sim = DifferentiableEnv("weekly", num_envs=64, worlds=4, forecaster="linear")
policy = nn.Sequential(nn.Linear(len(sim.observation_names), 64), nn.SiLU(), nn.Linear(64, 6), nn.Tanh())
nn.init.zeros_(policy[2].weight)
optimiser = torch.optim.Adam(policy.parameters(), lr=5e-3)
schedule = torch.optim.lr_scheduler.LinearLR(optimiser, 1, 0, UPDATES)

sim.reset(seed=0)
for update in range(UPDATES):
    sim.smoothing = max(1 - 2 * update / UPDATES, 0)  # AP bands are bought in fractions at first, and whole later
    observations, total = sim.detach(), 0
    for _ in range(WINDOWS):
        observations, rewards, _ = sim.step(policy(observations))
        total = total + rewards
    total = total + sim.holding_value / 2  # or nothing would seem worth buying in the last windows
    optimiser.zero_grad()
    (-total.mean() / WINDOWS).backward()
    optimiser.step()
    schedule.step()

entrants = {
    "mine": GymAgent(lambda observation: policy(torch.as_tensor(observation)), env_version=1),
    "all zeros": GymAgent(lambda observation: torch.zeros(6), env_version=1),
    "lazy": "lazy",
}
rows = isac_gym.leaderboard(entrants, "weekly", task="provisioning", seeds=1, forecaster="linear").rows
print("regret:", ", ".join(f"{row['policy']} {row['regret']:.3f}" for row in rows))
print("the best is", rows[0]["policy"])
