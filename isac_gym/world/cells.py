"""The hexagonal cells."""

import numpy as np

from isac_gym.support.arrays import Floats


def _spokes(length: float, first_degrees: float) -> Floats:
    angles = np.radians(first_degrees + 60 * np.arange(6))
    return length * np.column_stack([np.cos(angles), np.sin(angles)])


def hexagon_corners(side_m: float) -> Floats:
    return _spokes(side_m, 0)


def cell_centres(cells: int, side_m: float) -> Floats:
    """A compact cluster: one cell at the origin, then ring after ring. The first three all touch."""
    steps = _spokes(np.sqrt(3) * side_m, 30)
    centres, ring = [np.zeros(2)], 1
    while len(centres) < cells:
        centres += [ring * steps[side] + along * steps[(side + 2) % 6] for side in range(6) for along in range(ring)]
        ring += 1
    return np.array(centres[:cells])
