"""Provisioning-v1 beside v0: python benchmarks/provisioning_v1.py [PART...]

`speed` compares their steps per second. `errors` says how closely v1's action reaches the oracle's plans, and
`DifferentiableEnv` the real reward. It plays the first training world of every built-in scenario and of some networks
of `odd_networks.py`, and each figure is a mean over that episode's windows.
"""

import os
import sys
import warnings
from collections.abc import Callable
from functools import partial
from itertools import product

import gymnasium as gym
import numpy as np
import torch
from common import PROVISIONING_ID, V1_ID, median_seconds, print_table, verdict
from odd_networks import odd_scenario
from stepping import player

import isac_gym
from isac_gym import Scenario
from isac_gym.agents import DifferentiableEnv
from isac_gym.scenarios.loading import REAL_SCENARIOS, builtin_scenarios

Env = gym.Env[np.ndarray, np.ndarray]
SCENARIOS = (*builtin_scenarios(), "weekly", "events", "varied", *REAL_SCENARIOS)
ODD_NETWORKS, ODD_WINDOWS = 100, 120


def _play(env: Env, act: Callable[[int], np.ndarray]) -> tuple[float, list[np.ndarray]]:
    """The mean reward, and actions that give the same plans with whole numbers before any rounding."""
    rewards, whole, truncated = [], [], False
    env.reset(seed=0)
    while not truncated:
        action = act(len(rewards))
        whole.append(env.encode(env.decode(action)))
        _, reward, _, truncated, _ = env.step(action)
        rewards.append(reward)
    return float(np.mean(rewards)), whole


def errors(scenario: Scenario) -> dict[str, float]:
    """What the oracle's plans lose through the action, and the differentiable reward less the real one."""
    env = gym.make(V1_ID, scenario=scenario, forecaster="linear", worlds=1).unwrapped
    sim, rng = DifferentiableEnv(scenario, worlds=1, forecaster="linear"), np.random.default_rng(0)
    env.reset(seed=0)
    episode = env.preview().episode
    best = episode.best_plans()
    policies = {
        "oracle": lambda step: env.encode(isac_gym.Plan.from_row(best[step])),
        "mpc": lambda _: env.encode(isac_gym.make_policy("mpc").plan(env.briefing)),
        "all zeros": lambda _: np.zeros(6),
        "random": lambda _: rng.uniform(-0.6, 0.6, 6),
    }
    found = {}
    for name, act in policies.items():
        reward, actions = _play(env, act)
        if name == "oracle":
            found["lost"] = env.task.score(episode, best)["reward"].mean() - reward
        sim.reset(seed=0, options={"window": 1})
        found[name] = np.mean([sim.step(torch.as_tensor(action[None]))[1].item() for action in actions]) - reward
    return found


def print_errors() -> None:
    found = {name: errors(isac_gym.load_scenario(name)) for name in SCENARIOS}
    odd = [errors(odd_scenario(seed).replace(world={"windows": ODD_WINDOWS})) for seed in range(ODD_NETWORKS)]
    found[f"{len(odd)} odd networks: the largest"] = {key: max((each[key] for each in odd), key=abs) for key in odd[0]}
    headers = ("the oracle's plans lose", "differentiable − real: the oracle's plans", "mpc's", "all zeros", "random")
    print_table(("scenario", *headers), [(name, *(f"{x:.4f}" for x in row.values())) for name, row in found.items()])
    for key in odd[0]:
        print(f"Odd networks over 0.01 in {key!r}:", [seed for seed, row in enumerate(odd) if abs(row[key]) > 0.01])


def print_speeds() -> None:
    os.environ["ISAC_GYM_CACHE"], rows = "off", []
    kinds = {
        "256 wide, pooled": (partial(gym.make_vec, num_envs=256, worlds=8), 1203),
        "256 wide, staggered": (partial(gym.make_vec, num_envs=256, worlds=8, stagger=True), 1203),
        "single env, pooled": (partial(gym.make, worlds=8), 40_000),
        "fresh episodes": (gym.make, 800),
    }
    for (kind, (make, steps)), scenario in product(kinds.items(), ("paper", "auckland")):
        envs = {env_id: make(env_id, scenario=scenario, forecaster="linear") for env_id in (PROVISIONING_ID, V1_ID)}
        seconds = median_seconds({env_id: player(env, steps) for env_id, env in envs.items()})
        ratio = seconds[PROVISIONING_ID] / seconds[V1_ID]
        rows.append((kind, scenario, f"{ratio:.2f}", f"≥ 0.8: {verdict(ratio >= 0.8)}"))
    print_table(("env", "scenario", "v1's steps/s ÷ v0's", "target"), rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", isac_gym.DataNotice)
    parts = {"speed": print_speeds, "errors": print_errors}
    for part in sys.argv[1:] or parts:
        parts[part]()
