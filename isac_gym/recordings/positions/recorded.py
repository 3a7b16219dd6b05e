"""A world that replays a position log. The site is one cell."""

from collections.abc import Iterator
from pathlib import PurePath
from typing import Any

import numpy as np

from isac_gym.network.census import Censuses
from isac_gym.network.parameters import Network
from isac_gym.network.tallies import Sighting
from isac_gym.recordings.gaps import HISTORY_SHARE, least_busy_windows
from isac_gym.recordings.positions.binning import BinnedLog
from isac_gym.support.arrays import Floats
from isac_gym.support.errors import InputError
from isac_gym.world.base import Points, Realisation, RecordedSeries, World, WorldId
from isac_gym.world.counting import measured_loads
from isac_gym.world.sightings import WindowPoints, census_of, sighting_of


class RecordedWorld(World):
    """A world that replays a position log. Its first quarter is history, for training; evaluation plays the rest."""

    single_episode = True

    def __init__(self, network: Network, log: BinnedLog, area_m2: float | None, least_history: int) -> None:
        self.log, self._least_history = log, least_history
        sides = np.maximum(log.highest - log.lowest, 2 * network.roi_radius_m)
        area_m2 = area_m2 or float(sides.prod())
        if area_m2 > 1e14:
            raise InputError(
                f"The positions span {sides[0]:.3g} m by {sides[1]:.3g} m. Check positions.metres_per_unit and "
                "any stray rows, or state positions.area_m2."
            )
        self._sides = sides * np.sqrt(area_m2 / sides.prod())
        self.network, self.notices = network.as_site(area_m2), log.notices
        windows = map(self._window, range(len(log.window_starts) - 1))
        self.censuses = Censuses.of([census_of(self.network, window) for window in windows])
        self.history = len(self.censuses) // HISTORY_SHARE
        past = self.censuses.stretch(0, max(self.history, 1))
        if self.history and not past.column("device_sightings").any():
            self.notices = [
                *self.notices,
                f"The history, the first {self.history:,} windows, holds no device, so the twin and the action's "
                "ranges have nothing to go by. Start the log later.",
            ]
        self.mean_load, self.peak_load = measured_loads(area_m2, [past])

    def realise(self, world_id: WorldId, tallied_history: int | None = None) -> Realisation:
        self.check_playable(world_id)
        history, stop = self.extent(world_id)
        return Realisation(self.censuses if stop == len(self.censuses) else self.censuses.stretch(0, stop), history)

    def extent(self, world_id: WorldId) -> tuple[int, int]:
        """The episode's first played window, and the one after its last. Its history starts at window 0."""
        if world_id.split == "training":
            return max(self._least_history, self.history // HISTORY_SHARE), self.history
        return self.history, len(self.censuses)

    def check_playable(self, world_id: WorldId) -> None:
        """Refuses an episode that is too short, or that would rank or train policies on an empty site."""
        if world_id.split == "training":
            self._require(self._least_history + 2, "hold out a training stretch")
        else:
            self._require(self._least_history, "learn from")
        (first, stop), busy = self.extent(world_id), self.censuses.column("device_sightings") > 0
        if world_id.split != "latest" and (found := busy[first:stop].sum()) < least_busy_windows(busy, stop - first):
            raise InputError(
                f"The recording has nothing to play: {world_id.split} uses its windows {first + 1:,} to {stop:,}, and "
                f"only {found:,} of them hold a device. Cut the log to when the site is in use, or check "
                "positions.device_kinds."
            )

    def survey(self, seed: int) -> Realisation:
        return Realisation(self.censuses, self.history)

    def training_histories(self) -> list[Censuses]:
        self._require(self._least_history, "learn from")
        return [self.censuses.stretch(0, self.history)]

    def recorded_series(self) -> RecordedSeries:
        """The log as one series, by which its snapshots can be recognised elsewhere.

        Each snapshot's value is the change in the sum of all devices' coordinates.
        """
        log, source = self.log, PurePath(self.log.summary["files"][0]["file"]).name
        sums = np.diff(np.append(0, log.devices.sum(axis=1, dtype=float).cumsum())[log.device_starts])
        moved, rows = np.abs(np.diff(sums, prepend=0)).round(3), np.arange(len(sums), dtype=float)
        return RecordedSeries(source, (source,), moved[:, None], rows, rows, 1, lambda row: f"snapshot {row + 1:,}")

    def training_span(self) -> tuple[float, float]:
        return 0, self.log.window_starts[self.history]

    def played_span(self, world_id: WorldId) -> tuple[float, float]:
        first, stop = self.extent(world_id)
        return self.log.window_starts[first], self.log.window_starts[stop]

    def points(self, world_id: WorldId, index: int) -> list[Points]:
        return self._window(index).snapshots()

    def sightings(self, world_id: WorldId, rows: range) -> Iterator[Sighting]:
        return (sighting_of(self.network, self._window(row)) for row in rows)

    def outlines(self) -> list[Floats]:
        """A rectangle of the site's area, with the centre and proportions of the positions' bounding box."""
        corners = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])
        return [(self.log.lowest + self.log.highest + corners * self._sides) / 2]

    def summary(self) -> dict[str, Any]:
        return {**self.log.summary, "area_m2": self.network.area_m2}

    def _require(self, history: int, purpose: str) -> None:
        if self.history < history:
            raise InputError(
                f"The recording is too short to {purpose}: it has {len(self.censuses)} windows and needs "
                f"{HISTORY_SHARE * history}. Record for longer, or shorten positions.window."
            )

    def _window(self, index: int) -> WindowPoints:
        """One window's points, as views of the log's."""
        log = self.log
        snapshots = slice(log.window_starts[index], log.window_starts[index + 1] + 1)
        device_starts, target_starts = log.device_starts[snapshots], log.target_starts[snapshots]
        return WindowPoints(
            log.devices[device_starts[0] : device_starts[-1]],
            device_starts - device_starts[0],
            log.targets[target_starts[0] : target_starts[-1]],
            target_starts - target_starts[0],
        )
