"""Default PPO from cold caches, and the env's share of training time: python benchmarks/training.py [TASK...]

For provisioning it also trains with a discount of 0, on the bare action, and with the other algorithms.
"""

import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from common import print_table, run_command, verdict

import isac_gym
from isac_gym.agents.training.config import TrainingConfig, load_hyperparameters
from isac_gym.tasks import find_task
from isac_gym.twin.lstm import isolated_torch

MOST_ENV_SHARE = {"planning": 0.1, "provisioning": 0.2}


def env_share(task: str, steps: int = 200_000) -> float:
    """Counts the action wrapper and the SB3 adapter as env."""
    chosen = load_hyperparameters("ppo", None, task)
    recipe = TrainingConfig(
        algo="ppo",
        scenarios=(isac_gym.load_scenario("paper"),),
        seed=0,
        forecaster="lstm",
        hyperparameters=chosen,
        task=task,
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


def main(task: str, folder: Path) -> None:
    (folder / "myopic.toml").write_text("[ppo.sb3]\ngamma = 0.0\n")
    runs: dict[str, list[Any]] = {f"ppo, training seed {seed}, cold": ["--seed", seed] for seed in range(3)}
    group = {"the three as one row": [folder / name for name in runs]}
    if task == "provisioning":
        runs["ppo, discount 0"] = ["--settings", folder / "myopic.toml"]
        runs |= {"ppo, bare action": ["--actions", "absolute"], "sac": ["--algo", "sac"], "td3": ["--algo", "td3"]}
    seconds = {}
    for name, options in runs.items():
        caches = {"ISAC_GYM_CACHE": f"{folder}/{name} episodes", "NUMBA_CACHE_DIR": f"{folder}/{name} kernels"}
        command = ("train", "--task", task, "--scenario", "paper", "--out", folder / name, *options)
        seconds[name] = f"{run_command(*command, **(caches if 'cold' in name else {}))[0]:.0f}"
    rivals = {name: name for name in find_task(task).curve_baselines}
    results = isac_gym.evaluate({name: folder / name for name in runs} | group | rivals, task=task, jobs=2)
    rows = [
        (
            row["policy"],
            seconds.get(row["policy"], ""),
            f"{row['regret']:.4f} [{row['regret_low']:.4f}, {row['regret_high']:.4f}]",
            f"{row['relative_regret']:.3f}",
        )
        for row in results.rows
    ]
    print_table((f"{task}, on paper", "seconds", "regret [95%]", "÷ dt's"), rows)
    share, most = env_share(task), MOST_ENV_SHARE[task]
    print(f"Share of PPO's training time in the env, pooled: {share:.1%} (≤ {most:.0%}: {verdict(share <= most)})\n")


if __name__ == "__main__":
    for chosen in sys.argv[1:] or MOST_ENV_SHARE:
        with tempfile.TemporaryDirectory() as scratch:
            main(chosen, Path(scratch))
