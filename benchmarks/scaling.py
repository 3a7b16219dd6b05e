"""Time and memory at ten times the devices, windows or cells, as multiples of the paper's scenario."""

import os
import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import Any

import gymnasium as gym
from common import ENV_ID, PROVISIONING_ID, median_seconds, print_table, verdict
from stepping import player

from isac_gym import load_scenario, make_policy

TIMING_NOISE = 1.05


def peak_bytes(task: Callable[[], object]) -> int:
    tracemalloc.start()
    task()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def play_oracle(env: Any) -> None:
    """A fresh Provisioning episode, and the search of all of it."""
    env.reset(seed=1000)
    make_policy("oracle").plan(env.briefing, env.preview())


def main() -> None:
    os.environ["ISAC_GYM_CACHE"] = "off"
    paper = load_scenario("paper")
    scenarios = {
        "paper": paper,
        "devices": paper.replace(world={"device_density_per_km2": 150}),
        "windows": paper.replace(world={"windows": 4000}),
        "cells": paper.replace(network={"cells": 30}),
    }
    resets = {
        forecaster: {
            name: partial(gym.make(ENV_ID, scenario=s, forecaster=forecaster).reset, seed=1000)
            for name, s in scenarios.items()
        }
        for forecaster in ("lstm", "linear")
    }
    pooled = {"forecaster": "linear", "worlds": 8}
    searches = {n: partial(play_oracle, gym.make(PROVISIONING_ID, scenario=s).unwrapped) for n, s in scenarios.items()}
    figures = {
        "Provisioning: fresh episode and oracle": (median_seconds(searches, 1), 12),
        "Provisioning: their peak memory": ({name: peak_bytes(search) for name, search in searches.items()}, 12),
        "Provisioning: pooled step": (
            median_seconds(
                {n: player(gym.make(PROVISIONING_ID, scenario=s, worlds=1), 8000) for n, s in scenarios.items()}
            ),
            12,
        ),
        "fresh episode, lstm": (median_seconds(resets["lstm"], 3), 12),
        "fresh episode, linear": (median_seconds(resets["linear"], 3), 12),
        "peak memory of a reset": ({name: peak_bytes(reset) for name, reset in resets["linear"].items()}, 12),
        "pooled step, single": (
            median_seconds({n: player(gym.make(ENV_ID, scenario=s, **pooled), 8000) for n, s in scenarios.items()}, 41),
            TIMING_NOISE,
        ),
        "pooled step, 256 wide": (
            median_seconds(
                {n: player(gym.make_vec(ENV_ID, 256, scenario=s, **pooled), 2005) for n, s in scenarios.items()}, 41
            ),
            TIMING_NOISE,
        ),
    }
    rows = []
    for name, (values, most) in figures.items():
        ratios = [values[larger] / values["paper"] for larger in list(scenarios)[1:]]
        rows.append((name, *(f"{ratio:.2f}" for ratio in ratios), f"≤ {most}: {verdict(max(ratios) <= most)}"))
    print_table(("", "10× devices", "10× windows", "10× cells", "target"), rows)


if __name__ == "__main__":
    main()
