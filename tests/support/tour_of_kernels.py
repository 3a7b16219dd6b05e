"""Uses the kernels on tiny input, and prints the figures as JSON. A test runs it with and without compilation."""

import json
import sys
import warnings
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd

import isac_gym
from isac_gym.agents import VectorRelativeAction, VectorResidualAction
from isac_gym.network.service_curves import service_curves

warnings.simplefilter("ignore", isac_gym.DataNotice)
folder, figures = Path(sys.argv[1]), {}
TWIN = {"forecaster": "linear"}
tiny = isac_gym.Scenario(
    network={"intervals_per_snapshot": 250, "cells": 2},
    world={"windows": 2, "history_windows": 24, "device_density_per_km2": 4},
    twin={"guard": True},
)

for task, policies in {
    "planning": ["dt", "exact", "risk-aware", "ppo"],
    "provisioning": ["dt-margin", "lazy", "mpc", "backprop", "ppo"],
}.items():
    for row in isac_gym.leaderboard(policies, tiny, task=task, seeds=1, **TWIN).rows:
        figures[f"{task} {row['policy']}"] = row["error"] or [row["reward"], row["regret"]]

actions = np.array([[0.2] * 6, [-1] * 6, [1] * 6], np.float32)
for name in ("Planning-v0", "Provisioning-v0", "Provisioning-v1"):
    env = gym.make(f"isac_gym/{name}", scenario=tiny, **TWIN).unwrapped
    envs = gym.make_vec(f"isac_gym/{name}", 3, scenario=tiny, worlds=1, **TWIN)
    env.reset(seed=0)
    figures[name] = [env.step(env.encode(env.decode(actions[0])))[1], env.step(actions[1])[1]]
    for wrap in [lambda same: same, *([VectorRelativeAction, VectorResidualAction] if "v0" in name else [])]:
        wrapped = wrap(envs)
        wrapped.reset(seed=0)
        observations, rewards, *_ = wrapped.step(actions)
        figures[name] += [*rewards.tolist(), float(observations.mean())]
figures["curves"] = [float(array.mean()) for array in service_curves(env.briefing.last_tally, 10.0)]

walking = tiny.replace(world={"device_density_per_km2": 15}, points={"model": "waypoint", "device_density_per_km2": 2})
env = gym.make("isac_gym/Planning-v0", scenario=walking, render_mode="ansi", **TWIN).unwrapped
env.reset(seed=0)
figures["generated"] = [env.step(actions[0])[1], len(env.render())]
figures["generated"].append(isac_gym.plan_next_window(walking, **TWIN)["emulated"]["delivered_satisfaction"])

log = isac_gym.export(folder / "log.csv", tiny, windows=3, overwrite=True)["scenario"]
figures["log"] = list(isac_gym.inspect(log, **TWIN)["totals"].values())

hours = np.arange(24 * 6)
load = 6 + 4 * np.sin(2 * np.pi * hours / 24) + np.random.default_rng(0).random((2, len(hours)))
table = pd.DataFrame({"time": pd.date_range("2031-03-03", periods=len(hours), freq="h"), "a": load[0], "b": load[1]})
table.to_csv(folder / "load.csv", index=False)
demand = {"file": folder / "load.csv", "value": "*", "sites": True}
for row in isac_gym.evaluate("backprop", tiny.replace(demand=demand), task="provisioning", seeds=1, **TWIN).rows:
    figures["load"] = row["error"] or [row["reward"]]

print(json.dumps(figures))
