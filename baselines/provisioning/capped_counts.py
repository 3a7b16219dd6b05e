"""How much of a random count fits under a cap."""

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


_EXCESS = _excess_table()


@formula
def add_served_share(
    mean: float, dispersion: float, third_ratio: float, caps: Floats, weight: float, totals: Floats
) -> None:
    """Add `weight` × E min(X, cap)/E X for each cap, taking X as the shifted gamma with its first three moments.

    `dispersion` is its variance ÷ its mean, and `third_ratio` its third cumulant ÷ its variance. Poisson has 1 and 1.
    """
    spread = math.sqrt(mean * max(dispersion, _LEAST_DISPERSION))
    excess = _EXCESS[min(int(math.sqrt(max(third_ratio, 0.0) / spread) * _ROWS_PER_ROOT), _SKEWS - 1)]
    steps_per_unit, start = _STEPS_PER_Z / spread, mean + _LOWEST_Z * spread
    most_per_cap, scale = min(1.0, 1 / mean), spread / mean  # X is at least 1 no more often than its mean
    for place in range(len(caps)):
        step = min(max((caps[place] - start) * steps_per_unit, 0.0), _STEPS)
        whole = np.uint64(step)
        lost = scale * (excess[whole] + (step - whole) * (excess[whole + np.uint64(1)] - excess[whole]))
        totals[place] += weight * max(min(1 - lost, caps[place] * most_per_cap), 0.0)


@formula
def cell_size_weights(means: Floats, weights: Floats, dispersion: float) -> tuple[Floats, Floats]:
    """A cell's device counts n, and weights such that Σ weight × f(n) is the windows' mean E f(n)/E n.

    In a window n is binomial, Poisson or negative binomial, as its dispersion is below, at or above 1.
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
