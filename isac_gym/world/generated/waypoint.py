"""`waypoint`: devices follow the random-waypoint model over the cells, and their targets follow it within their RoIs.

Together that is reference-point group mobility, with a device as each group's reference point.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from isac_gym.network.cells import OUTSIDE
from isac_gym.network.parameters import Network
from isac_gym.support import limits
from isac_gym.support.arrays import Floats
from isac_gym.support.errors import InputError
from isac_gym.world.generated.loads import check_size, load_levels, mean_devices, offsets_at
from isac_gym.world.generated.settings import PointSettings

_SPEED_RANGE = (0.5, 1.5)  # of the stated speed. If it reached down to 0, the walkers would slow down for ever.


def waypoint(
    settings: PointSettings, network: Network, windows: range, rng: np.random.Generator
) -> Iterator[tuple[Floats, Floats]]:
    """Yield (devices, targets) for each snapshot, as devices and their targets walk between random waypoints.

    The cycle and the drifts switch devices on and off between windows. A device keeps its targets throughout.
    """
    drifts_so_far = np.searchsorted(settings.drifts, windows, side="right")
    factors = np.where(drifts_so_far % 2, settings.drift_factor, 1.0)
    check_size(settings, network, windows, mean_devices(settings, network) * factors.max())
    wanted = mean_devices(settings, network) * load_levels(settings, windows) * factors

    def in_roi(count: int) -> Floats:
        return offsets_at(network.roi_radius_m * np.sqrt(rng.random(count)), rng)

    population = math.ceil(wanted.max())
    owners = np.repeat(np.arange(population), rng.poisson(settings.targets_per_device, population))
    device_walkers = _Walkers(population, partial(network.random_positions, rng), settings.device_speed_m_per_s, rng)
    target_walkers = _Walkers(len(owners), in_roi, settings.target_speed_m_per_s, rng)

    for mean_active in wanted:
        devices = device_walkers.through_window(network)
        targets = devices[:, owners] + target_walkers.through_window(network)
        is_active = np.arange(population) < math.floor(mean_active + rng.random())  # rounded at random
        # The cells are not convex, so a straight path can leave them. The device is then absent until it is back.
        is_inside = network.cell_of(devices.reshape(-1, 2)).reshape(devices.shape[:2]) != OUTSIDE
        for own_devices, own_targets, present in zip(devices, targets, is_active & is_inside, strict=True):
            yield own_devices.compress(present, axis=0), own_targets.compress(present[owners], axis=0)


class _Walkers:
    """Points that each go straight to a random place at a random speed, and on to the next without a pause.

    Args:
        random_places: draws that many places, of shape (n, 2).
    """

    def __init__(
        self, count: int, random_places: Callable[[int], Floats], speed_m_per_s: float, rng: np.random.Generator
    ) -> None:
        self._count = count
        self._random_places = random_places
        self._speed_m_per_s = speed_m_per_s
        self._rng = rng
        # Each walker's route: where it is, and the places that it will go to, with a speed for each leg.
        self._routes = random_places(count)[:, None]
        self._speeds = np.empty((count, 0))

    def through_window(self, network: Network) -> Floats:
        """Walk for one window. Returns the positions at its snapshots, of shape (snapshots, walkers, 2)."""
        times_s = network.snapshot_period_s * np.arange(network.snapshots_per_window + 1)
        if not self._count:
            return np.empty((network.snapshots_per_window, 0, 2))
        arrivals_s = self._plan_beyond(times_s[-1])

        # One interpolation serves all walkers, if each has a stretch of the time axis to itself.
        walkers = np.arange(self._count)
        shifts_s = 2 * arrivals_s.max() * walkers
        known_s, wanted_s = (arrivals_s + shifts_s[:, None]).ravel(), shifts_s[:, None] + times_s
        positions = np.stack(
            [np.interp(wanted_s, known_s, axis.ravel()).T for axis in np.moveaxis(self._routes, 2, 0)], 2
        )

        legs = (arrivals_s <= times_s[-1]).sum(axis=1) - 1  # those that the walkers are on when the window ends
        self._routes = np.stack([positions[-1], self._routes[walkers, legs + 1]], axis=1)
        self._speeds = self._speeds[walkers, legs][:, None]
        return positions[:-1]

    def _plan_beyond(self, duration_s: float) -> Floats:
        """Add legs until every route outlasts `duration_s`. Returns when each walker reaches each of its places."""
        while True:
            lengths_m = np.hypot(*np.moveaxis(np.diff(self._routes, axis=1), 2, 0))
            arrivals_s = np.column_stack([np.zeros(self._count), (lengths_m / self._speeds).cumsum(axis=1)])
            if arrivals_s[:, -1].min() > duration_s:
                return arrivals_s
            more = self._routes.shape[1]
            if 2 * more * self._count > limits.MOST_POINTS_PER_WINDOW:
                raise InputError("Its points pass too many waypoints in a window. Lower the speeds in [points].")
            places = self._random_places(self._count * more).reshape(self._count, more, 2)
            speeds = self._speed_m_per_s * self._rng.uniform(*_SPEED_RANGE, (self._count, more))
            self._routes = np.concatenate([self._routes, places], axis=1)
            self._speeds = np.concatenate([self._speeds, speeds], axis=1)
