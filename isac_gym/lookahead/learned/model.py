"""The learned look-ahead's network, which trains in torch and runs on NumPy."""

from collections.abc import Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from isac_gym.lookahead.error_quantiles import LEVELS, MEDIAN
from isac_gym.lookahead.learned import inputs
from isac_gym.lookahead.learned.inputs import RECENT_STEPS, Inputs, Periods
from isac_gym.lookahead.seasons import HORIZON
from isac_gym.lookahead.usual_load import FLOOR_SHARE
from isac_gym.support.arrays import Floats, Floats32
from isac_gym.world.load_record import nearby_sites

_MOST_GROWTH = 30.0  # no quantile lies further above the highest value seen
# Sums the gaps between quantiles outwards from the median.
_OUTWARDS = np.array(
    [[(MEDIAN < gap <= level) - (level <= gap < MEDIAN) for level in range(len(LEVELS))] for gap in range(len(LEVELS))],
    np.float32,
)


def layer_shapes(given: Inputs, width: int) -> dict[str, tuple[int, int]]:
    """Each layer's (inputs, outputs). "past" and "summary" run once per forecast, the others per window ahead."""
    (past, ahead, guesses), narrow = (part.shape[-1] for part in given[:3]), width // 3
    return {
        "past": (past, width),
        "summary": (width, width),
        "by_horizon": (width, narrow),
        "ahead": (ahead, narrow),
        "joint": (narrow, narrow),
        "last": (narrow, len(LEVELS) + guesses),
    }


def network(given: Inputs, weights: Mapping[str, Any], library: ModuleType) -> Any:
    """Run the network, and return quantiles of the log load, shape (batch, HORIZON, len(LEVELS)).

    `library` is NumPy or torch. The median is the profile, plus a learned offset and a weighted sum of `given.guesses`.
    """

    def layer(name: str, values: Any) -> Any:
        return values @ weights[name] + weights[f"{name}_bias"]

    summary = layer("past", given.past).clip(0, None)
    summary = summary + layer("summary", summary).clip(0, None)
    hidden = (layer("by_horizon", summary)[:, None] + layer("ahead", given.ahead)).clip(0, None)
    outputs = layer("last", hidden + layer("joint", hidden).clip(0, None))
    median = given.profile + outputs[..., MEDIAN] + (outputs[..., len(LEVELS) :] * given.guesses).sum(-1)
    return median[..., None] + library.exp(outputs[..., : len(LEVELS)].clip(-5, 4) - 2.3) @ library.asarray(_OUTWARDS)


@dataclass(frozen=True, eq=False)
class LearnedForecast:
    """A trained network. `periods` are those of its training data, and serve for a load without dates."""

    weights: Mapping[str, Floats32]
    periods: Periods

    def log_quantiles(self, given: Inputs) -> Floats32:
        return np.asarray(network(given, self.weights, np))

    def quantiles(
        self, past: Floats, site: int, time: Any, step: Any, rows: int = 1, horizons: int = HORIZON
    ) -> Floats:
        """A site's quantiles in its units, shape (rows, horizons, len(LEVELS)); NaN if it has had no load.

        `past` has shape (steps, sites), and ends just before `time`. The last forecast is for the windows from then
        on, and each earlier one was made a step sooner.
        """
        columns = nearby_sites(site, past.shape[1])
        logs, means = inputs.site_logs(past[:, columns])
        site, length = site - columns.start, RECENT_STEPS + rows - 1 + HORIZON
        periods = self.periods
        if isinstance(time, pd.Timestamp):  # steps follow the wall clock
            time, periods = time.tz_localize(None), Periods.of_step(step)
        coming = np.full((HORIZON, logs.shape[1]), np.nan, np.float32)
        (table,) = inputs.channels(np.vstack([logs, coming]), periods, length, slice(site, site + 1))
        clocks, made = inputs.clock(time - (rows - 1) * step, step, rows + HORIZON), np.arange(rows)
        found = self.log_quantiles(inputs.inputs_at(table, clocks, RECENT_STEPS + made, made, np.arange(horizons)))
        highest = np.fmax.reduce(logs[:, site], initial=0) + np.log(_MOST_GROWTH)
        scale = means[site] if means[site] > 0 else np.nan
        return np.asarray(np.maximum(np.exp(np.minimum(found, highest), dtype=float) - FLOOR_SHARE, 0) * scale)
