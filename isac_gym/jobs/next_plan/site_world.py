"""The world of devices and targets that a plan assumes behind one site's load.

It follows the envs' model of a load history, but leaves nothing for a seed to choose.
"""

import uuid
from collections.abc import Sequence

import numpy as np

from isac_gym.jobs.next_plan.site_history import SiteHistory
from isac_gym.lookahead.forecast import HORIZON
from isac_gym.recordings.loads.splits import RecordMaker
from isac_gym.recordings.loads.world import LoadWorld
from isac_gym.scenarios.schema import Scenario
from isac_gym.support import limits
from isac_gym.support.arrays import Floats, Ints
from isac_gym.world.base import Load, Realisation, WorldId
from isac_gym.world.load_record import LoadRecord
from isac_gym.world.schedule import M2_PER_KM2, Schedule, settled
from isac_gym.world.settings import fixed

LATEST = WorldId("latest", 0)
MOST_PLAYED_WINDOWS = 200
"""The most windows that a policy plays before the one to plan."""

_SIZE_FIX = "Lower demand.devices_per_unit or world.device_density_per_km2, or world.targets_per_device."


class SiteWorld(LoadWorld):
    """A site's last few hundred windows, as a world with one stretch.

    Attributes:
        levels: the scenario's `[world]` once its drifts are complete.
        density_per_unit: the device density, per m², that a load of 1 stands for at those levels.
        density: the device density in each step of the site's history, with gaps filled.
        targets: the targets per device, in those steps and the `HORIZON` that follow.
    """

    def __init__(self, scenario: Scenario, name: str, history: SiteHistory, records: RecordMaker | None) -> None:
        assert scenario.demand
        self.name, self._records, self._measured = name, records, np.isfinite(history.values)
        self.fingerprint = uuid.uuid4().hex  # so that no episode of another site or hour is reused
        world, steps = scenario.world, len(history.values)
        before = max(min(world.history_windows, steps // 4), scenario.twin.least_history)
        changes = {"history_windows": before, "windows": min(world.windows, MOST_PLAYED_WINDOWS, steps - before)}
        steady = settled(world, ()).model_copy(
            update=changes | ({"swing": fixed(0)} if scenario.has_invented_cycle else {})
        )
        peak = max(float(np.nanmax(history.values)), history.mean)
        super().__init__(
            scenario.fixed_network, steady, scenario.drift, history.mean, peak, scenario.demand.devices_per_unit
        )
        self.levels = settled(self.settings, self.drifts)
        self.density_per_unit = self.levels.device_density_per_km2.mean / M2_PER_KM2 / history.mean
        phase = fixed((history.steps_since_time_0 - 1) % world.period_windows + steady.phase_windows.mean)
        on_clock = self.levels.model_copy(update={"phase_windows": phase})
        whole = self._load_schedule(on_clock, (), (0,), np.pad(history.filled(), (0, HORIZON)), HORIZON)
        self.density, self.targets = whole.device_density_per_m2[:steps], whole.targets_per_device

    def schedule(self, world_id: WorldId) -> Schedule:
        history = self.settings.history_windows
        kept = slice(len(self.density) - history - self.settings.windows, len(self.density))
        shares = np.full(kept.stop - kept.start, self.levels.type_one_share.mean)
        return Schedule(self.density[kept], self.targets[kept], shares, history, (), self.mean_load[0])

    def realise(self, world_id: WorldId, tallied_history: int | None = None) -> Realisation:
        points = self._points(*self.schedule(world_id)[:2])
        limits.check_points(points.max(), points.sum(), _SIZE_FIX)
        realisation = super().realise(world_id, tallied_history)
        return realisation._replace(earlier=self.training_density()[: -len(points)])

    def load_record(self, world_id: WorldId, windows: int | None = None) -> LoadRecord | None:
        """The record of an episode that ends before the window to plan, and plays `windows` or the usual number."""
        if self._records is None:
            return None
        stop = len(self._records.table.starts)
        played = range(stop - (self.settings.windows if windows is None else windows), stop)
        return self._records.record(self.name, played, self.density_per_unit)

    def training_density(self) -> Floats:
        return np.where(self._measured, self.density, np.nan)

    def _points(self, density_per_m2: Floats | float, targets_per_device: Floats | float) -> Floats:
        watched_m2 = self.network.area_m2 * self.network.snapshots_per_window
        return np.asarray(density_per_m2 * watched_m2 * (1 + targets_per_device))

    def _keys(self, entropy: Sequence[int], schedule: Schedule) -> Ints:
        return super()._keys(entropy, schedule)[::-1]  # reversed, so that adding older rows changes no window's key

    def _training_schedule(self, entropy: Sequence[int]) -> Schedule:
        return self.schedule(LATEST)

    def _check_size(self, peak: Load, rare_burst: float) -> None:
        """Refuse a peak load with too many points for one window.

        The whole episode is not checked here, since often only the last window is drawn. There is no lower limit, so a
        site with next to no devices still gets its plan.
        """
        limits.check_points(max(float(self._points(*peak)), self.network.snapshots_per_window), 0, _SIZE_FIX)
