"""One causal pass over a rate's logarithm: a level, two seasonal profiles, and a regression for each horizon.

The forecast is level + short profile + a weighted sum of terms: recent residuals, the long profile's departure from
the short one, and smoothed and last cycle's versions. The weights are the state of a Kalman filter per horizon. An
error's variance is the counting noise at the forecast load plus what the horizon's errors have shown beyond that.
"""

import math
from typing import NamedTuple

import numpy as np

from isac_gym.support.arrays import Floats, Floats32
from isac_gym.support.compiled import formula, kernel

HORIZON = 12
CLUES = 44

_TERMS = 17
_PRIOR_VARIANCE, _WEIGHT_DRIFT = 0.08, 2e-6  # of each weight, at first and added per window
_LEVEL_GAIN, _SHORT_GAIN, _LONG_GAIN, _ERROR_GAIN = 0.01, 0.03, 0.15, 0.005  # each is 1/count until it is this
_OUTLIER = 3.0  # standard deviations; what lies beyond counts as lying there
_JUMP_WINDOWS, _LONGEST_RUN = 4, 24  # outliers in a row that move the level: if they are alike, and in any case
_FIRST_VARIANCE, _LEAST_VARIANCE = 0.01, 1e-6
_MOST_GROWTH = 30.0  # no forecast lies further above the highest value seen
_LAGS, _PHASES = 6, 24
_PAD = 2 * HORIZON  # every series starts with this many zeros, so that a lag needs no check


class Outline(NamedTuple):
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


class _Seasons(NamedTuple):
    """Entry t of a profile is what earlier cycles said of window t. `residuals` are from level + `short`."""

    short: Floats
    long: Floats
    smooth_short: Floats
    smooth_long: Floats
    residuals: Floats


class _Errors(NamedTuple):
    """Running means of the regression's errors, an entry for each horizon. All but `excess` are of standard scores."""

    seen: Floats
    excess: Floats  # variance beyond counting noise
    dispersion: Floats  # corrects the sum of the two, as where recorded devices are steadier than Poisson's
    bias: Floats
    size: Floats
    recent_size: Floats
    above: Floats
    below: Floats
    by_phase: Floats  # size in each part of the short cycle


@formula
def _clip(value: float, most: float) -> float:
    return min(max(value, -most), most)


@formula
def _squash(value: float) -> float:
    """Like asinh, but cheaper."""
    return value / math.sqrt(1 + 0.5 * abs(value))


@formula
def _counting_variance(log: float, offset: float, exposure: float) -> float:
    """Of log(rate + offset), where rate × exposure is a Poisson count."""
    shifted = max(math.exp(min(log, 300.0)), offset)
    return (shifted - offset + 0.25 / exposure) / (exposure * shifted**2)


@formula
def _known(index: int, last: int, period: int) -> int:
    """The latest index of the same phase that is at most `last`."""
    return index if index <= last else index - (index - last + period - 1) // period * period


