import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import trim_mean

import isac_gym
from isac_gym.episodes.builder import EpisodeBuilder
from isac_gym.evaluation import metrics, statistics
from isac_gym.evaluation.choosing import bootstrap_sample
from isac_gym.evaluation.resampling import Bootstrap, Sample

SIMULATIONS = runpy.run_path(Path(__file__).parents[2] / "benchmarks" / "coverage_check.py")


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["one scenario, 5 seeds", "overall, 6 streams × 5 seeds", "the real suite at 6 sites, correlation 0.7"]
)
def test_intervals_cover_about_95_percent(name):
    scenarios, iqm = SIMULATIONS["SIMULATIONS"][name]
    assert 0.90 <= SIMULATIONS["coverage"](scenarios, 300, iqm)[0] <= 0.995


@pytest.mark.parametrize("windows", [75, 600])
def test_a_position_logs_interval_covers_about_95_percent(windows):
    assert 0.90 <= SIMULATIONS["log_coverage"](windows, 300)[0] <= 0.995


def test_interquartile_mean_is_the_trimmed_mean_and_weighs_scenarios_equally():
    def iqm(strata):
        return statistics.interquartile_mean(strata, [np.full(each.shape, 1 / each.shape[1]) for each in strata])

    values = np.random.default_rng(0).lognormal(size=(3, 20))
    assert iqm(np.hsplit(values, 4)) == pytest.approx(trim_mean(values, 0.25, axis=1))
    assert iqm([np.ones((1, 50)), np.full((1, 1), 3.0)]) == pytest.approx(2)
    drawn_twice_and_never = statistics.interquartile_mean([np.array([[1.0, 2, 5, 9]])], [np.array([[2, 0, 1, 1]]) / 4])
    assert drawn_twice_and_never == pytest.approx(trim_mean([1, 1, 5, 9], 0.25))


def test_pairing_separates_a_steady_gap_and_ties_a_noisy_one():
    bootstrap, shared = Bootstrap([Sample("five", tuple(range(5)))]), np.random.default_rng(0).uniform(1, 9, (5, 1))
    (stratum,) = bootstrap.strata
    wobble = np.array([[0.2], [-0.3], [0.1], [-0.1], [0.15]])
    regrets = {"a": shared, "copy": shared, "noisy": shared + wobble / 10, "worse": shared + 0.2}
    resampled = {name: stratum.resample(values) for name, values in regrets.items()}
    found = statistics.standings({name: stratum.mean(r) for name, r in resampled.items()}, bootstrap.stretch)
    assert found == {
        "a": (1, ["copy", "noisy"]),
        "copy": (1, ["a", "noisy"]),
        "noisy": (1, ["a", "copy"]),
        "worse": (4, []),
    }
    assert [statistics.chance_lower(regrets[name], regrets["a"]) for name in regrets] == [0.5, 0.5, 0.4, 0]


def test_one_seed_gives_no_interval():
    assert Bootstrap([Sample("one", (0,))]).stretch is None


def test_a_site_is_drawn_once_for_all_its_episodes_in_all_scenarios():
    samples = [Sample("all", tuple("abcdef" * 2)), Sample("lacking", tuple("fedca")), Sample("other", tuple("uvw"))]
    whole, lacking = (stratum.weights for stratum in Bootstrap(samples[:2]).strata)
    assert np.array_equal(whole[:, :6], whole[:, 6:])
    shared = whole[:, [5, 4, 3, 2, 0]]
    assert lacking == pytest.approx(shared / shared.sum(axis=1, keepdims=True))
    assert np.array_equal(Bootstrap(samples).strata[2].weights, Bootstrap(samples[2:]).strata[0].weights)
    assert np.array_equal(Bootstrap(samples[1::-1]).strata[1].weights, whole)


def test_a_scenario_with_few_seeds_does_not_widen_the_part_of_one_with_many():
    many, values = Sample("many", tuple(range(30))), np.random.default_rng(0).normal(size=(30, 1))

    def interval(bootstrap):
        return statistics.interval(bootstrap.strata[0].mean(bootstrap.strata[0].resample(values)), bootstrap.stretch)

    assert interval(Bootstrap([many, Sample("few", tuple("abc"))])) == pytest.approx(interval(Bootstrap([many])))


def test_a_scenario_with_few_of_the_sites_is_in_every_replicate():
    _, few = Bootstrap([Sample("all", tuple(range(50))), Sample("few", (7, 9))]).strata
    assert few.weights.sum(axis=1) == pytest.approx(1) and few.weights.mean(axis=0) == pytest.approx(0.5, abs=0.03)


def width(row):
    return row["cost_above_oracle_high"] - row["cost_above_oracle_low"]


def overall_row(scenarios, seeds):
    return isac_gym.evaluate("static", scenarios, seeds=seeds, forecaster="linear").overall[0]


@pytest.mark.slow
def test_copies_of_a_scenario_narrow_the_interval_only_on_other_streams(small):
    copies = [small.replace(name=name) for name in "abcd"]
    apart = [copy.replace(world={"stream": stream}) for stream, copy in enumerate(copies)]
    assert width(overall_row(copies, 5)) == pytest.approx(width(overall_row(small, 5)), rel=0.15)
    assert width(overall_row(apart, 5)) < 0.75 * width(overall_row(copies, 5))


@pytest.mark.filterwarnings("ignore::isac_gym.DataNotice")
def test_sites_are_matched_by_name_and_more_seeds_at_them_add_nothing():
    """The sites differ in how much they swing, so `static` does well at some and badly at others."""
    swings = np.linspace(0, 0.9, 6)
    loads = 100 * (1 + swings * np.sin(np.arange(96) * np.pi / 12)[:, None])
    table = pd.DataFrame(np.random.default_rng(0).poisson(loads), columns=list("abcdef")).assign(time=range(96))

    def scenario(name, stream, columns):
        world = {"windows": 24, "history_windows": 12, "swing": 0, "stream": stream}
        demand = {"file": table[["time", *columns]], "value": "*", "sites": True, "evaluate_between": [72, 95]}
        return isac_gym.Scenario(name=name, demand=demand, world=world)

    forwards, backwards = scenario("forwards", 0, "abcdef"), scenario("backwards", 1, "fedcba")
    units = [bootstrap_sample(EpisodeBuilder(each), range(6), 24).units for each in (forwards, backwards)]
    assert units[0] == units[1][::-1] and len(set(units[0])) == 6
    once, twice = (isac_gym.evaluate("static", forwards, seeds=seeds, forecaster="linear").rows[0] for seeds in (6, 12))
    assert width(twice) == pytest.approx(width(once), rel=0.15)


def test_two_scenarios_of_one_position_log_share_their_blocks():
    one, other = Bootstrap([Sample(name, ("log",), 100) for name in ("one", "other")]).strata
    values = np.random.default_rng(0).normal(size=(1, 100))
    assert np.array_equal(one.resample(values), other.resample(values)) and one.resample(values).std() > 0.05


def test_recovery_counts_windows_until_satisfaction_is_back():
    satisfaction, drifts = np.ones(120), np.isin(np.arange(120), [40, 70, 100])
    satisfaction[40:45] = satisfaction[100:] = 0.8
    assert metrics.recoveries(satisfaction, drifts) == [(5, True), (0, True), (20, False)]
