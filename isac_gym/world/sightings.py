"""Which device and cell each target of a window belongs to."""

from collections.abc import Iterator, Sequence

import numpy as np

from isac_gym.network.parameters import Network
from isac_gym.network.tallies import Sighting
from isac_gym.world import patterns
from isac_gym.world.base import Points, World, WorldId
from isac_gym.world.nearest import nearest_devices
from isac_gym.world.synthetic import SyntheticWorld


def sightings(world: World, world_id: WorldId, rows: range) -> Iterator[Sighting]:
    """Each target's device and cell in the episode's windows `rows`. Any world but a synthetic one is a single cell."""
    if isinstance(world, SyntheticWorld):
        return (patterns.sighting_of(world.network, pattern) for pattern in world.window_patterns(world_id, rows))
    return (_of_site(world.network, world.points(world_id, row)) for row in rows)


def _of_site(network: Network, snapshots: Sequence[Points]) -> Sighting:
    (devices, device_starts), (targets, target_starts) = (
        (np.concatenate(parts), np.cumsum([0, *map(len, parts)], dtype=np.int64))
        for parts in zip(*snapshots, strict=True)
    )
    distances, owners = nearest_devices(devices, device_starts, targets, target_starts)
    seen, places = network.in_roi(distances), np.repeat(np.arange(len(snapshots)), np.diff(device_starts))
    return Sighting(len(snapshots), places, owners[seen], distances[seen].astype(np.float32))
