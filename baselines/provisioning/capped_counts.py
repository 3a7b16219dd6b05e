"""The expected part of a random count that fits under a cap, such as the targets that a device or an AP can track."""

import math

import numpy as np
from scipy.special import gammaincc

from isac_gym.support.arrays import Floats
from isac_gym.support.compiled import formula

_SKEWS, _ROWS_PER_ROOT = 96, 32
_LOWEST_Z, _STEPS_PER_Z, _STEPS = -5.0, 16, 18 * 16
_SUPPORT = 48
_LEAST_DISPERSION = 0.1


def _excess_table() -> Floats:
    """E max(0, Y − z) for a standardised gamma variable Y. Rows are evenly spaced in the root of its skew."""
    shape = 4 / ((np.arange(_SKEWS)[:, None] + 0.5) / _ROWS_PER_ROOT) ** 4
    z = _LOWEST_Z + np.arange(_STEPS + 2) / _STEPS_PER_Z
    level = shape + z * np.sqrt(shape)
    above = np.maximum(level, 0)
    return np.asarray((shape * gammaincc(shape + 1, above) - level * gammaincc(shape, above)) / np.sqrt(shape))


# Looking up this table is most of a planner's time, so it is packed for speed. An entry holds the values at both ends
# of its step, as two 32-bit multiples of _UNIT. Caps beyond the last step with any excess are not looked up.
_UNIT = 3e-9
_IN_UNITS = np.rint(_excess_table() / _UNIT).astype(np.int64)
_EXCESS = _IN_UNITS[:, :-1] << 32 | _IN_UNITS[:, 1:]
_LAST_STEPS = np.minimum(np.count_nonzero(_IN_UNITS, axis=1), _STEPS).astype(float)


@formula
def add_served_share(
    mean: float, dispersion: float, third_ratio: float, caps: Floats, weight: float, totals: Floats
) -> None:
    """Add `weight` × E min(X, cap)/E X to `totals`, for each of the ascending `caps`.

    The count X is approximated by the shifted gamma variable with the same first three moments. `dispersion` is its
    variance ÷ its mean, and `third_ratio` its third cumulant ÷ its variance. Poisson has 1 and 1.
    """
    spread = math.sqrt(mean * max(dispersion, _LEAST_DISPERSION))
    skew = min(int(math.sqrt(max(third_ratio, 0.0) / spread) * _ROWS_PER_ROOT), _SKEWS - 1)
    excess, steps_per_unit, start = _EXCESS[skew], _STEPS_PER_Z / spread, mean + _LOWEST_Z * spread
    most_per_cap, scale = min(1.0, 1 / mean), _UNIT * spread / mean  # P(X ≥ 1) is at most E X
    last_step, looked_up = _LAST_STEPS[skew], 0
    while looked_up < len(caps) and (caps[looked_up] - start) * steps_per_unit < last_step:
        looked_up = min(looked_up + 16, len(caps))
    for place in range(looked_up):
        step = min(max((caps[place] - start) * steps_per_unit, 0.0), last_step)
        whole = np.int32(step)
        ends = excess[np.uint32(whole)]
        before, after = float(np.int32(ends >> 32)), float(np.int32(ends))
        lost = scale * (before + (step - whole) * (after - before))
        totals[place] += weight * max(min(1 - lost, caps[place] * most_per_cap), 0.0)
    served = max(1 - scale * (excess[int(last_step)] >> 32), 0.0)
    for ample in range(np.uint64(looked_up), np.uint64(len(caps))):
        totals[ample] += weight * min(served, caps[ample] * most_per_cap)


@formula
def cell_size_weights(means: Floats, weights: Floats, dispersion: float) -> tuple[Floats, Floats]:
    """The device counts n that a cell may have, and a weight for each.

    For any function f, Σ weight × f(n) is the mean of E f(n)/E n over the possible windows, whose mean counts are
    `means` and whose chances are `weights`. In a window n is binomial, Poisson or negative binomial, as its dispersion
    is below, at or above 1.
    """
    dispersion = max(dispersion, _LEAST_DISPERSION)
    fewest = int(max(means[0] - 6 * math.sqrt(means[0] * dispersion), 0.0))
    most = means[-1] + 6 * math.sqrt(means[-1] * dispersion) + 3 * dispersion
    stride = int((most - fewest) / (_SUPPORT - 2)) + 1
    sizes, mixed, own = np.empty(_SUPPORT), np.zeros(_SUPPORT), np.empty(_SUPPORT)
    for place in range(_SUPPORT):
        sizes[place] = fewest + stride * place
    for window in range(len(means)):
        mean, reach = means[window], 6 * math.sqrt(means[window] * dispersion)
        chance, devices = 1.0, 0.0
        for place in range(_SUPPORT):
            own[place] = 0.0
        for n in range(max(int(mean - reach), fewest), int(mean + reach + 3 * dispersion) + 1):
            place, beyond = divmod(n - fewest, stride)
            own[place] += chance * (1 - beyond / stride)
            own[place + 1] += chance * beyond / stride
            devices += chance * n
            chance *= max(mean + n * (dispersion - 1), 0.0) / (dispersion * (n + 1))
        for place in range(_SUPPORT if devices > 0 else 0):
            mixed[place] += weights[window] * own[place] / devices
    return sizes, mixed
