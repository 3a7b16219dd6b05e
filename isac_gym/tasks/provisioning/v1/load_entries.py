"""The entries of Provisioning-v1's observation that come from a load history: this site's past, and the other sites'.

A site's *usual* load in a step is the mean of the same step in up to 12 earlier weeks, or without those in earlier
days. Its *residual* is the logarithm of its load over the usual one. Means are taken of square roots, so that a single
peak counts for less. An entry is NaN where it cannot be known. Steps count from the coming one, so −1 is the last.
"""

import math
from typing import NamedTuple

import numpy as np

from isac_gym.support.arrays import Floats
from isac_gym.support.compiled import formula, lean_kernel
from isac_gym.world.load_record import PAST_STEPS

GUESSED_STEPS = (0, 1, 2, 3, 5, 7)
_WEEKS, _RECENT_WEEKS, _DAYS = 12, 3, 7
_NEAR, _SHORT, _LONG = 3, 24, 168  # steps; the last two are a day and a week of hours
_FLOOR = 0.04  # of a site's recent mean; it keeps logarithms tame in empty hours
_LEAST_CORRELATION, _SIMILARITY_POWER = 0.1, 6
_GUIDES = ("recent_weeks", "week_ago", "day_ago", "recent_days")

GUESS_NAMES = tuple(f"seasonal_guess_{step + 1}" for step in GUESSED_STEPS)
OWN_NAMES = (
    *(f"own_change_since_{back}_back" for back in range(2, _NEAR + 2)),
    *(f"own_{what}_over_{steps}" for steps in (_SHORT, _LONG) for what in ("change", "roughness")),
    *(f"own_{guide}_{what}" for guide in _GUIDES for what in ("gap", *(f"change_{h + 1}" for h in range(_NEAR)))),
    "own_residual",
    "own_weekly_scatter",
)
OTHERS_NAMES = (
    *(f"{sites}_{what}" for sites in ("others", "similar_sites") for what in ("gap", "change_since_2_back")),
    "others_change_since_4_back",
    f"others_change_over_{_SHORT}",
    "others_day_ago_change",
    "others_week_ago_change",
    "similar_sites_correlation",
    "others_scatter",
)
_FIRST_OWN, _FIRST_OTHERS = len(GUESS_NAMES), len(GUESS_NAMES) + len(OWN_NAMES)


class _Past(NamedTuple):
    """The load before the coming window, of shape (steps, sites), and the steps in a day and a week.

    `floors` has what is added to each site's load before its logarithm is taken.
    """

    loads: Floats
    floors: Floats
    day: int
    week: int


def rows_read(day: int, week: int) -> int:
    """How many of the last rows the entries depend on."""
    return min(_WEEKS * week + _DAYS * day + max(_LONG, week) + 2, PAST_STEPS)


def load_entries(loads: Floats, site: int, windows: int, day: int, week: int) -> tuple[Floats, Floats]:
    """The entries before each of some windows, and the site's floor then.

    `loads` has shape (steps, sites), and ends just before the last window. The entries' columns are `GUESS_NAMES`,
    `OWN_NAMES` and `OTHERS_NAMES`. A guess is log(a load + the floor), and the others are differences of residuals.
    """
    entries = np.full((windows, _FIRST_OTHERS + len(OTHERS_NAMES)), np.nan)
    floors, weights = np.empty((windows, loads.shape[1])), np.empty((2, loads.shape[1]))
    _fill(np.ascontiguousarray(loads, np.float64), site, rows_read(day, week), day, week, floors, weights, entries)
    return entries, floors[:, site].copy()


@formula
def _load(past: _Past, site: int, step: int) -> float:
    return past.loads[len(past.loads) + step, site] if -len(past.loads) <= step < 0 else np.nan  # type: ignore[no-any-return]


@formula
def _root(past: _Past, site: int, step: int) -> float:
    return math.sqrt(_load(past, site, step))


@formula
def _added(mean: tuple[float, float], value: float, weight: float = 1.0) -> tuple[float, float]:
    """A running (weighted sum, total weight) with one more value, unless that is unknown."""
    return mean if math.isnan(value) else (mean[0] + weight * value, mean[1] + weight)


@formula
def _mean(mean: tuple[float, float]) -> float:
    return mean[0] / mean[1] if mean[1] > 0 else np.nan


@lean_kernel
def _usual(past: _Past, site: int, step: int, weeks: int) -> float:
    """The logarithm of the usual load."""
    mean = 0.0, 0.0
    for period, cycles in ((past.week, weeks), (past.day, _DAYS)):
        for cycle in range(1, cycles + 1 if period and not mean[1] else 0):
            mean = _added(mean, _root(past, site, step - cycle * period))
    return math.log(_mean(mean) ** 2 + past.floors[site])


@lean_kernel
def _residual(past: _Past, site: int, step: int) -> float:
    return math.log(_load(past, site, step) + past.floors[site]) - _usual(past, site, step, np.int64(_WEEKS))  # type: ignore[arg-type]


