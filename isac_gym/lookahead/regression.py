"""One causal pass over a rate's logarithm, with a regression for each horizon.

The forecast is level + short profile + a weighted sum of terms: recent residuals, and how the other profiles depart
from the short one. The weights are the state of a Kalman filter. An error's variance is the counting noise at the
forecast load, plus what that horizon's errors have shown beyond it.
"""

import math
from typing import NamedTuple

import numpy as np

from isac_gym.lookahead.seasons import (
    HALF_NORMAL,
    HORIZON,
    LEAST_VARIANCE,
    OUTLIER,
    PAD,
    Level,
    Seasons,
    clip,
    learn_level,
    learn_profiles,
    new_seasons,
    reach,
    same_phase,
)
from isac_gym.support.arrays import Floats, Floats32
from isac_gym.support.compiled import formula, kernel

CLUES = 49
"""The first three are where the last value, the profiles and the last change point, less the forecast, in scales."""

_TERMS = 20
_PRIOR_VARIANCE, _WEIGHT_DRIFT = 0.08, 2e-6  # of each weight, at first and added per window
_ERROR_GAIN, _FIRST_VARIANCE, _NORMAL_TAIL = 0.005, 0.01, 0.03
_LAGS, _PHASES = 6, 24
_MOST_GROWTH = 30.0  # no forecast lies further above the highest value seen


class PointForecasts(NamedTuple):
    """Forecasts of log(rate + `offset`), a row for each window that they precede and a column for each horizon.

    Attributes:
        centres: the point forecasts.
        scales: their errors' usual standard deviations.
        clues: `CLUES` unit-free numbers each, on how this error may differ from the usual.
        highest: the highest value seen before each row.
    """

    centres: Floats
    scales: Floats
    clues: Floats32
    highest: Floats
    offset: float

    def rates(self, logs: Floats) -> Floats:
        """Undo log(rate + offset), for an array with the outline's rows."""
        ceilings = self.highest.reshape(-1, *[1] * (logs.ndim - 1)) + math.log(_MOST_GROWTH)
        rates: Floats = np.maximum(np.exp(np.minimum(logs, ceilings)) - self.offset, 0.0)
        return rates


class _Errors(NamedTuple):
    """Running means of the regression's errors, an entry for each horizon. From `bias` on, of standard scores."""

    seen: Floats
    excess: Floats  # variance beyond counting noise
    dispersion: Floats  # shrinks the sum of the two, as where recorded devices are steadier than Poisson's
    bias: Floats
    size: Floats
    recent_size: Floats
    above: Floats
    below: Floats
    by_phase: Floats  # size in each part of the short cycle


class _Lately(NamedTuple):
    """The residual, the long profile's departure from the short and the pooled one's from that, and running means."""

    residual: float
    quick_residual: float
    slow_residual: float
    departure: float
    quick_departure: float
    pooling: float
    quick_pooling: float


@formula
def _counting_variance(log: float, offset: float, exposure: float) -> float:
    """Of log(rate + offset), where rate × exposure is a Poisson count."""
    shifted = max(math.exp(min(log, 300.0)), offset)
    return (shifted - offset + 0.25 / exposure) / (exposure * shifted**2)


@formula
def _variance(errors: _Errors, step: int, counting: float) -> float:
    return max(errors.dispersion[step] * (counting + max(errors.excess[step], 0.0)), LEAST_VARIANCE)


@formula
def _counting_share(errors: _Errors, counting: float) -> float:
    return counting / (counting + max(errors.excess[0], 0.0))


@formula
def _phase(index: int, period: int) -> int:
    return index % period * min(period, _PHASES) // period


@kernel
def _new_errors() -> _Errors:
    return _Errors(
        np.zeros(HORIZON),
        np.full(HORIZON, _FIRST_VARIANCE),
        np.ones(HORIZON),
        np.zeros(HORIZON),
        np.full(HORIZON, HALF_NORMAL),
        np.full(HORIZON, HALF_NORMAL),
        np.full(HORIZON, _NORMAL_TAIL),
        np.full(HORIZON, _NORMAL_TAIL),
        np.full((HORIZON, _PHASES), HALF_NORMAL),
    )


@formula
def _learn_errors(
    errors: _Errors, step: int, phase: int, error: float, counting: float, usual_counting: float
) -> float:
    """Take in an error, and return its standard score."""
    scale, excess = math.sqrt(_variance(errors, step, counting)), max(errors.excess[step], 0.0)
    score, errors.seen[step] = error / scale, errors.seen[step] + 1
    gain, slow = max(2 / (errors.seen[step] + 3), _ERROR_GAIN), max(1 / (errors.seen[step] + 20), _ERROR_GAIN / 2)
    believed, size = clip(error, 3 * scale) ** 2, min(abs(score), 6.0)
    reliability = min(((usual_counting + excess) / (counting + excess)) ** 2, 1.5)
    errors.excess[step] += gain * reliability * (believed - counting - errors.excess[step])
    errors.dispersion[step] += gain / 2 * (min(believed / (counting + excess), OUTLIER) - errors.dispersion[step])
    errors.dispersion[step] = min(errors.dispersion[step], 1.0)
    errors.bias[step] += 0.02 * (clip(score, OUTLIER) - errors.bias[step])
    errors.size[step] += slow * (size - errors.size[step])
    errors.recent_size[step] += 0.06 * (size - errors.recent_size[step])
    errors.above[step] += slow * (min(max(score - 1.5, 0.0), OUTLIER) - errors.above[step])
    errors.below[step] += slow * (min(max(-score - 1.5, 0.0), OUTLIER) - errors.below[step])
    errors.by_phase[step, phase] += 0.05 * (size - errors.by_phase[step, phase])
    return score


