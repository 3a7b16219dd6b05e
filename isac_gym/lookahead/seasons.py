"""A series' level and seasonal profiles, learnt window by window."""

import math
from typing import NamedTuple

import numpy as np

from isac_gym.support.arrays import Floats
from isac_gym.support.compiled import formula, kernel

HORIZON = 12
PAD = 2 * HORIZON
"""Window k is entry k + PAD of every series here, so that a lag needs no check."""

OUTLIER = 4.0
"""Standard deviations. What lies beyond counts as lying there."""

LEAST_VARIANCE = 1e-6
HALF_NORMAL = math.sqrt(2 / math.pi)

_LEVEL_GAIN, _SHORT_GAIN, _LONG_GAIN, _SPREAD_GAIN = 0.01, 0.03, 0.2, 0.01  # each is 1/count until it is this
_JUMP_WINDOWS, _LONGEST_RUN = 4, 24  # outliers in a row that move the level: if sudden and alike, and in any case
_LIKENESS = 2.0  # how quickly a cycle's weight falls as it looks less alike than the most alike


class Seasons(NamedTuple):
    """Entry t of a profile is what the earlier cycles said of that window, less the level.

    Attributes:
        period, long_period: as in `Cycles`.
        short, long: the profiles of the two periods. The long one is the short one until it has seen a cycle.
        short_seen, long_seen: how many measured values each entry rests on.
        smooth_short, smooth_long: the profiles, averaged over neighbouring phases.
        pooled: the long one, averaged over its short cycles that look alike, as working days do.
        gaps: the running mean square difference of each of those from the present one.
        residuals: the values less the level and the short profile.
    """

    period: int
    long_period: int
    short: Floats
    long: Floats
    short_seen: Floats
    long_seen: Floats
    smooth_short: Floats
    smooth_long: Floats
    pooled: Floats
    gaps: Floats
    residuals: Floats


class Level(NamedTuple):
    """What the profiles swing about.

    Attributes:
        age: how many windows it rests on.
        spread: the residuals' standard deviation, from `seen` of them.
        run: how many outliers on one side have just come in a row.
        former, former_age: the level before the last jump, which returns if that was only a burst.
    """

    value: float
    age: float
    spread: float
    seen: int
    run: int
    former: float
    former_age: float


@formula
def clip(value: float, most: float) -> float:
    return min(max(value, -most), most)


@formula
def same_phase(index: int, last: int, period: int) -> int:
    """The latest index of the same phase as `index` that is at most that and `last`."""
    return index if index <= last else index - (index - last + period - 1) // period * period


