"""The guard: a weighted mean of several forecasts of a parameter, favouring those that have lately erred least.

The forecasts are the frozen one, the refitted one, the last value and, except for σ, the look-ahead's regression. μ is
then set to give the same c(D̂) as λ_U, because μ and σ err together.

With the guard, λ's forecaster learns from all of a load history's training rows (the LSTM from 1,024 examples), and
rows before an episode count towards its scaling. Built-in forecasters also read the values one cycle ago, where a cycle
is longer than K0.
"""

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
