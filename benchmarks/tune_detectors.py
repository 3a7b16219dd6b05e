"""Chooses `periodic`'s period and the main setting of river's detectors, and then ranks those on the default scenarios.

    python benchmarks/tune_detectors.py [choose|rank]

Each setting is the one with the least forecast error on copies of the default scenarios that play no evaluation row or
world. Auckland's twin learns from 2019, and the episodes lie between January 2020 and June 2021. The synthetic
scenarios get other streams. `rank` plays the settings in `CHOSEN`, and without an argument both steps run.
"""

import sys
import warnings
from functools import partial

import numpy as np
from common import print_table
from river import drift

from isac_gym import Scenario, compare_detectors, load_scenario
from isac_gym.reports.scorecard_tables import overall_table
from isac_gym.scorecard.comparing import SCENARIOS

SEEDS, OTHER_STREAMS = 9, 1000
EVENTS = {
    "auckland-lockdown-any-time": "2020-03-26",
    "auckland-reopening-any-time": "2020-05-14",
    "auckland-holidays-any-time": "2020-12-23",
}


class Timer:
    """The control `periodic` with any period. The twin gives an episode's four detectors consecutive seeds."""

    drift_detected = False

    def __init__(self, period, seed=None):
        self.period = period
        self.seen = int(np.random.default_rng(seed // 4).integers(period))

    def update(self, x):
        self.seen += 1
        self.drift_detected = self.seen % self.period == 0


CANDIDATES = {
    ("periodic", Timer, "period"): (12, 24, 48, 96, 168),
    ("PageHinkley", drift.PageHinkley, "threshold"): (0.5, 1, 2, 3, 5, 10, 50),
    ("ADWIN", drift.ADWIN, "delta"): (0.002, 0.05, 0.5, 0.99),
    ("KSWIN", drift.KSWIN, "alpha"): (0.0005, 0.005, 0.05, 0.2),
}
CHOSEN = {
    "PageHinkley(threshold=3)": partial(drift.PageHinkley, threshold=3),
    "ADWIN(delta=0.99)": partial(drift.ADWIN, delta=0.99),
    "KSWIN(alpha=0.005)": partial(drift.KSWIN, alpha=0.005),
}


def in_training_years(name: str) -> Scenario:
    scenario = load_scenario(name)
    changes = {"world": {"stream": OTHER_STREAMS + scenario.world.stream}, "twin": {"guard": False}}
    if scenario.demand:
        demand = {"train_until": "2019-12-31", "evaluate_between": ["2020-01-01", "2021-06-30"]}
        if name in EVENTS:
            day = np.datetime64(EVENTS[name])
            demand |= {"drift_begins": str(day), "evaluate_between": [str(day - 11), str(day + 9)]}
        changes["demand"] = demand
    return scenario.replace(**changes)


def choose() -> None:
    detectors = {
        f"{name}({key}={value})": partial(kind, **{key: value})
        for (name, kind, key), values in CANDIDATES.items()
        for value in values
    }
    scenarios = [in_training_years(name) for name in SCENARIOS]
    show(compare_detectors(detectors | {"cusum": "cusum"}, scenarios, False, seeds=SEEDS, jobs=2))


def rank() -> None:
    show(compare_detectors(CHOSEN, jobs=2))


def show(scorecard) -> None:
    table = overall_table(scorecard.document)
    print_table(table.headers, [[cell.text for cell in row] for row in table.rows])
    print(*table.notes, sep="\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for step in sys.argv[1:] or ("choose", "rank"):
        {"choose": choose, "rank": rank}[step]()
