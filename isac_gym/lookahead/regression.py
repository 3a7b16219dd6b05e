"""Point forecasts of a rate's logarithm: one causal pass, with a regression for each horizon.

A forecast is level + short profile + a weighted sum of `TERMS`. The weights are the state of a Kalman filter. An
error's variance is the counting noise at the forecast load, plus what that horizon's errors have shown beyond it.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from isac_gym.lookahead import seasons
from isac_gym.lookahead.cycles import Cycles
from isac_gym.lookahead.seasons import HALF_NORMAL, HORIZON, LEAST_VARIANCE, OUTLIER, PAD, Record, Records, clip
from isac_gym.support.arrays import Floats
from isac_gym.support.compiled import formula, lean_kernel

TERMS = (
    "residual",  # of the last window, as are all down to `last_seasonal_residual`
    "fast_residual",  # fast and slow: running means
    "slow_residual",
    "last_long_effect",
    "fast_long_effect",
    "last_pooling_effect",
    "fast_pooling_effect",
    "previous_residual",  # of the window before
    "noisy_residual",  # the residual less its fast mean, times how much more of it than usual is counting noise
    "previous_long_effect",
    "last_short_profile",
    "last_short_smoothing",
    "last_long_smoothing",
    "last_seasonal_residual",
    "short_profile",  # of the window that is forecast, as are the rest
    "short_smoothing",  # the smoothed short profile less the short one
    "long_effect",  # the long profile less the short one
    "long_smoothing",  # the smoothed long profile less the long one
    "pooling_effect",  # the pooled profile less the long one
    "seasonal_residual",  # the residual one short cycle before
)
LAGS = 6  # how many of the last windows are recorded with each row of forecasts

_PRIOR_VARIANCE, _WEIGHT_DRIFT = 0.08, 2e-6  # of each weight, at first and added per window
_ERROR_GAIN, _FIRST_VARIANCE, _NORMAL_TAIL = 0.005, 0.01, 0.03
_PHASES = 24  # the most parts that a short cycle is divided into
_MOST_GROWTH = 30.0  # no forecast lies further above the highest value seen

FORECAST = seasons.record_type(
    *TERMS,
    "baseline",  # level + short profile
    "centre",  # the point forecast
    "counting",  # the counting variance expected
    "scale",  # the error's usual standard deviation
    ("phase", np.int64),  # the part of the short cycle that it is for
)
ERROR_STATISTICS = seasons.record_type(  # running means for one horizon; from `bias` on, of standard scores
    "seen",
    "excess",  # variance beyond counting noise
    "dispersion",  # shrinks the sum of the two, as where recorded devices are steadier than Poisson's
    "bias",
    "mean_size",  # absolute value
    "recent_size",
    "upper_tail",  # excess over 1.5
    "lower_tail",
    ("size_by_phase", float, _PHASES),
)
NO_ERRORS_YET = (0, _FIRST_VARIANCE, 1, 0, HALF_NORMAL, HALF_NORMAL, _NORMAL_TAIL, _NORMAL_TAIL, HALF_NORMAL)


class PointForecasts(NamedTuple):
    """Forecasts of log(rate + offset) and what was known when they were made, a row for each window they precede."""

    forecasts: Records  # (rows, horizons) of FORECAST
    errors: Records  # (rows, horizons) of ERROR_STATISTICS
    states: Records  # (rows, 1) of STATE
    recent: Records  # (rows, LAGS) of WINDOW, latest first

    @classmethod
    def empty(cls, rows: int, horizons: int = HORIZON) -> "PointForecasts":
        columns = ((horizons, FORECAST), (horizons, ERROR_STATISTICS), (1, seasons.STATE), (LAGS, seasons.WINDOW))
        return cls(*(np.empty((rows, width), dtype) for width, dtype in columns))

    def rates(self, logs: Floats) -> Floats:
        """Undo log(rate + offset), for an array with these rows."""
        states = self.states.reshape(-1, *[1] * (logs.ndim - 1))
        capped = np.minimum(logs, states["highest"] + math.log(_MOST_GROWTH))
        rates: Floats = np.maximum(np.exp(capped) - states["offset"], 0.0)
        return rates


@formula
def counting_variance(log: float, offset: float, exposure: float) -> float:
    """The variance of log(rate + offset), where rate × exposure is a Poisson count."""
    shifted = max(math.exp(min(log, 300.0)), offset)
    return (shifted - offset + 0.25 / exposure) / (exposure * (shifted * shifted))


@formula
def error_variance(errors: Record, counting: float) -> float:
    """The variance of one horizon's error, where `counting` of it would be counting noise."""
    return max(errors.dispersion * (counting + max(errors.excess, 0.0)), LEAST_VARIANCE)  # type: ignore[no-any-return]


