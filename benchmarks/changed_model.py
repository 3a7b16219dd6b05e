"""Checks of a changed system model.

    python benchmarks/changed_model.py [audit | imitation | counting | stepping]

`audit` measures the chance of meeting the SIR threshold at the safe radius, in several channels.
`imitation` plays `paper` beside a generator that imitates it.
`counting` times a generator's points beside a position log of the same points.
`stepping` times the built-in envs beside the last release, and envs with a reward of their own.
"""

import json
import os
import runpy
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import gymnasium as gym
import numpy as np
from common import ENV_ID, PROVISIONING_ID, V1_ID, beside_commit, median_seconds, print_table, verdict
from stepping import player

import isac_gym
from isac_gym import Network, Plan, Scenario
from isac_gym.world.base import WorldId

RELEASE = "7191934"
TESTS = Path(__file__).parents[1] / "tests"
CHANNELS = [(2, None, None), (3, None, None), (2, 1, 1), (3.5, 2, 2), (4, 0.5, None), (2.5, None, 0.5)]
# One band that devices use in most slots keeps the safe radius within the RoI, in every one of those channels.
CROWDED_BAND = Plan(1, 0.3, 80, 1, 1, 1e9)
HISTORY = 24
POOL = {"forecaster": "linear", "worlds": 2}


class PlaysCrowdedBand:
    def plan(self, briefing: isac_gym.Briefing) -> Plan:
        return CROWDED_BAND


def audit() -> None:
    from isac_gym.audit import audit

    rows = []
    for alpha, interference, echo in CHANNELS:
        network = Network(path_loss_exponent=alpha, interference_nakagami_m=interference, echo_nakagami_m=echo)
        found = audit(Scenario(network=network), PlaysCrowdedBand(), forecaster="linear")
        check = found["checks"]["sir_success_at_safe_radius"]
        measured = f"{check['measured']:.4f} ± {check['standard_error']:.4f}"
        factor, radius = f"{network.coefficients.sir_factor_m2:.6e}", f"{found['probe_radius_m']:.2f}"
        rows.append((alpha, interference or "", echo or "", factor, radius, measured))
    print_table(("α", "interferers' m", "echo's m", "sir_factor_m2", "safe radius, m", "measured, of 0.95"), rows)


def imitation() -> None:
    like_paper = runpy.run_path(str(TESTS / "world" / "generators.py"))["like_paper"]
    scenarios = ["paper", Scenario(name="imitation", points={"model": like_paper, "drift_begins": [201]})]
    rows = []
    for task, policies in (("planning", ["dt", "risk-aware"]), ("provisioning", ["dt", "dt-margin", "mpc"])):
        results = isac_gym.leaderboard(policies, scenarios, task=task, jobs=2)
        for policy in policies:
            pair = [row for row in results.rows if row["policy"] == policy]
            for key in ("satisfaction", "total_cost", "regret"):
                cells = [f"{row[key]:.4f} [{row[f'{key}_low']:.4f}, {row[f'{key}_high']:.4f}]" for row in pair]
                overlap = max(row[f"{key}_low"] for row in pair) <= min(row[f"{key}_high"] for row in pair)
                rows.append((task, policy, key, *cells, verdict(overlap)))
    print_table(("task", "policy", "figure", "paper", "imitation", "intervals overlap"), rows)


def counting() -> None:
    rows = [row for size in ((1, 200), (15, 200), (300, 30)) for row in _counting_rows(*size)]
    headers = ("devices per km²", "counted", "generator, s", "÷ a log", "target", "÷ a log that is read already")
    print_table(headers, rows)


def _counting_rows(devices_per_km2: float, windows: int) -> Iterator[tuple[object, ...]]:
    """The generator only yields arrays that are ready, so its time is all ours. The log is a Parquet file."""
    from isac_gym.network.tallies import take_tallies
    from isac_gym.recordings.positions.recorded import RecordedWorld

    lengths = {"windows": windows - HISTORY, "history_windows": HISTORY}
    source = Scenario(world=lengths | {"device_density_per_km2": devices_per_km2})
    drawn, first = source.open_world(), WorldId("evaluation", 0)
    snapshots = [points for row in range(windows) for points in drawn.points(first, row)]
    generated = Scenario(points={"model": lambda *_: iter(snapshots)}, world=lengths).open_world()

    def count(open_world: Callable[[], RecordedWorld], tallied: bool) -> None:
        world = open_world()
        if tallied:
            take_tallies(world.network, world.sightings(first, range(windows)))

    with tempfile.TemporaryDirectory() as folder:
        logged = isac_gym.load_scenario(isac_gym.export(f"{folder}/log.parquet", source)["scenario"])
        from_memory = partial(RecordedWorld, Network(), logged.open_world().log, logged.positions.area_m2, HISTORY)
        for name, tallied in (("censuses", False), ("censuses and tallies", True)):
            ours, log, read_log = median_seconds(
                {
                    "generator": partial(generated.realise, first, HISTORY if tallied else None),
                    "log": partial(count, logged.open_world, tallied),
                    "read log": partial(count, from_memory, tallied),
                }
            ).values()
            target = f"≤ 2: {verdict(ours <= 2 * log)}"
            yield devices_per_km2, name, f"{ours:.3f}", f"{ours / log:.2f}", target, f"{ours / read_log:.2f}"


def _players(env_ids: dict[str, int]) -> dict[str, Callable[[], None]]:
    """A single env and a batch for each id, which take that many steps."""
    players = {}
    for env_id, steps in env_ids.items():
        players[f"{env_id}, single"] = player(gym.make(env_id, **POOL), steps)
        players[f"{env_id}, 256 wide"] = player(gym.make_vec(env_id, 256, **POOL), max(steps // 20, 10))
    return players


def stepping() -> None:
    built_in = dict.fromkeys((ENV_ID, PROVISIONING_ID, V1_ID), 16_000)
    if "--json" in sys.argv:
        print(json.dumps(median_seconds(_players(built_in))))
        return
    before, now = beside_commit(RELEASE, __file__, "stepping", "--json", rounds=4)
    print_table(
        (f"env beside {RELEASE}", "ratio of times"), [(name, f"{now[name] / before[name]:.2f}") for name in now]
    )

    isac_gym.tasks.find_task(f"{TESTS / 'tasks' / 'outside' / 'own_costs.py'}:Green")
    steps = {V1_ID: 16_000, "isac_gym/Green-v1": 4000, "isac_gym/Strict-v1": 400}
    seconds = median_seconds(_players(steps), rounds=3)
    counts = np.ravel([[count, 256 * max(count // 20, 10)] for count in steps.values()])
    print_table(
        ("env", "steps/s"),
        [(name, f"{count / seconds[name]:,.0f}") for name, count in zip(seconds, counts, strict=True)],
    )


if __name__ == "__main__":
    os.environ["ISAC_GYM_CACHE"] = "off"
    warnings.simplefilter("ignore", isac_gym.DataNotice)
    parts = {part.__name__: part for part in (audit, imitation, counting, stepping)}
    for chosen in sys.argv[1:2] or parts:
        parts[chosen]()
