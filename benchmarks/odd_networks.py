"""Plays both tasks on random scenarios far from the paper's constants, and reports each property that fails.

    python benchmarks/odd_networks.py [SCENARIOS [FIRST_SEED]]

The tests run a few of these seeds. Every figure must be finite, nobody may beat the oracle, our planners must earn at
least what buying nothing does, `mpc` must be near `best-static`, and single and vector envs must agree.
"""

import math
import os
import sys
import warnings
from collections import Counter
from collections.abc import Iterator

import gymnasium as gym
import numpy as np

import isac_gym
from isac_gym import Network, Plan, Scenario
from isac_gym.agents.stored import Actor
from isac_gym.baselines.provisioning.satisfaction import SatisfactionPlanner
from isac_gym.network.plan import NOTHING
from isac_gym.tasks import find_task

POLICIES = {
    "planning": ("dt", "exact", "static", "risk-aware"),
    "provisioning": ("dt", "dt-margin", "lazy", "mpc", "best-static"),
}
OUR_PLANNERS = {"planning": ("risk-aware",), "provisioning": ("dt-margin", "lazy", "mpc")}
WINDOWS, MOST_POINTS = 16, 12_000  # in an episode; in a window
PROMISE = 0.95
SLACK = 0.05  # of the rival's cost, and as much again of Z_ref. So short an episode leaves a planner that much to luck.
_DECIBELS = ("sensing_power_dbm", "sir_threshold_db")
_SCALED = {
    "network": {name: field.default for name, field in Network.model_fields.items() if name not in Network.later_keys},
    "reward": {"shortfall_weight": 10.0, "setup_windows": 2.0, "reference_consumption": 50.0},
    "world": {
        "device_density_per_km2": 15.0,
        "targets_per_device": 5.5,
        "type_one_share": 0.1,
        "swing": 0.15,
        "period_windows": 8,
    },
    "noise": {"size": 0.04, "memory_windows": 4.0},
    "bursts": {"per_100_windows": 2.0, "height": 0.3, "rise_windows": 10.0, "fade_windows": 4.0},
    "day": {"windows": 24.0, "night": 0.1, "weekend": 1.0, "irregularity": 0.1, "targets_follow": 0.1},
}


class BuysNothing:
    def plan(self, briefing: isac_gym.Briefing) -> Plan:
        return NOTHING


def zero_action(task: str) -> Actor:
    """The agent whose relative action is all zeros."""
    layer = np.zeros((6, len(find_task(task).observation_names))), np.zeros(6)
    return Actor([layer], "tanh", "clip", "relative", task)


def odd_scenario(seed: int) -> Scenario:
    """Each setting, with a chance that the seed draws, is a tenth to ten times its usual value."""
    rng = np.random.default_rng(seed)
    while True:
        chance, groups = rng.choice([0.15, 0.4, 0.8]), {}
        for group, usual in _SCALED.items():
            groups[group] = {
                name: _scaled(name, value, 10 ** rng.uniform(-1, 1))
                for name, value in usual.items()
                if rng.random() < chance
            }
        windows = max(WINDOWS, int(3 * groups["reward"].get("setup_windows", 0)))  # for a purchase to pay back
        network, world = groups["network"], groups["world"] | {"windows": windows, "history_windows": 24}
        world |= {shape: groups[shape] for shape in ("noise", "bursts", "day") if rng.random() < 0.25}
        network["intervals_per_window"] = network.get("intervals_per_snapshot", 10) * max(
            network.pop("intervals_per_window", 500) // 20, 1
        )
        scenario = Scenario(name=f"odd-{seed}", network=network, reward=groups["reward"], world=world)
        devices = scenario.world.device_density_per_km2.mean * scenario.network.area_m2 / 1e6
        devices *= scenario.network.snapshots_per_window
        if devices >= 2 and devices * (1 + scenario.world.targets_per_device.mean) <= MOST_POINTS:
            return scenario


def _scaled(name: str, usual: float, factor: float) -> float:
    if name in _DECIBELS:
        return usual + 10 * math.log10(factor)
    if name == "sir_probability":
        return 1 - (1 - usual) * factor
    return round(usual * factor) or int(name != "search_beams") if isinstance(usual, int) else usual * factor


def failures(scenario: Scenario, task: str) -> Iterator[tuple[str, str]]:
    """Each property that fails, with its figures."""
    policies = {name: name for name in POLICIES[task]} | {"nothing": BuysNothing, "zeros": zero_action(task)}
    policies |= {"satisfaction": SatisfactionPlanner(PROMISE)} if "mpc" in policies else {}
    rows = isac_gym.leaderboard(policies, scenario, task=task, seeds=1, forecaster="linear").rows
    for row in rows:
        if row["error"] or not all(math.isfinite(value) for value in row.values() if isinstance(value, float)):
            yield "figures are finite", f"{row['policy']}: {row['error']}"
            return
        if row["regret"] < -find_task(task).oracle_tolerance:
            yield "nobody beats the oracle", f"{row['policy']} has regret {row['regret']:.4f}"
    costs = {row["policy"]: -row["reward"] for row in rows}
    pairs = [(name, "nothing") for name in OUR_PLANNERS[task]] + [("mpc", "best-static")] * ("mpc" in costs)
    for name, rival in pairs:
        if costs[name] > costs[rival] + SLACK * (1 + costs[rival]):
            yield f"{name} is not behind {rival}", f"cost {costs[name]:.3f} against {costs[rival]:.3f}"
    spent = {row["policy"]: row["consumption"] for row in rows}
    for row in rows:
        if row["consumption"] > 10 * spent["dt"] and row["reward"] < -costs["nothing"]:
            yield "plans are of a sane size", f"{row['policy']} consumes {row['consumption'] / spent['dt']:.0f} × dt's"
        if row["policy"] == "satisfaction" and row["satisfaction"] < PROMISE - SLACK:
            yield "a satisfaction is nearly delivered", f"{row['satisfaction']:.3f}"
    for version in find_task(task).versions:
        if not _envs_agree(scenario, version.env_id):
            yield "single and vector envs agree", version.env_id


def _envs_agree(scenario: Scenario, env_id: str) -> bool:
    options = {"scenario": scenario, "forecaster": "linear"}
    single, batch = gym.make(env_id, **options), gym.make_vec(env_id, 1, **options)
    same = np.array_equal(single.reset(seed=0)[0], batch.reset(seed=0)[0][0])
    for action in np.random.default_rng(0).uniform(-1, 1, (WINDOWS, 6)).astype(np.float32):
        (seen, reward, *_), (seen_by_all, rewards, *_) = single.step(action), batch.step(action[None])
        same &= np.array_equal(seen, seen_by_all[0]) and reward == rewards[0] and seen in single.observation_space
    return same


def main() -> None:
    os.environ["ISAC_GYM_CACHE"] = "off"
    warnings.simplefilter("ignore", isac_gym.DataNotice)
    count, first = (*map(int, sys.argv[1:]), 0)[:2] if sys.argv[1:] else (2000, 0)
    failed = Counter[str]()
    for seed in range(first, first + count):
        for task in POLICIES:
            found = dict(failures(odd_scenario(seed), task))
            failed.update(f"{task}: {name}" for name in found)
            for name, figures in found.items():
                print(f"seed {seed}, {task}: not true that {name}: {figures}", flush=True)
    print(f"Of {count:,} scenarios, these failed: {dict(failed) or 'none'}")


if __name__ == "__main__":
    main()