@lean_kernel
def _guide(past: _Past, site: int, guide: int, step: int) -> float:
    """What one of `_GUIDES` says a step's residual will be."""
    if guide == 0:
        return _usual(past, site, step, np.int64(_RECENT_WEEKS)) - _usual(past, site, step, np.int64(_WEEKS))  # type: ignore[arg-type]
    mean, period = (0.0, 0.0), past.week if guide == 1 else past.day
    for cycle in range(1, (_DAYS if guide == 3 else 1) + 1):
        mean = _added(mean, _residual(past, site, step - cycle * period))
    return _mean(mean)


@formula
def _fill_own(past: _Past, site: int, last_step: int, entries: Floats) -> None:
    last, place = _residual(past, site, last_step), _FIRST_OWN
    for index, step in enumerate(GUESSED_STEPS):
        entries[index] = _usual(past, site, step, np.int64(_WEEKS)) + last  # type: ignore[arg-type]
    level, roughness, later = (0.0, 0.0), (0.0, 0.0), last
    for back in range(2, _LONG + 1):
        residual = _residual(past, site, -back)
        level, roughness, later = _added(level, residual), _added(roughness, abs(later - residual)), residual
        if back <= _NEAR + 1:
            entries[place], place = last - residual, place + 1
        if back in (_SHORT, _LONG):
            entries[place], entries[place + 1], place = last - _mean(level), _mean(roughness), place + 2
    for guide in range(len(_GUIDES)):
        before = _guide(past, site, guide, last_step)
        entries[place], place = before - last, place + 1
        for step in range(_NEAR):
            entries[place], place = _guide(past, site, guide, step) - before, place + 1
    scatter, usual = (0.0, 0.0), _usual(past, site, last_step + 1, np.int64(_WEEKS))  # type: ignore[arg-type]
    for week in range(1, _WEEKS + 1):
        scatter = _added(scatter, abs(math.log(_load(past, site, -week * past.week) + past.floors[site]) - usual))
    entries[place], entries[place + 1] = last, _mean(scatter)


@formula
def _correlation(past: _Past, site: int, other: int) -> float:
    """Of two sites' changes from a week before, or without weeks from a day before, over the last `_LONG` steps."""
    period = past.week or past.day
    count = sum_x = sum_y = xx = yy = xy = 0.0
    for step in range(-_LONG, 0):
        x = _root(past, site, step) - _root(past, site, step - period)
        y = _root(past, other, step) - _root(past, other, step - period)
        if not math.isnan(x + y):
            count, sum_x, sum_y, xx, yy, xy = count + 1, sum_x + x, sum_y + y, xx + x * x, yy + y * y, xy + x * y
    variances = (count * xx - sum_x**2) * (count * yy - sum_y**2)
    return (count * xy - sum_x * sum_y) / math.sqrt(variances) if variances > 0 else 0.0


@lean_kernel
def _over_sites(past: _Past, weights: Floats, step: int) -> float:
    """The weighted mean of the sites' residuals in a step."""
    mean = 0.0, 0.0
    for site in range(len(weights)):
        if weights[site]:
            mean = _added(mean, _residual(past, site, step), weights[site])
    return _mean(mean)


@formula
def _fill_others(past: _Past, site: int, last_step: int, weights: Floats, entries: Floats) -> None:
    equal, similar, own, alike = weights[0], weights[1], _residual(past, site, last_step), (0.0, 0.0)
    for other in range(len(equal)):
        equal[other], correlation = other != site, _correlation(past, site, other)
        similar[other] = equal[other] * max(correlation, _LEAST_CORRELATION) ** _SIMILARITY_POWER
        alike = _added(alike, correlation, similar[other])
    for kind in range(2):
        last = _over_sites(past, weights[kind], last_step)
        entries[2 * kind], entries[2 * kind + 1] = last - own, last - _over_sites(past, weights[kind], last_step - 1)
    last, level, scatter = _over_sites(past, equal, last_step), (0.0, 0.0), (0.0, 0.0)
    for back in range(2, _SHORT + 1):
        level = _added(level, _over_sites(past, equal, -back))
    for other in range(len(equal)):
        scatter = _added(scatter, abs(_residual(past, other, last_step) - last), equal[other])
    entries[4], entries[5] = last - _over_sites(past, equal, last_step - _NEAR), last - _mean(level)
    entries[6] = _over_sites(past, equal, -past.day) - _over_sites(past, equal, -past.day - 1)
    entries[7] = _over_sites(past, equal, -past.week) - _over_sites(past, equal, -past.week - 1)
    entries[8], entries[9] = _mean(alike), _mean(scatter)


@lean_kernel
def _fill(
    loads: Floats, site: int, read: int, day: int, week: int, floors: Floats, weights: Floats, out: Floats
) -> None:
    last_step = np.int64(-1)  # not a literal, for which Numba would compile each kernel again
    for window in range(len(out)):
        stop = max(len(loads) - (len(out) - 1 - window), 0)
        past = _Past(loads[max(stop - read, 0) : stop], floors[window], day, week)
        for each in range(loads.shape[1]):
            load = 0.0, 0.0
            for step in range(-max(week, _LONG), 0):
                load = _added(load, _load(past, each, step))
            past.floors[each] = _FLOOR * _mean(load) if load[0] > 0 else np.nan
        _fill_own(past, site, last_step, out[window])  # type: ignore[arg-type]
        _fill_others(past, site, last_step, weights, out[window, _FIRST_OTHERS:])  # type: ignore[arg-type]
