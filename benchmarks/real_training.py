"""Agents trained on auckland's training years, on the real scenarios.

    python benchmarks/real_training.py [FOLDER [AGENT...]]

An agent's training seeds enter as one row, beside `mpc` and the shipped agents. Each training is timed as a whole
command, with no episode cached. Finished trainings and runs in FOLDER are reused.
"""

import re
import sys
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from common import V1_ID, print_table, run_command
from stable_baselines3 import PPO

import isac_gym
from isac_gym.reports import exports, tables

V1, AIDED = ("--env-version", 1), ("--worlds", 36, "--steps", 1_000_000)
AGENTS: dict[str, tuple[int, tuple[object, ...]]] = {  # the training seeds, and the options of `train`
    "backprop-defaults": (1, ("--algo", "backprop")),
    "ppo": (3, V1),
    "sac": (1, ("--algo", "sac", *V1)),
    "td3": (1, ("--algo", "td3", *V1)),
    "dqn": (1, ("--algo", "dqn")),
    "ppo-v0-aided": (3, AIDED),
    "ppo-v0-aided-with-load": (3, (*AIDED, "--load-observation")),
}
MANUAL = Path(__file__).parents[1] / "docs" / "training.md"


def with_sb3_defaults() -> PPO:
    env = gym.make(V1_ID, scenario="auckland", forecaster="linear", worlds=36)
    return PPO("MlpPolicy", env, seed=0).learn(350_000)


def by_the_manuals_script() -> PPO:
    names: dict[str, Any] = {}
    exec(
        next(block for block in re.findall(r"```py\n(.*?)```", MANUAL.read_text("utf-8"), re.S) if "PPO(" in block),
        names,
    )
    return names["model"]


SCRIPTS = {"ppo-manual-script": by_the_manuals_script, "ppo-sb3-defaults": with_sb3_defaults}


def trained(name: str, folder: Path) -> list[Path]:
    if name in SCRIPTS:
        if not (path := folder / f"{name}.zip").exists():
            SCRIPTS[name]().save(path)
        return [path]
    seeds, options = AGENTS[name]
    for seed in range(seeds):
        if not (out := folder / f"{name}-{seed}").exists():
            command = ("train", "--task", "provisioning", "--scenario", "auckland", "--seed", seed, "--out", out)
            seconds, gigabytes = run_command(*command, *options, ISAC_GYM_CACHE="off")
            print(f"{out.name}: {seconds:.0f} s, {gigabytes:.2f} GB", flush=True)
    return [folder / f"{name}-{seed}" for seed in range(seeds)]


def main() -> None:
    folder = Path(sys.argv[1] if sys.argv[1:] else "runs/real")
    groups = {name: trained(name, folder) for name in sys.argv[2:] or [*AGENTS, *SCRIPTS]}
    policies = {name: name for name in ("mpc", "backprop", "generalist", "ppo-v1")} | {
        name: paths if paths[1:] else paths[0] for name, paths in groups.items()
    }
    results = isac_gym.leaderboard(policies, task="provisioning", suite="real", jobs=2, out=folder / "results")
    by_scenario = tables.scenario_rows(results.document)
    regrets = {
        name: [next(r["regret"] for r in own if r["policy"] == name) for own in by_scenario.values()]
        for name in policies
    }
    rows = [
        (name, *(f"{ratio:.2f}" for ratio in np.divide([*own, sum(own)], [*regrets["mpc"], sum(regrets["mpc"])])))
        for name, own in regrets.items()
    ]
    print(exports.markdown([tables.overall_table(results.document), tables.by_scenario_table(results.document)]))
    print_table(("regret ÷ mpc's", *by_scenario, "all four"), rows)


if __name__ == "__main__":
    main()
