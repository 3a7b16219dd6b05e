"""A forecaster for `risk-aware` that finds a series' period for itself, and reports its recent errors.

Its search for the period differs from that of `lookahead.cycles`, which asks which periods explain a whole series
beyond chance, and may find none. This search runs in every window and always finds a period. It takes the lag at which
the series has lately repeated best, and then the divisor of that lag whose forecasts have erred least. The two searches
disagree on short or noisy series, so replacing one by the other would change plans.
"""

from typing import NamedTuple

import numpy as np

from isac_gym.support.arrays import Floats
from isac_gym.support.compiled import formula, kernel

_LONGEST_PERIOD = 340  # a week of half-hours
_LEVEL_GAINS = (0.005, 0.05, 0.3, 0.9)
_LEAST_SEASON_GAIN = 0.02
_JUMP = 5.5  # mean absolute errors; about 4.4 standard deviations
_SCORED_WINDOWS = 128


class Forecast(NamedTuple):
    """A point forecast, `expected`, and its possible `outcomes`.

    Each outcome is the forecast with one recent error applied to it, the oldest error first.
    """

    expected: float
    outcomes: Floats


@formula
def _smooth(series: Floats, period: int, least_gain: float) -> Floats:
    """One-step forecasts of a level plus a season (Holt-Winters without trend), and one beyond the end.

    Gains start at 1/count, so that both parts begin as plain means. After a jump the level starts afresh.
    """
    forecasts, season = np.empty(len(series) + 1), np.empty(period)
    level = 0.0
    for step in range(period):
        level += series[step] / period
    for step in range(period):
        forecasts[step], season[step] = level, series[step] - level
    age, usual_error, slot, cycles = float(period), 0.0, 0, 2
    for step in range(period, len(series)):
        forecasts[step] = level + season[slot]
        error, seen = series[step] - forecasts[step], step - period
        if seen >= 10 and abs(error) > _JUMP * usual_error:
            level, age = series[step] - season[slot], 1.0
            error = _JUMP * usual_error + 1e-6
        else:
            age += 1
            gain = max(1 / age, least_gain)
            level += gain * error
            season[slot] += max(1 / cycles, _LEAST_SEASON_GAIN) * (1 - gain) * error
        usual_error += (abs(error) - usual_error) / min(seen + 1, 50)
        slot += 1
        if slot == period:
            slot, cycles = 0, cycles + 1
    forecasts[-1] = level + season[slot]
    return forecasts


@formula
def _mean_gap(one: Floats, other: Floats) -> float:
    total = 0.0
    for step in range(len(one)):
        total += abs(one[step] - other[step])
    return total / len(one)


@kernel
def _best_smoothing(series: Floats, scored: int) -> Floats:
    """The best smoother's forecasts. Its period divides the lag at which the series' changes best repeat."""
    changes = np.empty(len(series) - 1)
    for step in range(len(changes)):
        changes[step] = series[step + 1] - series[step]
    lag, least = 1, np.inf
    for candidate in range(2, min(_LONGEST_PERIOD, len(series) // 3) + 1):
        gap = _mean_gap(changes[-scored:], changes[-scored - candidate : -candidate])
        if gap < least:
            lag, least = candidate, gap
    best, least = series, np.inf
    for period in range(1, lag + 1):
        if lag % period == 0:
            for gain in _LEVEL_GAINS:
                forecasts = _smooth(series, period, gain)
                gap = _mean_gap(series[-scored:], forecasts[-scored - 1 : -1])
                if gap < least:
                    best, least = forecasts, gap
    return best


def forecast_series(series: Floats, rival: Floats) -> Forecast:
    """Forecast the value after `series` (3 values or more), on a log scale.

    `rival` holds another forecaster's figures for each value and the next. Of the smoother, the rival and
    their mean, whichever has lately erred least is used.
    """
    offset = max(0.25 * series.mean() - series.min(), 1e-30)  # bounds the logarithm where values are near 0
    logs, theirs = np.log(series + offset), np.log(rival + offset)
    scored = min(_SCORED_WINDOWS, len(series) // 2)
    ours = _best_smoothing(logs, scored)
    candidates = np.array([ours, (ours + theirs) / 2, theirs])[:, -scored - 1 :]
    errors = logs[-scored:] - candidates[:, :-1]
    best = int(np.abs(errors).sum(axis=1).argmin())
    values = np.maximum(np.exp(candidates[best, -1] + np.append(errors[best], 0.0)) - offset, 0.0)
    return Forecast(float(values[-1]), values[:-1])
