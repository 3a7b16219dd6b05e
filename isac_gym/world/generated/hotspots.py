"""`hotspots`: a share of the devices clusters around a few centres, which a drift moves or adds to."""

from collections.abc import Iterator
from itertools import cycle

import numpy as np

from isac_gym.network.cells import OUTSIDE
from isac_gym.network.parameters import Network
from isac_gym.support.arrays import Floats
from isac_gym.world.generated.loads import check_size, load_levels, mean_devices, offsets_at
from isac_gym.world.generated.settings import PointSettings

_MOST_REDRAWS = 30  # a cluster that misses the cells this often is so wide that it is uniform within them


def hotspots(
    settings: PointSettings, network: Network, windows: range, rng: np.random.Generator
) -> Iterator[tuple[Floats, Floats]]:
    """Yield (devices, targets) for each snapshot, with a share of the devices clustered around centres.

    Snapshots are independent, given the centres. A centre that appears at a drift brings as many devices as each of the
    others has.
    """
    scattered = mean_devices(settings, network) * (1 - settings.share_at_centres)
    per_centre = mean_devices(settings, network) * settings.share_at_centres / settings.centres
    changes = dict(zip(settings.drifts, cycle(settings.at_drift), strict=False))
    most_centres = settings.centres + list(changes.values()).count("appear")
    check_size(settings, network, windows, scattered + per_centre * most_centres)

    centres = network.random_positions(rng, settings.centres)
    for window, level in zip(windows, load_levels(settings, windows), strict=True):
        if changes.get(window) == "move":
            centres = network.random_positions(rng, len(centres))
        if changes.get(window) == "appear":
            centres = np.concatenate([centres, network.random_positions(rng, 1)])

        # All of a window's snapshots are drawn at once, which is quicker, and are then cut apart.
        clustered = per_centre * len(centres)
        device_counts = rng.poisson(level * (scattered + clustered), network.snapshots_per_window)
        devices = network.random_positions(rng, device_counts.sum())
        at_centres = np.flatnonzero(rng.random(len(devices)) < clustered / (scattered + clustered))
        devices[at_centres] = _around_centres(network, centres, settings.spread_m, devices[at_centres], rng)

        target_counts = rng.poisson(level * settings.targets_per_device, len(devices))
        radii_m = network.roi_radius_m * rng.beta(2, 2, target_counts.sum())  # the paper's type II, 6u(1 − u)
        targets = np.repeat(devices, target_counts, axis=0) + offsets_at(radii_m, rng)

        device_ends = device_counts.cumsum()[:-1]
        target_ends = np.append(0, target_counts.cumsum())[device_ends]
        yield from zip(np.split(devices, device_ends), np.split(targets, target_ends), strict=True)


def _around_centres(
    network: Network, centres: Floats, spread_m: float, uniform: Floats, rng: np.random.Generator
) -> Floats:
    """Draw positions within the cells, each normally distributed around a random centre.

    `uniform` holds a fallback for each position, which is kept if every draw misses the cells.
    """
    positions = uniform.copy()
    own_centres = centres[rng.integers(len(centres), size=len(positions))]
    left = np.arange(len(positions))
    for _ in range(_MOST_REDRAWS):
        drawn = own_centres[left] + spread_m * rng.standard_normal((len(left), 2))
        inside = network.cell_of(drawn) != OUTSIDE
        positions[left[inside]] = drawn[inside]
        left = left[~inside]
        if not len(left):
            break
    return positions
