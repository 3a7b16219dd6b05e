"""The shares of a window's expected demand that given amounts serve: of communication, and of targets."""

import numpy as np

from isac_gym.baselines.provisioning.capped_counts import add_served_share, cell_size_weights
from isac_gym.baselines.provisioning.expected_demand import ExpectedDemand, SpatialSpread
from isac_gym.network import formulas
from isac_gym.network.delivery import devices_served
from isac_gym.network.device_share import interpolate
from isac_gym.network.parameters import Coefficients
from isac_gym.support.arrays import Floats
from isac_gym.support.compiled import formula, kernel, search_kernel


@formula
def at_share(values: Floats, share: float) -> float:
    """Interpolate, at the point `share`, values that are evenly spaced over [0, 1]."""
    return interpolate(values, min(share, 1.0) * (len(values) - 1))


@formula
def comm_satisfaction(
    net: Coefficients, sizes: Floats, weights: Floats, subcarriers: Floats, device_cap: float
) -> Floats:
    """The comm satisfaction at each number of subcarriers, for the `sizes` and `weights` from `cell_sizes`.

    A window without devices has no weight, and counts as served.
    """
    sensing_share, comm = 1 - formulas.comm_probability_for(net, device_cap), np.ones(len(subcarriers))
    for place in range(len(sizes)):
        if weights[place] > 1e-9:
            size, all_sensing = sizes[place], sensing_share ** int(sizes[place])
            for choice in range(len(comm)):
                comm[choice] -= weights[place] * (size - devices_served(net, subcarriers[choice], size, all_sensing))
    return comm


@kernel
def expected_comm(
    net: Coefficients, spatial: SpatialSpread, demand: ExpectedDemand, subcarriers: Floats, device_cap: float
) -> Floats:
    """The expected comm satisfaction at each number of subcarriers."""
    sizes, weights = cell_sizes(net, spatial, demand)
    return comm_satisfaction(net, sizes, weights, subcarriers, device_cap)


@formula
def cell_sizes(net: Coefficients, spatial: SpatialSpread, demand: ExpectedDemand) -> tuple[Floats, Floats]:
    """The device counts that a cell may have under this demand, and their weights, as from `cell_size_weights`."""
    means = np.empty(len(demand.density_per_m2))
    for window in range(len(means)):
        means[window] = demand.density_per_m2[window] * net.cell_area_m2
    return cell_size_weights(means, demand.density_chances, spatial.device_unevenness)


@formula
def cost_of_slots(net: Coefficients, sizes: Floats, weights: Floats, device_cap: float, price: float) -> float:
    """What giving devices the sensing slots for `device_cap` targets costs communication, in units of satisfaction.

    The cost is the comm shortfall plus the price of the subcarriers, at the best number of subcarriers. `price` is that
    of one subcarrier. More are bought while they gain more than that in the cells that are still not fully served.
    """
    sensing_share, gain, demand = 1 - formulas.comm_probability_for(net, device_cap), 0.0, 0.0
    for place in range(len(sizes) - 1, -1, -1):
        if weights[place] > 1e-9 and sizes[place] > 0:
            per_subcarrier = devices_served(net, 1.0, np.inf, sensing_share ** int(sizes[place]))
            if gain + weights[place] * per_subcarrier > price:
                return demand + (price - gain) * sizes[place] / per_subcarrier
            gain, demand = gain + weights[place] * per_subcarrier, demand + weights[place] * sizes[place]
    return demand


@formula
def tracked_shares(
    net: Coefficients, spatial: SpatialSpread, demand: ExpectedDemand, radii_m: Floats, caps: Floats, capacities: Floats
) -> tuple[Floats, Floats]:
    """The share of targets that devices track at each (radius, cap), and that APs do at each (radius, capacity)."""
    by_devices, by_aps = np.zeros((len(radii_m), len(caps))), np.zeros((len(radii_m), len(capacities)))
    _add_tracked_shares(net, spatial, demand, radii_m, caps, capacities, by_devices, by_aps)
    return by_devices, by_aps


@search_kernel
def _add_tracked_shares(
    net: Coefficients,
    spatial: SpatialSpread,
    demand: ExpectedDemand,
    radii_m: Floats,
    caps: Floats,
    capacities: Floats,
    by_devices: Floats,
    by_aps: Floats,
) -> None:
    for p in range(len(radii_m)):
        reach = radii_m[p] / net.roi_radius_m
        near, uneven = at_share(spatial.shares, reach) if p else 0.0, at_share(spatial.cell_unevenness, reach)
        for t in range(len(demand.targets_per_device)):
            own, left = demand.targets_per_device[t] * near, demand.targets_per_device[t] * (1 - near)
            if own > 1e-9:
                dispersion = 1 + at_share(spatial.device_excess, reach) * own
                add_served_share(
                    own, dispersion, 2 * dispersion - 1, caps, demand.targets_chances[t] * near, by_devices[p]
                )
            for d in range(len(demand.density_per_m2)):
                chance, devices = demand.targets_chances[t] * demand.density_chances[d], demand.density_per_m2[d]
                if devices * demand.targets_per_device[t] == 0:
                    for a in range(len(capacities)):
                        by_aps[p, a] += chance
                elif left > 1e-9:  # a compound Poisson count, stretched by the unevenness
                    third_ratio = uneven * (1 + 3 * left + left**2) / (1 + left)
                    mean = devices * net.cell_area_m2 * left
                    add_served_share(mean, uneven * (1 + left), third_ratio, capacities, chance * (1 - near), by_aps[p])
