"""The shipped `generalist`: on other networks, on recorded load, and as a start for training.

    python benchmarks/generalist.py networks        regret ÷ mpc's on networks with one change, and with several
    python benchmarks/generalist.py recordings      the same on the recordings in ISAC_GYM_DATA
    python benchmarks/generalist.py start [FOLDER]  one minute of training from it, beside five minutes from scratch

Without a part, it runs all three. Finished trainings in FOLDER are reused.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import tomli_w
from common import print_table, recordings, run_command, verdict

import isac_gym

EVENTS = isac_gym.load_scenario("events")
ONE_CHANGE = {
    "none": {},
    "7 cells": {"network": {"cells": 7}},
    "cells of 200 m, 100 devices per km²": {"network": {"cell_side_m": 200}, "world": {"device_density_per_km2": 100}},
    "an RoI of 20 m": {"network": {"roi_radius_m": 20}},
    "an SIR threshold of 10 dB": {"network": {"sir_threshold_db": 10}},
    "CPU at 10 times the price": {"network": {"cpu_price": 1e-2}},
    "5 times the data rate": {"network": {"required_bits_per_slot": 5000}},
    "bands of 5 MHz": {"network": {"sensing_band_hz": 5e6}},
    "a tracking rate of 0.15": {"network": {"tracking_rate": 0.15}},
    "w = 50": {"reward": {"shortfall_weight": 50}},
    "w = 3": {"reward": {"shortfall_weight": 3}},
    "κ = 8": {"reward": {"setup_windows": 8}},
    "2 devices per km²": {"world": {"device_density_per_km2": 2}},
    "device CPUs of 0.3 GHz": {"network": {"device_cpu_hz": 3e8}},
}
SEVERAL_CHANGES = {  # fixed before any agent had played them
    "small-cells": {"network": {"cells": 7, "cell_side_m": 300}, "reward": {"shortfall_weight": 30}},
    "urban": {"network": {"path_loss_exponent": 3.5, "echo_nakagami_m": 2, "cpu_price": 5e-3}},
    "wide-bands": {"network": {"sensing_band_hz": 3e6, "roi_radius_m": 15}, "reward": {"setup_windows": 6}},
    "sparse": {
        "network": {"tracking_rate": 0.1, "required_bits_per_slot": 3000},
        "world": {"device_density_per_km2": 3},
    },
}
FROM_SCRATCH = {"steps": 21_000_000, "rollout_windows": 16, "learning_rate": 4e-3}
"""About five minutes, with the longer rollouts and smaller steps that suit so long a run."""


def regrets(policies, scenarios, seeds: int) -> dict[str, dict[str, float]]:
    """By scenario, each policy's regret."""
    found: dict[str, dict[str, float]] = {}
    for row in isac_gym.evaluate(policies, scenarios, task="provisioning", seeds=seeds, jobs=2).rows:
        found.setdefault(row["scenario"], {})[row["policy"]] = row["regret"]
    return found


def print_ratios(title: str, scenarios, seeds: int) -> None:
    agents = ["backprop", "generalist"]
    found = regrets(["mpc", *agents], scenarios, seeds)
    ratios = np.array([[own[agent] / own["mpc"] for agent in agents] for own in found.values()])
    rows = [*zip(found, ratios, strict=True), ("geometric mean", np.exp(np.log(ratios).mean(axis=0)))]
    print_table((title, *agents), [(name, *(f"{ratio:.2f}" for ratio in own)) for name, own in rows])


def networks() -> None:
    short = EVENTS.replace(world={"windows": 96})
    for changes, seeds in ((ONE_CHANGE, 1), (SEVERAL_CHANGES, 3)):
        scenarios = [short.replace(name=name, **change) for name, change in changes.items()]
        print_ratios(f"regret ÷ mpc's, {seeds} seed(s)", scenarios, seeds)


def on_recordings() -> None:
    if scenarios := recordings():
        print_ratios("regret ÷ mpc's", scenarios, 5)


def trained(folder: Path, name: str, way: str) -> tuple[Path, float]:
    """An agent for one of the networks, and the seconds that its whole command took."""
    scenario, out, timing = folder / f"{name}.toml", folder / f"{name}-{way}", folder / f"{name}-{way}.seconds"
    if not timing.exists():
        settings = EVENTS.replace(name=name, **SEVERAL_CHANGES[name]).model_dump(mode="json", exclude_unset=True)
        scenario.write_text(tomli_w.dumps(settings), "utf-8")
        (folder / "long.toml").write_text(tomli_w.dumps({"backprop": FROM_SCRATCH}), "utf-8")
        scratch = ("--algo", "backprop", "--settings", folder / "long.toml")
        options = scratch if way == "scratch" else ("--start-from", "generalist")
        timing.write_text(
            str(run_command("train", "--scenario", scenario, "--out", out, *options, ISAC_GYM_CACHE="off")[0])
        )
    return out, float(timing.read_text())


def start(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    rows = []
    for name in SEVERAL_CHANGES:
        (scratch, scratch_s), (started, started_s) = (trained(folder, name, way) for way in ("scratch", "started"))
        policies = {"mpc": "mpc", "generalist": "generalist", "scratch": scratch, "started": started}
        (own,) = regrets(policies, folder / f"{name}.toml", 5).values()
        ratios = (f"{own[policy] / own['mpc']:.3f}" for policy in ("generalist", "scratch", "started"))
        rows.append((name, *ratios, f"{scratch_s:.0f}", f"{started_s:.0f}", verdict(own["started"] < own["scratch"])))
    headers = ("regret ÷ mpc's", "generalist", "from scratch", "started from it", "scratch, s", "started, s", "better")
    print_table(headers, rows)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch_folder:
        parts = {
            "networks": networks,
            "recordings": on_recordings,
            "start": lambda: start(Path(sys.argv[2] if sys.argv[2:] else scratch_folder)),
        }
        for part in sys.argv[1:2] or parts:
            parts[part]()
