import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import trim_mean

from isac_gym.evaluation import metrics, statistics

SIMULATIONS = runpy.run_path(Path(__file__).parents[2] / "benchmarks" / "coverage_check.py")


@pytest.mark.parametrize(("simulation", "size"), [("seeds", 5), ("overall", 5), ("recording", 75), ("recording", 600)])
def test_intervals_cover_about_95_percent(simulation, size):
    assert 0.90 <= SIMULATIONS[f"{simulation}_coverage"](size, 300) <= 0.995


def test_interquartile_mean_is_the_trimmed_mean_and_weighs_scenarios_equally():
    values = np.random.default_rng(0).lognormal(size=(3, 20))
    assert statistics.interquartile_mean(np.hsplit(values, 4)) == pytest.approx(trim_mean(values, 0.25, axis=1))
    assert statistics.interquartile_mean([np.ones((1, 50)), np.full((1, 1), 3.0)]) == pytest.approx(2)


def test_pairing_separates_a_steady_gap_and_ties_a_noisy_one():
    rng = np.random.default_rng(0)
    stratum, shared = statistics.Stratum(5, 1, False, rng), rng.uniform(1, 9, (5, 1))
    wobble = np.array([[0.2], [-0.3], [0.1], [-0.1], [0.15]])
    regrets = {"a": shared, "copy": shared, "noisy": shared + wobble / 10, "worse": shared + 0.2}
    resampled = {name: stratum.resample(values) for name, values in regrets.items()}
    found = statistics.standings(
        {name: r.mean(axis=1) for name, r in resampled.items()}, statistics.widening([stratum])
    )
    assert found == {
        "a": (1, ["copy", "noisy"]),
        "copy": (1, ["a", "noisy"]),
        "noisy": (1, ["a", "copy"]),
        "worse": (4, []),
    }
    assert [stratum.chance_lower(resampled[name], resampled["a"]) for name in regrets] == [0.5, 0.5, 0.4, 0]


def test_one_seed_gives_no_interval():
    assert statistics.widening([statistics.Stratum(1, 400, False, np.random.default_rng(0))]) is None


def test_recovery_counts_windows_until_satisfaction_is_back():
    satisfaction, drifts = np.ones(120), np.isin(np.arange(120), [40, 70, 100])
    satisfaction[40:45] = satisfaction[100:] = 0.8
    assert metrics.recoveries(satisfaction, drifts) == [(5, True), (0, True), (20, False)]
