"""The satisfaction that any given plan is expected to deliver in the coming window: on average, and at worst."""

import numpy as np
from scipy.special import ndtr

from isac_gym.baselines.provisioning.expected_demand import ExpectedDemand, SpatialSpread, quantiles_at
from isac_gym.baselines.provisioning.expected_shares import expected_comm, tracked_shares
from isac_gym.lookahead.forecast import Ahead
from isac_gym.network import formulas
from isac_gym.network.parameters import Coefficients
from isac_gym.network.plan import Plan
from isac_gym.support.arrays import Floats
from isac_gym.tasks.provisioning.episode import ProvisioningBriefing

WORST_SHARE = 0.05
_SCORES = np.linspace(-3.0, 3.5, 27)
_CHANCES = np.diff(ndtr([-np.inf, *np.convolve(_SCORES, [0.5, 0.5], "valid"), np.inf]))
_CERTAIN = np.ones(1)
_HALVINGS, _MOST_GROWTH = 12, 16.0


def expected_satisfaction(briefing: ProvisioningBriefing, ahead: Ahead, plan: Plan) -> float:
    """The plan's mean satisfaction over the forecast of the coming window, by the planners' model of service."""
    demand = ExpectedDemand.of(ahead)
    by_load = _satisfactions(briefing, plan, demand.density_per_m2, demand.targets_per_device)
    return float(demand.density_chances @ by_load @ demand.targets_chances)


def worst_satisfaction(briefing: ProvisioningBriefing, ahead: Ahead, plan: Plan) -> float:
    """The plan's mean satisfaction over the `WORST_SHARE` of the forecast's outcomes in which it delivers least."""
    demand = ExpectedDemand.of(ahead)
    densities = quantiles_at(demand.density_per_m2, _SCORES)
    by_load = _satisfactions(briefing, plan, densities, demand.targets_per_device).ravel()
    order = by_load.argsort()
    reached = np.minimum(np.outer(_CHANCES, demand.targets_chances).ravel()[order].cumsum(), WORST_SHARE)
    return float(np.diff(reached, prepend=0) @ by_load[order] / WORST_SHARE)


def carried_density(briefing: ProvisioningBriefing, ahead: Ahead, plan: Plan, satisfaction: float) -> float:
    """The highest device density at which the plan delivers this satisfaction, or 0 if it never does."""
    demand = ExpectedDemand.of(ahead)
    low, high = 0.0, _MOST_GROWTH * float(demand.density_per_m2[-1])
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        (delivered,) = _satisfactions(briefing, plan, np.array([middle]), demand.targets_per_device)
        low, high = (middle, high) if delivered @ demand.targets_chances >= satisfaction else (low, middle)
    return low


def _satisfactions(briefing: ProvisioningBriefing, plan: Plan, densities: Floats, targets: Floats) -> Floats:
    """The satisfaction at each device density and each number of targets per device."""
    net, spatial = briefing.network.coefficients, SpatialSpread.of(briefing)
    subcarriers, slots = np.array([float(plan.comm_subcarriers)]), (1 - plan.comm_probability) / net.tracking_rate
    found = np.empty((len(densities), len(targets)))
    for row in range(len(densities)):
        loads = [ExpectedDemand(np.array([densities[row]]), _CERTAIN, np.array([own]), _CERTAIN) for own in targets]
        (comm,) = expected_comm(net, spatial, loads[0], subcarriers, slots)
        found[row] = [(comm + _sensing(net, spatial, load, plan)) / 2 for load in loads]
    return np.clip(found, 0.0, 1.0)


def _sensing(net: Coefficients, spatial: SpatialSpread, load: ExpectedDemand, plan: Plan) -> float:
    """The share of targets that are tracked at one load. Those assigned beyond the safe radius are lost."""
    density, cap = float(load.density_per_m2[0]), formulas.device_cap(net, plan.device_bands, plan.comm_probability)
    if density * load.targets_per_device[0] <= 1e-9 * density:
        return 1.0
    assigned_m = plan.subregion_radius_m if cap > 0 else 0.0
    safe_m = min(assigned_m, formulas.safe_radius(net, plan.device_bands, density, plan.comm_probability))
    capacity = formulas.ap_capacity(net, plan.ap_bands, plan.edge_cpu_hz)
    radii_m = np.array([0.0, assigned_m, safe_m])
    by_devices, by_aps = tracked_shares(net, spatial, load, radii_m, np.array([cap]), np.array([capacity]))
    return float(by_devices[2, 0] + by_aps[1, 0] if assigned_m > 0 else by_aps[0, 0])
