"""Worlds drawn from the paper's point processes."""

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from isac_gym.network.census import Censuses
from isac_gym.network.parameters import Network
from isac_gym.network.tallies import Sighting
from isac_gym.support import limits
from isac_gym.support.arrays import Floats, Ints
from isac_gym.support.errors import InputError
from isac_gym.world import patterns
from isac_gym.world.base import Load, Points, Realisation, World, WorldId
from isac_gym.world.counting import count_windows
from isac_gym.world.schedule import M2_PER_KM2, Schedule, draw_schedule, highest_level, shape_peaks
from isac_gym.world.settings import Drift, WorldSettings

HISTORIES_WHEN_SEEDS_DIFFER = 8
_SPLITS = {"evaluation": 1, "latest": 1, "training": 2}
_FORECASTER_SPLIT = 3


def entropy_of(world_id: WorldId, stream: int) -> tuple[int, ...]:
    """What an episode's random numbers are seeded with."""
    return _SPLITS[world_id.split], stream, world_id.seed % 2**32, world_id.seed >> 32


def history_entropy(number: int) -> tuple[int, ...]:
    """What the random numbers of one training history are seeded with. No episode has the same."""
    return _FORECASTER_SPLIT, 0, number, 0


class SyntheticWorld(World):
    """A world drawn from the paper's point processes.

    Each window has its own random key, so changing one window's parameters leaves the others' points as they are.
    """

    def __init__(self, network: Network, settings: WorldSettings, drifts: Sequence[Drift]) -> None:
        self.network, self.settings, self.drifts = network, settings, tuple(drifts)
        self.mean_load = Load(
            settings.device_density_per_km2.mean / M2_PER_KM2, max(settings.targets_per_device.mean, 1e-3)
        )
        cycle_peak, (density_peak, targets_peak) = 1 + settings.swing.high / 2, shape_peaks(settings)
        peak_factor = Load(density_peak * self._density_peak(cycle_peak), targets_peak * cycle_peak)
        usual = Load(settings.device_density_per_km2.high / M2_PER_KM2, max(settings.targets_per_device.high, 1e-3))
        drifted = Load(
            highest_level(settings, drifts, "device_density_per_km2") / M2_PER_KM2,
            highest_level(settings, drifts, "targets_per_device"),
        )
        rare_burst = 1 + settings.bursts.height.high if settings.bursts else 1.0
        self._check_size(Load(drifted[0] * peak_factor[0], drifted[1] * peak_factor[1]), rare_burst)
        # The headroom for drifts is rounded up to a power of 1.5, so that the action's ranges say next to nothing about
        # coming drifts.
        room = [1.5 ** math.ceil(math.log(max(high / low, 1.5), 1.5)) for low, high in zip(usual, drifted, strict=True)]
        self.peak_load = Load(usual[0] * room[0] * peak_factor[0], usual[1] * room[1] * peak_factor[1])

    def realise(self, world_id: WorldId, tallied_history: int | None = None) -> Realisation:
        return self._realise(self._entropy(world_id), self.schedule(world_id), tallied_history=tallied_history)

    def schedule(self, world_id: WorldId) -> Schedule:
        return draw_schedule(self.settings, self.drifts, self._entropy(world_id))

    def points(self, world_id: WorldId, index: int) -> list[Points]:
        return patterns.snapshots(next(self.window_patterns(world_id, [index])))

    def sightings(self, world_id: WorldId, rows: range) -> Iterator[Sighting]:
        return (patterns.sighting_of(self.network, pattern) for pattern in self.window_patterns(world_id, rows))

    def expected_points(self, world_id: WorldId) -> Floats:
        schedule = self.schedule(world_id)
        return self.network.watched_m2 * schedule.device_density_per_m2 * (1 + schedule.targets_per_device)

    def window_patterns(self, world_id: WorldId, rows: Iterable[int]) -> Iterator[patterns.Pattern]:
        schedule = self.schedule(world_id)
        keys = self._keys(self._entropy(world_id), schedule)
        return (self._pattern(int(keys[row]), schedule, row) for row in rows)

    def outlines(self) -> list[Floats]:
        return self.network.layout.outlines()

    def training_histories(self) -> list[Censuses]:
        """One history, from a random stream that no seed plays. There are several if each seed has its own load."""
        return list(map(self.training_history, range(HISTORIES_WHEN_SEEDS_DIFFER if self._varies_by_seed() else 1)))

    def training_history(self, number: int) -> Censuses:
        entropy = history_entropy(number)
        schedule = self._training_schedule(entropy)
        return self._realise(entropy, schedule, schedule.history).censuses

    def _varies_by_seed(self) -> bool:
        return self.settings.varies_by_seed

    def _training_schedule(self, entropy: Sequence[int]) -> Schedule:
        return draw_schedule(self.settings, (), entropy)

    def _density_peak(self, cycle_peak: float) -> float:
        """The device density's highest multiple of its mean, apart from the day, the noise and the bursts."""
        return 1.0 if self.settings.day else cycle_peak

    def _entropy(self, world_id: WorldId) -> tuple[int, ...]:
        return entropy_of(world_id, self.settings.stream)

    def _keys(self, entropy: Sequence[int], schedule: Schedule) -> Ints:
        seeds = np.random.SeedSequence(entropy, spawn_key=(0, 0))
        return seeds.generate_state(len(schedule.type_one_share), np.uint64).view(np.int64)

    def _pattern(self, key: int, schedule: Schedule, index: int) -> patterns.Pattern:
        parameters = (
            float(schedule.device_density_per_m2[index]),
            float(schedule.targets_per_device[index]),
            float(schedule.type_one_share[index]),
        )
        return patterns.draw_pattern(self.network, key, parameters)

    def _realise(
        self, entropy: Sequence[int], schedule: Schedule, windows: int | None = None, tallied_history: int | None = None
    ) -> Realisation:
        keys = self._keys(entropy, schedule)[:windows].tolist()
        drawn = (self._pattern(key, schedule, row) for row, key in enumerate(keys))
        untallied = None
        if tallied_history is not None and self._expected_targets(schedule) <= limits.MOST_TALLIED_TARGETS:
            untallied = max(schedule.history - tallied_history, 0)
        censuses, tallies = count_windows(self.network, patterns, drawn, untallied)
        return Realisation(censuses, schedule.history, schedule.drifts, tallies=tallies)

    def _expected_targets(self, schedule: Schedule) -> float:
        return float(self.network.watched_m2 * schedule.device_density_per_m2 @ schedule.targets_per_device)

    def _check_size(self, peak: Load, rare_burst: float) -> None:
        network, settings = self.network, self.settings
        limits.check_snapshots(network.snapshots_per_window)
        watched_m2 = network.watched_m2
        density = f"world.device_density_per_km2 = {settings.device_density_per_km2.high:g}"
        if self.mean_load.device_density_per_m2 * watched_m2 < 0.1:
            raise InputError(
                f"{density} leaves nearly every window without a device. It is per km², not per m² "
                "(the paper's is 15). Raise it, or enlarge the cells."
            )
        points = peak.device_density_per_m2 * watched_m2 * (1 + peak.targets_per_device)
        windows = settings.windows + settings.history_windows
        fix = f"Check that {density} is per km² (the paper's is 15), or use fewer targets, cells or windows."
        limits.check_points(points * rare_burst, points * windows, fix)
