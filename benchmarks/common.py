"""Timing and printing shared by the benchmarks. Rivals alternate within one run, so load affects both alike."""

import platform
import statistics
import time
from collections.abc import Callable, Iterable, Mapping, Sequence

from isac_gym.support.parallel import usable_cores

ENV_ID = "isac_gym:isac_gym/Planning-v0"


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
