"""What `hotspots` and `waypoint` share: how many points they draw, and targets' places around a device."""

import numpy as np

from isac_gym.network.parameters import Network
from isac_gym.support import limits
from isac_gym.support.arrays import Floats
from isac_gym.world.generated.settings import PointSettings
from isac_gym.world.schedule import M2_PER_KM2, cycle


def mean_devices(settings: PointSettings, network: Network) -> float:
    """The mean number of devices in a snapshot, before any drift."""
    return settings.device_density_per_km2 / M2_PER_KM2 * network.area_m2


def load_levels(settings: PointSettings, windows: range) -> Floats:
    """Each window's load as a multiple of the mean. It follows the same cycle as a synthetic `[world]`."""
    return cycle(np.array(windows), settings.swing, settings.period_windows, 0.0)


def check_size(settings: PointSettings, network: Network, windows: range, most_devices: float) -> None:
    """Refuse too large a world before drawing it. `most_devices` is a snapshot's highest mean, without the cycle."""
    peak = load_levels(settings, windows).max()
    points = peak * most_devices * (1 + peak * settings.targets_per_device) * network.snapshots_per_window
    fix = "Check that points.device_density_per_km2 is per km², or use fewer targets, cells or windows."
    limits.check_points(points, points * len(windows), fix)


def offsets_at(radii_m: Floats, rng: np.random.Generator) -> Floats:
    """Vectors of these lengths in random directions, of shape (n, 2)."""
    angles = rng.uniform(0, 2 * np.pi, len(radii_m))
    return np.column_stack([radii_m * np.cos(angles), radii_m * np.sin(angles)])