@formula
def learn_errors(errors: Record, phase: int, error: float, counting: float, usual_counting: float) -> float:
    """Take an error into its horizon's statistics, and return its standard score."""
    scale, excess = math.sqrt(error_variance(errors, counting)), max(errors.excess, 0.0)
    score, errors.seen = error / scale, errors.seen + 1.0
    gain, slow = max(2.0 / (errors.seen + 3.0), _ERROR_GAIN), max(1.0 / (errors.seen + 20.0), _ERROR_GAIN / 2.0)
    believed, size = clip(error, 3.0 * scale), min(abs(score), 6.0)
    square, precision = believed * believed, (usual_counting + excess) / (counting + excess)
    errors.excess += gain * min(precision * precision, 1.5) * (square - counting - errors.excess)
    dispersion = errors.dispersion + gain / 2.0 * (min(square / (counting + excess), OUTLIER) - errors.dispersion)
    errors.dispersion = min(dispersion, 1.0)
    errors.bias += 0.02 * (clip(score, OUTLIER) - errors.bias)
    errors.mean_size += slow * (size - errors.mean_size)
    errors.recent_size += 0.06 * (size - errors.recent_size)
    errors.upper_tail += slow * (min(max(score - 1.5, 0.0), OUTLIER) - errors.upper_tail)
    errors.lower_tail += slow * (min(max(-score - 1.5, 0.0), OUTLIER) - errors.lower_tail)
    errors.size_by_phase[phase] += 0.05 * (size - errors.size_by_phase[phase])
    return score


@formula
def learn_weights(kalman: Floats, terms: Floats, error: float, variance: float) -> None:
    """A Kalman update towards weights · terms = `error`, in which an outlier counts as a noisier observation.

    The rows of `kalman` are the weights' covariance matrix, then the weights, then scratch space for the gain.
    """
    count = kalman.shape[1]
    weights, gain = kalman[count], kalman[count + 1]
    for row in range(count):
        error -= weights[row] * terms[row]
        gain[row] = 0.0
    for row in range(count):
        term = terms[row]
        for column in range(count):
            gain[column] += kalman[row, column] * term
    total = 0.8 * variance + 0.2 * (error * error)
    for row in range(count):
        total += gain[row] * terms[row]
    for row in range(count):
        share = gain[row] / total
        weights[row] += share * error
        for column in range(count):
            kalman[row, column] -= share * gain[column]
        kalman[row, row] += _WEIGHT_DRIFT


@formula
def set_profile_terms(
    terms: Record, state: Record, windows: Records, short: Records, long: Records, now: int, target: int
) -> None:
    """Fill in the six terms that describe the window `target`, as known after the window `now`."""
    period, long_period = state.period, state.long_period
    terms.short_profile = short_mean = short[seasons.same_phase(target, now + period, period)].mean_log
    terms.short_smoothing = short[seasons.same_phase(target, now + period - state.reach, period)].smooth - short_mean
    long_mean = long[seasons.same_phase(target, now + long_period, long_period)].mean_log
    long_smooth = long[seasons.same_phase(target, now + long_period - state.reach, long_period)].smooth
    terms.long_effect = (long_mean - short_mean) * state.has_long
    terms.long_smoothing = (long_smooth - long_mean) * state.has_long
    terms.pooling_effect = (windows[target].pooled - long_mean) * state.has_long
    terms.seasonal_residual = 0.0
    if now - PAD >= 2 * period > 2:
        residual = windows[seasons.same_phase(target - period, now, period)].residual
        terms.seasonal_residual = clip(residual, OUTLIER * state.residual_std)


