"""Point forecasts of a rate's logarithm, made in one pass over the windows, with a regression for each horizon.

A forecast is the level, plus the short profile, plus a weighted sum of `TERMS`. `seasons` keeps the level and profiles.
The weights are the state of a Kalman filter.
An error's variance is the counting noise at the forecast load, plus what that horizon's errors have shown beyond it.

A *gain* is the share of a new value that a running mean takes in. A *score* is an error in standard deviations.
The error network's shipped weights were fitted with the constants below, and stored agents depend on them.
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

# The Kalman filters:
_WEIGHTS_ROW = len(TERMS)  # of a filter's array, below the rows of its covariance matrix
_PRIOR_VARIANCE = 0.08  # of each weight
_WEIGHT_DRIFT = 2e-6  # added to that variance in each window
_PRIOR_WEIGHTS = (0.3, 0.2)  # of `residual` and `fast_residual`, one window ahead; all others start at 0
_PRIOR_FADING = (0.8, 0.9)  # the factor on those two for each further window
_USUAL_NOISE, _OWN_NOISE = 0.8, 0.2  # the shares of the usual variance and of its own square in an error's noise

# The terms:
_FAST_GAIN, _SLOW_GAIN = 0.3, 0.06
_UNMEASURED_FADING = 0.9  # the share of the last residual that a window without a measurement keeps
_PHASES_PER_REACH = 40  # a smoothed profile takes in one more neighbour on each side for so many phases
_PROFILE_OUTLIER = 0.75 * OUTLIER  # standard deviations; a profile believes no more of a surprise than this

# The errors' statistics:
_ERROR_GAIN = 0.005  # the least gain of a variance
_BIAS_GAIN, _RECENT_GAIN, _PHASE_GAIN = 0.02, 0.06, 0.05
_BELIEVED_SCORE = 3.0  # a variance learns no more from a larger error
_LARGEST_SIZE = 6.0  # nor does a mean absolute score
_MOST_PRECISION_WEIGHT = 1.5  # for an error that has less counting noise than usual
_TAIL_SCORE = 1.5  # where a tail begins
_NORMAL_TAIL = 0.03  # the mean excess of a standard normal over that
_FIRST_VARIANCE = 0.01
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
    "upper_tail",  # excess over `_TAIL_SCORE`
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
    scale = math.sqrt(error_variance(errors, counting))
    errors.seen += 1.0
    _learn_variance(errors, clip(error, _BELIEVED_SCORE * scale), counting, usual_counting)
    score = error / scale
    _learn_scores(errors, phase, score)
    return score


@formula
def _learn_variance(errors: Record, error: float, counting: float, usual_counting: float) -> None:
    """Move `excess` and `dispersion` towards what an error shows. One with more counting noise counts for less."""
    gain = max(2.0 / (errors.seen + 3.0), _ERROR_GAIN)
    excess = max(errors.excess, 0.0)
    square = error * error
    precision = (usual_counting + excess) / (counting + excess)
    errors.excess += gain * min(precision * precision, _MOST_PRECISION_WEIGHT) * (square - counting - errors.excess)
    dispersion = min(square / (counting + excess), OUTLIER)
    errors.dispersion = min(errors.dispersion + gain / 2.0 * (dispersion - errors.dispersion), 1.0)


@formula
def _learn_scores(errors: Record, phase: int, score: float) -> None:
    """Move the running means of the scores, of their sizes and of their tails."""
    gain = max(1.0 / (errors.seen + 20.0), _ERROR_GAIN / 2.0)
    size = min(abs(score), _LARGEST_SIZE)
    errors.bias += _BIAS_GAIN * (clip(score, OUTLIER) - errors.bias)
    errors.mean_size += gain * (size - errors.mean_size)
    errors.recent_size += _RECENT_GAIN * (size - errors.recent_size)
    errors.upper_tail += gain * (min(max(score - _TAIL_SCORE, 0.0), OUTLIER) - errors.upper_tail)
    errors.lower_tail += gain * (min(max(-score - _TAIL_SCORE, 0.0), OUTLIER) - errors.lower_tail)
    errors.size_by_phase[phase] += _PHASE_GAIN * (size - errors.size_by_phase[phase])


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
    total = _USUAL_NOISE * variance + _OWN_NOISE * (error * error)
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
    """Update the terms that all horizons share. `set_profile_terms` must just have described the last window."""
    terms.residual = residual
    terms.fast_residual += _FAST_GAIN * (residual - terms.fast_residual)
    terms.slow_residual += _SLOW_GAIN * (clip(residual, OUTLIER * state.residual_std) - terms.slow_residual)
    terms.noisy_residual = unusual_noise * (residual - terms.fast_residual)
    terms.fast_long_effect += _FAST_GAIN * (terms.long_effect - terms.fast_long_effect)
    terms.fast_pooling_effect += _FAST_GAIN * (terms.pooling_effect - terms.fast_pooling_effect)
    terms.last_long_effect, terms.last_pooling_effect = terms.long_effect, terms.pooling_effect
    terms.last_short_profile, terms.last_seasonal_residual = terms.short_profile, terms.seasonal_residual
    terms.last_short_smoothing, terms.last_long_smoothing = terms.short_smoothing, terms.long_smoothing


class _Series(NamedTuple):
    """What the pass keeps for each window, and the profiles that `seasons` learns from it.

    Attributes:
        windows: records of `seasons.WINDOW`.
        short, long: records of `seasons.PROFILE`, for the short and the long cycle.
        distances: how unlike the present short cycle is each of the others in the long one.
    """

    windows: Records
    short: Records
    long: Records
    distances: Floats


class _Horizons(NamedTuple):
    """What the pass keeps for each horizon.

    Attributes:
        kalman: each horizon's filter, laid out as `learn_weights` takes it.
        errors: records of `ERROR_STATISTICS`.
        pending: the forecasts that await their outcome, by horizon and by their window modulo `HORIZON`.
        pending_terms: the same memory as plain numbers, of which the first are the `TERMS`.
    """

    kalman: Floats
    errors: Records
    pending: Records
    pending_terms: Floats


@formula
def _learn_from_outcome(state: Record, windows: Records, horizons: _Horizons, count: int, now: int) -> None:
    """Update the first `count` horizons' weights and errors from the forecasts that were made for the window `now`."""
    window = windows[now]
    slot = now % HORIZON
    for step in range(count):
        made_after = windows[now - step - 1]
        if not made_after.familiar:
            continue
        forecast = horizons.pending[step, slot]
        errors = horizons.errors[step]
        noise = counting_variance(forecast.centre, state.offset, window.exposure)
        terms = horizons.pending_terms[step, slot]
        learn_weights(horizons.kalman[step], terms, window.log - forecast.baseline, error_variance(errors, noise))
        score = learn_errors(errors, forecast.phase, window.log - forecast.centre, noise, state.usual_counting)
        if step == 0:
            window.score = score


