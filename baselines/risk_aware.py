"""The planner `risk-aware`, which maximises expected reward where the paper's meets a point forecast exactly."""

import numpy as np

from isac_gym.baselines.expected_reward import WindowSamples, best_expected_plan
from isac_gym.baselines.seasonal import forecast_series
from isac_gym.baselines.steering import steered
from isac_gym.episodes.briefing import Briefing
from isac_gym.network import formulas
from isac_gym.network.census import Censuses
from isac_gym.network.plan import Plan
from isac_gym.support.arrays import Ints
from isac_gym.twin.models import IndependentModel

_CONSISTENT_WITHIN = 3.0  # standard errors
# The standard deviation of a target's d²/D̂², allowing for targets that share a device.
_SPREAD_OF_SQUARED_DISTANCE = 0.33


def alike_windows(recent: Censuses, roi_radius_m: float) -> Ints:
    """The recent windows with targets, newest first, as far back as their radial profile seems unchanged.

    A window joins while its mean square distance agrees with that of the newer ones pooled.
    """
    seen = np.flatnonzero(recent.column("targets_in_roi"))[::-1]
    counts = recent.column("targets_in_roi")[seen]
    squares = recent.column("mean_square_distance_m2")[seen] / roi_radius_m**2
    pooled_counts = np.cumsum(counts)[:-1]
    pooled = np.cumsum(counts * squares)[:-1] / pooled_counts
    standard_errors = _SPREAD_OF_SQUARED_DISTANCE * np.sqrt(1 / counts[1:] + 1 / pooled_counts)
    unlike = np.flatnonzero(np.abs(squares[1:] - pooled) > _CONSISTENT_WITHIN * standard_errors)
    return seen[: unlike[0] + 1] if len(unlike) else seen


class RiskAwarePlanner:
    """Builds up to 128 possible versions of the coming window, and plays the plan that is best on average.

    Each version applies one past window's errors to the forecast of device and target density. It takes the measured
    radial profile of a recent window. Everything comes from the briefing: no period, drift time or distribution is
    assumed. Nothing is remembered between calls, unless the planner is steered to a service level.
    """

    @steered
    def plan(self, briefing: Briefing) -> Plan:
        net, recent = briefing.network.coefficients, briefing.recent
        twins = np.vstack([briefing.past_forecasts, briefing.forecast])
        density, target_density = (forecast_series(briefing.estimates[:, i], twins[:, i]) for i in (0, 1))
        targets = target_density.outcomes * IndependentModel(density.expected, 1.0).targets_within(net.roi_radius_m)
        alike = alike_windows(recent, net.roi_radius_m)
        sources = np.resize(alike if len(alike) else len(recent) - 1, len(targets))

        # Recorded devices are not Poisson. So scale the Poisson formula for the devices per cell by the ratio of the
        # measured number to that formula in the source window.
        poisson = formulas.devices_per_occupied_cell
        skews = np.array([n / poisson(net, d) if n else 1.0 for d, n in recent.table[:, :2].tolist()])
        devices = np.maximum(np.array([poisson(net, d) for d in density.outcomes.tolist()]) * skews[sources], 1.0)
        rows = np.column_stack([recent.offsets[sources], recent.offsets[sources + 1]])
        samples = WindowSamples(density.outcomes, devices, targets, rows, recent.distances_m)
        most = float(targets.max())
        return Plan.from_row(best_expected_plan(net, briefing.rules.objective, samples, density.expected, most))
