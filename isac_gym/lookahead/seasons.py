"""A series' level and seasonal profiles, learnt window by window, as in Holt-Winters smoothing without a trend.

The state lies in NumPy records, which Python allocates and kernels update in place. That keeps compilation short.
"""

import math
from typing import Any, TypeAlias

import numpy as np

from isac_gym.support.arrays import Floats
from isac_gym.support.compiled import formula

Record: TypeAlias = Any
Records: TypeAlias = Any

HORIZON = 12
PAD = 2 * HORIZON  # window k is entry k + PAD of every series here, so that a lag needs no check
OUTLIER = 4.0  # standard deviations; a larger residual is clipped to this
LEAST_VARIANCE = 1e-6
HALF_NORMAL = math.sqrt(2 / math.pi)  # the mean absolute value of a standard normal

# The smoothing gains. Each starts as 1/count, as in a plain mean, and stops falling at this value.
SHORT_GAIN, LONG_GAIN, _LEVEL_GAIN, _STD_GAIN = 0.03, 0.2, 0.01, 0.01
# So many outliers in a row move the level: the first number if they are sudden and alike, the second in any case.
_JUMP_WINDOWS, _LONGEST_RUN = 4, 24
_LIKENESS = 2.0  # how fast a cycle's weight falls as its distance exceeds that of the most similar cycle


def record_type(*fields: str | tuple[Any, ...]) -> np.dtype[Any]:
    """The dtype of a record whose fields are attributes, in Python as in kernels. A bare name is a float."""
    described = [(field, float) if isinstance(field, str) else field for field in fields]
    assert not any(hasattr(np.record, name) for name, *_ in described), "NumPy's own attribute would hide the field"
    return np.dtype((np.record, described))


WINDOW = record_type(
    "log",  # log(rate + offset); NaN if unmeasured
    "exposure",
    "residual",  # `log` less the level and the short profile
    "score",  # the one-window forecast's error, in standard deviations
    "pooled",  # the long profile, averaged over its short cycles that look alike, as working days do
    ("familiar", np.int64),  # 1 if measured, in a phase that was measured before
)
PROFILE = record_type(
    "mean_log",  # of this window's phase in earlier cycles, less the level
    "seen",  # how many measured values that rests on
    "smooth",  # `mean_log`, averaged over neighbouring phases
)
STATE = record_type(
    ("period", np.int64),  # `Cycles.short`
    ("long_period", np.int64),
    ("reach", np.int64),  # how many phases to each side a smoothed profile takes in
    "has_long",  # 1 once the long profile has seen a cycle; until then it is the short one
    "level",
    "level_age",  # how many windows it rests on
    "former_level",  # before the last jump; it returns if that was only a burst
    "former_age",
    "residual_std",
    "residuals_seen",
    ("outlier_run", np.int64),  # how many outliers on one side have just come in a row
    "offset",
    "highest",  # of the logs so far
    "counting",  # the last window's counting variance
    "usual_counting",  # its running mean
    "counting_share",  # its share of `next_variance`
    "next_variance",  # of a one-window forecast's error, at that counting variance
)


@formula
def clip(value: float, most: float) -> float:
    return most if value > most else -most if value < -most else value


@formula
def same_phase(index: int, last: int, period: int) -> int:
    """Step `index` back by whole periods until it is at most `last`."""
    while index > last:
        index -= period
    return index


@formula
def learn_profile(profile: Records, now: int, period: int, value: float, most: float, least_gain: float) -> None:
    """Move a phase's mean towards `value`, unless that is NaN, and hand it on to the next cycle.

    Once the phase has been measured twice, the difference between `value` and the mean is clipped at ±`most`.
    """
    old, new, measured = profile[now], profile[now + period], not math.isnan(value)
    surprise = value - old.mean_log if measured else 0.0
    believed = clip(surprise, most) if old.seen >= 2.0 else surprise
    new.mean_log, new.seen = old.mean_log + max(1.0 / (old.seen + 1.0), least_gain) * believed, old.seen + measured


