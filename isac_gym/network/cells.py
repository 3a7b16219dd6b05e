"""The hexagonal cells: where they lie, which one holds a point, and uniform points within them."""

import math
from functools import lru_cache

import numpy as np

from isac_gym.support.arrays import Floats, Ints
from isac_gym.support.compiled import formula, lean_kernel

OUTSIDE = -1
_EDGE_TOLERANCE = 1e-6  # of the network's width, so that a point on an edge is inside even as a float32
_APOTHEM = math.sqrt(3) / 2  # from a hexagon's centre to an edge, in sides
_COLUMN_WIDTH = 1.5  # in sides. Centres lie on a grid of such columns, whose rows are an apothem apart.
_GRID_MARGIN = 3  # empty columns and rows around the cells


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


@formula
def _towards_edge(x: float, y: float) -> float:
    """How far a point lies from a hexagon's centre, along the normal of the nearest edge."""
    return max(abs(y), abs(y) / 2 + abs(x) * _APOTHEM)


@lean_kernel
def _find_cells(positions: Floats, side_m: float, grid: Ints, tolerance: float, cells: Ints) -> None:
    """Fill `cells` with the cell of each position, or `OUTSIDE`.

    `grid` holds the cell whose centre lies at each column and row, with the origin in its middle. Only the two columns
    and three rows around a position are tried.
    """
    middle = len(grid) // 2
    for point in range(len(positions)):
        x, y = positions[point, 0] / side_m, positions[point, 1] / side_m
        cells[point], least = OUTSIDE, _APOTHEM + tolerance
        if max(abs(x) / _COLUMN_WIDTH, abs(y) / _APOTHEM) > middle - 1.5:
            continue
        left, below = math.floor(x / _COLUMN_WIDTH), math.floor(y / _APOTHEM - 0.5)
        for column in range(left, left + 2):
            for row in range(below, below + 3):
                cell = grid[middle + column, middle + row]
                distance = _towards_edge(x - column * _COLUMN_WIDTH, y - row * _APOTHEM)
                if cell != OUTSIDE and distance < least:
                    cells[point], least = cell, distance


class CellLayout:
    """The geometry of one network's cells. Get it from `cell_layout`, which caches it."""

    def __init__(self, cells: int, side_m: float) -> None:
        self.centres = cell_centres(cells, side_m)
        self.corners = hexagon_corners(side_m)
        self._side_m = float(side_m)
        places = np.rint(self.centres / side_m / (_COLUMN_WIDTH, _APOTHEM)).astype(np.int64)
        middle = np.abs(places).max() + _GRID_MARGIN
        self._grid = np.full((2 * middle + 1, 2 * middle + 1), OUTSIDE)
        self._grid[tuple(middle + places.T)] = np.arange(cells)
        # A hexagon is three rhombi. Each has the centre as a corner, and is spanned by two corners 120° apart.
        self._origins = np.repeat(self.centres, 3, axis=0)
        self._first_sides = np.tile(self.corners[[0, 2, 4]], (cells, 1))
        self._second_sides = np.tile(self.corners[[2, 4, 0]], (cells, 1))

    def outlines(self) -> list[Floats]:
        """Each cell's corners, anticlockwise."""
        return [centre + self.corners for centre in self.centres]

    def cell_of(self, positions: Floats) -> Ints:
        """The number of the cell that each finite position lies in, or `OUTSIDE`."""
        cells = np.empty(len(positions), np.int64)
        _find_cells(np.ascontiguousarray(positions), self._side_m, self._grid, _EDGE_TOLERANCE * len(self._grid), cells)
        return cells

    def random_positions(self, rng: np.random.Generator, count: int) -> Floats:
        choice, along_first, along_second = rng.random((3, count, 1))
        rhombi = (choice[:, 0] * len(self._origins)).astype(np.int64)
        positions: Floats = self._origins.take(rhombi, axis=0)
        positions += along_first * self._first_sides.take(rhombi, axis=0)
        positions += along_second * self._second_sides.take(rhombi, axis=0)
        return positions


cell_layout = lru_cache(maxsize=16)(CellLayout)
