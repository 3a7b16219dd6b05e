"""Turns the regression's clues into quantiles."""

import numpy as np

from isac_gym.support.arrays import Floats, Floats32

LEVELS = (0.01, 0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95, 0.99)
_STUDENT = np.array([-2.7, -1.7, -1.0, -0.5, 0.0, 0.5, 1.0, 1.7, 2.7])


def standard_quantiles(clues: Floats32) -> Floats:
    """Of the regression's error over its scale, shape (rows, HORIZON, len(LEVELS))."""
    return np.broadcast_to(_STUDENT, (*clues.shape[:2], len(LEVELS)))