@formula
def _take_measurement(state: Record, series: _Series, measured_windows: float, now: int) -> float:
    """Take in a window that was measured, and return the size that its residual would usually have."""
    window = series.windows[now]
    state.highest = max(state.highest, window.log)
    state.usual_counting += max(1.0 / measured_windows, _ERROR_GAIN) * (state.counting - state.usual_counting)
    window.familiar = state.period == 1 or series.short[now].seen > 0.0
    window.residual = window.log - state.level - series.short[now].mean_log
    usual_variance = state.residual_std * state.residual_std
    variance = max(usual_variance + state.counting - state.usual_counting, usual_variance / 2.0)
    return math.sqrt(max(variance, LEAST_VARIANCE))


@formula
def _learn_profiles(state: Record, series: _Series, std: float, now: int) -> None:
    """Update the profiles from the window `now`, whose residual would usually be of size `std`."""
    windows, short, long, distances = series
    period, long_period, reach = state.period, state.long_period, state.reach
    above_level = windows[now].log - state.level
    if period > 1:
        seasons.learn_profile(short, now, period, above_level, _PROFILE_OUTLIER * std, seasons.SHORT_GAIN)
    if long_period > period:
        seasons.learn_profile(long, now, long_period, above_level, _PROFILE_OUTLIER * std, seasons.LONG_GAIN)
    for later in (now + period, now + long_period):
        if long[later].seen == 0.0:  # until the long profile has seen a phase, it is the short one there
            long[later].mean_log = short[now + period].mean_log
    seasons.smooth_profile(short, now + period - reach, reach)
    seasons.smooth_profile(long, now + long_period - reach, reach)
    windows[now + HORIZON].pooled = seasons.pooled_profile(state, long, distances, now)
    state.has_long = long_period > period and now - PAD >= long_period + reach


