"""Default PPO training from a cold cache, and the share of training time that the env takes."""

import os
import subprocess
import sys
import tempfile
import time
from typing import Any

from common import print_table, verdict

import isac_gym
from isac_gym.agents.recipe import Recipe, load_hyperparameters
from isac_gym.twin.lstm import isolated_torch


def env_share(steps: int = 200_000) -> float:
    """Counts the action wrapper and the SB3 adapter as env."""
    chosen = load_hyperparameters("ppo", None)
    recipe = Recipe(
        algo="ppo", scenarios=(isac_gym.load_scenario("paper"),), seed=0, forecaster="lstm", hyperparameters=chosen
    )
    env, inside = recipe.make_env(), [0.0]
    step = env.step

    def timed_step(actions: Any) -> Any:
        started = time.perf_counter()
        result = step(actions)
        inside[0] += time.perf_counter() - started
        return result

    with isolated_torch():
        model = recipe.make_model(env).learn(1)
        env.step = timed_step  # type: ignore[method-assign]
        started = time.perf_counter()
        model.learn(steps)
    return inside[0] / (time.perf_counter() - started)


def main() -> None:
    rows = []
    for seed in range(3):
        with tempfile.TemporaryDirectory() as folder:
            command = ["train", "--algo", "ppo", "--scenario", "paper", "--seed", str(seed), "--out", f"{folder}/agent"]
            cold = os.environ | {"ISAC_GYM_CACHE": f"{folder}/cache", "NUMBA_CACHE_DIR": f"{folder}/kernels"}
            started = time.perf_counter()
            subprocess.run([sys.executable, "-m", "isac_gym.cli", *command], env=cold, check=True, capture_output=True)
            seconds = time.perf_counter() - started
            ratio = isac_gym.evaluate(f"{folder}/agent").rows[0]["relative_regret"]
        rows.append(
            (seed, f"{seconds:.0f}", f"{ratio:.2f}", f"≤ 0.6 in about 120 s: {verdict(ratio <= 0.6 and seconds < 130)}")
        )
    print_table(("training seed", "seconds", "regret ÷ dt's", "target"), rows)
    share = env_share()
    print(f"Share of PPO's training time in the env, pooled: {share:.1%} (≤ 10%: {verdict(share <= 0.1)})")


if __name__ == "__main__":
    main()
