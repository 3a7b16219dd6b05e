"""The integer optimum of the paper's problem (P1), in place of rounding the relaxed one up."""

from isac_gym.baselines.closed_form import bands_to_track
from isac_gym.baselines.dt import DigitalTwinPlanner
from isac_gym.episodes.briefing import Briefing
from isac_gym.network import formulas
from isac_gym.network.parameters import Coefficients, Network
from isac_gym.network.plan import Plan, PlanRow
from isac_gym.support.compiled import formula, kernel
from isac_gym.twin.models import Profile, SpatialModel, targets_within

_BISECTIONS = 40


@formula
def _most_tracked(net: Coefficients, density_per_m2: float, profile: Profile, bands: float, most: float) -> float:
    """The largest n, up to `most`, that these bands keep safe."""
    if bands_to_track(net, density_per_m2, profile, most) <= bands:
        return most
    low, high = 0.0, most
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        if bands_to_track(net, density_per_m2, profile, middle) <= bands:
            low = middle
        else:
            high = middle
    return low


@kernel
def _solve(net: Coefficients, density_per_m2: float, profile: Profile) -> PlanRow:
    targets = targets_within(profile, net.roi_radius_m)
    devices, most = formulas.devices_per_occupied_cell(net, density_per_m2), formulas.most_on_device(net, targets)
    best = formulas.whole_units(formulas.covering_plan(net, density_per_m2, targets, 0.0, 0.0))
    bands, subcarriers, limit = 0.0, best[2], 0.0
    while limit < most and bands * net.device_band_cost < formulas.consumption(net, best):
        bands += 1
        limit = _most_tracked(net, density_per_m2, profile, bands, most)
        while subcarriers * net.subcarrier_cost < formulas.consumption(net, best):
            on_device = max(0.0, min(limit, formulas.tracked_with_subcarriers(net, devices, subcarriers)))
            plan = formulas.whole_units(formulas.covering_plan(net, density_per_m2, targets, on_device, bands))
            if formulas.consumption(net, plan) < formulas.consumption(net, best):
                best = plan
            if on_device == limit:
                break
            subcarriers += 1
    return best


def exact_plan(network: Network, model: SpatialModel) -> Plan:
    """The cheapest plan in whole subcarriers and bands that fully serves the model.

    At fixed X_I and X_c, tracking more on devices only lowers X_A and F. So the optimum lies at the largest n
    that some pair (X_I, X_c) allows, and walking up the staircase of those pairs visits it.
    """
    return Plan.from_row(_solve(network.coefficients, model.device_density_per_m2, model.profile))


class ExactPlanner(DigitalTwinPlanner):
    """`exact_plan` under whichever forecast model `dt` would use."""

    def plan(self, briefing: Briefing) -> Plan:
        return exact_plan(briefing.network, self.spatial_model(briefing))
