"""The point patterns of one synthetic window (Section VI-A).

An episode of the paper's scenario holds four million targets, so two things are done for speed. Random numbers
come from SplitMix64 addressed by a counter, which lets a target's angle be looked up later instead of stored.
And the census looks up angles only where two RoIs overlap, since no other target can change owner. `snapshots`
lays out the very same pattern in full.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from isac_gym.network.census import Census, count_up_to, take_census
from isac_gym.network.parameters import Network
from isac_gym.network.tallies import Sighting
from isac_gym.support.arrays import Array, Floats, Floats32, Ints
from isac_gym.support.compiled import formula, kernel, lean_kernel
from isac_gym.world.base import Points
from isac_gym.world.nearest import nearest_devices, nearest_distances

_COUNT, _CELL, _PLACE, _TARGETS, _RADIUS, _ANGLE = map(np.uint64, range(6))  # a window's random streams
_MANY_OVERLAPS = 8  # per RoI; beyond this a tree is quicker than visiting each overlap
_NO_OWNERS = np.zeros(0, np.int64)


class Pattern(NamedTuple):
    """One window's devices, and their targets' distances from them.

    Snapshot s holds devices `starts[s]` to `starts[s + 1]` − 1. Device i was drawn with the targets
    `target_rows[i, 0]` to `target_rows[i, 1]` − 1, at the distances `radii_m`.
    """

    key: int
    devices: Floats
    starts: Ints
    target_rows: Ints
    radii_m: Floats32
    occupied_cells: int


@formula
def _bits(key: int, stream: np.uint64, counter: int) -> np.uint64:
    state = np.uint64(np.int64(key)) + ((stream << np.uint64(40)) + np.uint64(counter)) * np.uint64(0x9E3779B97F4A7C15)
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


@formula
def _uniforms(key: int, stream: np.uint64, counter: int) -> tuple[float, float]:
    bits = _bits(key, stream, counter)
    high, low = np.int64(bits >> np.uint64(32)), np.int64(bits & np.uint64(2**32 - 1))
    return (high + 0.5) * 2.0**-32, (low + 0.5) * 2.0**-32


@formula
def _poisson_table(mean: float) -> tuple[int, Floats]:
    """The first count worth tabulating, and the distribution function from there."""
    reach = 7 * math.sqrt(mean) + 7
    first = int(max(0.0, mean - reach))
    table, total = np.empty(int(mean + reach) - first), 0.0
    for row in range(len(table)):
        count = first + row
        total += math.exp(count * math.log(mean) - mean - math.lgamma(count + 1.0)) if mean > 0 else 1.0
        table[row] = total
    return first, table


@formula
def _draw_radii(key: int, type_one_targets: int, targets: int, roi_radius_m: float) -> Floats32:
    """Draw each target's distance from its device. The first `type_one_targets` are of type I, the rest of type II.

    The largest of three uniforms has the density 3u² of type I. Their median has the density 6u(1 − u) of type II.
    """
    radii, mask, scale = np.empty(targets, np.float32), np.uint64(2**21 - 1), np.float32(roi_radius_m / 2**21)
    for target in range(targets):
        bits = _bits(key, _RADIUS, target)
        a, b = np.int32(bits & mask), np.int32((bits >> np.uint64(21)) & mask)
        c = np.int32(bits >> np.uint64(43))
        chosen = max(max(a, b), c) if target < type_one_targets else max(min(a, b), min(max(a, b), c))
        radii[target] = (np.float32(chosen) + np.float32(0.5)) * scale
    return radii


@formula
def _rhombus(key: int, device: int, cells: int) -> tuple[int, int]:
    """A device's (cell, corner). A hexagon is three rhombi, each spanned by two corners 120° apart."""
    which_cell, which_rhombus = _uniforms(key, _CELL, device)
    return int(which_cell * cells), 2 * int(which_rhombus * 3)