@formula
def _learn_level(state: Record, series: _Series, shared: Record, std: float, now: int) -> None:
    """Update the level. If it jumps, the residuals' running means start again, since they were of another level."""
    age = state.level_age
    long_residual = series.windows[now].residual + series.short[now].mean_log - series.long[now].mean_log
    seasons.learn_level(state, series.windows, now, long_residual, std)
    has_jumped = state.level_age != age + 1.0
    if has_jumped:
        shared.fast_residual = 0.0
        shared.slow_residual = 0.0


@formula
def _update_shared_terms(state: Record, series: _Series, next_errors: Record, shared: Record, now: int) -> None:
    """Update the terms that describe the window `now` and the one before. `next_errors` are the first horizon's."""
    windows, short, long, _ = series
    excess = max(next_errors.excess, 0.0)
    state.next_variance = error_variance(next_errors, state.counting)
    state.counting_share = state.counting / (state.counting + excess)
    unusual_noise = state.counting_share - state.usual_counting / (state.usual_counting + excess)
    set_profile_terms(shared, state, windows, short, long, now, now)
    set_last_window_terms(shared, state, windows[now].residual, unusual_noise)
    shared.previous_residual = windows[now - 1].residual
    shared.previous_long_effect = (long[now - 1].mean_log - short[now - 1].mean_log) * state.has_long


@formula
def _forecast(state: Record, series: _Series, horizons: _Horizons, shared: Record, step: int, now: int) -> None:
    """Forecast the window that comes `step` + 1 after `now`, and keep that forecast among the pending ones."""
    target = now + step + 1
    slot = target % HORIZON
    horizons.pending[step, slot] = shared
    forecast = horizons.pending[step, slot]
    set_profile_terms(forecast, state, series.windows, series.short, series.long, now, target)
    forecast.baseline = state.level + forecast.short_profile
    centre = forecast.baseline
    for term in range(len(TERMS)):
        centre += horizons.kalman[step, _WEIGHTS_ROW, term] * horizons.pending_terms[step, slot, term]
    forecast.centre = max(centre, math.log(state.offset))  # no rate is negative
    forecast.phase = (target - PAD) % state.period * min(state.period, _PHASES) // state.period


@formula
def _record(
    state: Record, windows: Records, horizons: _Horizons, exposures: Floats, out: PointForecasts, row: int, now: int
) -> None:
    """Copy the forecasts made after the window `now` into a row of `out`, each with the size of its error.

    `exposures` are those that are expected in the windows that are forecast.
    """
    for step in range(len(exposures)):
        forecast = horizons.pending[step, (now + step + 1) % HORIZON]
        forecast.counting = counting_variance(forecast.centre, state.offset, exposures[step])
        own_variance = error_variance(horizons.errors[step], forecast.counting)
        next_variance = error_variance(horizons.errors[0], forecast.counting)
        forecast.scale = math.sqrt(max(own_variance, next_variance / 2.0))
        out.forecasts[row, step] = forecast
        out.errors[row, step] = horizons.errors[step]
    out.states[row, 0] = state
    for lag in range(LAGS):
        out.recent[row, lag] = windows[now - lag]


