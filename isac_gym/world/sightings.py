"""From a window's positions to its counts: which device each target belongs to, and which cell each device."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from isac_gym.network.census import Census, take_census
from isac_gym.network.parameters import Network
from isac_gym.network.tallies import Sighting
from isac_gym.support.arrays import Floats, Ints
from isac_gym.world.base import Points
from isac_gym.world.nearest import nearest_devices, nearest_distances


class WindowPoints(NamedTuple):
    """A window's snapshots, end to end. Snapshot s holds rows `starts[s]` to `starts[s + 1]` − 1 of each kind."""

    devices: Floats
    device_starts: Ints
    targets: Floats
    target_starts: Ints

    @classmethod
    def of(cls, snapshots: Sequence[Points]) -> "WindowPoints":
        devices, targets = zip(*snapshots, strict=True)
        return cls(np.concatenate(devices), _starts(devices), np.concatenate(targets), _starts(targets))

    def snapshots(self) -> list[Points]:
        """Each snapshot, as a copy."""
        devices = np.split(self.devices.copy(), self.device_starts[1:-1])
        targets = np.split(self.targets.copy(), self.target_starts[1:-1])
        return list(map(Points, devices, targets))


def _starts(parts: Sequence[Floats]) -> Ints:
    return np.cumsum([0, *map(len, parts)], dtype=np.int64)


def _places(network: Network, window: WindowPoints) -> Ints:
    """Each device's snapshot and cell as one number, as in `Sighting.places`.

    In a network of one cell, that cell holds every device, since a position log's site need not be a hexagon.
    """
    sizes = np.diff(window.device_starts)
    first_places = np.repeat(network.cells * np.arange(len(sizes)), sizes)
    return first_places if network.cells == 1 else first_places + network.layout.cell_of(window.devices)


def sighting_of(network: Network, window: WindowPoints) -> Sighting:
    """Each device's cell, and the nearest device and its distance for each target that lies in an RoI."""
    distances, owners = nearest_devices(*window)
    seen = network.in_roi(distances)
    snapshots = len(window.device_starts) - 1
    return Sighting(snapshots, _places(network, window), owners[seen], distances[seen].astype(np.float32))


def census_of(network: Network, window: WindowPoints, sighting: Sighting | None = None) -> Census:
    """A window's census. It reuses the window's `sighting` if given, and otherwise takes less work than making one."""
    if sighting is None:
        distances = nearest_distances(*window)
        places, distances_m = _places(network, window), distances[network.in_roi(distances)].astype(np.float32)
    else:
        places, distances_m = sighting.places, sighting.distances_m
    occupied_cells = int(np.count_nonzero(np.bincount(places)))
    return take_census(network, len(window.device_starts) - 1, len(places), occupied_cells, distances_m)