@formula
def smooth_profile(profile: Records, centre: int, reach: int) -> None:
    """Fill in `smooth` at `centre`, with triangular weights."""
    total = 0.0
    for shift in range(-reach, reach + 1):
        total += (reach + 1 - abs(shift)) * profile[centre + shift].mean_log
    profile[centre].smooth = total / ((reach + 1) * (reach + 1))


@formula
def pooled_profile(state: Record, long: Records, distances: Floats, now: int) -> float:
    """The long profile at the furthest horizon, pooled over the short cycles that resemble the present one.

    With days in a week, for example, working days are averaged with each other. It also updates `distances`, the
    running mean square difference of each short cycle from the present one.
    """
    period, long_period = state.period, state.long_period
    target, last, least = now + HORIZON, now + long_period, math.inf
    lead = target + period // 3  # a running mean lags, so this centres the comparison on `target`
    own = long[same_phase(lead, last, long_period)].mean_log
    for other in range(1, len(distances)):
        gap = own - long[same_phase(lead + other * period, last, long_period)].mean_log
        distances[other] += min(2 / period, 0.2) * (gap * gap - distances[other])
        least = min(least, distances[other] + LEAST_VARIANCE)
    total, weights = 0.0, 0.0
    for other in range(len(distances)):
        weight = math.exp(-_LIKENESS * max(distances[other] / least - 1.0, 0.0))
        total += weight * long[same_phase(target + other * period, last, long_period)].mean_log
        weights += weight
    return total / weights


@formula
def learn_level(state: Record, windows: Records, now: int, long_residual: float, std: float) -> None:
    """Update the level after the window `now`, whose residual would usually be of size `std`.

    The level either moves a little, or jumps after a run of outliers, or returns from a jump that proves to have been a
    burst. A jump or a return is subtracted from the recent residuals. `long_residual` is the residual from the long
    profile.
    """
    residual, level, age, run = windows[now].residual, state.level, state.level_age, 0
    if min(abs(residual), abs(long_residual)) > 0.8 * OUTLIER * std:
        run = state.outlier_run + 1 if residual * windows[now - 1].residual > 0.0 else 1
    mean, scatter = 0.0, 0.0
    for lag in range(_JUMP_WINDOWS):
        mean += windows[now - lag].residual / _JUMP_WINDOWS
    for lag in range(_JUMP_WINDOWS):
        deviation = windows[now - lag].residual - mean
        scatter += deviation * deviation / (_JUMP_WINDOWS - 1)
    steady = scatter < min(3.0 * (std * std), (0.12 * mean) * (0.12 * mean))
    jumped = run >= _LONGEST_RUN or (run >= _JUMP_WINDOWS and steady and abs(windows[now - run + 1].score) > OUTLIER)
    on_trial = age < min(float(_LONGEST_RUN), state.former_age)
    shift, shifted, state.outlier_run = 0.0, 0, 0
    if on_trial and abs(residual) > max(abs(residual + level - state.former_level), 2.0 * std):
        shift, shifted = state.former_level - level, int(age) + 1
        state.level, state.level_age, state.former_age = state.former_level, state.former_age, 0.0
    elif jumped and mean != 0.0:
        shift, shifted = mean, run if run < PAD else PAD
        state.level, state.level_age, state.former_level, state.former_age = level + mean, _JUMP_WINDOWS, level, age
    else:
        believed = clip(residual, OUTLIER * std)
        state.level += max(1.0 / (age + 1.0), _LEVEL_GAIN / (1.0 + state.period / 50)) * believed
        gain = max(2.0 / (state.residuals_seen + 4.0), _STD_GAIN) if run < 2 else 0.0
        state.residual_std += gain * (abs(believed) / HALF_NORMAL - state.residual_std)
        state.level_age, state.residuals_seen, state.outlier_run = age + 1.0, state.residuals_seen + 1.0, run
    for lag in range(shifted):
        windows[now - lag].residual -= shift