@kernel
def _learn_weights(
    weights: Floats, covariance: Floats, terms: Floats, error: float, variance: float, gain: Floats
) -> None:
    """A Kalman update, in which an outlier counts as a noisier observation. `gain` is scratch space."""
    gain[:] = 0.0
    for row in range(_TERMS):
        term = terms[row]
        error -= weights[row] * term
        for column in range(_TERMS):
            gain[column] += covariance[row, column] * term
    total = 0.8 * variance + 0.2 * error**2
    for row in range(_TERMS):
        total += gain[row] * terms[row]
    for row in range(_TERMS):
        share = gain[row] / total
        weights[row] += share * error
        for column in range(_TERMS):
            covariance[row, column] -= share * gain[column]
        covariance[row, row] += _WEIGHT_DRIFT


@formula
def _has_long(seasons: Seasons, now: int) -> bool:
    return seasons.long_period > seasons.period and now - PAD >= seasons.long_period + reach(seasons.period)


@formula
def _moved_on(lately: _Lately, seasons: Seasons, now: int, most: float) -> _Lately:
    residual, has_long = seasons.residuals[now], _has_long(seasons, now)
    departure, pooling = (
        (seasons.long[now] - seasons.short[now]) * has_long,
        (seasons.pooled[now] - seasons.long[now]) * has_long,
    )
    return _Lately(
        residual,
        lately.quick_residual + 0.3 * (residual - lately.quick_residual),
        lately.slow_residual + 0.06 * (clip(residual, most) - lately.slow_residual),
        departure,
        lately.quick_departure + 0.3 * (departure - lately.quick_departure),
        pooling,
        lately.quick_pooling + 0.3 * (pooling - lately.quick_pooling),
    )


class _Then(NamedTuple):
    """What the profiles say of a window ahead: the short one, and how each other departs from the one it refines."""

    short: float
    smooth_short: float
    long: float
    smooth_long: float
    pooled: float
    echo: float  # the residual one short cycle before


@formula
def _then(seasons: Seasons, now: int, then: int, most: float) -> _Then:
    period, long_period, width = seasons.period, seasons.long_period, reach(seasons.period)
    short, has_long = seasons.short[same_phase(then, now + period, period)], _has_long(seasons, now)
    long = seasons.long[same_phase(then, now + long_period, long_period)]
    return _Then(
        short,
        seasons.smooth_short[same_phase(then, now + period - width, period)] - short,
        (long - short) * has_long,
        (seasons.smooth_long[same_phase(then, now + long_period - width, long_period)] - long) * has_long,
        (seasons.pooled[then] - long) * has_long,
        clip(seasons.residuals[same_phase(then - period, now, period)], most) if now - PAD >= 2 * period > 2 else 0.0,
    )


