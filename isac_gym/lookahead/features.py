"""The error network's inputs: unit-free numbers on how one forecast's error may differ from the usual."""

import numpy as np

from isac_gym.lookahead.regression import LAGS, PointForecasts
from isac_gym.lookahead.seasons import HALF_NORMAL, HORIZON
from isac_gym.support.arrays import Floats, Floats32


def _distances(points: PointForecasts) -> dict[str, Floats]:
    """Features that are differences of logarithms, by name.

    One named `to_...` is the distance from the point forecast to an alternative forecast.
    """
    made, state = points.forecasts, points.states
    last, level, centre = made[:, :1], state["level"], made["centre"]
    seasonal = level + made["short_profile"] + made["long_effect"] + made["pooling_effect"]
    carried = seasonal + last["residual"] - last["last_long_effect"] - last["last_pooling_effect"]
    just_jumped = (state["level_age"] < 2 * HORIZON) & (state["former_age"] > 2 * HORIZON)
    return {
        "to_profiles_with_last_residual": carried - centre,
        "to_profiles": seasonal - centre,
        "residual_change": last["residual"] - last["previous_residual"],
        "to_last_value": level + last["last_short_profile"] + last["residual"] - centre,
        "to_highest_value": state["highest"] - centre,
        "fast_residual": last["fast_residual"],
        "slow_residual": last["slow_residual"],
        "last_pooled_long_effect": last["last_long_effect"] + last["last_pooling_effect"],
        "pooled_long_effect": made["long_effect"] + made["pooling_effect"],
        "short_smoothing": made["short_smoothing"],
        "seasonal_residual": made["seasonal_residual"],
        "short_profile_change": made["short_profile"] - last["last_short_profile"],
        "residual_std": state["residual_std"],
        "recent_jump": np.where(just_jumped, level - state["former_level"], 0.0),
    }


def _conditions(points: PointForecasts) -> dict[str, Floats]:
    """Features that say how far ahead, how noisy and how well founded a forecast is.

    The constant factors bring each to a size of about 1.
    """
    made, state, horizon = points.forecasts, points.states, 1.0 + np.arange(points.forecasts.shape[1])
    variance = made["scale"] ** 2
    return {
        "log_horizon": np.log(horizon),
        "inverse_horizon": 1 / horizon,
        "log_scale": np.log(made["scale"]) / 2,
        "log_scale_growth": np.log(variance / state["next_variance"]) / 2,
        "counting_share": np.minimum(made["counting"] / variance, 2.0),
        "last_counting_share": state["counting_share"],
        "counting_std": np.sqrt(np.minimum(made["counting"], 1.0)),
        "short_profile": made["short_profile"],
        "few_errors_seen": 3 / np.sqrt(points.errors["seen"] + 1),
        "young_level": 2 / np.sqrt(state["level_age"] + 1),
        "log_period": np.log(np.minimum(state["period"], 300)) / 3,
        "has_long_cycle": state["has_long"],
        "outlier_run": state["outlier_run"] / 2,
    }


def _past_errors(points: PointForecasts) -> dict[str, Floats]:
    """Features that summarise the standardised errors so far, at this horizon and at the first (`next_...`)."""
    errors, first, phase = points.errors, points.errors[:, :1], points.forecasts["phase"]
    by_phase, rows = errors["size_by_phase"], np.arange(len(phase))[:, None]
    return {
        "bias": 3 * errors["bias"],
        "size": 5 * (errors["mean_size"] - HALF_NORMAL),
        "recent_size": 2 * (errors["recent_size"] - HALF_NORMAL),
        "next_recent_size": 2 * (first["recent_size"] - HALF_NORMAL),
        "upper_tail": 10 * errors["upper_tail"],
        "lower_tail": 10 * errors["lower_tail"],
        "next_upper_tail": 10 * first["upper_tail"],
        "next_lower_tail": 10 * first["lower_tail"],
        "size_in_phase": 4 * (by_phase[rows, np.arange(phase.shape[1]), phase] - HALF_NORMAL),
        "next_size_in_phase": 4 * (by_phase[rows, 0, phase] - HALF_NORMAL),
    }


def named_features(points: PointForecasts) -> dict[str, Floats]:
    """All 49 features, in the order that the shipped weights expect. Each broadcasts to (rows, horizons)."""
    scale, recent, lags = points.forecasts["scale"].copy(), points.recent, range(LAGS - 1, -1, -1)
    return {
        **{name: distance / scale for name, distance in _distances(points).items()},
        **_conditions(points),
        **_past_errors(points),
        **{f"residual_lag_{lag}": recent["residual"][:, lag, None] / scale for lag in lags},
        **{f"score_lag_{lag}": recent["score"][:, lag, None] for lag in lags},
    }


def feature_array(points: PointForecasts) -> Floats32:
    """`named_features` in one array, shape (rows, horizons, 49)."""
    features = named_features(points)
    array = np.empty((*points.forecasts.shape, len(features)), np.float32)
    for place, feature in enumerate(features.values()):
        array[..., place] = feature
    return array
