"""How well each weighted mean of the learned quantiles and the usual ones has forecast a site's last rows."""

from typing import Any

import numpy as np

from isac_gym.lookahead.forecast import LEVELS
from isac_gym.lookahead.learned.model import LearnedForecast
from isac_gym.lookahead.rates import Rates
from isac_gym.support.arrays import Floats

SHARES = np.linspace(0, 1, 21)
"""The weights of the learned quantiles that are compared."""

MOST_SCORED, FEWEST_SCORED = 672, 24
_SCORED_HORIZONS = 3


def blend_losses(
    model: LearnedForecast, past: Floats, site: int, time: Any, step: Any, exposure: float, rows: int
) -> Floats | None:
    """The pinball loss of each of `SHARES` on the last `rows` of `past`, or None if too few of them are measured.

    `past` ends just before `time`. A value times `exposure` is a count of device sightings. The losses have a column
    for each forecast, and no unit.
    """
    own = past[:, site]
    if np.isfinite(own[len(own) - rows :]).sum() < FEWEST_SCORED or not np.nanmax(own) > 0:
        return None
    settled, mean = slice(None, 1 - _SCORED_HORIZONS), np.nanmean(own)  # the forecasts whose outcomes are all known
    learned = model.quantiles(past[:-1], site, time - step, step, rows, _SCORED_HORIZONS)[settled]
    rates = Rates(own[:-1], np.full(len(own) - 1, exposure))
    usual = rates.quantiles(np.full((rows, _SCORED_HORIZONS), exposure))[settled]
    outcomes = np.lib.stride_tricks.sliding_window_view(own[-rows:], _SCORED_HORIZONS)
    blends = usual + SHARES[:, None, None, None] * (np.nan_to_num(learned) - usual)
    # Square roots weigh busy and quiet hours about as a plan's cost does.
    misses = np.sqrt(outcomes[..., None] / mean + 0.1) - np.sqrt(blends / mean + 0.1)
    losses = np.nansum(misses * (np.array(LEVELS) - (misses < 0)), axis=-1)
    return np.asarray(losses @ (1 / (1 + np.arange(_SCORED_HORIZONS))))
