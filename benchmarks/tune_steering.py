"""Compares constants for the rule in baselines/steering.py, on training seeds and years. It takes about ten minutes.

`mpc` first plays each episode at several fixed weights. A steered run is then imitated window by window, by
interpolating between those, so that many constants can be tried. benchmarks/service_level.py plays the real thing.
"""

import os
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from unittest.mock import patch

import numpy as np
from common import print_table, recordings

from isac_gym import DataNotice, Scenario, load_scenario, make_policy
from isac_gym.baselines import steering
from isac_gym.entrants.playing import collect_plans
from isac_gym.episodes.builder import EpisodeBuilder
from isac_gym.tasks import find_task
from isac_gym.world.base import WorldId

TASK = find_task("provisioning")
WEIGHTS = np.array([1, 1.6, 2.5, 4, 7, 13, 25, 55, 150, 1000])
LEVELS = (0.95, 0.99, 0.995)
# The same kinds of event as in the real suite, from the years that it trains on.
EVENTS = {
    "lockdown of 2020": ("2020-03-17", "2020-03-30"),
    "reopening of 2020": ("2020-05-08", "2020-05-21"),
    "holidays of 2020": ("2020-12-20", "2021-01-02"),
}


def episodes() -> Iterator[tuple[str, Scenario, list[WorldId]]]:
    def training(count: int) -> list[WorldId]:
        return [WorldId("training", seed) for seed in range(count)]

    for name in TASK.scenarios:
        yield name, load_scenario(name), training(4 if name == "events" else 2)
    yield "auckland", load_scenario("auckland"), training(6)
    for name, span in EVENTS.items():
        early = load_scenario("auckland").replace(demand={"train_until": "2020-02-29", "evaluate_between": span})
        yield name, early, [WorldId("evaluation", seed) for seed in range(0, 15, 3)]
    for scenario in recordings()[:2]:
        yield scenario.name, scenario, training(3)


def fixed_weight_runs(scenario: Scenario, world_id: WorldId) -> np.ndarray:
    """`mpc`'s total cost and shortfall, of shape (2, weights, windows)."""
    warnings.simplefilter("ignore", DataNotice)
    builder = EpisodeBuilder(scenario, "linear", quiet=True)
    (episode,) = TASK.prepare_episodes(builder, [builder.episode(world_id)])
    runs = []
    for weight in WEIGHTS:
        other = episode.at_weight(weight)
        other.share_look_ahead_of(episode)
        scores = TASK.score(episode, collect_plans(make_policy("mpc"), other, episode.windows).plans)
        runs.append([TASK.total_costs(episode.rules, scores), scores["cost"]])
    return np.swapaxes(runs, 0, 1)


def all_runs() -> dict[str, np.ndarray]:
    """For each scenario, its episodes' `fixed_weight_runs`."""
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        sent = {name: [pool.submit(fixed_weight_runs, own, each) for each in ids] for name, own, ids in episodes()}
        return {name: np.array([each.result() for each in futures]) for name, futures in sent.items()}


def imitate(runs: np.ndarray, level: float) -> tuple[float, float]:
    """The mean total cost of steered runs, and the share of the allowed shortfall that they use."""
    rule = steering.Steering(level, TASK.weight_for_level(level))
    each = np.arange(len(runs))
    played = []
    for window in np.moveaxis(runs, 3, 0):
        place = np.interp(np.log(rule.weight * np.ones(len(runs))), np.log(WEIGHTS), np.arange(len(WEIGHTS)))
        below = np.minimum(place.astype(int), len(WEIGHTS) - 2)
        part = (place - below)[:, None]
        cost, shortfall = ((1 - part) * window[each, :, below] + part * window[each, :, below + 1]).T
        rule.record(shortfall)
        played.append((cost.mean(), shortfall.mean() / (1 - level)))
    cost, used = np.mean(played, axis=0)
    return float(cost), float(used)


def compare(runs: dict[str, np.ndarray]) -> None:
    """The chosen constants, and each of them halved and doubled."""
    names = [name for name, value in vars(steering).items() if name.isupper() and isinstance(value, float)]
    chosen = np.array([imitate(own, level) for own in runs.values() for level in LEVELS])
    rows = [("as chosen", "", f"{chosen[:, 1].min():.3f}", f"{chosen[:, 1].max():.3f}", "")]
    for name in names:
        for factor in (0.5, 2):
            with patch.object(steering, name, factor * getattr(steering, name)):
                cost, used = np.transpose([imitate(own, level) for own in runs.values() for level in LEVELS])
                change = f"{100 * np.mean(cost / chosen[:, 0] - 1):+.2f}"
                rows.append((name, f"{getattr(steering, name):g}", f"{used.min():.3f}", f"{used.max():.3f}", change))
    print_table(("constant", "value", "least share of the allowance used", "most", "cost, %"), rows)


if __name__ == "__main__":
    compare(all_runs())
