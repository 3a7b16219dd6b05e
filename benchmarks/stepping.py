"""Steps per second on one core, beside CartPole and mobile-env. Run it with `make benchmark-stepping`."""

import itertools
import os
from collections.abc import Callable
from typing import Any

import gymnasium as gym
from common import ENV_ID, PROVISIONING_ID, median_seconds, print_table, verdict


def player(env: Any, steps: int) -> Callable[[], None]:
    """Plays random actions, drawn beforehand. Resets are included, each with a new seed."""
    actions, seeds = [env.action_space.sample() for _ in range(steps)], itertools.count(1000)
    env.reset(seed=next(seeds))

    def play_batch() -> None:
        for action in actions:
            env.step(action)

    def play_single() -> None:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset(seed=next(seeds))

    return play_batch if isinstance(env, gym.vector.VectorEnv) else play_single


def main() -> None:
    os.environ["ISAC_GYM_CACHE"] = "off"
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    envs = {
        "256-wide vector env, pooled": (gym.make_vec(ENV_ID, 256, worlds=16), 4010),
        "single env, pooled": (gym.make(ENV_ID, worlds=16), 40_000),
        "fresh episodes, lstm": (gym.make(ENV_ID), 1600),
        "fresh episodes, linear": (gym.make(ENV_ID, forecaster="linear"), 1600),
        "Provisioning: 256 wide, pooled": (gym.make_vec(PROVISIONING_ID, 256, worlds=16), 1203),
        "Provisioning: 256 wide, staggered": (gym.make_vec(PROVISIONING_ID, 256, worlds=16, stagger=True), 1203),
        "Provisioning: single env, pooled": (gym.make(PROVISIONING_ID, worlds=16), 40_000),
        "Provisioning: fresh episodes, lstm": (gym.make(PROVISIONING_ID), 1600),
        "CartPole vector": (gym.make_vec("CartPole-v1", 256), 4010),
        "CartPole": (gym.make("CartPole-v1"), 40_000),
        "mobile-env": (gym.make("mobile_env:mobile-small-central-v0"), 500),
    }
    seconds = median_seconds({name: player(*pair) for name, pair in envs.items()})
    speeds = {name: getattr(env, "num_envs", 1) * steps / seconds[name] for name, (env, steps) in envs.items()}
    rows = []
    targets = [("CartPole vector", 1), ("CartPole", 0.5), ("mobile-env", 1), ("mobile-env", 5)]
    targets += [("CartPole vector", 0.2), ("CartPole vector", 0.1), ("CartPole", 0.5), ("mobile-env", 1)]
    for ours, (rival, least) in zip(envs, targets, strict=False):
        ratio = speeds[ours] / speeds[rival]
        rows.append(
            (
                ours,
                f"{speeds[ours]:,.0f}",
                f"{rival}: {speeds[rival]:,.0f}",
                f"{ratio:.2f}",
                f"≥ {least}: {verdict(ratio >= least)}",
            )
        )
    print_table(("ours", "steps/s", "rival", "ratio", "target"), rows)


if __name__ == "__main__":
    main()
