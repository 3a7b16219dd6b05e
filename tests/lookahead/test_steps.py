"""The regression's steps, each run as plain Python."""

import numpy as np
import pytest

from isac_gym.lookahead import regression, seasons
from isac_gym.lookahead.cycles import Cycles
from isac_gym.lookahead.features import named_features
from isac_gym.lookahead.rates import Rates
from isac_gym.lookahead.seasons import HORIZON, PAD, PROFILE, WINDOW


def test_counting_variance_is_poissons():
    assert regression.counting_variance(np.log(50), 1e-9, 200) == pytest.approx(1 / 10_000, rel=1e-3)


def test_a_profile_is_its_phases_mean_and_skips_gaps_and_clips_surprises():
    profile = np.zeros(12, PROFILE)
    for cycle, value in enumerate([1.0, np.nan, 3.0, 100.0]):
        seasons.learn_profile(profile, 2 * cycle, 2, value, 3.0, 0.01)
    assert profile["mean_log"][2:10:2].tolist() == [1, 1, 2, 3]
    seasons.smooth_profile(profile, 6, 1)
    assert profile[6].smooth == 1


def test_pooling_averages_the_days_that_look_alike():
    state, long = regression.new_state(Cycles(24, 72), 0.0, 1.0), np.zeros(73, PROFILE)
    long["mean_log"][:72] = np.repeat([1.0, 1.2, 5.0], 24)
    assert seasons.pooled_profile(state, long, np.zeros(3), 0) == pytest.approx(1.1, abs=1e-3)


def test_the_level_jumps_at_the_fourth_steady_outlier_and_returns_after_a_burst():
    state, windows, levels = regression.new_state(Cycles(1, 1), 0.0, 1.0), np.zeros(PAD + 6, WINDOW), []
    state.level_age, windows[PAD].score = 1000, 10
    for now, value in enumerate([2, 2, 2, 2, 2, 0], PAD):
        windows[now].residual = value - state.level
        seasons.learn_level(state, windows, now, windows[now].residual, 0.1)
        levels.append(state.level)
    assert levels == pytest.approx([0, 0, 0, 2, 2, 0], abs=0.02)


def test_the_kalman_filter_finds_the_weights():
    kalman = np.eye(5, 3)
    for terms in np.random.default_rng(0).normal(size=(40, 3)):
        regression.learn_weights(kalman, terms, terms @ [0.5, -0.2, 0], 0.01)
    assert kalman[-2] == pytest.approx([0.5, -0.2, 0], abs=0.01)


def test_error_statistics_find_the_variance_beyond_counting_noise():
    errors = np.array([regression.NO_ERRORS_YET], regression.ERROR_STATISTICS)[0]
    scores = [regression.learn_errors(errors, 0, e, 0.01, 0.01) for e in np.random.default_rng(0).normal(0, 0.3, 500)]
    assert regression.error_variance(errors, 0.01) == pytest.approx(0.09, rel=0.2)
    assert np.std(scores[100:]) == pytest.approx(1, rel=0.15)


def test_terms_and_features_mean_what_they_are_called():
    values = np.random.default_rng(0).poisson(np.tile([100, 400, 900, 300], 30)).astype(float)
    ((points, _),) = Rates(values, np.ones(120)).point_forecasts(np.ones((1, HORIZON)))
    made, state, features = points.forecasts[0], points.states[0, 0], named_features(points)
    logs = np.log(values + state.offset)
    assert (len(regression.TERMS), len(features), state.period) == (20, 49, 4)
    assert made["baseline"][:4] == pytest.approx(logs.reshape(-1, 4).mean(axis=0), abs=0.05)
    assert made["residual"] == pytest.approx(logs[-1] - state.level - made["last_short_profile"], abs=0.01)
    assert made["centre"] + made["scale"] * features["to_highest_value"][0] == pytest.approx(logs.max())
    assert made["scale"] * features["residual_lag_1"][0] == pytest.approx(made["previous_residual"])