@lean_kernel
def _run(
    state: Record,
    series: _Series,
    horizons: _Horizons,
    shared: Record,
    expected_exposures: Floats,
    out: PointForecasts,
    stop: int,
) -> None:
    """Learn from each window in turn, and forecast those after it. The last windows' forecasts go into `out`.

    `shared` carries the terms that all horizons have in common.
    """
    recorded_rows, horizon_count = expected_exposures.shape
    measured_windows = 0.0
    for now in range(PAD, stop):
        window = series.windows[now]
        expected_log = horizons.pending[0, now % HORIZON].centre
        state.counting = counting_variance(expected_log, state.offset, window.exposure)

        if math.isnan(window.log):
            window.residual = _UNMEASURED_FADING * series.windows[now - 1].residual
            std = 0.0
        else:
            measured_windows += 1.0
            std = _take_measurement(state, series, measured_windows, now)
        _learn_profiles(state, series, std, now)
        if window.familiar:
            _learn_from_outcome(state, series.windows, horizons, horizon_count, now)
            _learn_level(state, series, shared, std, now)

        _update_shared_terms(state, series, horizons.errors[0], shared, now)
        for step in range(horizon_count):
            _forecast(state, series, horizons, shared, step, now)
        row = now - (stop - recorded_rows)
        if row >= 0:
            _record(state, series.windows, horizons, expected_exposures[row], out, row, now)


def new_state(cycles: Cycles, level: float, offset: float) -> Record:
    """The state before the first window. `level` is the first cycle's mean."""
    state = np.zeros(1, seasons.STATE)[0]
    state["period"] = cycles.short
    state["long_period"] = cycles.long
    state["reach"] = min(cycles.short // 2, 1 + cycles.short // _PHASES_PER_REACH)
    state["level"] = state["former_level"] = state["highest"] = level
    state["level_age"] = cycles.short - 1
    state["residual_std"] = math.sqrt(_FIRST_VARIANCE)
    state["offset"] = offset
    return state


@cache
def _prior() -> Floats:
    """Each horizon's Kalman filter before any window, laid out as `learn_weights` takes it."""
    kalman = np.tile(_PRIOR_VARIANCE * np.eye(len(TERMS) + 2, len(TERMS)), (HORIZON, 1, 1))
    powers, fading = np.ones((1, 2)), np.array(_PRIOR_FADING)
    while len(powers) < HORIZON:  # fading ** step, by squaring, which rounds alike on every platform
        powers, fading = np.vstack([powers, powers * fading]), fading * fading
    kalman[:, _WEIGHTS_ROW, :2] = _PRIOR_WEIGHTS * powers[:HORIZON]
    return kalman


def regress(state: Record, logs: Floats, exposures: Floats, expected_exposures: Floats, out: PointForecasts) -> None:
    """Fill `out` with the forecasts made after each of the last `len(expected_exposures)` windows.

    `logs` holds log(rate + offset), and NaN where the rate is unknown. `state` comes from `new_state`.
    """
    stop = PAD + len(logs)
    windows = np.zeros(stop + PAD, seasons.WINDOW)
    windows["log"][PAD:stop] = logs
    windows["exposure"][PAD:stop] = exposures
    short, long = np.zeros((2, stop + state["long_period"] + PAD), seasons.PROFILE)
    series = _Series(windows, short, long, np.zeros(state["long_period"] // state["period"]))

    errors = np.array([NO_ERRORS_YET] * HORIZON, ERROR_STATISTICS)
    pending = np.zeros((HORIZON, HORIZON), FORECAST)
    pending["centre"] = state["level"]
    horizons = _Horizons(_prior().copy(), errors, pending, pending.view(float).reshape(HORIZON, HORIZON, -1))

    shared = np.zeros(1, FORECAST)[0]
    _run(state, series, horizons, shared, np.ascontiguousarray(expected_exposures, float), out, stop)
