"""Checks the forecast that a user's look-ahead returns."""

from typing import Any

import numpy as np

from isac_gym.episodes.briefing import Briefing
from isac_gym.lookahead.forecast import HORIZON, LEVELS, MEDIAN, Ahead
from isac_gym.support.arrays import Floats
from isac_gym.support.errors import InputError

_MOST_GROWTH = 1000.0  # of a median, over the highest density so far


def checked_ahead(given: Any, briefing: Briefing) -> Ahead:
    """A copy of a forecast in float64, or an error that says what is wrong with it."""
    if not isinstance(given, Ahead):
        raise InputError(
            f"look_ahead must return an isac_gym.Ahead, not a {type(given).__name__}. To keep the usual targets, "
            "return briefing.ahead._replace(device_density_per_m2=...)."
        )
    ahead = Ahead(*map(_checked_quantiles, Ahead._fields, given))
    highest = max(briefing.estimates[:, 0].max(), briefing.rules.observations.typical.device_density_per_m2)
    if (median := ahead.device_density_per_m2[:, MEDIAN].max()) > _MOST_GROWTH * highest:
        raise InputError(
            f"look_ahead forecasts {median:.3g} devices per m², where the most so far is {highest:.3g}. If that is in "
            "the file's units, multiply it by briefing.load.density_per_unit."
        )
    return ahead


def _checked_quantiles(name: str, values: Any) -> Floats:
    try:
        quantiles = np.array(values.detach() if hasattr(values, "detach") else values, dtype=np.float64, order="C")
    except (TypeError, ValueError):
        raise InputError(f"look_ahead's {name} must be an array of numbers.") from None
    if quantiles.shape != (HORIZON, len(LEVELS)):
        raise InputError(
            f"look_ahead's {name} has shape {quantiles.shape}. It needs {HORIZON} rows, one for each window from the "
            f"coming one, and a column for each of the levels {LEVELS}."
        )
    if not np.isfinite(quantiles).all():
        raise InputError(f"look_ahead's {name} holds NaN or infinity. Note that briefing.load.past is NaN in gaps.")
    if quantiles.min() < 0:
        raise InputError(f"look_ahead's {name} has a negative quantile, {quantiles.min():.3g}. Clip them at 0.")
    if (falling := (np.diff(quantiles) < -1e-6 * quantiles[:, 1:]).any(axis=1)).any():
        raise InputError(f"look_ahead's {name} falls as the level rises, in row {falling.argmax()}. Sort each row.")
    return np.maximum.accumulate(quantiles, axis=1)