@formula
def _reach(period: int) -> int:
    return min(period // 2, 1 + period // 40)


@kernel
def _smooth(profile: Floats, centre: int, reach: int) -> float:
    total = 0.0
    for shift in range(-reach, reach + 1):
        total += (reach + 1 - abs(shift)) * profile[centre + shift]
    return total / (reach + 1) ** 2


@kernel
def _learn_seasons(seasons: _Seasons, now: int, short: int, long: int, surprise: float, most: float) -> None:
    """Carry both profiles one cycle forward. `surprise` is this window's residual, of which `most` is believed."""
    age, value = now - _PAD, seasons.short[now] + surprise
    if short > 1:
        gain = max(1 / (1 + age // short), _SHORT_GAIN)
        seasons.short[now + short] = seasons.short[now] + gain * (
            _clip(surprise, most) if age >= 2 * short else surprise
        )
    if long > short and age < long:
        seasons.long[now + long] = value
        if age + short < long:
            seasons.long[now + short] = seasons.short[now + short]
    elif long > short:
        gain = max(1 / (1 + age // long), _LONG_GAIN)
        seasons.long[now + long] = seasons.long[now] + gain * _clip(value - seasons.long[now], most)
    else:
        seasons.long[now + long] = seasons.short[now + short]
    reach = _reach(short)
    seasons.smooth_short[now + short - reach] = _smooth(seasons.short, now + short - reach, reach)
    seasons.smooth_long[now + long - reach] = _smooth(seasons.long, now + long - reach, reach)


@kernel
def _jump(residuals: Floats, now: int, run: int, usual: float) -> float:
    """How far the level has moved, given `run` outliers in a row on one side; 0 if they may yet be a burst."""
    if run < _JUMP_WINDOWS:
        return 0.0
    mean, scatter = 0.0, 0.0
    for lag in range(_JUMP_WINDOWS):
        mean += residuals[now - lag] / _JUMP_WINDOWS
    for lag in range(_JUMP_WINDOWS):
        scatter += (residuals[now - lag] - mean) ** 2 / (_JUMP_WINDOWS - 1)
    steady = scatter < 3 * usual**2 and scatter < (0.12 * mean) ** 2
    return mean if steady or run >= _LONGEST_RUN else 0.0


@kernel
def _learn_weights(
    weights: Floats, covariance: Floats, terms: Floats, error: float, variance: float, gain: Floats
) -> None:
    """A Kalman update, in which an outlier counts as a noisier observation."""
    gain[:] = 0.0
    for row in range(_TERMS):
        term = terms[row]
        error -= weights[row] * term
        for column in range(_TERMS):
            gain[column] += covariance[row, column] * term
    total = variance * (0.8 + 0.2 * error**2 / variance)
    for row in range(_TERMS):
        total += gain[row] * terms[row]
    for row in range(_TERMS):
        share = gain[row] / total
        weights[row] += share * error
        for column in range(_TERMS):
            covariance[row, column] -= share * gain[column]
        covariance[row, row] += _WEIGHT_DRIFT


@formula
def _variance(errors: _Errors, step: int, counting: float) -> float:
    return max(errors.dispersion[step] * (counting + max(errors.excess[step], 0.0)), _LEAST_VARIANCE)


@formula
def _learn_errors(
    errors: _Errors, step: int, phase: int, error: float, counting: float, usual_counting: float
) -> float:
    """Take in an error, and return its standard score."""
    scale, excess = math.sqrt(_variance(errors, step, counting)), max(errors.excess[step], 0.0)
    score, errors.seen[step] = error / scale, errors.seen[step] + 1
    gain, slow = max(2 / (errors.seen[step] + 3), _ERROR_GAIN), max(1 / (errors.seen[step] + 20), _ERROR_GAIN / 2)
    believed, size = _clip(error, _OUTLIER * scale) ** 2, min(abs(score), 2 * _OUTLIER)
    reliability = min(((usual_counting + excess) / (counting + excess)) ** 2, 1.5)
    errors.excess[step] += gain * reliability * (believed - counting - errors.excess[step])
    errors.dispersion[step] += gain / 2 * (min(believed / (counting + excess), 4.0) - errors.dispersion[step])
    errors.dispersion[step] = min(errors.dispersion[step], 1.0)
    errors.bias[step] += 0.02 * (_clip(score, _OUTLIER) - errors.bias[step])
    errors.size[step] += slow * (size - errors.size[step])
    errors.recent_size[step] += 0.06 * (size - errors.recent_size[step])
    errors.above[step] += slow * (min(max(score - 1.5, 0.0), _OUTLIER) - errors.above[step])
    errors.below[step] += slow * (min(max(-score - 1.5, 0.0), _OUTLIER) - errors.below[step])
    errors.by_phase[step, phase] += 0.05 * (size - errors.by_phase[step, phase])
    return score


@formula
def _phase(index: int, period: int) -> int:
    return index % period * min(period, _PHASES) // period


@kernel
def regress(
    logs: Floats, exposures: Floats, expected_exposures: Floats, offset: float, level: float, short: int, long: int
) -> Outline:
    """The forecasts made after each of the last `len(expected_exposures)` windows.

    `logs` holds log(rate + `offset`), and NaN where the rate is unknown. `level` is that of the first cycle.
    """
    rows, room = len(expected_exposures), len(logs) + long + 2 * _PAD
    out = Outline(
        np.empty((rows, HORIZON)),
        np.empty((rows, HORIZON)),
        np.empty((rows, HORIZON, CLUES), np.float32),
        np.empty(rows),
        offset,
    )
    seasons = _Seasons(np.zeros(room), np.zeros(room), np.zeros(room), np.zeros(room), np.zeros(room))
    half_normal, tail = math.sqrt(2 / math.pi), 0.03
    errors = _Errors(
        np.zeros(HORIZON),
        np.full(HORIZON, _FIRST_VARIANCE),
        np.ones(HORIZON),
        np.zeros(HORIZON),
        np.full(HORIZON, half_normal),
        np.full(HORIZON, half_normal),
        np.full(HORIZON, tail),
        np.full(HORIZON, tail),
        np.full((HORIZON, _PHASES), half_normal),
    )
    weights, covariances = np.zeros((HORIZON, _TERMS)), np.zeros((HORIZON, _TERMS, _TERMS))
    for step in range(HORIZON):
        weights[step, 0], weights[step, 2] = 0.3 * 0.8**step, 0.2 * 0.9**step
        for term in range(_TERMS):
            covariances[step, term, term] = _PRIOR_VARIANCE
    # Forecasts that await their outcome, by horizon and by the window that they are for.
    terms, bases = np.zeros((HORIZON, HORIZON, _TERMS)), np.zeros((HORIZON, HORIZON))
    centres, scratch = np.full((HORIZON, HORIZON), level), np.empty(_TERMS)
    residuals, scores = seasons.residuals, np.zeros(room)
    quick, slow, quick_departure, usual, usual_counting, highest = 0.0, 0.0, 0.0, 0.1, 0.0, level
    measured, age, run, reach = 0, float(short - 1), 0, _reach(short)

    for index in range(len(logs)):
        now, slot, value = index + _PAD, index % HORIZON, logs[index]
        counting = _counting_variance(centres[0, slot], offset, exposures[index])
        if math.isnan(value):
            residuals[now] = 0.9 * residuals[now - 1]
            _learn_seasons(seasons, now, short, long, 0.0, 0.0)
        else:
            measured, highest = measured + 1, max(highest, value)
            usual_counting += max(1 / measured, _ERROR_GAIN) * (counting - usual_counting)
            for step in range(min(HORIZON, index - short + 1)):
                noise = _counting_variance(centres[step, slot], offset, exposures[index])
                variance, error = _variance(errors, step, noise), value - centres[step, slot]
                _learn_weights(
                    weights[step], covariances[step], terms[step, slot], value - bases[step, slot], variance, scratch
                )
                score = _learn_errors(errors, step, _phase(index, short), error, noise, usual_counting)
                if step == 0:
                    scores[now] = score
            residual = residuals[now] = value - level - seasons.short[now]
            spread = math.sqrt(max(usual**2 + counting - usual_counting, 0.5 * usual**2, _LEAST_VARIANCE))
            _learn_seasons(seasons, now, short, long, residual, _OUTLIER * spread)
            if index >= short:
                run = (run + 1 if residual * residuals[now - 1] > 0 else 1) if abs(residual) > _OUTLIER * spread else 0
                age, jump = age + 1, _jump(residuals, now, run, spread)
                believed = _clip(residual, _OUTLIER * spread)
                level += jump if jump else max(1 / age, _LEVEL_GAIN / (1 + short / 50)) * believed
                if run < 2:
                    usual += max(2 / (index - short + 4), 2 * _ERROR_GAIN) * (abs(believed) / half_normal - usual)
                if jump:
                    for lag in range(min(run, _LAGS)):
                        residuals[now - lag] -= jump
                    age, run, quick, slow = float(_JUMP_WINDOWS), 0, 0.0, 0.0

        residual, departure = residuals[now], seasons.long[now] - seasons.short[now]
        quick, slow = quick + 0.3 * (residual - quick), slow + 0.06 * (_clip(residual, _OUTLIER * usual) - slow)
        quick_departure += 0.3 * (departure - quick_departure)
        first_variance, row = _variance(errors, 0, counting), index + rows - len(logs)
        noisy_share = counting / (counting + max(errors.excess[0], 0.0))
        last = level + seasons.short[now] + residual
        for step in range(HORIZON):
            then, slot = now + step + 1, (index + step + 1) % HORIZON
            profile = seasons.short[_known(then, now + short, short)]
            long_profile = seasons.long[_known(then, now + long, long)]
            smooth_long = seasons.smooth_long[_known(then, now + long - reach, long)]
            has_long = long > short and index >= long + reach
            echo = residuals[_known(then, now, short)] if index >= 2 * short > 2 else 0.0
            x = terms[step, slot]
            x[0], x[1], x[2], x[3] = residual, residuals[now - 1], quick, slow
            x[4] = (noisy_share - usual_counting / (usual_counting + max(errors.excess[0], 0.0))) * (residual - quick)
            x[5] = long_profile - profile if has_long else 0.0
            x[6], x[7] = (departure, quick_departure) if has_long else (0.0, 0.0)
            x[8] = smooth_long - long_profile if has_long else 0.0
            x[9] = seasons.smooth_long[now] - seasons.long[now] if has_long else 0.0
            x[10] = seasons.smooth_short[_known(then, now + short - reach, short)] - profile
            x[11] = seasons.smooth_short[now] - seasons.short[now]
            x[12], x[13] = profile, seasons.short[now]
            x[14] = _clip(echo, _OUTLIER * usual)
            x[15] = _clip(residuals[now - short], _OUTLIER * usual) if index >= 2 * short > 2 else 0.0
            x[16] = seasons.long[now - 1] - seasons.short[now - 1] if has_long else 0.0
            centre = bases[step, slot] = level + profile
            for term in range(_TERMS):
                centre += weights[step, term] * x[term]
            centre = centres[step, slot] = max(centre, math.log(offset))
            if row < 0:
                continue

            noise = _counting_variance(centre, offset, expected_exposures[row, step])
            scale = math.sqrt(max(_variance(errors, step, noise), 0.5 * _variance(errors, 0, noise)))
            out.centres[row, step], out.scales[row, step], out.highest[row] = centre, scale, highest
            clues, phase = out.clues[row, step], _phase(index + step + 1, short)
            for lag in range(_LAGS):
                clues[lag], clues[_LAGS + lag] = _squash(scores[now - lag]), _squash(residuals[now - lag] / scale)
            in_scales = (
                quick,
                slow,
                last - centre,
                level + profile - centre,
                x[5],
                x[6],
                x[10],
                x[14],
                profile - seasons.short[now],
                highest - centre,
            )
            for place, distance in enumerate(in_scales):
                clues[2 * _LAGS + place] = _squash(distance / scale)
            others = (
                math.log(step + 1.0),
                1 / (step + 1.0),
                math.log(scale) / 2,
                math.log(scale**2 / first_variance) / 2,
                _squash(usual / scale),
                min(noise / scale**2, 2.0),
                noisy_share,
                math.sqrt(min(noise, 1.0)),
                _squash(profile),
                3 / math.sqrt(errors.seen[step] + 1),
                2 / math.sqrt(age + 1),
                math.log(min(short, 300)) / 3,
                math.sqrt(min(run, _LONGEST_RUN)),
                3 * errors.bias[step],
                5 * (errors.size[step] - half_normal),
                2 * (errors.recent_size[step] - half_normal),
                2 * (errors.recent_size[0] - half_normal),
                10 * errors.above[step],
                10 * errors.below[step],
                10 * (errors.above[0] - errors.below[0]),
                4 * (errors.by_phase[step, phase] - half_normal),
                4 * (errors.by_phase[0, phase] - half_normal),
            )
            for place, other in enumerate(others):
                clues[2 * _LAGS + len(in_scales) + place] = other
    return out
