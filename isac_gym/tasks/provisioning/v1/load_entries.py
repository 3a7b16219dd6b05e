"""The entries of Provisioning-v1's observation that come from a load history: this site's past, and the other sites'.

A site's *usual* load in a step is the mean of the same step in up to 12 earlier weeks, or without those in earlier
days. Means are taken of square roots, so that a single peak counts for less.
A site's *residual* in a step is the logarithm of its load over the usual one.
A *guide* is a simple forecast of the residual, such as the residual of a week before.

Steps count from the coming one, so −1 is the last that was measured. An entry is NaN where it cannot be known.
"""

import math
from typing import NamedTuple, cast

import numpy as np

from isac_gym.lookahead.usual_load import FLOOR_SHARE, RECENT_WEEKS, USUAL_DAYS, USUAL_WEEKS, similarity
from isac_gym.support.arrays import Floats
from isac_gym.support.compiled import formula, lean_kernel
from isac_gym.world.load_record import PAST_STEPS

GUESSED_STEPS = (0, 1, 2, 3, 5, 7)
_NEAR = 3  # steps, back or ahead, that each get an entry of their own
_SHORT, _LONG = 24, 168  # steps over which means are taken; they are a day and a week of hours
_GUIDES = ("recent_weeks", "week_ago", "day_ago", "recent_days")
_BY_RECENT_WEEKS, _BY_WEEK_AGO, _BY_DAY_AGO, _BY_RECENT_DAYS = range(len(_GUIDES))

# Kernels take these as arguments. Numba would compile a kernel anew for each value that is a Python int.
_LAST = cast(int, np.int64(-1))
_USUAL_WEEKS = cast(int, np.int64(USUAL_WEEKS))
_RECENT_WEEKS = cast(int, np.int64(RECENT_WEEKS))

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
_NAMES = (*GUESS_NAMES, *OWN_NAMES, *OTHERS_NAMES)

# The column of each entry, or of the first of a run of them.
_OWN_CHANGES = _NAMES.index("own_change_since_2_back")
_OWN_OVER_SHORT = _NAMES.index(f"own_change_over_{_SHORT}")
_OWN_OVER_LONG = _NAMES.index(f"own_change_over_{_LONG}")
_OWN_GUIDES = _NAMES.index("own_recent_weeks_gap")
_OWN_RESIDUAL = _NAMES.index("own_residual")
_OWN_WEEKLY_SCATTER = _NAMES.index("own_weekly_scatter")
_OTHERS_GAP = _NAMES.index("others_gap")
_SIMILAR_SITES_GAP = _NAMES.index("similar_sites_gap")
_OTHERS_NEAR_CHANGE = _NAMES.index("others_change_since_4_back")
_OTHERS_SHORT_CHANGE = _NAMES.index(f"others_change_over_{_SHORT}")
_OTHERS_DAY_AGO_CHANGE = _NAMES.index("others_day_ago_change")
_OTHERS_WEEK_AGO_CHANGE = _NAMES.index("others_week_ago_change")
_SIMILAR_SITES_CORRELATION = _NAMES.index("similar_sites_correlation")
_OTHERS_SCATTER = _NAMES.index("others_scatter")


class _Past(NamedTuple):
    """The load history before one window.

    Attributes:
        loads: shape (steps, sites), oldest first.
        floors: what is added to each site's load before its logarithm is taken.
        day, week: the steps in each, or 0 if the history has no such cycle.
    """

    loads: Floats
    floors: Floats
    day: int
    week: int


class _Weights(NamedTuple):
    """Each site's weight in the two means over the other sites. This site's own weight is 0 in both."""

    equal: Floats
    similar: Floats


_Sums = tuple[float, float]
"""A weighted mean that is being added up: the weighted sum so far, and the total weight."""

_NO_VALUES = (0.0, 0.0)


def rows_read(day: int, week: int) -> int:
    """How many of the load history's last rows the entries depend on."""
    return min(USUAL_WEEKS * week + USUAL_DAYS * day + max(_LONG, week) + 2, PAST_STEPS)


def load_entries(loads: Floats, site: int, windows: int, day: int, week: int) -> tuple[Floats, Floats]:
    """The entries before each of some consecutive windows, and the site's floor before each.

    `loads` has shape (steps, sites), and ends just before the last window.
    The entries' columns are `GUESS_NAMES`, `OWN_NAMES` and `OTHERS_NAMES`.
    A guess is log(a load + the floor). The other entries are mostly differences of residuals.
    """
    sites = loads.shape[1]
    entries = np.full((windows, len(_NAMES)), np.nan)
    floors = np.empty((windows, sites))
    weights = _Weights(np.empty(sites), np.empty(sites))
    _fill(np.ascontiguousarray(loads, np.float64), site, rows_read(day, week), day, week, floors, weights, entries)
    return entries, floors[:, site].copy()


@formula
def _added(sums: _Sums, value: float, weight: float = 1.0) -> _Sums:
    """The sums with one more value, unless that is NaN."""
    if math.isnan(value):
        return sums
    return sums[0] + weight * value, sums[1] + weight


