"""A window's census: all that scoring and estimation need of its point patterns."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from isac_gym.network.parameters import Network
from isac_gym.support.arrays import Array, Floats, Floats32, Ints
from isac_gym.support.compiled import formula, lean_kernel
from isac_gym.support.sorting import ascending

PROFILE_POINTS = 1024
"""The most target distances that a census keeps.

Up to this many, counting is exact. Beyond it, evenly spaced order statistics are kept, which moves c(d) by under
c(D̂)/2048 and satisfaction by under 5e-4.
"""

COLUMNS = (
    "device_density_per_m2",
    "devices_per_cell",
    "targets_per_device",
    "mean_square_distance_m2",
    "snapshots",
    "device_sightings",
    "targets_in_roi",
)


@formula
def count_up_to(ordered: Array, value: float | np.float32) -> int:
    """How many entries of a sorted array are at most `value`.

    The search is four-way and adds its comparisons up. A binary one compiles to branches, whose mispredictions
    would be half the time of a pooled step.
    """
    base, remaining = 0, len(ordered)
    while remaining > 3:
        quarter, passed = remaining >> 2, 0
        for probe in range(1, 4):
            passed += int(ordered[np.uint64(base + probe * quarter - 1)] <= value)
        base += passed * quarter
        remaining -= 3 * quarter
    count = base
    for place in range(base, base + remaining):
        count += int(ordered[np.uint64(place)] <= value)
    return count


@formula
def share_within(distances_m: Floats32, radius_m: float) -> float:
    """c(d)/c(D̂): the share of a window's targets within `radius_m` of their device. `distances_m` is sorted."""
    if len(distances_m) == 0:
        return 0.0
    return count_up_to(distances_m, np.float32(min(radius_m, 1e30))) / len(distances_m)


@lean_kernel
def _fill_shares(offsets: Ints, distances_m: Floats32, radii_m: Floats, shares: Floats) -> None:
    for window in range(len(shares)):
        distances = distances_m[offsets[window] : offsets[window + 1]]
        for column in range(len(radii_m)):
            shares[window, column] = share_within(distances, radii_m[column])


class Census(NamedTuple):
    """The counts and distances that sum up one window's devices and targets.

    Attributes:
        device_density_per_m2: λ, device sightings per snapshot and area.
        devices_per_cell: N, the mean over the cells and snapshots that hold a device; 0 if none does.
        targets_per_device: c(D̂).
        mean_square_distance_m2: of the targets in RoIs from their nearest device; 0 if there is none.
        distances_m: those distances, sorted, and thinned to `PROFILE_POINTS`.
    """

    device_density_per_m2: float
    devices_per_cell: float
    targets_per_device: float
    mean_square_distance_m2: float
    snapshots: float
    device_sightings: float
    targets_in_roi: float
    distances_m: Floats32

    def targets_within(self, radius_m: float) -> float:
        """c(d): the mean number per device of its targets within `radius_m`."""
        return self.targets_per_device * share_within(self.distances_m, radius_m)


@lean_kernel
def _thin(ordered: Floats32, kept: Floats32) -> None:
    step = len(ordered) / (2 * max(len(kept), 1))  # exact: 0.5, or a count over a power of two
    for point in range(len(kept)):
        kept[point] = ordered[np.uint64((2 * point + 1) * step)]


def thinned(ordered: Floats32, most: int) -> Floats32:
    """At most `most` of the sorted values.

    If there are more, they are cut into `most` equal groups, and the middle value of each is kept.
    """
    kept = np.empty(min(len(ordered), most), np.float32)
    _thin(ordered, kept)
    return kept


@lean_kernel
def _sum_of_squares(values: Floats32) -> float:
    total = 0.0
    for place in range(len(values)):
        total += np.float64(values[place]) * values[place]
    return total


def take_census(
    network: Network, snapshots: int, device_sightings: int, occupied_cells: int, distances_m: Floats32
) -> Census:
    """Summarise a window. `occupied_cells` counts the (snapshot, cell) pairs that hold a device."""
    targets, ordered_m = len(distances_m), ascending(distances_m, network.roi_radius_m)
    return Census(
        device_sightings / (snapshots * network.area_m2),
        device_sightings / max(occupied_cells, 1),
        targets / max(device_sightings, 1),
        _sum_of_squares(ordered_m) / max(targets, 1),
        float(snapshots),
        float(device_sightings),
        float(targets),
        thinned(ordered_m, PROFILE_POINTS),
    )


@dataclass(frozen=True, eq=False)
class Censuses:
    """Consecutive windows, packed for compiled code.

    Attributes:
        table: shape (windows, 7), with the columns `COLUMNS`.
        offsets: window k's distances are `distances_m[offsets[k]:offsets[k + 1]]`.
    """

    table: Floats
    offsets: Ints
    distances_m: Floats32

    @classmethod
    def of(cls, windows: Sequence[Census]) -> "Censuses":
        return cls(
            np.array([window[:-1] for window in windows], dtype=np.float64),
            np.cumsum([0, *(len(window.distances_m) for window in windows)], dtype=np.int64),
            np.concatenate([window.distances_m for window in windows]),
        )

    @classmethod
    def joined(cls, parts: Sequence["Censuses"]) -> "Censuses":
        return cls(
            np.concatenate([part.table for part in parts]),
            np.cumsum(np.concatenate([[0], *(np.diff(part.offsets) for part in parts)]), dtype=np.int64),
            np.concatenate([part.distances_m for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.table)

    def __getitem__(self, window: int) -> Census:
        """One window's census. It is a copy, so other windows cannot be reached through it."""
        index = range(len(self))[window]
        distances = self.distances_m[self.offsets[index] : self.offsets[index + 1]].copy()
        return Census._make((*self.table[index].tolist(), distances))

    def __iter__(self) -> Iterator[Census]:
        return (self[window] for window in range(len(self)))

    def stretch(self, start: int, stop: int) -> "Censuses":
        """The censuses of windows `start` to `stop` − 1. They are copies, so no other window can be reached."""
        offsets = self.offsets[start : stop + 1]
        distances = self.distances_m[offsets[0] : offsets[-1]].copy()
        return Censuses(self.table[start:stop].copy(), offsets - offsets[0], distances)

    def shares_within(self, radii_m: Floats, start: int = 0) -> Floats:
        """c(d)/c(D̂) at each radius, a row per window from `start` on; 0 in a window without targets."""
        shares = np.empty((len(self) - start, len(radii_m)))
        _fill_shares(self.offsets[start:], self.distances_m, radii_m, shares)
        return shares

    def column(self, name: str) -> Floats:
        return self.table[:, COLUMNS.index(name)]

    @cached_property
    def arrays(self) -> tuple[Floats, Ints, Floats32]:
        return self.table, self.offsets, self.distances_m
