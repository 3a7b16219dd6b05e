"""A synthetic world whose device density follows a load history."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from isac_gym.network.parameters import Network
from isac_gym.recordings.gaps import LONG_GAP_STEPS, in_long_runs
from isac_gym.recordings.loads.episode_lengths import EpisodeLengths
from isac_gym.recordings.loads.source_series import source_series
from isac_gym.recordings.loads.splits import SplitTable
from isac_gym.recordings.loads.stretches import Stretches
from isac_gym.support import limits
from isac_gym.support.arrays import Floats
from isac_gym.support.errors import InputError
from isac_gym.world.base import Load, Realisation, RecordedSeries, Split, WorldId
from isac_gym.world.load_record import PAST_STEPS, LoadRecord
from isac_gym.world.schedule import M2_PER_KM2, Schedule, draw_schedule
from isac_gym.world.settings import Drift, WorldSettings, fixed
from isac_gym.world.synthetic import SyntheticWorld

_CROWDING = 1.25  # room for the fullest cell to exceed the mean of all cells, and for counts to exceed their means


def check_shape_is_free(settings: WorldSettings) -> None:
    if settings.day:
        raise InputError("[demand] and [world.day] both give the device density its shape. Remove one.")


class LoadWorld(SyntheticWorld):
    """A synthetic world whose device density follows a site's load, in episodes and in `plan` alike.

    The site's mean load stands for the scenario's device density. With `devices_per_unit`, a load instead stands for
    that many devices per unit. Drifts then move the density as in any world.

    Attributes:
        mean_value, peak_value: the site's usual and highest load, in the file's units. They set all scales.
    """

    def __init__(
        self,
        network: Network,
        settings: WorldSettings,
        drifts: Sequence[Drift],
        mean_value: float,
        peak_value: float,
        devices_per_unit: float | None,
    ) -> None:
        check_shape_is_free(settings)
        self.mean_value, self.peak_value = mean_value, peak_value
        if devices_per_unit:
            density = mean_value * devices_per_unit / network.area_m2 * M2_PER_KM2
            settings = settings.model_copy(update={"device_density_per_km2": fixed(density)})
        super().__init__(network, settings, drifts)

    def _load_schedule(
        self, settings: WorldSettings, drifts: Sequence[Drift], entropy: Sequence[int], values: Floats, windows: int
    ) -> Schedule:
        """The schedule of these loads, of which the last `windows` are played."""
        settings = settings.model_copy(update={"history_windows": len(values) - windows, "windows": windows})
        return draw_schedule(settings, drifts, entropy, values / self.mean_value)

    def _density_peak(self, cycle_peak: float) -> float:
        return self.peak_value / self.mean_value


class DemandWorld(LoadWorld):
    """The episodes of one site of a load history.

    Training and the forecasters use the table's training steps, and evaluation plays only later ones. A seed chooses a
    stretch within its split, and draws the points. Opening the world simulates nothing, so even a site that is too
    large to simulate has its mean and peak load.
    """

    def __init__(
        self,
        network: Network,
        settings: WorldSettings,
        drifts: Sequence[Drift],
        split: SplitTable,
        name: str,
        least_history: int,
    ) -> None:
        self.split, self._name, self.site = split, name, name if split.has_sites else None
        self._lengths = lengths = EpisodeLengths(settings, drifts, split, least_history)
        self._load = load = split.load(name)
        if split.sealed:
            usual = scaled = load.values[: split.training_steps][load.measured[: split.training_steps]]
        else:  # the mean leaves out long gaps, whose values are only interpolated
            usual, scaled = load.values[~in_long_runs(~load.measured, LONG_GAP_STEPS)], load.values
        if not usual.any():
            until = " up to demand.train_until" * split.sealed
            raise InputError(f"The load history has no value above 0{until}, so nothing gives it a scale.")
        fitted = settings.replace(history_windows=lengths.history, windows=lengths.windows["training"])
        super().__init__(network, fitted, drifts, float(usual.mean()), float(scaled.max()), split.devices_per_unit)
        self._shape = load.values / self.mean_value
        self.notices = [*split.table.notices, *lengths.notices, *([] if split.gaps_are_known else self.stretch_notices)]

    @property
    def stretch_notices(self) -> list[str]:
        return list(dict.fromkeys(notice for each in self._stretches.values() for notice in each.notices))

    @property
    def mean_devices(self) -> float:
        return self.mean_load.device_density_per_m2 * self.network.area_m2

    def realise(self, world_id: WorldId, tallied_history: int | None = None) -> Realisation:
        entropy, schedule, start = self._entropy(world_id), self.schedule(world_id), self._steps(world_id).start
        self._check_simulable(world_id.split)
        earlier = self._measured_density(entropy, schedule.usual_density_per_m2, max(start - PAST_STEPS, 0), start)
        return self._realise(entropy, schedule, tallied_history=tallied_history)._replace(earlier=earlier)

    def schedule(self, world_id: WorldId) -> Schedule:
        return self._schedule(self._entropy(world_id), self._steps(world_id), self._windows(world_id.split))

    def load_record(self, world_id: WorldId) -> LoadRecord:
        density_per_unit = self.schedule(world_id).usual_density_per_m2 / self.mean_value
        return self.split.record(self._name, self._played(world_id), density_per_unit)

    def recorded_series(self) -> RecordedSeries:
        return source_series(self.split)

    def training_span(self) -> tuple[float, float]:
        return self.split.span(range(self.split.training_steps))

    def played_span(self, world_id: WorldId) -> tuple[float, float]:
        return self.split.span(self._played(world_id))

    def training_density(self) -> Floats:
        return self._measured_density((0,), self.mean_load.device_density_per_m2, 0, self.split.training_steps)

    def check_playable(self, split: Split) -> None:
        """Refuses a split that has no stretch to play, or whose load is too large or too small to simulate."""
        self._stretch((0,), split)
        self._check_simulable(split)

    def stretch_count(self, split: Split) -> int:
        """How many different stretches of the load the split's seeds choose from."""
        return len(self._stretches[split].starts(*self._span(split))) if split in self._stretches else 0

    def summary(self) -> dict[str, Any]:
        steps = {"training_steps": self.split.training_steps, "evaluation_steps": len(self.split.evaluation)}
        return (
            self.split.table.summary
            | steps
            | ({"mean_devices": self.mean_devices} if self.split.devices_per_unit else {})
        )

    @cached_property
    def _stretches(self) -> dict[Split, Stretches]:
        """Each split's playable stretches. A split that is too short for an episode has no entry."""
        split, history, windows = self.split, self._lengths.history, self._lengths.windows
        if not split.sealed and len(split.evaluation) == split.steps - split.training_steps:
            return dict.fromkeys(windows, Stretches(split.table, self._load, history, windows["training"]))
        mean = self.mean_value if split.sealed else None
        return {
            name: Stretches(split.table, self._load, history, count, range(*self._span(name)), mean, held=split.sealed)
            for name, count in windows.items()
            if count
        }

    def _span(self, split: str) -> tuple[int, int]:
        """The first step that a split's episodes may hold, history included, and the one after the last."""
        if split == "training":
            return 0, self.split.training_steps
        return self.split.evaluation.start - self._lengths.history, self.split.evaluation.stop

    def _windows(self, split: str) -> int:
        return self._lengths.windows["training" if split == "training" else "evaluation"]

    def _steps(self, world_id: WorldId) -> range:
        """The episode's steps, history included."""
        return self._stretch(self._entropy(world_id), "training" if world_id.split == "training" else "evaluation")

    def _played(self, world_id: WorldId) -> range:
        return self._steps(world_id)[-self._windows(world_id.split) :]

    def _stretch(self, entropy: Sequence[int], split: Split) -> range:
        self._lengths.check(split)
        place = np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=(0, 1))).random()
        start = self._stretches[split].start(*self._span(split), place)
        return range(start, start + self._lengths.history + self._windows(split))

    def _schedule(self, entropy: Sequence[int], steps: range, windows: int) -> Schedule:
        values = self._load.values[steps.start : steps.stop]
        schedule = self._load_schedule(self.settings, self.drifts, entropy, values, windows)
        played = steps[-windows:]
        marked = {played.index(step) + 1 for step in self.split.drifts if step in played}
        return schedule._replace(drifts=tuple(sorted({*schedule.drifts, *marked})))

    def _measured_density(self, entropy: Sequence[int], mean_per_m2: float, start: int, stop: int) -> Floats:
        """The density that censuses of these steps would measure, without drawing points. NaN where unmeasured."""
        watched_m2 = self.network.area_m2 * self.network.snapshots_per_window
        rng = np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=(0, 2)))
        sightings = rng.poisson(mean_per_m2 * watched_m2 * self._shape[start:stop])
        return np.where(self._load.measured[start:stop], sightings / watched_m2, np.nan)

    def _varies_by_seed(self) -> bool:
        return True

    def _training_schedule(self, entropy: Sequence[int]) -> Schedule:
        self._check_simulable("training")
        return self._schedule(entropy, self._stretch(entropy, "training"), self._windows("training"))

    def _check_size(self, peak: Load, rare_burst: float) -> None:
        """Store the peak load for `_check_simulable`, since only simulating needs it to be within the limits.

        A world with neither sites nor `devices_per_unit` is also checked at once.
        """
        self._at_mean_value = peak._replace(device_density_per_m2=peak[0] * self.mean_value / self.peak_value)
        self._rare_burst = rare_burst
        if self.site is None and not self.split.devices_per_unit:
            super()._check_size(peak, rare_burst)

    def _check_simulable(self, split: str) -> None:
        first, stop = self._span(split)
        shape, network, (density, targets) = self._shape[first:stop], self.network, self._at_mean_value
        highest = f"{self.mean_value * shape.max():,.6g} at {self.split.table.start_of(first + int(shape.argmax()))}"
        if not self.split.devices_per_unit:
            try:
                return super()._check_size(Load(density * shape.max(), targets), self._rare_burst)
            except InputError as error:
                raise InputError(f"{error} The load history's highest value is {highest}.") from None
        size = f"With demand.devices_per_unit = {self.split.devices_per_unit:g} it has {self.mean_devices:.3g} devices"
        if self.mean_devices * network.snapshots_per_window < 0.1:
            raise InputError(f"{size} on average, so nearly every window is empty. Raise that setting.")
        length = self._lengths.history + self._windows(split)
        devices = density * network.area_m2 * shape
        totals, fullest = np.cumsum(np.append(0, devices)), devices.max() * self._rare_burst
        sightings = network.snapshots_per_window * np.array([fullest, (totals[length:] - totals[:-length]).max()])
        for count, most, what in (
            (sightings[0] * (1 + targets), limits.MOST_POINTS_PER_WINDOW, "points in a window"),
            (sightings[1] * targets, limits.MOST_TALLIED_TARGETS, "targets in an episode"),
            (_CROWDING * fullest * targets / network.cells, limits.MOST_TARGETS_PER_CELL, "targets in a cell"),
        ):
            if count > most:
                raise InputError(
                    f"{size} on average, and its highest value is {highest}. That is too large to simulate: up to "
                    f"{count:.3g} {what}, where the limit is {most:,}. Lower that setting or world.targets_per_device."
                )