@formula
def set_last_window_terms(terms: Record, state: Record, residual: float, unusual_noise: float) -> None:
    """Move on the terms that all horizons share. The profile terms must describe the last window."""
    terms.residual = residual
    terms.fast_residual += 0.3 * (residual - terms.fast_residual)
    terms.slow_residual += 0.06 * (clip(residual, OUTLIER * state.residual_std) - terms.slow_residual)
    terms.noisy_residual = unusual_noise * (residual - terms.fast_residual)
    terms.fast_long_effect += 0.3 * (terms.long_effect - terms.fast_long_effect)
    terms.fast_pooling_effect += 0.3 * (terms.pooling_effect - terms.fast_pooling_effect)
    terms.last_long_effect, terms.last_pooling_effect = terms.long_effect, terms.pooling_effect
    terms.last_short_profile, terms.last_seasonal_residual = terms.short_profile, terms.seasonal_residual
    terms.last_short_smoothing, terms.last_long_smoothing = terms.short_smoothing, terms.long_smoothing


@lean_kernel
def _run(
    state: Record,
    windows: Records,
    short: Records,
    long: Records,
    distances: Floats,
    kalman: Floats,
    errors: Records,
    shared: Record,
    pending: Records,
    pending_terms: Floats,
    expected_exposures: Floats,
    out: PointForecasts,
    stop: int,
) -> None:
    """The pass over the windows, on the arrays that `regress` allocates.

    `pending` holds the forecasts that await their outcome, by horizon and by window modulo `HORIZON`.
    `pending_terms` is the same memory as plain numbers. `shared` carries the terms that all horizons share.
    """
    period, long_period, reach, offset, measured = state.period, state.long_period, state.reach, state.offset, 0.0
    horizons = expected_exposures.shape[1]
    for now in range(PAD, stop):
        window, slot, std = windows[now], now % HORIZON, 0.0
        state.counting = counting = counting_variance(pending[0, slot].centre, offset, window.exposure)
        window.residual = 0.9 * windows[now - 1].residual
        # Learn from the forecasts that were made for this window.
        if not math.isnan(window.log):
            measured, state.highest = measured + 1.0, max(state.highest, window.log)
            state.usual_counting += max(1.0 / measured, _ERROR_GAIN) * (counting - state.usual_counting)
            window.familiar = period == 1 or short[now].seen > 0.0
            for step in range(horizons):
                if window.familiar and windows[now - step - 1].familiar:
                    due = pending[step, slot]
                    noise = counting_variance(due.centre, offset, window.exposure)
                    variance = error_variance(errors[step], noise)
                    learn_weights(kalman[step], pending_terms[step, slot], window.log - due.baseline, variance)
                    score = learn_errors(errors[step], due.phase, window.log - due.centre, noise, state.usual_counting)
                    window.score = score if step == 0 else window.score
            window.residual = window.log - state.level - short[now].mean_log
            usual = state.residual_std * state.residual_std
            std = math.sqrt(max(max(usual + counting - state.usual_counting, usual / 2.0), LEAST_VARIANCE))

        # Learn the profiles and the level.
        value, most = window.log - state.level, 0.75 * OUTLIER * std
        if period > 1:
            seasons.learn_profile(short, now, period, value, most, seasons.SHORT_GAIN)
        if long_period > period:
            seasons.learn_profile(long, now, long_period, value, most, seasons.LONG_GAIN)
        for later in (now + period, now + long_period):
            if long[later].seen == 0.0:
                long[later].mean_log = short[now + period].mean_log
        seasons.smooth_profile(short, now + period - reach, reach)
        seasons.smooth_profile(long, now + long_period - reach, reach)
        windows[now + HORIZON].pooled = seasons.pooled_profile(state, long, distances, now)
        if window.familiar:
            age = state.level_age
            seasons.learn_level(state, windows, now, window.residual + short[now].mean_log - long[now].mean_log, std)
            if state.level_age != age + 1.0:  # it jumped, so the running means are of another level
                shared.fast_residual = shared.slow_residual = 0.0

        # Forecast each horizon.
        state.has_long = long_period > period and now - PAD >= long_period + reach
        excess, state.next_variance = max(errors[0].excess, 0.0), error_variance(errors[0], counting)
        state.counting_share = counting / (counting + excess)
        unusual_noise = state.counting_share - state.usual_counting / (state.usual_counting + excess)
        set_profile_terms(shared, state, windows, short, long, now, now)
        set_last_window_terms(shared, state, window.residual, unusual_noise)
        shared.previous_residual = windows[now - 1].residual
        shared.previous_long_effect = (long[now - 1].mean_log - short[now - 1].mean_log) * state.has_long
        row = now - stop + len(expected_exposures)
        for step in range(horizons):
            target = now + step + 1
            slot = target % HORIZON
            pending[step, slot] = shared
            made = pending[step, slot]
            set_profile_terms(made, state, windows, short, long, now, target)
            made.baseline = centre = state.level + made.short_profile
            for term in range(kalman.shape[2]):
                centre += kalman[step, -2, term] * pending_terms[step, slot, term]
            made.centre = max(centre, math.log(offset))
            made.phase = (target - PAD) % period * (period if period < _PHASES else _PHASES) // period
            if row >= 0:
                made.counting = noise = counting_variance(made.centre, offset, expected_exposures[row, step])
                made.scale = math.sqrt(max(error_variance(errors[step], noise), error_variance(errors[0], noise) / 2.0))
                out.forecasts[row, step], out.errors[row, step], out.states[row, 0] = made, errors[step], state
        for lag in range(LAGS if row >= 0 else 0):
            out.recent[row, lag] = windows[now - lag]