@kernel
def regress(
    logs: Floats,
    exposures: Floats,
    expected_exposures: Floats,
    offset: float,
    first_level: float,
    short: int,
    long: int,
) -> PointForecasts:
    """The forecasts made after each of the last `len(expected_exposures)` windows.

    `logs` holds log(rate + `offset`), and NaN where the rate is unknown. `first_level` is the first cycle's mean.
    """
    shape = expected_exposures.shape
    out = PointForecasts(
        np.empty(shape), np.empty(shape), np.empty((*shape, CLUES), np.float32), np.empty(shape[0]), offset
    )
    seasons, errors = new_seasons(len(logs), short, long), _new_errors()
    level = Level(first_level, short - 1.0, math.sqrt(_FIRST_VARIANCE), 0, 0, first_level, 0.0)
    lately = _Lately(0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    weights, covariances = np.zeros((HORIZON, _TERMS)), np.zeros((HORIZON, _TERMS, _TERMS))
    for step in range(HORIZON):
        weights[step, 0], weights[step, 1] = 0.3 * 0.8**step, 0.2 * 0.9**step  # of the residual and its quick mean
        for term in range(_TERMS):
            covariances[step, term, term] = _PRIOR_VARIANCE
    # Forecasts that await their outcome, by horizon and by the window that they are for.
    terms, bases = np.zeros((HORIZON, HORIZON, _TERMS)), np.zeros((HORIZON, HORIZON))
    centres, scratch = np.full((HORIZON, HORIZON), first_level), np.empty(_TERMS)
    residuals, scores = seasons.residuals, np.zeros(len(logs) + PAD)
    familiar = np.zeros(len(scores), np.bool_)  # measured, in a phase that was measured before
    measured, usual_counting, highest = 0, 0.0, first_level

    for index in range(len(logs)):
        now, slot, value = index + PAD, index % HORIZON, logs[index]
        counting = _counting_variance(centres[0, slot], offset, exposures[index])
        if math.isnan(value):
            residuals[now] = 0.9 * residuals[now - 1]
            learn_profiles(seasons, now, math.nan, 0.0)
        else:
            measured, highest = measured + 1, max(highest, value)
            usual_counting += max(1 / measured, _ERROR_GAIN) * (counting - usual_counting)
            familiar[now] = short == 1 or seasons.short_seen[now] > 0
            for step in range(HORIZON):
                if not (familiar[now] and familiar[now - step - 1]):
                    continue
                noise = _counting_variance(centres[step, slot], offset, exposures[index])
                variance, error = _variance(errors, step, noise), value - centres[step, slot]
                _learn_weights(
                    weights[step], covariances[step], terms[step, slot], value - bases[step, slot], variance, scratch
                )
                score = _learn_errors(errors, step, _phase(index, short), error, noise, usual_counting)
                if step == 0:
                    scores[now] = score
            residuals[now] = value - level.value - seasons.short[now]
            spread = math.sqrt(max(level.spread**2 + counting - usual_counting, level.spread**2 / 2, LEAST_VARIANCE))
            learn_profiles(seasons, now, value - level.value, 0.75 * OUTLIER * spread)
            if familiar[now]:
                age, level = level.age, learn_level(level, seasons, scores, now, spread)
                if level.age != age + 1:  # it jumped, so the running means are of another level
                    lately = _Lately(0.0, 0.0, 0.0, 0.0, lately.quick_departure, 0.0, lately.quick_pooling)

        most, row, noisy = OUTLIER * level.spread, index + shape[0] - len(logs), _counting_share(errors, counting)
        lately, present = _moved_on(lately, seasons, now, most), _then(seasons, now, now, most)
        last, change = level.value + present.short + lately.residual, lately.residual - residuals[now - 1]
        shared = (
            *lately[:],
            residuals[now - 1],
            (noisy - _counting_share(errors, usual_counting)) * (lately.residual - lately.quick_residual),
            (seasons.long[now - 1] - seasons.short[now - 1]) * _has_long(seasons, now),
            present.short,
            present.smooth_short,
            present.smooth_long,
            present.echo,
        )
        for step in range(HORIZON):
            then, slot = _then(seasons, now, now + step + 1, most), (index + step + 1) % HORIZON
            centre = bases[step, slot] = level.value + then.short
            for term, amount in enumerate(shared + then[:]):
                terms[step, slot, term] = amount
                centre += weights[step, term] * amount
            centre = centres[step, slot] = max(centre, math.log(offset))
            if row < 0:
                continue

            noise = _counting_variance(centre, offset, expected_exposures[row, step])
            scale = math.sqrt(max(_variance(errors, step, noise), _variance(errors, 0, noise) / 2))
            out.centres[row, step], out.scales[row, step], out.highest[row] = centre, scale, highest
            phase, seasonal = _phase(index + step + 1, short), level.value + then.short + then.long + then.pooled
            distances = (
                seasonal + lately.residual - lately.departure - lately.pooling - centre,
                seasonal - centre,
                change,
                last - centre,
                highest - centre,
                lately.quick_residual,
                lately.slow_residual,
                lately.departure + lately.pooling,
                then.long + then.pooled,
                then.smooth_short,
                then.echo,
                then.short - present.short,
                level.spread,
                level.value - level.former if level.age < 2 * HORIZON < level.former_age else 0.0,
            )
            others = (
                math.log(step + 1.0),
                1 / (step + 1.0),
                math.log(scale) / 2,
                math.log(scale**2 / _variance(errors, 0, counting)) / 2,
                min(noise / scale**2, 2.0),
                noisy,
                math.sqrt(min(noise, 1.0)),
                then.short,
                3 / math.sqrt(errors.seen[step] + 1),
                2 / math.sqrt(level.age + 1),
                math.log(min(short, 300)) / 3,
                1.0 * _has_long(seasons, now),
                level.run / 2,
                3 * errors.bias[step],
                5 * (errors.size[step] - HALF_NORMAL),
                2 * (errors.recent_size[step] - HALF_NORMAL),
                2 * (errors.recent_size[0] - HALF_NORMAL),
                10 * errors.above[step],
                10 * errors.below[step],
                10 * errors.above[0],
                10 * errors.below[0],
                4 * (errors.by_phase[step, phase] - HALF_NORMAL),
                4 * (errors.by_phase[0, phase] - HALF_NORMAL),
            )
            clues = out.clues[row, step]
            for place, distance in enumerate(distances):
                clues[place] = distance / scale
            for place, other in enumerate(others):
                clues[len(distances) + place] = other
            for lag in range(_LAGS):
                clues[-1 - lag], clues[-1 - _LAGS - lag] = scores[now - lag], residuals[now - lag] / scale
    return out