@formula
def _mean(sums: _Sums) -> float:
    """The mean of the values that were added, or NaN if there were none."""
    return sums[0] / sums[1] if sums[1] > 0 else np.nan


@formula
def _load(past: _Past, site: int, step: int) -> float:
    """A site's load in a step, or NaN if the past does not hold that step."""
    if not -len(past.loads) <= step < 0:
        return np.nan
    return past.loads[len(past.loads) + step, site]  # type: ignore[no-any-return]


@formula
def _root_load(past: _Past, site: int, step: int) -> float:
    return math.sqrt(_load(past, site, step))


@formula
def _log_load(past: _Past, site: int, step: int) -> float:
    return math.log(_load(past, site, step) + past.floors[site])


@formula
def _mean_root(past: _Past, site: int, step: int, period: int, cycles: int) -> float:
    """The mean square root of the load at the same step of some earlier cycles. NaN if `period` is 0."""
    roots = _NO_VALUES
    if period > 0:
        for cycle in range(1, cycles + 1):
            roots = _added(roots, _root_load(past, site, step - cycle * period))
    return _mean(roots)


@lean_kernel
def _log_usual(past: _Past, site: int, step: int, weeks: int) -> float:
    """The logarithm of a step's usual load, as so many earlier weeks show it."""
    root = _mean_root(past, site, step, past.week, weeks)
    if math.isnan(root):
        root = _mean_root(past, site, step, past.day, USUAL_DAYS)
    return math.log(root**2 + past.floors[site])


@lean_kernel
def _residual(past: _Past, site: int, step: int) -> float:
    return _log_load(past, site, step) - _log_usual(past, site, step, _USUAL_WEEKS)


@lean_kernel
def _guide(past: _Past, site: int, guide: int, step: int) -> float:
    """What one of `_GUIDES` says that a step's residual will be."""
    if guide == _BY_RECENT_WEEKS:
        return _log_usual(past, site, step, _RECENT_WEEKS) - _log_usual(past, site, step, _USUAL_WEEKS)
    period = past.week if guide == _BY_WEEK_AGO else past.day
    cycles = USUAL_DAYS if guide == _BY_RECENT_DAYS else 1
    residuals = _NO_VALUES
    for cycle in range(1, cycles + 1):
        residuals = _added(residuals, _residual(past, site, step - cycle * period))
    return _mean(residuals)


@formula
def _fill_floors(past: _Past) -> None:
    """Set each site's floor from its recent mean. A site that has had no load gets NaN, as do then its entries."""
    for site in range(len(past.floors)):
        loads = _NO_VALUES
        for step in range(-max(past.week, _LONG), 0):
            loads = _added(loads, _load(past, site, step))
        mean = _mean(loads)
        past.floors[site] = FLOOR_SHARE * mean if mean > 0 else np.nan


@formula
def _fill_guesses(past: _Past, site: int, last_residual: float, entries: Floats) -> None:
    """Guess each of `GUESSED_STEPS` as its usual load, moved by the last residual."""
    for column, step in enumerate(GUESSED_STEPS):
        entries[column] = _log_usual(past, site, step, _USUAL_WEEKS) + last_residual


@formula
def _fill_own_changes(past: _Past, site: int, last_residual: float, entries: Floats) -> None:
    """Compare the last residual with the few before it and with two means, and measure the *roughness* of both spans.

    The roughness is the mean absolute change of the residual from one step to the next.
    """
    residuals = _NO_VALUES
    changes = _NO_VALUES
    next_residual = last_residual
    for back in range(2, _LONG + 1):
        residual = _residual(past, site, -back)
        residuals = _added(residuals, residual)
        changes = _added(changes, abs(next_residual - residual))
        next_residual = residual
        if back - 2 < _NEAR:
            entries[_OWN_CHANGES + back - 2] = last_residual - residual
        if back in (_SHORT, _LONG):
            column = _OWN_OVER_SHORT if back == _SHORT else _OWN_OVER_LONG
            entries[column] = last_residual - _mean(residuals)
            entries[column + 1] = _mean(changes)


@formula
def _fill_guides(past: _Past, site: int, last_residual: float, entries: Floats) -> None:
    """For each guide, give its error in the last step, and the changes that it foresees in the next few."""
    for guide in range(len(_GUIDES)):
        column = _OWN_GUIDES + guide * (1 + _NEAR)
        for_last_step = _guide(past, site, guide, _LAST)
        entries[column] = for_last_step - last_residual
        for step in range(_NEAR):
            entries[column + 1 + step] = _guide(past, site, guide, step) - for_last_step


@formula
def _weekly_scatter(past: _Past, site: int) -> float:
    """How far the logarithm of the coming step's load has lain from its usual one in earlier weeks, on average."""
    usual = _log_usual(past, site, _LAST + 1, _USUAL_WEEKS)
    distances = _NO_VALUES
    for weeks_back in range(1, USUAL_WEEKS + 1):
        distances = _added(distances, abs(_log_load(past, site, -weeks_back * past.week) - usual))
    return _mean(distances)