@kernel
def _draw(
    key: int,
    snapshots: int,
    centres: Floats,
    corners: Floats,
    means: tuple[float, float, float],
    roi_radius_m: float,
) -> tuple[Floats, Ints, Ints, Floats32, int]:
    devices_per_snapshot, targets_per_device, type_one_share = means
    starts, last_seen = np.empty(snapshots + 1, np.int64), np.empty(len(centres), np.int64)
    starts[0], (first, table) = 0, _poisson_table(devices_per_snapshot)
    for snapshot in range(snapshots):
        starts[snapshot + 1] = starts[snapshot] + first + count_up_to(table, _uniforms(key, _COUNT, snapshot)[0])

    devices, occupied = np.empty((starts[-1], 2)), 0
    for cell in range(len(centres)):
        last_seen[cell] = -1
    for snapshot in range(snapshots):
        for device in range(starts[snapshot], starts[snapshot + 1]):
            cell, corner = _rhombus(key, device, len(centres))
            a, b = _uniforms(key, _PLACE, device)
            for axis in range(2):
                devices[device, axis] = centres[cell, axis] + a * corners[corner, axis] + b * corners[corner - 2, axis]
            occupied += last_seen[cell] != snapshot
            last_seen[cell] = snapshot

    # The targets of type I devices come first, so that the radii can be drawn in one vectorised sweep.
    rows, type_two = np.empty((len(devices), 2), np.int64), np.empty(len(devices), np.int64)
    first, table = _poisson_table(targets_per_device)
    ones = twos = 0
    for device in range(len(devices)):
        which_count, which_type = _uniforms(key, _TARGETS, device)
        count, is_two = first + count_up_to(table, which_count), int(which_type >= type_one_share)
        type_two[device] = is_two
        rows[device, 0] = ones + is_two * (twos - ones)
        rows[device, 1] = rows[device, 0] + count
        ones, twos = ones + (1 - is_two) * count, twos + is_two * count
    for device in range(len(devices)):
        rows[device, 0] += type_two[device] * ones
        rows[device, 1] += type_two[device] * ones
    return devices, starts, rows, _draw_radii(key, ones, ones + twos, roi_radius_m), occupied


@formula
def _target_position(pattern: Pattern, device: int, target: int) -> tuple[float, float]:
    angle, radius = 2 * math.pi * _uniforms(pattern.key, _ANGLE, target)[0], pattern.radii_m[target]
    return pattern.devices[device, 0] + radius * math.cos(angle), pattern.devices[device, 1] + radius * math.sin(angle)


@formula
def _reassign_targets(
    pattern: Pattern, owner: int, neighbour: int, gap_m: float, distances: Floats32, owners: Ints
) -> None:
    """Give `neighbour` those of `owner`'s targets that lie nearer to it."""
    for target in range(pattern.target_rows[owner, 0], pattern.target_rows[owner, 1]):
        if 2 * pattern.radii_m[target] > gap_m:
            x, y = _target_position(pattern, owner, target)
            to_neighbour = math.sqrt(
                (x - pattern.devices[neighbour, 0]) ** 2 + (y - pattern.devices[neighbour, 1]) ** 2
            )
            if len(owners) and to_neighbour < distances[target]:
                owners[target] = neighbour
            distances[target] = min(distances[target], to_neighbour)


