"""Nearest-device assignment of targets, for many snapshots at once."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

from isac_gym.support.arrays import Floats, Ints
from isac_gym.support.compiled import kernel
from isac_gym.world.base import Points

_FEW_DEVICES = 256  # up to here, trying every device is quicker than a tree
_BLOCK = 512  # targets compared at a time, in vector registers


@kernel
def _try_every_device(devices: Floats, device_starts: Ints, targets: Floats, target_starts: Ints) -> Floats:
    distances = np.full(len(targets), np.inf)
    x, y, least = np.empty(_BLOCK), np.empty(_BLOCK), np.empty(_BLOCK)
    for snapshot in range(len(device_starts) - 1):
        near = devices[device_starts[snapshot] : device_starts[snapshot + 1]]
        if len(near) <= _FEW_DEVICES:
            for first in range(target_starts[snapshot], target_starts[snapshot + 1], _BLOCK):
                size = min(_BLOCK, target_starts[snapshot + 1] - first)
                for t in range(size):
                    x[t], y[t], least[t] = targets[first + t, 0], targets[first + t, 1], np.inf
                for device in range(len(near)):
                    device_x, device_y = near[device, 0], near[device, 1]
                    for t in range(size):
                        least[t] = min(least[t], (x[t] - device_x) ** 2 + (y[t] - device_y) ** 2)
                for t in range(size):
                    distances[first + t] = np.sqrt(least[t])
    return distances


def nearest_distances(devices: Floats, device_starts: Ints, targets: Floats, target_starts: Ints) -> Floats:
    """Each target's distance to the nearest device of its snapshot; infinite if there is none.

    Snapshot s holds rows `starts[s]` to `starts[s + 1]` − 1 of each array of positions.
    """
    distances = _try_every_device(devices, device_starts, targets, target_starts)
    for rows, _, found in _by_tree(devices, device_starts, targets, target_starts):
        distances[rows] = found[0]
    return distances


@kernel
def _match_devices(
    devices: Floats, device_starts: Ints, targets: Floats, target_starts: Ints, distances: Floats
) -> Ints:
    """For each target, the row of the first device that lies at its nearest distance.

    It is a separate pass, since a census needs only the distances. Snapshots with many devices are left at −1.
    """
    owners = np.full(len(targets), -1)
    for snapshot in range(len(device_starts) - 1):
        if device_starts[snapshot + 1] - device_starts[snapshot] <= _FEW_DEVICES:
            for t in range(target_starts[snapshot], target_starts[snapshot + 1]):
                for device in range(device_starts[snapshot], device_starts[snapshot + 1]):
                    square = (targets[t, 0] - devices[device, 0]) ** 2 + (targets[t, 1] - devices[device, 1]) ** 2
                    if square <= distances[t] ** 2 * (1 + 1e-14):
                        owners[t] = device
                        break
    return owners


def nearest_devices(devices: Floats, device_starts: Ints, targets: Floats, target_starts: Ints) -> tuple[Floats, Ints]:
    """Each target's distance to its nearest device, as in `nearest_distances`, and that device's row, or −1."""
    distances = _try_every_device(devices, device_starts, targets, target_starts)
    owners = _match_devices(devices, device_starts, targets, target_starts, distances)
    for rows, first, found in _by_tree(devices, device_starts, targets, target_starts):
        distances[rows], owners[rows] = found[0], first + found[1]
    return distances, owners


def _by_tree(
    devices: Floats, device_starts: Ints, targets: Floats, target_starts: Ints
) -> Iterator[tuple[slice, int, tuple[Floats, Ints]]]:
    """For each snapshot with many devices: its targets' rows, its first device, and `assign`'s answer."""
    for snapshot in np.flatnonzero(np.diff(device_starts) > _FEW_DEVICES):
        rows, first = slice(target_starts[snapshot], target_starts[snapshot + 1]), device_starts[snapshot]
        yield rows, first, assign(Points(devices[first : device_starts[snapshot + 1]], targets[rows]))


def assign(points: Points) -> tuple[Floats, Ints]:
    """Each target's distance to its nearest device, and that device's row; (inf, −1) if there is none."""
    if len(points.devices) == 0:
        return np.full(len(points.targets), np.inf), np.full(len(points.targets), -1)
    # A tree cannot split coincident points, so many of them would cost devices × targets.
    _, distinct = np.unique(points.devices[:, 0] + 1j * points.devices[:, 1], return_index=True)
    distances, rows = KDTree(points.devices[distinct], balanced_tree=False).query(points.targets)
    return distances, distinct[rows]
