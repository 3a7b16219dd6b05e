"""What the features of a site's usual load, and of the other sites' load, have in common.

Three readers make such features, and stored agents depend on each exactly as it is:

- Provisioning-v1's observation, in `tasks.provisioning.v1.load_entries`, averages the square roots of earlier loads.
- The learned look-ahead, in `lookahead.learned.inputs`, averages their logarithms.
- Provisioning-v0's `LoadObservation`, in `agents.wrappers.load_features`, compares loads with last week's mean.

So their formulas differ, and they share only the spans, weights and means below, and `world.clock`.
"""

import math
from typing import Any

import numpy as np

from isac_gym.support.arrays import Array
from isac_gym.support.compiled import formula

USUAL_WEEKS = 12  # earlier weeks whose same step makes the usual load
RECENT_WEEKS = 3  # the latest of those, which show whether the usual load has moved
USUAL_DAYS = 7  # earlier days that make the usual load where there is no earlier week
FLOOR_SHARE = 0.04  # of a site's mean, added before a logarithm is taken so that it stays tame in empty hours

_LEAST_CORRELATION = 0.1
_SIMILARITY_POWER = 6


@formula
def similarity(correlation: Any) -> Any:
    """Another site's weight among the similar sites. It grows steeply with that site's correlation with this one."""
    return np.maximum(correlation, _LEAST_CORRELATION) ** _SIMILARITY_POWER


def known_mean(values: Array) -> Array:
    """The mean along the first axis of the values that are not NaN, or NaN where there are none."""
    table = values.reshape(len(values), math.prod(values.shape[1:]))
    ones = np.ones(len(table), values.dtype)
    totals = ones @ table
    counts = np.full(table.shape[1], len(table), values.dtype)
    has_gaps = np.isnan(totals)
    if has_gaps.any():  # most columns have none, and are summed much more quickly
        with_gaps = table[:, has_gaps]
        known = ~np.isnan(with_gaps)
        totals[has_gaps] = ones @ np.where(known, with_gaps, 0)
        counts[has_gaps] = ones @ known
    with np.errstate(invalid="ignore"):
        return np.asarray(totals / counts).reshape(values.shape[1:])


def known_or(values: Array, other: Any) -> Array:
    """The values, with `other` in place of each NaN."""
    return np.where(np.isnan(values), other, values)