@formula
def _square(column: int, row: int, square: int, side: int) -> np.uint64:
    """The place, on a wrapped grid, of one of the 3 × 3 squares around (column, row). Square 4 is the middle."""
    return np.uint64(((column + square // 3) & (side - 1)) * side + ((row + square % 3) & (side - 1)))


def _resolve_overlaps(pattern: Pattern, roi_radius_m: float, owners: Ints) -> Floats32:
    """Each target's distance to its nearest device. `owners`, unless it is empty, is corrected to that device."""
    devices, distances, side = len(pattern.devices), pattern.radii_m.copy(), 64
    while side * side < 64 * devices // (len(pattern.starts) - 1) and side < 2048:
        side *= 2
    latest, earlier = np.full(side * side, -1, np.int32), np.empty(devices, np.int32)
    _visit_overlaps(pattern, roi_radius_m, side, latest, earlier, distances, owners)
    return distances


@lean_kernel
def _visit_overlaps(
    pattern: Pattern, roi_radius_m: float, side: int, latest: Array, earlier: Array, distances: Floats32, owners: Ints
) -> None:
    """Find the devices whose RoIs overlap, and reassign their targets to the nearer device.

    Devices are hashed into a wrapped grid of `side` × `side` squares, each 2 D̂ wide. Each square has a linked list:
    `latest` holds its last device, and `earlier` holds each device's predecessor.
    """
    devices, starts = pattern.devices, pattern.starts
    per_metre = 0.5 / roi_radius_m
    for snapshot in range(len(starts) - 1):
        first = starts[snapshot]
        for device in range(first, starts[snapshot + 1]):
            x, y = devices[device, 0], devices[device, 1]
            column, row = math.floor(x * per_metre), math.floor(y * per_metre)
            newest = np.int32(-1)
            for square in range(9):
                newest = max(newest, latest[_square(column, row, square, side)])
            for square in range(9 if newest >= first else 0):  # most devices have nobody near
                other: Any = np.int64(latest[_square(column, row, square, side)])
                while other >= first:
                    gap = math.sqrt((x - devices[other, 0]) ** 2 + (y - devices[other, 1]) ** 2)
                    if gap < 2 * roi_radius_m:
                        for owner, neighbour in ((device, other), (other, device)):
                            _reassign_targets(pattern, owner, neighbour, gap, distances, owners)
                    other = np.int64(earlier[other])
            own = _square(column, row, 4, side)
            earlier[device], latest[own] = latest[own], device


@kernel
def _target_positions(pattern: Pattern) -> tuple[Floats, Ints]:
    """Every target's position, in the order of the devices, and where each snapshot's targets start."""
    targets, before = np.empty((len(pattern.radii_m), 2)), np.zeros(len(pattern.devices) + 1, np.int64)
    row = 0
    for device in range(len(pattern.devices)):
        for target in range(pattern.target_rows[device, 0], pattern.target_rows[device, 1]):
            targets[row, 0], targets[row, 1] = _target_position(pattern, device, target)
            row += 1
        before[device + 1] = row
    starts = np.empty_like(pattern.starts)
    for snapshot in range(len(starts)):
        starts[snapshot] = before[pattern.starts[snapshot]]
    return targets, starts


def draw_pattern(network: Network, key: int, parameters: tuple[float, float, float]) -> Pattern:
    """Draw one window. `parameters` are the device density λ, the targets per device, and the share ν of type I."""
    centres, corners = network.layout.centres, network.layout.corners
    density, targets_per_device, type_one_share = parameters
    means = (density * network.area_m2, targets_per_device, type_one_share)
    return Pattern(key, *_draw(key, network.snapshots_per_window, centres, corners, means, network.roi_radius_m))


@lean_kernel
def _drawn_memberships(pattern: Pattern, cells: int, places: Ints, owners: Ints) -> None:
    """Fill in each device's cell and snapshot as one number, and the device that each target was drawn with."""
    for snapshot in range(len(pattern.starts) - 1):
        for device in range(pattern.starts[snapshot], pattern.starts[snapshot + 1]):
            places[device] = snapshot * cells + _rhombus(pattern.key, device, cells)[0]
            for target in range(pattern.target_rows[device, 0], pattern.target_rows[device, 1]):
                owners[target] = device


def _few_overlaps(network: Network, pattern: Pattern) -> bool:
    density = len(pattern.devices) / ((len(pattern.starts) - 1) * network.area_m2)
    return density * math.pi * (2 * network.roi_radius_m) ** 2 < _MANY_OVERLAPS


def census_of(network: Network, pattern: Pattern, sighting: Sighting | None = None) -> Census:
    """A window's census. It is quicker with the window's `sighting`."""
    distances_m = _nearest_distances(network, pattern) if sighting is None else sighting.distances_m
    return take_census(network, len(pattern.starts) - 1, len(pattern.devices), pattern.occupied_cells, distances_m)


def _nearest_distances(network: Network, pattern: Pattern) -> Floats32:
    if _few_overlaps(network, pattern):
        return _resolve_overlaps(pattern, network.roi_radius_m, _NO_OWNERS)
    return nearest_distances(pattern.devices, pattern.starts, *_target_positions(pattern)).astype(np.float32)


def sighting_of(network: Network, pattern: Pattern) -> Sighting:
    """Each device's cell, and each target's nearest device and its distance from it."""
    places, owners = np.empty(len(pattern.devices), np.int64), np.empty(len(pattern.radii_m), np.int64)
    _drawn_memberships(pattern, network.cells, places, owners)
    distances: Array
    if _few_overlaps(network, pattern):
        distances = _resolve_overlaps(pattern, network.roi_radius_m, owners)
    else:
        distances, owners = nearest_devices(pattern.devices, pattern.starts, *_target_positions(pattern))
    return Sighting(len(pattern.starts) - 1, places, owners, distances.astype(np.float32, copy=False))


def snapshots(pattern: Pattern) -> list[Points]:
    """The positions of the pattern's devices and targets, snapshot by snapshot."""
    targets, starts = _target_positions(pattern)
    return list(map(Points, np.split(pattern.devices, pattern.starts[1:-1]), np.split(targets, starts[1:-1])))
