"""How often the leaderboard's 95% intervals hold the true value, in simulations where that is known."""

import numpy as np
from scipy.signal import lfilter
from scipy.stats import trim_mean

from isac_gym.evaluation import statistics
from isac_gym.evaluation.ranking import relative
from isac_gym.tasks.planning import TASK

LEVELS = np.array([0.3, 0.35, 0.4, 0.45, 0.6, 0.9])  # each scenario's typical ratio to the reference
SPREADS = np.array([0.05, 0.1, 0.2, 0.1, 0.3, 0.2])


def _covers(statistic: np.ndarray, stretch: float | None, truth: float) -> bool:
    low, high = statistics.interval(statistic, stretch)
    return bool(low <= truth <= high)


def seeds_coverage(seeds: int, trials: int, widened: bool = True) -> float:
    """One scenario's mean regret, with log-normal episodes."""
    rng, hits = np.random.default_rng(0), 0
    for _ in range(trials):
        stratum = statistics.Stratum(seeds, 1, False, rng)
        means = stratum.resample(rng.lognormal(0, 0.25, (seeds, 1))).mean(axis=1)
        hits += _covers(means, statistics.widening([stratum]) if widened else 1.0, np.exp(0.25**2 / 2))
    return hits / trials


def overall_coverage(seeds: int, trials: int, widened: bool = True) -> float:
    """The interquartile mean of paired ratios over six unlike scenarios."""
    rng, hits = np.random.default_rng(0), 0
    truth = trim_mean((LEVELS * rng.lognormal(0, SPREADS, (500_000, 6))).ravel(), 0.25)
    for _ in range(trials):
        strata, ratios = [statistics.Stratum(seeds, 1, False, rng) for _ in LEVELS], []
        for stratum, level, spread in zip(strata, LEVELS, SPREADS, strict=True):
            reference = rng.lognormal(0, 0.3, (seeds, 1))
            ours = reference * level * rng.lognormal(0, spread, (seeds, 1))
            ratios.append(relative(stratum.resample(ours), stratum.resample(reference), TASK))
        hits += _covers(statistics.interquartile_mean(ratios), statistics.widening(strata) if widened else 1.0, truth)
    return hits / trials


def recording_coverage(windows: int, trials: int, widened: bool = True) -> float:
    """A recording's mean regret, with skewed windows whose correlation is 0.6 from one to the next."""
    rng, hits = np.random.default_rng(0), 0
    for _ in range(trials):
        regret = lfilter([0.4], [1, -0.6], rng.exponential(size=windows + 50))[None, 50:]
        stratum = statistics.Stratum(1, windows, True, rng)
        hits += _covers(stratum.resample(regret)[:, 0], statistics.widening([stratum]) if widened else 1.0, 1.0)
    return hits / trials


def main() -> None:
    print("| interval | ours | plain percentile |\n| --- | --- | --- |")
    for name, simulate, sizes in (
        ("one scenario, {} seeds", seeds_coverage, (3, 5, 20)),
        ("overall, 6 scenarios × {} seeds", overall_coverage, (3, 5, 20)),
        ("a recording of {} windows", recording_coverage, (75, 1000)),
    ):
        for size in sizes:
            print(f"| {name.format(size)} | {simulate(size, 2000):.1%} | {simulate(size, 2000, False):.1%} |")


if __name__ == "__main__":
    main()
