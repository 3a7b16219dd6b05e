"""How often `cusum` flags ordinary load, and how soon it finds a doubling or a halving, over many stretches.

    python benchmarks/cusum_check.py [training|evaluation]

The detector reads each load itself, so no world is drawn. `training`, the default, uses the rows on which its constants
were chosen. Choose nothing on `evaluation`.
"""

import sys
import warnings
from collections.abc import Iterator

import numpy as np
from common import print_table, recordings

from isac_gym import load_scenario
from isac_gym.lookahead.cycles import filled
from isac_gym.recordings.loads.pipeline import read_load_table
from isac_gym.scorecard.figures import WEEK, delays
from isac_gym.support.arrays import Bools, Floats
from isac_gym.twin.cusum import CusumDetector
from isac_gym.twin.drift import DriftMonitor
from isac_gym.twin.settings import TwinSettings
from isac_gym.twin.tracking import Measurements
from isac_gym.world.load_record import PAST_STEPS
from isac_gym.world.settings import Day, Noise
from isac_gym.world.shapes import correlated_noise, weekly_load

STRETCHES, LEAST_PAST = 300, 4 * WEEK
CELLS = {"3 devices, 10% noise": (3, 0.1), "30 devices, 35% noise": (30, 0.35), "100 devices, no noise": (100, 1e-3)}


def loads(split: str, rng: np.random.Generator) -> Iterator[tuple[str, Floats, int]]:
    """Each load's name, its rows with a column per site, and the first row that may be played."""
    for scenario in [load_scenario("auckland"), *recordings()[:2]]:
        training = scenario.training_load().values
        if split == "training":
            yield scenario.name, training, LEAST_PAST
        else:
            yield scenario.name, read_load_table(scenario.demand).values, len(training)
    day, rows = Day(night=0.1, weekend=0.7, irregularity=0.2), 10 * WEEK
    for name, (mean, size) in CELLS.items():
        noise = Noise(size=size, memory_windows=3)
        cells = [mean * weekly_load(day, rows, rng) * correlated_noise(noise, rows, rng) for _ in range(50)]
        yield f"Poisson cells, {name}", rng.poisson(np.transpose(cells)).astype(float), LEAST_PAST


def stretches(table: Floats, first: int, rng: np.random.Generator) -> Iterator[tuple[Floats, Floats]]:
    """The past, and the next 336 rows, at random sites and times that are measured and not idle."""
    while True:
        site, start = table[:, rng.integers(table.shape[1])], rng.integers(first, len(table) - 2 * WEEK)
        played = site[start : start + 2 * WEEK]
        if np.isnan(played).mean() < 0.01 and np.nanmean(played.reshape(2, -1), axis=1).min() > 0.1 * np.nanmean(site):
            yield site[max(start - PAST_STEPS, 0) : start], filled(played)


def watch(past: Floats, played: Floats) -> tuple[Bools, Bools]:
    """The alarm and the flag after each played row."""
    known = Measurements(past[-1:], np.ones(1), 1, past[:-1])
    history = known.detector_history("device_density_per_m2", np.zeros(1), TwinSettings())
    monitor = DriftMonitor(CusumDetector, history, len(played))
    for window, value in enumerate(played):
        monitor.observe(window, 0.0, value, value)
    return monitor.alarms[1:], monitor.flags[1:]


def figures(table: Floats, first: int, rng: np.random.Generator) -> list[str]:
    second_week, flags, found = np.arange(2 * WEEK) >= WEEK, [], {2.0: [], 0.5: []}
    for _, (past, played) in zip(range(STRETCHES), stretches(table, first, rng), strict=False):
        flags += list(watch(past, played)[1].reshape(2, -1))
        for factor, own in found.items():
            alarms, _ = watch(past, played * np.where(second_week, factor, 1.0))
            own += delays(alarms, np.arange(2 * WEEK) == WEEK)
    cells = [f"{np.any(flags, axis=1).mean():.0%}", f"{np.mean(flags):.1%}"]
    for own in found.values():
        in_time = [delay for delay in own if delay]
        cells.append(f"{len(in_time) / len(own):.0%} after {np.median(in_time):.0f}")
    return cells


def main(split: str = "training") -> None:
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(0 if split == "training" else 1)
    rows = [[name, *figures(table, first, rng)] for name, table, first in loads(split, rng)]
    print_table(["load", "weeks flagged", "windows flagged", "doublings found", "halvings found"], rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
