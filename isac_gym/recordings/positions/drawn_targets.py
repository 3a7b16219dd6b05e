"""A world whose devices are recorded, and whose targets are drawn around them."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from isac_gym.recordings.positions.recorded import RecordedWorld
from isac_gym.support import limits
from isac_gym.support.arrays import Floats, Ints
from isac_gym.support.errors import InputError
from isac_gym.world import patterns
from isac_gym.world.base import Load, Realisation, RecordedSeries, WorldId
from isac_gym.world.schedule import M2_PER_KM2, Schedule, draw_schedule
from isac_gym.world.settings import Drift, WorldSettings, fixed
from isac_gym.world.synthetic import SyntheticWorld

_INSIDE = 1 - 1e-6  # so that no rounding takes a target out of its RoI


class DrawnTargetsWorld(SyntheticWorld):
    """A position log's devices, with targets drawn around them per seed. Windows are split as in `site`."""

    def __init__(self, site: RecordedWorld, settings: WorldSettings, drifts: Sequence[Drift]) -> None:
        self._site, density = site, site.mean_load.device_density_per_m2 * M2_PER_KM2
        windows = len(site.censuses) - site.history
        if late := next((drift for drift in drifts if drift.when.least_windows > windows), None):
            raise InputError(
                f"The drift of {late.parameter} needs {late.when.least_windows} windows, but the recording has "
                f"{windows} after its history. Move it earlier, or shorten positions.window."
            )
        recorded = {"device_density_per_km2": fixed(density)}
        super().__init__(site.network, settings.model_copy(update=recorded), drifts)
        self.mean_load = self.mean_load._replace(device_density_per_m2=site.mean_load.device_density_per_m2)
        self.peak_load = self.peak_load._replace(device_density_per_m2=site.peak_load.device_density_per_m2)
        self._latest: tuple[WorldId, Schedule, Ints] | None = None
        replaced = f", in place of the {len(site.log.targets):,} recorded sightings" * bool(len(site.log.targets))
        self.notices = [
            *site.notices,
            f"Targets are drawn around the recorded devices{replaced}. Every seed has the same devices, so intervals "
            "over seeds cover the targets' randomness only.",
        ]

    def realise(self, world_id: WorldId, tallied_history: int | None = None) -> Realisation:
        self._site.check_playable(world_id)
        return super().realise(world_id, tallied_history)

    def recorded_series(self) -> RecordedSeries:
        return self._site.recorded_series()

    def training_span(self) -> tuple[float, float]:
        return self._site.training_span()

    def played_span(self, world_id: WorldId) -> tuple[float, float]:
        return self._site.played_span(world_id)

    def survey(self, seed: int) -> Realisation:
        return super().realise(WorldId("evaluation", seed))

    def schedule(self, world_id: WorldId) -> Schedule:
        return self._schedule(self._entropy(world_id), self.drifts, *self._site.extent(world_id))

    def window_patterns(self, world_id: WorldId, rows: Iterable[int]) -> Iterator[patterns.Pattern]:
        latest = self._latest  # windows tend to be asked for in turn
        if latest is None or latest[0] != world_id:
            schedule = self.schedule(world_id)
            latest = self._latest = (world_id, schedule, self._keys(self._entropy(world_id), schedule))
        _, schedule, keys = latest
        return (self._pattern(int(keys[row]), schedule, range(len(keys))[row]) for row in rows)

    def outlines(self) -> list[Floats]:
        return self._site.outlines()

    def summary(self) -> dict[str, Any]:
        return {**self._site.summary(), "targets": "synthetic"}

    def _training_schedule(self, entropy: Sequence[int]) -> Schedule:
        self._site.check_playable(WorldId("latest", 0))
        return self._schedule(entropy, (), self._site.history, len(self._site.censuses))

    def _schedule(self, entropy: Sequence[int], drifts: Sequence[Drift], history: int, stop: int) -> Schedule:
        windows = max(stop - history, 1)
        fitted = self.settings.model_copy(update={"history_windows": history, "windows": windows})
        schedule = draw_schedule(fitted, drifts, entropy)
        return schedule._replace(
            device_density_per_m2=self._site.censuses.column("device_density_per_m2")[: history + windows].copy(),
            drifts=tuple(start for start in schedule.drifts if start <= windows),
        )

    def _pattern(self, key: int, schedule: Schedule, index: int) -> patterns.Pattern:
        """One window's devices and drawn targets. Beta(3, 1) is type I's 3u², and Beta(2, 2) type II's 6u(1 − u)."""
        log, rng = self._site.log, np.random.default_rng(key % 2**64)
        starts = log.device_starts[log.window_starts[index] : log.window_starts[index + 1] + 1]
        devices = log.devices[starts[0] : starts[-1]].copy()
        counts = rng.poisson(schedule.targets_per_device[index], len(devices))
        type_one = np.repeat(rng.random(len(devices)) < schedule.type_one_share[index], counts)
        radii_m = rng.beta(2 + type_one, 2 - type_one) * (_INSIDE * self.network.roi_radius_m)
        rows = np.column_stack([np.cumsum(counts) - counts, np.cumsum(counts)])
        occupied = int(np.count_nonzero(np.diff(starts)))
        return patterns.Pattern(key, devices, starts - starts[0], rows, radii_m.astype(np.float32), occupied)

    def _check_size(self, peak: Load, rare_burst: float) -> None:
        points = self._site.censuses.column("device_sightings") * (1 + peak.targets_per_device)
        limits.check_points(points.max(), points.sum(), "Lower world.targets_per_device, or take fewer snapshots.")
