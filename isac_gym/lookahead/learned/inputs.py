"""The learned look-ahead's inputs. All are free of units, so one model serves sites of any size and number.

A site's load is read as log(value + floor). Its *profile* at a step is the mean of the same step in earlier weeks,
and its *residual* is the logarithm less the profile. The network forecasts the residual.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from isac_gym.lookahead.seasons import HORIZON
from isac_gym.lookahead.usual_load import (
    FLOOR_SHARE,
    RECENT_WEEKS,
    USUAL_DAYS,
    USUAL_WEEKS,
    known_mean,
    known_or,
    similarity,
)
from isac_gym.support.arrays import Array, Floats, Floats32, Ints
from isac_gym.world.clock import THURSDAY, Calendar, has_clock, wall_time
from isac_gym.world.load_record import PAST_STEPS

RECENT_STEPS = 12
_ALL_STEPS = np.arange(HORIZON)
_HORIZON_CODES = np.exp(-_ALL_STEPS[:, None] / [0.3, 1, 3, 9]).astype(np.float32)
_TURNS_PER_DAY = (1, 2, 3)  # of the waves that give the time of day
_WEEKDAYS = (THURSDAY + np.arange(7)) % 7  # in the order that stored weights expect
_YEAR_END = ((12, 24), (12, 25), (12, 26), (12, 31), (1, 1), (1, 2))

KNOWN_AHEAD = (
    "profile",
    "recent_weeks",  # this and the next four are less the profile
    "week_ago",
    "day_ago",
    "quietest_day",
    "mean_day",
    "residual_day_ago",
    "residual_on_recent_days",
    "others_residual_day_ago",
    "others_week_ago",
    "weekly_scatter",
    "profile_level",
)
"""The channels of a step that are known `HORIZON` steps before it."""

MEASURED = ("residual", "others_residual", "similar_sites_residual", "unmeasured")
RUNNING_MEANS = (
    "day_residual",
    "week_residual",
    "others_day_residual",
    "others_week_residual",
    "day_roughness",
    "week_roughness",
    "others_present",
    "weeks_seen",
)
CHANNELS = (*KNOWN_AHEAD, *MEASURED, *RUNNING_MEANS)
_AHEAD, _MEASURED = len(KNOWN_AHEAD), len(KNOWN_AHEAD) + len(MEASURED)


class Periods(NamedTuple):
    """The steps in a day and in a week, or in whatever short and long cycles a load without dates has."""

    day: int
    week: int

    @classmethod
    def of_step(cls, step: pd.Timedelta) -> "Periods":
        return cls(*(max(round(pd.Timedelta(days=days) / step), 1) for days in (1, 7)))


class Inputs(NamedTuple):
    """A batch of forecasts' inputs.

    Attributes:
        past: shape (batch, features), on what has been measured.
        ahead: shape (batch, HORIZON, features), on each window that is forecast.
        guesses: shape (batch, HORIZON, guesses), simple forecasts of the residual that the network weighs.
        profile: shape (batch, HORIZON).
    """

    past: Any
    ahead: Any
    guesses: Any
    profile: Any


def _earlier(values: Array, rows: int, period: int, count: int) -> Floats32:
    """For each of the last `rows` steps, the values in `count` earlier cycles, from at least `HORIZON` steps back."""
    found = np.full((count, rows, values.shape[1]), np.nan, np.float32)
    for cycle in range(count):
        stop = len(values) - period * (cycle + -(-HORIZON // period))
        if stop > 0:
            found[cycle, max(rows - stop, 0) :] = values[max(stop - rows, 0) : stop]
    return found


def _running_mean(values: Array, weights: Array, width: int, rows: int) -> Floats32:
    """For each of the last `rows` steps, the weighted mean of the `width` steps up to it; 0 if none is known."""
    weights = np.where(np.isnan(values), 0, weights)[-rows - width :]
    sums = np.cumsum([weights * known_or(values[-rows - width :], 0), weights], axis=1, dtype=np.float64)
    sums = np.concatenate([np.zeros_like(sums[:, :1]), sums], axis=1)
    stops = np.arange(len(weights) - rows, len(weights)) + 1
    total, weight = sums[:, stops] - sums[:, np.maximum(stops - width, 0)]
    return np.asarray(total / (weight + 1e-6), np.float32)


def _over_others(values: Array, weights: Array) -> Floats32:
    """Each site's weighted mean of the other sites' values; NaN if none is known."""
    total = (~np.isnan(values)).astype(np.float32) @ weights
    return np.asarray(known_or(values, 0) @ weights / np.where(total > 1e-6, total, np.nan))


def _similarity(residuals: Array) -> Floats32:
    """Weights between sites that grow steeply with the correlation of their residuals."""
    centred = np.clip(known_or(residuals - known_mean(residuals), 0), -1, 1)
    unit = centred / (np.sqrt((centred**2).sum(axis=0)) + 1e-6)
    return np.asarray(similarity(unit.T @ unit) * 1e2 * (1 - np.eye(len(unit.T))), np.float32)


def channels(logs: Array, periods: Periods, rows: int, sites: slice = slice(None)) -> Floats32:
    """`CHANNELS` in the last `rows` steps of `logs`, shape (sites, rows, channels). No step's uses a later step.

    `logs` has shape (steps, sites), and is log(value ÷ the site's mean + floor), with NaN where unmeasured.
    `sites` are the columns whose channels are wanted.
    """
    # No step can be compared with one a cycle earlier if the cycle is longer than any past that is shown.
    day, week = periods = Periods(*(min(period, max(len(logs), PAST_STEPS + HORIZON)) for period in periods))
    span = rows + max(week, USUAL_DAYS * day) + HORIZON + day  # the steps whose residuals are read
    logs = logs.astype(np.float32, copy=False)
    if len(logs) < span:
        logs = np.pad(logs, ((span - len(logs), 0), (0, 0)), constant_values=np.nan)
    weeks = _earlier(logs, span, week, USUAL_WEEKS)
    if np.isnan(profile := known_mean(weeks)).any():
        profile = known_or(known_or(profile, known_mean(_earlier(logs, span, day, USUAL_DAYS))), 0)
    residuals, equal = logs[-span:] - profile, 1 - np.eye(logs.shape[1], dtype=np.float32)
    others, others_week_ago, similar_sites = (
        _over_others(values, weights[:, sites])
        for values, weights in (
            (residuals, equal),
            (weeks[0, -rows:] - profile[-rows:], equal),
            (residuals[-rows:], _similarity(residuals[:-rows])),
        )
    )
    profile, residuals = profile[:, sites], residuals[:, sites]
    own, weights = profile[-rows:], np.exp(profile / 2)
    weeks, profiles = weeks[:, -rows:, sites] - own, _earlier(profile, rows, day, USUAL_DAYS) - own
    on_days, recent_weeks = _earlier(residuals, rows, day, USUAL_DAYS), known_mean(weeks[:RECENT_WEEKS])
    averaged = np.stack([residuals, others, np.abs(np.diff(residuals, axis=0, prepend=residuals[:1]))], axis=-1)
    running = [_running_mean(averaged, weights[..., None], width, rows) for width in periods]
    found = (
        own,
        recent_weeks,
        weeks[0],
        _earlier(logs[:, sites], rows, day, 1)[0] - own,
        np.fmin.reduce(profiles),
        known_mean(profiles),
        on_days[0],
        known_mean(on_days),
        _earlier(others, rows, day, 1)[0],
        others_week_ago,
        known_mean(np.abs(weeks - recent_weeks)),
        own - _running_mean(profile, np.ones(1), week, rows),
        known_or(residuals[-rows:], others[-rows:]),
        others[-rows:],
        similar_sites,
        np.isnan(residuals[-rows:]),
        *(means[..., part] for part in range(averaged.shape[-1]) for means in running),
        ~np.isnan(others[-rows:]),
        1 / (1 + (~np.isnan(weeks)).sum(axis=0)),
    )
    return known_or(np.stack([channel.T for channel in found], axis=-1, dtype=np.float32), 0)


def clock(first: Any, step: Any, rows: int) -> Floats32:
    """The time of day, the weekday and the days around the year's end, for `rows` steps. All 0 without dates."""
    if not has_clock(first):
        return np.zeros((rows, 2 * len(_TURNS_PER_DAY) + len(_WEEKDAYS) + len(_YEAR_END)), np.float32)
    calendar = Calendar.of(wall_time(first) + step.to_timedelta64() * np.arange(rows))
    angles = calendar.day_angles(_TURNS_PER_DAY)
    weekdays = calendar.weekday[:, None] == _WEEKDAYS
    return np.hstack([np.sin(angles), np.cos(angles), weekdays, calendar.falls_on(_YEAR_END)], dtype=np.float32)


def inputs_at(table: Floats32, clocks: Floats32, coming: Ints, clock_rows: Ints, steps: Ints = _ALL_STEPS) -> Inputs:
    """The inputs of forecasts whose coming windows are these rows of a site's channels, and of the clock.

    `steps` are the windows to forecast, counted from the coming one, which is always among them.
    """
    recent = table[coming[:, None] + np.arange(-RECENT_STEPS, 0)]
    ahead, times = table[coming[:, None] + steps, :_AHEAD], clocks[clock_rows[:, None] + steps]
    last, measured = recent[:, -1], recent[..., _AHEAD:_MEASURED]
    earlier_profile, profile = recent[:, -4:, 0] - ahead[:, :1, 0], ahead[..., 0].copy()
    ahead[..., 0] -= last[:, :1]
    parts = (measured, recent[:, -3:, 1:_AHEAD], earlier_profile, last[:, _MEASURED:])
    past = np.hstack([part.reshape(len(coming), -1) for part in parts])
    own, others = measured[..., 0], measured[..., 1]
    constant = np.column_stack([own[:, -1], own[:, -2], own[:, -4:].mean(axis=1), others[:, -1], last[:, _MEASURED]])
    differences = ahead[..., 1:9] - last[:, None, 1:9]
    guesses = np.concatenate([np.repeat(constant[:, None], len(steps), axis=1), ahead[..., 1:9], differences], axis=-1)
    return Inputs(
        np.hstack([np.arcsinh(3 * past), times[:, 0]]),
        np.concatenate(
            [np.arcsinh(3 * ahead), times, np.repeat(_HORIZON_CODES[None, steps], len(coming), axis=0)], axis=-1
        ),
        guesses,
        profile,
    )


def site_logs(values: Floats) -> tuple[Floats32, Array]:
    """log(value ÷ the site's mean + floor), and those means. A site that has had no load counts as unmeasured."""
    means = known_mean(values)
    return np.log((values * (1 / np.where(means > 0, means, np.nan))).astype(np.float32) + FLOOR_SHARE), means
