"""How often the 95% intervals of the leaderboard and the scorecard hold the true value, where that is known.

Each simulation is also run with plain percentile intervals, and with every episode resampled on its own.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter
from scipy.stats import trim_mean

from isac_gym.evaluation import statistics
from isac_gym.evaluation.resampling import Bootstrap, Sample

TRIALS = 2000
LEVELS = np.array([0.3, 0.35, 0.4, 0.45, 0.6, 0.9])  # each synthetic scenario's typical ratio to the reference
SPREADS = np.array([0.05, 0.1, 0.2, 0.1, 0.3, 0.2])
REAL_LEVELS = np.array([7.3, 9.4, 7.9, 8.2])  # backprop's cost above the oracle's on the real suite
SITE_SPREAD, SITES = 0.25, 18


class Scenario(NamedTuple):
    """Log-normal episodes. Two episodes of one unit, in any scenarios, have `correlation` between their logarithms."""

    level: float
    spread: float
    units: Sequence[object]
    correlation: float = 0.0


def independent(seeds: int, scenarios: int = len(LEVELS)) -> list[Scenario]:
    return [Scenario(LEVELS[n], SPREADS[n], [(n, seed) for seed in range(seeds)]) for n in range(scenarios)]


def one_scenario(seeds: int) -> list[Scenario]:
    return [Scenario(1.0, 0.25, range(seeds))]


def one_stream(seeds: int, correlation: float) -> list[Scenario]:
    return [Scenario(*each, range(seeds), correlation) for each in zip(LEVELS, SPREADS, strict=True)]


def real_suite(correlation: float, episodes_per_site: int = 1, sites: int = SITES) -> list[Scenario]:
    """Four scenarios at the same sites. The second lacks one, so its seeds play other sites."""
    usable = [[site for site in range(sites) if (n, site) != (1, 2)] for n in range(len(REAL_LEVELS))]
    return [
        Scenario(level, SITE_SPREAD, own * episodes_per_site, correlation)
        for level, own in zip(REAL_LEVELS, usable, strict=True)
    ]


def scorecard(correlation: float) -> list[Scenario]:
    """Three synthetic scenarios of five seeds, and seven at the same sites."""
    synthetic = [Scenario(0.6, 0.1, [(n, seed) for seed in range(5)]) for n in range(3)]
    return synthetic + [Scenario(level, 0.1, range(SITES), correlation) for level in np.linspace(0.5, 1, 7)]


def _episodes(scenarios: Sequence[Scenario], rng: np.random.Generator) -> list[np.ndarray]:
    shared = {unit: rng.normal() for scenario in scenarios for unit in scenario.units}
    episodes = []
    for level, spread, units, correlation in scenarios:
        of_unit = np.array([shared[unit] for unit in units])
        normal = np.sqrt(correlation) * of_unit + np.sqrt(1 - correlation) * rng.normal(size=len(units))
        episodes.append(level * np.exp(spread * normal)[:, None])
    return episodes


def _covers(statistic: np.ndarray, stretch: float | None, truth: float) -> bool:
    low, high = statistics.interval(statistic, stretch)
    return bool(low <= truth <= high)


def coverage(scenarios: Sequence[Scenario], trials: int, iqm: bool, apart: bool = False) -> tuple[float, float]:
    """Our interval's coverage and a plain one's, for the interquartile mean or else the mean over scenarios."""
    rng = np.random.default_rng(0)
    population = np.concatenate([each.level * rng.lognormal(0, each.spread, 200_000) for each in scenarios])
    truth = trim_mean(population, 0.25 if iqm else 0)
    units = [
        [(n, seed) for seed in range(len(each.units))] if apart else each.units for n, each in enumerate(scenarios)
    ]
    bootstrap = Bootstrap([Sample(f"scenario {n}", tuple(own)) for n, own in enumerate(units)])
    strata, hits = bootstrap.strata, []
    for _ in range(trials):
        episodes = [stratum.resample(own) for stratum, own in zip(strata, _episodes(scenarios, rng), strict=True)]
        if iqm:
            statistic = statistics.interquartile_mean(episodes, [stratum.weights for stratum in strata])
        else:
            statistic = np.mean([stratum.mean(own) for stratum, own in zip(strata, episodes, strict=True)], axis=0)
        hits.append([_covers(statistic, stretch, truth) for stretch in (bootstrap.stretch, 1.0)])
    return tuple(np.mean(hits, axis=0))


def log_coverage(windows: int, trials: int) -> tuple[float, float]:
    """The same for a position log's mean regret, with skewed windows whose correlation is 0.6 from one to the next."""
    rng, bootstrap, hits = np.random.default_rng(0), Bootstrap([Sample("log", ("log",), windows)]), []
    for _ in range(trials):
        regret = lfilter([0.4], [1, -0.6], rng.exponential(size=windows + 50))[None, 50:]
        statistic = bootstrap.strata[0].resample(regret)[:, 0]
        hits.append([_covers(statistic, stretch, 1.0) for stretch in (bootstrap.stretch, 1.0)])
    return tuple(np.mean(hits, axis=0))


SIMULATIONS = {
    **{f"one scenario, {seeds} seeds": (one_scenario(seeds), False) for seeds in (3, 5, 20)},
    **{f"overall, 6 streams × {seeds} seeds": (independent(seeds), True) for seeds in (3, 5, 20)},
    "overall, 6 scenarios of one stream × 5 seeds, correlation 0.9": (one_stream(5, 0.9), True),
    **{f"the real suite, correlation {each}": (real_suite(each), True) for each in (0.5, 0.7, 0.9)},
    "the real suite at 6 sites, correlation 0.7": (real_suite(0.7, sites=6), True),
    "the real suite with 2 episodes a site, correlation 0.7": (real_suite(0.7, 2), True),
    "one scenario with 3 episodes a site, correlation 0.7": (real_suite(0.7, 3)[:1], False),
    "the scorecard, correlation 0.7": (scorecard(0.7), False),
}


def main() -> None:
    print("| interval | ours | plain percentile | episodes resampled apart |\n| --- | --- | --- | --- |")
    for name, (scenarios, iqm) in SIMULATIONS.items():
        ours, plain = coverage(scenarios, TRIALS, iqm)
        apart = f"{coverage(scenarios, TRIALS, iqm, apart=True)[0]:.1%}" if scenarios[-1].correlation else ""
        print(f"| {name} | {ours:.1%} | {plain:.1%} | {apart} |", flush=True)
    for windows in (75, 1000):
        ours, plain = log_coverage(windows, TRIALS)
        print(f"| a position log of {windows} windows | {ours:.1%} | {plain:.1%} | |")


if __name__ == "__main__":
    main()
