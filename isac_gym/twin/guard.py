"""The guard: a weighted mean of several forecasts of a parameter, favouring those that have lately erred least."""

import numpy as np

from isac_gym.support.arrays import Floats
from isac_gym.support.compiled import kernel

DISCOUNT = 0.97  # of an error, per window
SHARPNESS = 8.0  # a forecast that has erred 10% more gets about half the weight


@kernel
def blend(forecasts: Floats, estimates: Floats, first: int) -> Floats:
    """Σ w_i forecast_i, where w_i ∝ (forecast i's discounted absolute error since window `first`)^−SHARPNESS.

    `forecasts` has a column for each rival and a row for each estimate, plus one for the window after the end.
    """
    rivals = forecasts.shape[1]
    blended, errors = np.empty(len(forecasts)), np.zeros(rivals)
    for window in range(len(forecasts)):
        least, total, weights = errors.min(), 0.0, 0.0
        for rival in range(rivals):
            weight = (least / errors[rival]) ** SHARPNESS if errors[rival] > least else 1.0
            total, weights = total + weight * forecasts[window, rival], weights + weight
        blended[window] = total / weights
        if first <= window < len(estimates):
            for rival in range(rivals):
                errors[rival] = DISCOUNT * errors[rival] + abs(forecasts[window, rival] - estimates[window])
    return blended
