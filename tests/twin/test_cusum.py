"""Our detector, and the level refit that goes with it."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from isac_gym import Scenario, load_scenario
from isac_gym.episodes.builder import EpisodeBuilder
from isac_gym.network.census import Censuses
from isac_gym.twin.choices import TwinChoices
from isac_gym.twin.cusum import CusumDetector
from isac_gym.twin.drift import DriftMonitor
from isac_gym.twin.settings import TwinSettings
from isac_gym.twin.tracking import Measurements
from isac_gym.twin.usual_values import usual_value
from isac_gym.world.base import WorldId

SEED = WorldId("evaluation", 0)
HOURS = np.arange(9 * 168)
WEEKS = (0.05 + np.sin(np.pi * HOURS / 24) ** 4) * np.where(HOURS % 168 < 120, 1.0, 0.4)


def episode(scenario, detector):
    return EpisodeBuilder(scenario, TwinChoices("linear", detector), quiet=True).episode(SEED)


def alarms(load, played=336):
    """The played windows, from 0, after which cusum raises an alarm."""
    known = Measurements(load[-played - 1 : -played], np.ones(1), 1, load[: -played - 1])
    history = known.detector_history("device_density_per_m2", np.zeros(1), TwinSettings())
    monitor = DriftMonitor(CusumDetector, history, played)
    for window, value in enumerate(load[-played:]):
        monitor.observe(window, 0.0, value, value)
    return np.flatnonzero(monitor.alarms[1:]).tolist()


def counts(mean, factor=1.0, seed=0):
    """Nine weeks with deep weekends. The last is multiplied by the factor."""
    return np.random.default_rng(seed).poisson(mean * WEEKS * np.where(HOURS < 8 * 168, 1, factor)).astype(float)


def test_the_usual_value_is_the_middle_of_the_same_phase():
    values = [1, 50, 2, 50, np.nan, 50, 4, 50, 900, 50]
    assert usual_value(values, 10, 2) == 3 and usual_value(values, 11, 2) == 50
    assert np.isnan(usual_value(values, 1, 2)) and np.isnan(usual_value([np.nan], 1, 1))


@pytest.mark.parametrize("mean", [30, 300, 30_000])
def test_it_knows_nights_and_weekends_and_finds_a_doubling_or_halving_once(mean):
    for seed in range(3):
        assert alarms(counts(mean, seed=seed)) == []
        for factor in (2, 0.5):
            (window,) = alarms(counts(mean, factor, seed))
            assert 168 <= window < 168 + 48


def test_its_threshold_comes_from_the_history_and_no_unit_matters():
    noisy, clean = counts(30, 2), counts(30_000, 2)
    assert alarms(clean)[0] < alarms(noisy)[0]
    assert alarms(noisy * 2**-30) == alarms(noisy)


def test_a_spike_or_gaps_in_the_history_raise_no_alarm():
    load = counts(300)
    load[100:500], load[700:900:3], load[-100] = np.nan, np.nan, 65535
    assert alarms(load) == []


@pytest.mark.parametrize(("before", "after"), [(0, 0), (5, 5), (0, 5), (5, 0)])
def test_constant_and_empty_loads(before, after):
    found = alarms(np.repeat([float(before), after], [20, 60]), 60)
    assert bool(found) == (before != after) and len(found) < 6


def test_it_flags_none_of_a_load_without_drift_where_the_papers_flags_most():
    scenario = Path(__file__).parents[1] / "cases" / "no_drift.toml"
    assert episode(scenario, "cusum").flags.any(axis=1).mean() < 0.02
    assert episode(scenario, "paper").flags[:-1, 0].mean() == pytest.approx(0.75, abs=0.02)


def test_on_the_papers_drift_it_is_at_most_two_windows_slower():
    scenario = load_scenario("paper").replace(world={"windows": 215})
    ours, papers = (np.flatnonzero(episode(scenario, name).flags.any(axis=1))[0] for name in ("cusum", "paper"))
    assert 201 <= ours <= papers + 2


@pytest.fixture(scope="module")
def doubling():
    drift = {"parameter": "device_density_per_km2", "when": {"at": [49]}, "how": {"factor": 2}}
    world = {"windows": 168, "swing": 0, "device_density_per_km2": 5}
    return Scenario(
        demand={"file": pd.DataFrame({"time": HOURS, "value": 100 * WEEKS})},
        world=world,
        drift=[drift],
        twin={"guard": False},
    )


def test_an_alarm_at_night_ruins_the_papers_refit_and_not_the_level_refit(doubling):
    class AtNight:
        drift_detected, seen = False, 0

        def read_estimate(self, estimate, sightings):
            self.drift_detected = sightings < 200 and not self.seen
            self.seen += self.drift_detected

        def update(self, x):
            pass

    def error(refit):
        trace = episode(doubling.replace(drift=[], twin={"refit": refit, "hold_windows": 0}), AtNight).trace
        assert trace.alarms.sum() == 4
        adaptive, frozen = (np.abs(each[100:-1, 0] - trace.estimates[100:, 0]).sum() for each in trace[3:1:-1])
        return adaptive / frozen

    assert error("level") == pytest.approx(1, abs=0.1) and error("level") == error(None)
    assert error("paper") > error("level") + 0.1


def test_the_level_refit_scales_the_first_forecaster_by_the_drift(doubling):
    drifted, plain = episode(doubling, "cusum").trace, episode(doubling.replace(drift=[]), "never").trace
    assert drifted.adaptive[-72:, 0].sum() / plain.frozen[-72:, 0].sum() == pytest.approx(2, rel=0.04)


def test_neither_reads_a_later_window(doubling):
    builder = EpisodeBuilder(doubling, TwinChoices("linear", "cusum"), quiet=True)
    real = builder.world.realise(SEED)
    whole = builder.follow(real, SEED).trace
    for now in np.flatnonzero(whole.alarms[:, 0])[0] + np.array([-1, 0, 1, 2, 20]):
        other = Censuses.joined([real.censuses.stretch(0, now), real.censuses.stretch(0, 9)])
        cut = builder.follow(real._replace(censuses=other), SEED).trace
        assert np.array_equal(cut.adaptive[: now + 1], whole.adaptive[: now + 1])
        assert np.array_equal(cut.flags[: now + 1], whole.flags[: now + 1])
