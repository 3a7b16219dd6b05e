"""The world that a plan assumes behind one site's load: the file's devices, and nothing that a seed would choose."""

import uuid
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from isac_gym.jobs.next_plan.shared_past import MOST_PLAYED_WINDOWS, SharedPast
from isac_gym.jobs.next_plan.site_history import SiteHistory
from isac_gym.lookahead.forecast import HORIZON
from isac_gym.scenarios.schema import Scenario
from isac_gym.support import limits
from isac_gym.support.arrays import Floats, Ints
from isac_gym.support.errors import InputError
from isac_gym.world import patterns
from isac_gym.world.base import Load, Realisation, World, WorldId
from isac_gym.world.load_record import LoadRecord
from isac_gym.world.schedule import M2_PER_KM2, Schedule, cycle, draw_schedule
from isac_gym.world.settings import DRIFTING, PerSeedNumber, WorldSettings
from isac_gym.world.synthetic import SyntheticWorld

LATEST = WorldId("latest", 0)
_SIZE_FIX = "Lower demand.devices_per_unit or world.device_density_per_km2, or world.targets_per_device."


def _fixed(value: float) -> PerSeedNumber:
    return PerSeedNumber(between=(value, value))


def check_settings(scenario: Scenario) -> None:
    """Refuses a `[world]` that would suit no site."""
    if scenario.world.day:
        raise InputError("[demand] and [world.day] both give the device density its shape. Remove one.")
    if not (scenario.demand and scenario.demand.devices_per_unit):  # the mean load must be one that a world may have
        SyntheticWorld(scenario.network, scenario.world.model_copy(update={"windows": 1, "history_windows": 0}), ())


class AssumedLevels(NamedTuple):
    """What a scenario says beyond its load history, with a range taken at its mean and each drift at its end.

    Attributes:
        density_factor: what the drifts multiply the device density by.
        swing: of the targets per device. It is 0 unless the scenario itself sets it.
    """

    density_factor: float
    targets_per_device: float
    type_one_share: float
    swing: float

    @classmethod
    def of(cls, scenario: Scenario) -> "AssumedLevels":
        world = scenario.world
        means = {name: _fixed(getattr(world, name).mean) for name in DRIFTING}
        steady = world.model_copy(update={**means, "swing": _fixed(0), "day": None, "noise": None, "bursts": None})
        end = draw_schedule(steady, scenario.drift, (0,))
        return cls(
            float(end.device_density_per_m2[-1] / end.usual_density_per_m2) if end.usual_density_per_m2 else 1.0,
            float(end.targets_per_device[-1]),
            float(end.type_one_share[-1]),
            world.swing.mean if "swing" in world.model_fields_set else 0.0,
        )


class SiteWorld(SyntheticWorld):
    """A site's last few hundred windows, as a world with one stretch.

    Attributes:
        density_per_unit: the device density, per m², that a value of 1 stands for.
        density: in each step of the site's history, with gaps filled.
        targets: per device, in those steps and the `HORIZON` that follow.
    """

    def __init__(self, scenario: Scenario, past: SharedPast, name: str, history: SiteHistory) -> None:
        self.past, self.name = past, name
        world, network, self.levels = scenario.world, scenario.network, AssumedLevels.of(scenario)
        per_unit = scenario.demand and scenario.demand.devices_per_unit
        usual = world.device_density_per_km2.mean / M2_PER_KM2
        scale = per_unit / network.area_m2 if per_unit else usual / history.mean
        self.density_per_unit = scale * self.levels.density_factor
        self.density, self._measured = history.filled() * self.density_per_unit, np.isfinite(history.values)
        steps, self._peak = len(self.density), max(float(np.nanmax(history.values)) / history.mean, 1.0)
        numbers = past.clock_step % world.period_windows + np.arange(-steps, HORIZON)
        self.targets = self.levels.targets_per_device * cycle(
            numbers, self.levels.swing, world.period_windows, world.phase_windows.mean
        )
        before = max(min(world.history_windows, steps // 4), scenario.twin.least_history)
        settings = WorldSettings().model_copy(
            update={
                "history_windows": before,
                "windows": min(world.windows, MOST_PLAYED_WINDOWS, steps - before),
                "device_density_per_km2": _fixed(history.mean * scale * M2_PER_KM2),
                "targets_per_device": _fixed(self.levels.targets_per_device),
                "swing": _fixed(self.levels.swing),
            }
        )
        super().__init__(network, settings, ())

    def schedule(self, world_id: WorldId) -> Schedule:
        history = self.settings.history_windows
        kept = slice(len(self.density) - history - self.settings.windows, len(self.density))
        shares = np.full(kept.stop - kept.start, self.levels.type_one_share)
        return Schedule(self.density[kept], self.targets[kept], shares, history, (), self.mean_load[0])

    def realise(self, world_id: WorldId) -> Realisation:
        schedule = self.schedule(world_id)
        points = self._points(schedule.device_density_per_m2, schedule.targets_per_device)
        limits.check_points(points.max(), points.sum(), _SIZE_FIX)
        return super().realise(world_id)._replace(earlier=self.training_density()[: -len(points)])

    def load_record(self, world_id: WorldId) -> LoadRecord | None:
        return self.past.record(self.name, self.settings.windows, self.density_per_unit)

    def training_density(self) -> Floats:
        return np.where(self._measured, self.density, np.nan)

    def last_pattern(self) -> patterns.Pattern:
        """The devices and targets of the last window."""
        return next(self.window_patterns(LATEST, [-1]))

    def _points(self, density_per_m2: Floats | float, targets_per_device: Floats | float) -> Floats:
        watched_m2 = self.network.area_m2 * self.network.snapshots_per_window
        return np.asarray(density_per_m2 * watched_m2 * (1 + targets_per_device))

    def _keys(self, entropy: Sequence[int], schedule: Schedule) -> Ints:
        return super()._keys(entropy, schedule)[::-1]  # counted from the end, so that older rows move no window's key

    def _training_schedule(self, entropy: Sequence[int]) -> Schedule:
        return self.schedule(LATEST)

    def _density_peak(self, cycle_peak: float) -> float:
        return self._peak * max(self.levels.density_factor, 1.0)

    def _check_size(self, peak: Load, rare_burst: float) -> None:
        """Only the last window may be drawn, and a site of next to no devices still gets its plan."""
        limits.check_points(max(float(self._points(*peak)), self.network.snapshots_per_window), 0, _SIZE_FIX)


class SiteScenario(Scenario):
    """A scenario whose world is given, so that an agent's warm-up too plays only that site's cleaned rows."""

    _world: SiteWorld
    _token: str

    @classmethod
    def of(cls, scenario: Scenario, world: SiteWorld) -> "SiteScenario":
        twin = scenario.twin.replace(guard=scenario.twin.guard is not False)
        made = cls.model_construct(
            name=scenario.name, network=scenario.network, reward=scenario.reward, twin=twin, world=world.settings
        )
        made._world, made._token = world, uuid.uuid4().hex
        return made

    def fingerprint(self) -> str:
        """A digest that no other scenario has, so that no world or episode of another site or hour is reused."""
        return self._token

    def open_world(self) -> World:
        return self._world
