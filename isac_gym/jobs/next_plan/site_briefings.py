"""Provisioning briefings made straight from a site's load and its forecast, without simulating the recording."""

from functools import cached_property

import numpy as np

from isac_gym.baselines.provisioning.expected_demand import SCORES
from isac_gym.entrants.notices import note
from isac_gym.episodes.briefing import RECENT_CENSUSES
from isac_gym.episodes.recorded_load import RecordedLoad
from isac_gym.episodes.rules import Rules
from isac_gym.jobs.next_plan.geometry import geometry_at
from isac_gym.jobs.next_plan.site_history import SiteHistory
from isac_gym.jobs.next_plan.site_world import LATEST, SiteWorld
from isac_gym.lookahead.forecast import HORIZON, MEDIAN, Ahead
from isac_gym.network import formulas
from isac_gym.network.census import Census, Censuses
from isac_gym.network.plan import Plan
from isac_gym.network.tallies import Tallies, Unevenness, take_tallies
from isac_gym.support.arrays import Floats
from isac_gym.tasks.provisioning.episode import ProvisioningBriefing, scales_of
from isac_gym.tasks.provisioning.observations import show_holding
from isac_gym.twin.detectors import DetectorChoice, making_detectors
from isac_gym.twin.drift import DriftMonitor, model_flags
from isac_gym.twin.estimation import fit_spread, match_load
from isac_gym.twin.forecasting import Domain
from isac_gym.twin.models import Parameters
from isac_gym.twin.settings import TwinSettings
from isac_gym.twin.tracking import Measurements
from isac_gym.twin.twin import Trace
from isac_gym.world import patterns

_NO_SIGHTING = 0.01  # a census that expects fewer sightings than this has none, at every quantile


def census_ahead(world: SiteWorld, history: SiteHistory, back: int = 0) -> Floats:
    """The look-ahead of a site's censuses, from the window that is `back` before the one to plan.

    It stacks the two arrays of an `Ahead`: the quantiles of the device density, and of the targets per device. A census
    counts Poisson devices and targets, so its noise is added to the forecast of the load. In square roots that noise
    has a variance of 1/4 at any load.
    """
    watched_m2 = world.network.area_m2 * world.network.snapshots_per_window

    def counted(means: Floats) -> Floats:
        roots = np.sqrt(means)
        middle = roots[:, MEDIAN, None]
        counts = np.maximum(middle + np.sign(SCORES) * np.hypot(roots - middle, SCORES / 2), 0) ** 2
        return np.where((counts < 0.5) | (means < _NO_SIGHTING), 0.0, counts)

    sightings = counted(history.aheads[-1 - back] * world.density_per_unit * watched_m2)
    devices = np.maximum(sightings[:, MEDIAN, None], 1)
    per_device = world.targets[len(world.density) - back :][:HORIZON, None]
    targets = np.maximum(per_device + SCORES * np.sqrt(per_device / devices), 0)
    return np.stack([sightings / watched_m2, np.where(sightings > 0, targets, 0.0)])


