"""Timing and printing shared by the benchmarks. Rivals alternate within one run, so load affects both alike."""

import json
import os
import platform
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import psutil

from isac_gym import Scenario, load_scenario
from isac_gym.support.parallel import usable_cores

ENV_ID, PROVISIONING_ID, V1_ID = "isac_gym/Planning-v0", "isac_gym/Provisioning-v0", "isac_gym/Provisioning-v1"


def median_seconds(tasks: Mapping[str, Callable[[], object]], rounds: int = 5) -> dict[str, float]:
    """After one untimed round, which compiles kernels and fills caches."""
    taken: dict[str, list[float]] = {name: [] for name in tasks}
    for _ in range(rounds + 1):
        for name, task in tasks.items():
            started = time.perf_counter()
            task()
            taken[name].append(time.perf_counter() - started)
    return {name: statistics.median(seconds[1:]) for name, seconds in taken.items()}


def print_table(headers: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"{platform.machine()}, {usable_cores()} usable cores, Python {platform.python_version()}\n")
    for row in (headers, ["---"] * len(headers), *rows):
        print(f"| {' | '.join(map(str, row))} |")
    print()


def verdict(met: bool) -> str:
    return "met" if met else "MISSED"


def recordings() -> list[Scenario]:
    if not (place := os.environ.get("ISAC_GYM_DATA")):
        print("ISAC_GYM_DATA is not set, so the recordings are left out.\n")
        return []
    folder = Path(place).resolve()
    return [
        Scenario(name="nyc-taxi", demand={"file": folder / "nyc_taxi.csv", "time": "timestamp", "value": "value"}),
        Scenario(name="bike-hour", demand={"file": folder / "bike_hour.csv", "time": ["dteday", "hr"], "value": "cnt"}),
        load_scenario(folder / "campus_gates.toml"),
    ]


def run_command(*arguments: object, **variables: str) -> tuple[float, float]:
    """Run `isac-gym` afresh. Gives its seconds, and the peak gigabytes that its processes held between them."""
    command, started, peak = [sys.executable, "-m", "isac_gym.cli", *map(str, arguments)], time.perf_counter(), 0
    with psutil.Popen(command, env=os.environ | variables, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            with suppress(psutil.Error):
                peak = max(peak, sum(each.memory_info().rss for each in (process, *process.children(recursive=True))))
            time.sleep(0.25)
    if process.returncode:
        raise SystemExit(f"{command} failed.")
    return time.perf_counter() - started, peak / 1e9


def beside_commit(commit: str, script: str, *arguments: str, rounds: int = 2) -> list[dict[str, float]]:
    """The least of each figure that a script prints as JSON, with an earlier commit's package and with this one."""
    with tempfile.TemporaryDirectory() as name:
        packages = ("isac_gym", "agents", "baselines")
        archive = subprocess.check_output(["git", "archive", commit, *packages], cwd=Path(__file__).parents[1])
        subprocess.run(["tar", "-x", "-C", name], input=archive, check=True)
        for package in packages[1:]:
            Path(name, package).rename(Path(name, "isac_gym", package))
        found: list[list[dict[str, float]]] = [[], []]
        for _ in range(rounds):
            for runs, variables in zip(found, ({"PYTHONPATH": name}, {}), strict=True):
                output = subprocess.check_output([sys.executable, script, *arguments], env=os.environ | variables)
                runs.append(json.loads(output))
    return [{key: min(run[key] for run in runs) for key in runs[0]} for runs in found]