@formula
def _correlation(past: _Past, site: int, other: int) -> float:
    """The correlation, over the last `_LONG` steps, of two sites' changes since a week before.

    Without weeks, the changes are since a day before. It is 0 if either site's changes do not vary.
    """
    period = past.week or past.day
    count = sum_x = sum_y = sum_xx = sum_yy = sum_xy = 0.0
    for step in range(-_LONG, 0):
        x = _root_load(past, site, step) - _root_load(past, site, step - period)
        y = _root_load(past, other, step) - _root_load(past, other, step - period)
        if not math.isnan(x + y):
            count += 1
            sum_x += x
            sum_y += y
            sum_xx += x * x
            sum_yy += y * y
            sum_xy += x * y
    variances = (count * sum_xx - sum_x**2) * (count * sum_yy - sum_y**2)
    return (count * sum_xy - sum_x * sum_y) / math.sqrt(variances) if variances > 0 else 0.0


@formula
def _weigh_other_sites(past: _Past, site: int, weights: _Weights) -> float:
    """Fill in the weights. Returns the similar sites' mean correlation with this one."""
    correlations = _NO_VALUES
    for other in range(len(weights.equal)):
        correlation = _correlation(past, site, other)
        weights.equal[other] = other != site
        weights.similar[other] = weights.equal[other] * similarity(correlation)
        correlations = _added(correlations, correlation, weights.similar[other])
    return _mean(correlations)


@lean_kernel
def _mean_residual(past: _Past, weights: Floats, step: int) -> float:
    """The weighted mean of the sites' residuals in a step."""
    residuals = _NO_VALUES
    for site in range(len(weights)):
        if weights[site]:
            residuals = _added(residuals, _residual(past, site, step), weights[site])
    return _mean(residuals)


@formula
def _change_into(past: _Past, weights: Floats, step: int) -> float:
    """How much the sites' mean residual changed from the step before to this step."""
    return _mean_residual(past, weights, step) - _mean_residual(past, weights, step - 1)


@formula
def _fill_gap_and_change(past: _Past, weights: Floats, own_residual: float, column: int, entries: Floats) -> None:
    """Give how far some sites' last mean residual lies above this site's, and how much it has just changed."""
    entries[column] = _mean_residual(past, weights, _LAST) - own_residual
    entries[column + 1] = _change_into(past, weights, _LAST)


@formula
def _fill_others_changes(past: _Past, equal: Floats, entries: Floats) -> None:
    """Compare the other sites' last mean residual with earlier ones, and with each of those sites' own."""
    last = _mean_residual(past, equal, _LAST)
    entries[_OTHERS_NEAR_CHANGE] = last - _mean_residual(past, equal, _LAST - _NEAR)

    earlier = _NO_VALUES
    for back in range(2, _SHORT + 1):
        earlier = _added(earlier, _mean_residual(past, equal, -back))
    entries[_OTHERS_SHORT_CHANGE] = last - _mean(earlier)

    entries[_OTHERS_DAY_AGO_CHANGE] = _change_into(past, equal, -past.day)
    entries[_OTHERS_WEEK_AGO_CHANGE] = _change_into(past, equal, -past.week)

    distances = _NO_VALUES
    for other in range(len(equal)):
        distances = _added(distances, abs(_residual(past, other, _LAST) - last), equal[other])
    entries[_OTHERS_SCATTER] = _mean(distances)


@formula
def _fill_window(past: _Past, site: int, weights: _Weights, entries: Floats) -> None:
    """Fill in one window's floors and entries."""
    _fill_floors(past)
    last_residual = _residual(past, site, _LAST)

    _fill_guesses(past, site, last_residual, entries)
    _fill_own_changes(past, site, last_residual, entries)
    _fill_guides(past, site, last_residual, entries)
    entries[_OWN_RESIDUAL] = last_residual
    entries[_OWN_WEEKLY_SCATTER] = _weekly_scatter(past, site)

    entries[_SIMILAR_SITES_CORRELATION] = _weigh_other_sites(past, site, weights)
    _fill_gap_and_change(past, weights.equal, last_residual, _OTHERS_GAP, entries)
    _fill_gap_and_change(past, weights.similar, last_residual, _SIMILAR_SITES_GAP, entries)
    _fill_others_changes(past, weights.equal, entries)


@lean_kernel
def _fill(
    loads: Floats, site: int, rows: int, day: int, week: int, floors: Floats, weights: _Weights, entries: Floats
) -> None:
    """Fill in `floors` and `entries` for each window, from the last `rows` of `loads` before that window."""
    for window in range(len(entries)):
        later_windows = len(entries) - 1 - window
        stop = max(len(loads) - later_windows, 0)
        past = _Past(loads[max(stop - rows, 0) : stop], floors[window], day, week)
        _fill_window(past, site, weights, entries[window])