@formula
def reach(period: int) -> int:
    """How many phases to each side a smoothed profile takes in."""
    return min(period // 2, 1 + period // 40)


@kernel
def new_seasons(windows: int, short: int, long: int) -> Seasons:
    rows, gaps = np.zeros((8, windows + long + 2 * PAD)), np.zeros(long // short)
    return Seasons(short, long, rows[0], rows[1], rows[2], rows[3], rows[4], rows[5], rows[6], gaps, rows[7])


@formula
def _smooth(profile: Floats, centre: int, width: int) -> float:
    total = 0.0
    for shift in range(-width, width + 1):
        total += (width + 1 - abs(shift)) * profile[centre + shift]
    return total / (width + 1) ** 2


@formula
def _pool(seasons: Seasons, now: int) -> None:
    """Fill in `pooled` at the furthest horizon."""
    short, long, profile, gaps = seasons.period, seasons.long_period, seasons.long, seasons.gaps
    then, last, least = now + HORIZON, now + long, math.inf
    lead = then + short // 3  # a running mean lags, so this centres the comparison on `then`
    for other in range(1, len(gaps)):
        gap = profile[same_phase(lead, last, long)] - profile[same_phase(lead + other * short, last, long)]
        gaps[other] += min(2 / short, 0.2) * (gap**2 - gaps[other])
        least = min(least, gaps[other] + LEAST_VARIANCE)
    total, weights = 0.0, 0.0
    for other in range(len(gaps)):
        weight = math.exp(-_LIKENESS * max(gaps[other] / least - 1, 0.0))
        total, weights = total + weight * profile[same_phase(then + other * short, last, long)], weights + weight
    seasons.pooled[then] = total / weights


@formula
def _carry(profile: Floats, seen: Floats, now: int, period: int, value: float, most: float, least_gain: float) -> None:
    """Move a phase's mean towards `value`, unless that is NaN, and hand it on to the next cycle."""
    surprise = 0.0 if math.isnan(value) else value - profile[now]
    believed = clip(surprise, most) if seen[now] >= 2 else surprise
    profile[now + period] = profile[now] + max(1 / (seen[now] + 1), least_gain) * believed
    seen[now + period] = seen[now] + (not math.isnan(value))


@kernel
def learn_profiles(seasons: Seasons, now: int, value: float, most: float) -> None:
    """Take in a value less the level, or NaN, believing no more of a surprise than `most`."""
    short, long = seasons.period, seasons.long_period
    if short > 1:
        _carry(seasons.short, seasons.short_seen, now, short, value, most, _SHORT_GAIN)
    if long > short:
        _carry(seasons.long, seasons.long_seen, now, long, value, most, _LONG_GAIN)
    for later in (now + short, now + long):
        if seasons.long_seen[later] == 0:
            seasons.long[later] = seasons.short[now + short]
    width = reach(short)
    seasons.smooth_short[now + short - width] = _smooth(seasons.short, now + short - width, width)
    seasons.smooth_long[now + long - width] = _smooth(seasons.long, now + long - width, width)
    _pool(seasons, now)


@formula
def _jump(residuals: Floats, scores: Floats, now: int, run: int, spread: float) -> float:
    """How far the level has moved, given `run` outliers in a row; 0 if they may yet be a burst or an odd day."""
    if run < _JUMP_WINDOWS:
        return 0.0
    mean, scatter = 0.0, 0.0
    for lag in range(_JUMP_WINDOWS):
        mean += residuals[now - lag] / _JUMP_WINDOWS
    for lag in range(_JUMP_WINDOWS):
        scatter += (residuals[now - lag] - mean) ** 2 / (_JUMP_WINDOWS - 1)
    steady, sudden = scatter < min(3 * spread**2, (0.12 * mean) ** 2), abs(scores[now - run + 1]) > OUTLIER
    return mean if (sudden and steady) or run >= _LONGEST_RUN else 0.0


@kernel
def learn_level(level: Level, seasons: Seasons, scores: Floats, now: int, spread: float) -> Level:
    """The level after the window `now`, whose residual would usually be of size `spread`.

    `scores` are the one-window forecast's errors in standard deviations. A jump is taken out of the residuals.
    """
    residuals, residual = seasons.residuals, seasons.residuals[now]
    unforeseen = min(abs(residual), abs(residual + seasons.short[now] - seasons.long[now]))
    run = 0
    if unforeseen > 0.8 * OUTLIER * spread:
        run = level.run + 1 if residual * residuals[now - 1] > 0 else 1
    on_trial = level.age < min(_LONGEST_RUN, level.former_age)
    if on_trial and abs(residual + level.value - level.former) < abs(residual) and abs(residual) > 2 * spread:
        for lag in range(int(level.age) + 1):
            residuals[now - lag] += level.value - level.former
        return Level(level.former, level.former_age, level.spread, level.seen, 0, level.former, 0.0)
    jump = _jump(residuals, scores, now, run, spread)
    if jump != 0:
        for lag in range(min(run, PAD)):
            residuals[now - lag] -= jump
        return Level(level.value + jump, float(_JUMP_WINDOWS), level.spread, level.seen, 0, level.value, level.age)
    believed = clip(residual, OUTLIER * spread)
    value = level.value + max(1 / (level.age + 1), _LEVEL_GAIN / (1 + seasons.period / 50)) * believed
    gain = max(2 / (level.seen + 4), _SPREAD_GAIN) if run < 2 else 0.0
    usual = level.spread + gain * (abs(believed) / HALF_NORMAL - level.spread)
    return Level(value, level.age + 1, usual, level.seen + 1, run, level.former, level.former_age)
