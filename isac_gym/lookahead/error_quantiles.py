"""Turns the regression's features into quantiles of its error, with a small fitted network.

How a forecast errs depends on the moment: a burst that is building goes on, one outlier may be a jump or nothing, and
a short history says little. The network has learnt such things from synthetic loads, in `agents.building.lookahead`.
"""

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
from safetensors.numpy import load_file

from isac_gym.support.arrays import Floats, Floats32

LEVELS = (0.01, 0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95, 0.99)
MEDIAN = LEVELS.index(0.5)
LINEAR_FEATURES = 3
"""The leading features that the median may follow in proportion, however large they are."""

WEIGHTS_FILE = Path(__file__).parent / "shipped" / "error_network" / "weights.safetensors"


def network(features: Any, weights: Mapping[str, Any], library: ModuleType) -> Any:
    """The error network, in NumPy or torch. Two hidden layers give the median and the log gaps between quantiles."""
    layer = library.arcsinh(features)
    for name in ("first", "second"):
        layer = (layer @ weights[name] + weights[f"{name}_bias"]).clip(0, None)
    outputs = layer @ weights["last"] + weights["last_bias"]
    shares = library.tanh(outputs[..., len(LEVELS) :])
    median = outputs[..., MEDIAN] + (shares * features[..., :LINEAR_FEATURES]).sum(-1)
    gaps = library.exp(outputs[..., : len(LEVELS)].clip(-6, 6))
    quantiles = [median]
    for level in range(1, MEDIAN + 1):
        quantiles = [quantiles[0] - gaps[..., MEDIAN - level], *quantiles, quantiles[-1] + gaps[..., MEDIAN + level]]
    return library.stack(quantiles, -1)


@cache
def _weights() -> dict[str, Floats32]:
    return load_file(WEIGHTS_FILE)


def standard_quantiles(features: Floats32) -> Floats:
    """The quantiles of the regression's error over its scale, shape (rows, HORIZON, len(LEVELS)).

    Each row is a matrix product of its own, so its rounding does not depend on how many rows there are.
    """
    quantiles: Floats = network(features, _weights(), np).astype(np.float64)
    return quantiles
