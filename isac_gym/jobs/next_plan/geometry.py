"""Measures how a scenario's point processes spread targets around devices, on a fixed sample that all sites share."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from isac_gym.network.census import Census, take_census
from isac_gym.network.parameters import Network
from isac_gym.network.tallies import RINGS, Unevenness, take_tallies
from isac_gym.world import patterns

# The mean number of other RoIs that overlap an RoI, under which density no longer changes how targets are spread.
_RARE_OVERLAPS = 0.02
_MOST_SPARSE_DEVICES = 5000  # the most devices in a window of the sample for those low densities
_TARGETS, _MOST_WINDOWS = 500_000, 256


class Geometry(NamedTuple):
    """How devices and targets are spread: the census of all the sample's windows, and their unevenness as one row."""

    census: Census
    unevenness: Unevenness


def geometry_at(network: Network, density_per_m2: float, targets_per_device: float, type_one_share: float) -> Geometry:
    """The geometry at about this load. Density matters only where RoIs overlap, so it is rounded to a power of √2."""
    sparse = min(
        _RARE_OVERLAPS / (math.pi * (2 * network.roi_radius_m) ** 2),
        _MOST_SPARSE_DEVICES / (network.area_m2 * network.snapshots_per_window),
    )
    density = sparse * 2 ** (round(2 * math.log2(max(density_per_m2 / sparse, 1.0))) / 2)
    return _sampled(network, (density, targets_per_device, type_one_share))


@lru_cache(maxsize=64)
def _sampled(network: Network, parameters: tuple[float, float, float]) -> Geometry:
    per_window = parameters[0] * network.area_m2 * network.snapshots_per_window * (1 + parameters[1])
    keys = np.random.SeedSequence(0).generate_state(min(math.ceil(_TARGETS / per_window), _MOST_WINDOWS), np.uint64)
    drawn = [patterns.draw_pattern(network, key, parameters) for key in keys.view(np.int64).tolist()]
    sightings = [patterns.sighting_of(network, pattern) for pattern in drawn]
    census = take_census(
        network,
        sum(sighting.snapshots for sighting in sightings),
        sum(len(pattern.devices) for pattern in drawn),
        sum(pattern.occupied_cells for pattern in drawn),
        np.concatenate([sighting.distances_m for sighting in sightings]),
    )
    devices, by_device, by_cell = (part.mean(axis=0) for part in take_tallies(network, sightings).unevenness)

    # Devices are Poisson, so their unevenness is known. The sample's error in it is taken out of the cells' targets.
    known = 1 - 1 / (network.snapshots_per_window * network.cells)
    radii_m = network.roi_radius_m * np.arange(RINGS) / RINGS
    beyond = census.targets_per_device - np.array([census.targets_within(radius_m) for radius_m in radii_m])
    by_cell = by_cell + (known - devices) * beyond / (1 + beyond)
    return Geometry(census, Unevenness(np.array([known]), by_device[None], by_cell[None]))