class SiteBriefings:
    """A site's briefings for the window to plan and the few before it.

    The load and the look-ahead's forecasts of it stand in for the twin's estimates and forecasts. How devices and
    targets are spread comes from the scenario's geometry. Only the last window is drawn point by point.
    """

    def __init__(
        self, rules: Rules, twin: TwinSettings, detector: DetectorChoice, world: SiteWorld, history: SiteHistory
    ) -> None:
        self._rules, self._world, self._history = rules, world, history
        forecasts, network = history.medians * world.density_per_unit, world.network
        self._windows = len(forecasts) - 1
        self._density, self._targets = world.density[-self._windows :], world.targets[-self._windows - HORIZON :]
        self._geometry = geometry_at(
            network, forecasts[-1], world.levels.targets_per_device.mean, world.levels.type_one_share.mean
        )
        mean_square = np.array([self._geometry.census.mean_square_distance_m2])
        (self._spread_m,) = fit_spread(mean_square, network.roi_radius_m, twin.spread_cap).tolist()
        estimates, adaptive = self._parameters(self._density), self._parameters(forecasts)
        typical = rules.observations.typical
        errors = [
            Domain(usual, 0, np.inf).relative_error(adaptive[:-1, i], estimates[:, i])
            for i, usual in enumerate(typical)
        ]
        flags, alarms = np.zeros(adaptive.shape, bool), np.zeros(adaptive.shape, bool)
        monitor = self._watch_load(twin, detector, errors[0])
        flags[:, 0], alarms[:, 0] = monitor.flags, monitor.alarms
        self._trace = Trace(estimates, np.column_stack(errors), adaptive, adaptive, flags, alarms)
        self._censuses = [self._census(window) for window in range(self._windows)[-2 * RECENT_CENSUSES :]]

    def briefing(self, back: int, holding: Plan) -> ProvisioningBriefing:
        """The briefing for the window that is `back` before the one to plan."""
        rules, scales, now = self._rules, scales_of(self._rules), self._windows - back
        trace = Trace._make(rows[: len(rows) - back].copy() for rows in self._trace)
        recent = Censuses.of(self._censuses[: len(self._censuses) - back][-RECENT_CENSUSES:])
        unevenness = Unevenness._make(np.repeat(row, len(recent), axis=0) for row in self._geometry.unevenness)
        ahead, net = census_ahead(self._world, self._history, back), rules.network.coefficients
        known = scales.observe(
            rules.network, Trace._make(rows[now - len(recent) :] for rows in trace), recent, len(recent)
        )
        (observation,) = scales.extended(known, ahead[None], unevenness, rules.setup_windows)
        show_holding(net, scales.actions.curves, scales.needs(net, ahead[None])[0], holding.row, observation)
        forecast, world = Parameters(*trace.adaptive[-1].tolist()), self._world
        record = world.load_record(LATEST, back)
        independent_drift, joint_drift = model_flags(trace.flags[-1]).tolist()
        peak = float(self._density[:now].max()), float(self._targets[:now].max())
        return ProvisioningBriefing(
            rules,
            len(self._history.aheads) - back,
            forecast,
            forecast,
            independent_drift,
            joint_drift,
            estimates=trace.estimates,
            past_forecasts=trace.adaptive[:-1],
            errors=trace.errors,
            recent=recent,
            history_peak=match_load(*peak, self._spread_m, net.roi_radius_m),
            observation=observation,
            ahead_source=ahead,
            load=record and RecordedLoad.before(record, 0),
            holding=holding,
            unevenness=unevenness,
            last_tally=self._last_tally,
        )

    def widened(self, ahead: Ahead) -> Ahead:
        """A planner's own forecast of the window to plan, widened to include a recent level that may last."""
        last_rows, density_per_unit = self._history.last_rows, self._world.density_per_unit
        if not density_per_unit:
            return ahead
        load = ahead.device_density_per_m2 / density_per_unit
        widened = last_rows.widened(load)
        for notice in last_rows.notices(load, widened):
            note(notice)
        if np.array_equal(widened, load):
            return ahead
        return ahead._replace(device_density_per_m2=widened * density_per_unit)

    @property
    def drifting(self) -> list[bool]:
        """The drift flag of each of (λ, λ_U, μ, σ). Only λ is measured, so only λ can drift."""
        return list(self._trace.flags[-1].tolist())

    def _watch_load(self, twin: TwinSettings, detector: DetectorChoice, errors: Floats) -> DriftMonitor:
        """Run the detector on λ over the later half of the windows that have a forecast. The rest is its history."""
        network, history = self._world.network, self._windows // 2
        sightings = self._density * network.area_m2 * network.snapshots_per_window
        earlier = self._world.training_density()[: -self._windows]
        measured = Measurements(self._density, sightings, history, earlier)
        with making_detectors(detector, 0) as make_detector:
            known = measured.detector_history(Parameters._fields[0], errors[:history], twin)
            monitor = DriftMonitor(make_detector, known, self._windows)
            for window in range(history, self._windows):
                monitor.observe(window, errors[window], self._density[window], sightings[window])
        return monitor

    @cached_property
    def _last_tally(self) -> Tallies:
        network = self._world.network
        return take_tallies(network, [patterns.sighting_of(network, next(self._world.window_patterns(LATEST, [-1])))])

    def _parameters(self, densities: Floats) -> Floats:
        loads = zip(densities.tolist(), self._targets.tolist(), strict=False)
        return np.array([match_load(*load, self._spread_m, self._world.network.roi_radius_m) for load in loads])

    def _census(self, window: int) -> Census:
        """The census that a window would have on average."""
        network, density = self._world.network, float(self._density[window])
        sightings = density * network.area_m2 * network.snapshots_per_window
        targets = float(self._targets[window]) if sightings else 0.0
        return self._geometry.census._replace(
            device_density_per_m2=density,
            devices_per_cell=formulas.devices_per_occupied_cell(network.coefficients, density) if sightings else 0.0,
            targets_per_device=targets,
            snapshots=float(network.snapshots_per_window),
            device_sightings=sightings,
            targets_in_roi=sightings * targets,
        )
