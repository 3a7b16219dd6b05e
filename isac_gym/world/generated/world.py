"""A world that counts the points of a generator."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from isac_gym.network.census import Censuses
from isac_gym.network.parameters import Network
from isac_gym.network.tallies import Sighting
from isac_gym.support import limits
from isac_gym.support.arrays import Floats
from isac_gym.support.files import bytes_digest, digest
from isac_gym.support.own_functions import loaded
from isac_gym.world import sightings
from isac_gym.world.base import Load, Points, Realisation, World, WorldId
from isac_gym.world.counting import count_windows, measured_loads
from isac_gym.world.generated.hotspots import hotspots
from isac_gym.world.generated.running import generated_windows
from isac_gym.world.generated.settings import PointGenerator, PointSettings
from isac_gym.world.generated.waypoint import waypoint
from isac_gym.world.settings import WorldSettings
from isac_gym.world.sightings import WindowPoints
from isac_gym.world.synthetic import HISTORIES_WHEN_SEEDS_DIFFER, entropy_of, history_entropy

_BUILT_IN = {"hotspots": hotspots, "waypoint": waypoint}
_SAME_LOAD = 0.03  # two histories whose mean loads differ by less are taken to differ by chance alone


class GeneratedWorld(World):
    """A world whose points come from a generator. Its loads are measured on training histories that no seed plays.

    Attributes:
        is_repeatable: whether the generator gave the same first window twice from one seed.
    """

    draws_in_turn = True

    def __init__(self, network: Network, settings: WorldSettings, points: PointSettings) -> None:
        limits.check_snapshots(network.snapshots_per_window)
        self.network = network
        self._settings = settings
        self._points = points
        self._numbers = range(1 - settings.history_windows, settings.windows + 1)
        self._reader: _Reader | None = None
        first, second = (self._history(number, settings.history_windows) for number in range(2))
        self._histories = self._training_histories(first, second)
        self.mean_load, self.peak_load = _loads_of(network, self._histories)
        self.is_repeatable = not points.is_own or self._repeats_first_window()
        self.notices = [*points.notices, *self._notices(ignores_seed=_are_equal(first, second))]

    def realise(self, world_id: WorldId, tallied_history: int | None = None) -> Realisation:
        history = self._settings.history_windows
        # Running the generator again would give other points to tally.
        if tallied_history is None and not self.is_repeatable:
            tallied_history = history
        untallied = None if tallied_history is None else max(history - tallied_history, 0)
        censuses, tallies = count_windows(self.network, sightings, self._windows_of(world_id), untallied)
        return Realisation(censuses, history, self._points.drifts, tallies=tallies)

    def points(self, world_id: WorldId, index: int) -> list[Points]:
        """The snapshots of one window.

        A generator can only run forwards, so this is quick when windows are asked for in order.
        """
        index = range(len(self._numbers))[index]
        reader, self._reader = self._reader, None  # one that fails is not kept
        if reader is None or reader.world_id != world_id or reader.index > index:
            reader = _Reader(world_id, self._windows_of(world_id))
        snapshots = reader.at(index).snapshots()
        self._reader = reader
        return snapshots

    def sightings(self, world_id: WorldId, rows: range) -> Iterator[Sighting]:
        windows = islice(self._windows_of(world_id), rows.start, rows.stop)
        return (sightings.sighting_of(self.network, window) for window in windows)

    def expected_points(self, world_id: WorldId) -> Floats:
        """The points in each window at the history's mean load, since nothing more is known about a generator."""
        density, targets_per_device = self.mean_load
        return np.full(len(self._numbers), self.network.watched_m2 * density * (1 + targets_per_device))

    def outlines(self) -> list[Floats]:
        return self.network.layout.outlines()

    def training_histories(self) -> list[Censuses]:
        return self._histories

    def signature(self) -> str:
        """A digest of the generator object's identity and of the training histories that it drew.

        Within one experiment, worlds with equal signatures are the same world. Across experiments, they are only known
        to have the same training histories.
        """
        drawn = [bytes_digest(array.tobytes()) for history in self._histories for array in history.arrays]
        return digest(id(self._points.model), drawn)

    def __getstate__(self) -> dict[str, Any]:
        """The state to pickle, without the running generator, which cannot be copied."""
        return vars(self) | {"_reader": None}

    def _windows_of(self, world_id: WorldId) -> Iterator[WindowPoints]:
        return self._windows(entropy_of(world_id, self._settings.stream))

    def _windows(self, entropy: Sequence[int]) -> Iterator[WindowPoints]:
        points = self._points
        generator: PointGenerator = loaded(points.model) if points.is_own else partial(_BUILT_IN[points.model], points)
        return generated_windows(generator, points.name, self.network, self._numbers, entropy)

    def _history(self, number: int, windows: int) -> Censuses:
        """The first windows of an episode that no seed plays."""
        return count_windows(self.network, sightings, islice(self._windows(history_entropy(number)), windows))[0]

    def _training_histories(self, first: Censuses, second: Censuses) -> list[Censuses]:
        """The first history alone, or several if the second shows that each seed has a load of its own."""
        first_mean, second_mean = (_loads_of(self.network, [each])[0] for each in (first, second))
        if np.allclose(first_mean, second_mean, rtol=_SAME_LOAD, atol=0):
            return [first]
        return [first, second, *(self._history(number, len(first)) for number in range(2, HISTORIES_WHEN_SEEDS_DIFFER))]

    def _repeats_first_window(self) -> bool:
        return _are_equal(self._history(0, 1), self._histories[0].stretch(0, 1))

    def _notices(self, ignores_seed: bool) -> Iterator[str]:
        if not any(history.column("device_sightings").any() for history in self._histories):
            yield (
                "The history, the windows up to 0, holds no device, so the twin and the action's ranges have nothing "
                "to go by. Give those windows the usual load."
            )
        elif ignores_seed:
            yield (
                "Its generator gave the same history for two seeds. If it ignores its rng, agents train on the world "
                "that they are ranked on, and intervals over seeds mean nothing."
            )
        if not self.is_repeatable:
            yield (
                "Its generator gave other points when it ran twice from one seed. The policies of a leaderboard still "
                "meet the same points, but no other run or rendered frame does. Draw from its rng, and keep no state "
                "between calls."
            )


def _loads_of(network: Network, histories: Sequence[Censuses]) -> tuple[Load, Load]:
    """The mean and the peak load of the histories.

    The mean targets per device is a mean over windows, as in `[world]`. A mean over devices would be higher where both
    loads follow one cycle. The built-in world would then get another Z_ref when it is written as a generator.
    """
    mean, peak = measured_loads(network.area_m2, histories)
    past = Censuses.joined(histories)
    by_window = past.column("targets_per_device")[past.column("device_sightings") > 0]
    return mean._replace(targets_per_device=float(by_window.mean())) if by_window.any() else mean, peak


def _are_equal(one: Censuses, other: Censuses) -> bool:
    return np.array_equal(one.table, other.table) and np.array_equal(one.distances_m, other.distances_m)


class _Reader:
    """A generator that has run up to some window of an episode. `index` is that window's, from 0."""

    def __init__(self, world_id: WorldId, windows: Iterator[WindowPoints]) -> None:
        self.world_id = world_id
        self.index = 0
        self._windows = windows
        self._window = next(windows)

    def at(self, index: int) -> WindowPoints:
        while self.index < index:
            self._window = next(self._windows)
            self.index += 1
        return self._window