def new_state(cycles: Cycles, level: float, offset: float) -> Record:
    """The state before the first window. `level` is the first cycle's mean."""
    state, short = np.zeros(1, seasons.STATE)[0], cycles.short
    state["period"], state["long_period"], state["reach"] = *cycles, min(short // 2, 1 + short // 40)
    state["level"] = state["former_level"] = state["highest"] = level
    state["level_age"], state["residual_std"], state["offset"] = short - 1, math.sqrt(_FIRST_VARIANCE), offset
    return state


@cache
def _prior() -> Floats:
    """Each horizon's Kalman filter before any window, laid out as `learn_weights` takes it."""
    kalman = np.tile(_PRIOR_VARIANCE * np.eye(len(TERMS) + 2, len(TERMS)), (HORIZON, 1, 1))
    powers, fading = np.ones((1, 2)), np.array([0.8, 0.9])
    while len(powers) < HORIZON:  # fading ** step, by squaring, which rounds alike on every platform
        powers, fading = np.vstack([powers, powers * fading]), fading * fading
    kalman[:, -2, :2] = (0.3, 0.2) * powers[:HORIZON]  # the weights of `residual` and `fast_residual`
    return kalman


def regress(state: Record, logs: Floats, exposures: Floats, expected_exposures: Floats, out: PointForecasts) -> None:
    """Fill `out` with the forecasts made after each of the last `len(expected_exposures)` windows.

    `logs` holds log(rate + offset), and NaN where the rate is unknown. `state` comes from `new_state`.
    """
    stop, long_period = PAD + len(logs), state["long_period"]
    windows = np.zeros(stop + PAD, seasons.WINDOW)
    windows["log"][PAD:stop], windows["exposure"][PAD:stop] = logs, exposures
    short, long = np.zeros((2, stop + long_period + PAD), seasons.PROFILE)
    errors, distances = np.array([NO_ERRORS_YET] * HORIZON, ERROR_STATISTICS), np.zeros(long_period // state["period"])
    shared, pending = np.zeros(1, FORECAST)[0], np.zeros((HORIZON, HORIZON), FORECAST)
    pending["centre"], terms = state["level"], pending.view(float).reshape(HORIZON, HORIZON, -1)
    kalman, expected = _prior().copy(), np.ascontiguousarray(expected_exposures, float)
    _run(state, windows, short, long, distances, kalman, errors, shared, pending, terms, expected, out, stop)
