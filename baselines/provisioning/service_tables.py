"""The service that each choice of resources is expected to deliver in one window, with its best subregion and slots."""

import math
from typing import NamedTuple

import numpy as np

from isac_gym.baselines.provisioning.capped_counts import add_served_share, cell_size_weights
from isac_gym.baselines.provisioning.expected_demand import ExpectedDemand, SpatialSpread
from isac_gym.network import formulas
from isac_gym.network.delivery import devices_served
from isac_gym.network.device_share import bands_per_target, best_cap, interpolate
from isac_gym.network.parameters import Coefficients
from isac_gym.network.switching import Amounts, capacity_rent
from isac_gym.support.arrays import Floats
from isac_gym.support.compiled import formula, kernel

SUBCARRIER_CHOICES, BAND_CHOICES, CAPACITY_CHOICES = 64, 20, 40
_CAPS = 32
_AMPLE = 3.5  # standard deviations within a window, above the highest forecast


class ServiceTable(NamedTuple):
    """The expected service of each candidate amount in one window, with the subregion and slots that give it.

    `comm` has an entry per number of subcarriers. The rest have shape (device bands, AP capacities).

    Attributes:
        comm: satisfaction, at the sensing slots of the entry that is best for this window alone.
        sensing: satisfaction.
        usual_cap: the device's cap that `comm` is for.
        slot_cost: how much more comm satisfaction the entry's own slots cost, or the subcarriers that make it good.
    """

    comm: Floats
    sensing: Floats
    slot_cost: Floats
    radius_m: Floats
    device_cap: Floats
    usual_cap: float


@formula
def _at(values: Floats, share: float) -> float:
    """Interpolates values that are evenly spaced over [0, 1]."""
    return interpolate(values, min(share, 1.0) * (len(values) - 1))


@formula
def _whole_grid(top: float, count: int, power: float) -> Floats:
    """Whole numbers from 0 to at least `top`, all different, and closer together near 0."""
    values = np.zeros(count)
    for place in range(1, count):
        values[place] = max(np.rint(top * (place / (count - 1)) ** power), values[place - 1] + 1)
    return values


@kernel
def candidate_amounts(net: Coefficients, spatial: SpatialSpread, demand: ExpectedDemand, fineness: int) -> Amounts:
    """Each amount, from none to so much that more would serve nothing. `fineness` multiplies their numbers."""
    density, targets = demand.density_per_m2[-1], demand.targets_per_device[-1]
    devices = density * net.cell_area_m2
    crowd = devices + _AMPLE * math.sqrt(devices * max(spatial.device_unevenness, 0.2)) + 1
    load = devices * targets
    load += _AMPLE * math.sqrt(load * (1 + targets) * max(spatial.cell_unevenness[0], 0.2)) + targets + 1
    comm_probability = formulas.comm_probability_for(net, formulas.most_on_device(net, 2 * targets + 3))
    whole_roi = formulas.bands_needed(net, net.roi_radius_m, density, comm_probability) + 1
    bands = min(whole_roi, 0.6 * capacity_rent(net, load) / net.device_band_cost)
    capacities, per_band = _whole_grid(load, fineness * CAPACITY_CHOICES, 1.25), formulas.ap_capacity(net, 1.0, np.inf)
    for place in range(1, len(capacities) - 1):  # the rent steps after each full band, so those are worth a place
        full = np.rint(capacities[place] / per_band) * per_band
        if capacities[place - 1] + capacities[place] < 2 * full <= capacities[place] + capacities[place + 1]:
            capacities[place] = full
    subcarriers = formulas.subcarriers_needed(net, crowd, max(comm_probability, 0.4))
    return Amounts(
        _whole_grid(subcarriers, fineness * SUBCARRIER_CHOICES, 1.0),
        _whole_grid(bands, fineness * BAND_CHOICES, 1.4),
        capacities,
    )


@formula
def _comm_satisfaction(
    net: Coefficients, sizes: Floats, weights: Floats, subcarriers: Floats, device_cap: float
) -> Floats:
    """Satisfaction at each number of subcarriers. A window without devices has no weight, and counts as served."""
    sensing_share, comm = 1 - formulas.comm_probability_for(net, device_cap), np.ones(len(subcarriers))
    for place in range(len(sizes)):
        if weights[place] > 1e-9:
            size, all_sensing = sizes[place], sensing_share ** sizes[place]
            for choice in range(len(comm)):
                comm[choice] -= weights[place] * (size - devices_served(net, subcarriers[choice], size, all_sensing))
    return comm


@kernel
def expected_comm(
    net: Coefficients, spatial: SpatialSpread, demand: ExpectedDemand, subcarriers: Floats, device_cap: float
) -> Floats:
    """The expected comm satisfaction at each number of subcarriers."""
    sizes, weights = _cell_sizes(net, spatial, demand)
    return _comm_satisfaction(net, sizes, weights, subcarriers, device_cap)


@formula
def _cell_sizes(net: Coefficients, spatial: SpatialSpread, demand: ExpectedDemand) -> tuple[Floats, Floats]:
    means = np.empty(len(demand.density_per_m2))
    for window in range(len(means)):
        means[window] = demand.density_per_m2[window] * net.cell_area_m2
    return cell_size_weights(means, demand.density_chances, spatial.device_unevenness)


@formula
def _slot_cost(net: Coefficients, sizes: Floats, weights: Floats, device_cap: float, price: float) -> float:
    """The least comm shortfall plus price of subcarriers, when devices have slots for that cap.

    Subcarriers are bought for ever fuller cells, while those still unserved repay it.
    """
    sensing_share, gain, demand = 1 - formulas.comm_probability_for(net, device_cap), 0.0, 0.0
    for place in range(len(sizes) - 1, -1, -1):
        if weights[place] > 1e-9 and sizes[place] > 0:
            per_subcarrier = devices_served(net, 1.0, np.inf, sensing_share ** sizes[place])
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
    for p in range(len(radii_m)):
        reach = radii_m[p] / net.roi_radius_m
        near, uneven = _at(spatial.shares, reach) if p else 0.0, _at(spatial.cell_unevenness, reach)
        for t in range(len(demand.targets_per_device)):
            own, left = demand.targets_per_device[t] * near, demand.targets_per_device[t] * (1 - near)
            if own > 1e-9:
                dispersion = 1 + _at(spatial.device_excess, reach) * own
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
    return by_devices, by_aps


@formula
def _tracked_by_devices(
    by_devices: Floats, demand: ExpectedDemand, roots: Floats, place: float, safe: float, cap_share: float
) -> float:
    """The share that devices track, with the subregion at row `place` and the safe radius at row `safe`/λ^¼."""
    tracked = 0.0
    for d in range(len(roots)):
        if roots[d] > 0:
            row = min(place, safe / roots[d])
            below = min(int(row), len(by_devices) - 2)
            inner, outer = _at(by_devices[below], cap_share), _at(by_devices[below + 1], cap_share)
            tracked += demand.density_chances[d] * (inner + (row - below) * (outer - inner))
    return tracked


@formula
def _best_radii(gains: Floats, by_aps: Floats, best: Floats, places: Floats) -> None:
    """Fill in, for each AP capacity, the best value over the radii and its place among them."""
    for a in range(len(best)):
        best[a], places[a] = gains[0] + by_aps[0, a], 0.0
    for p in range(1, len(gains)):
        gain = gains[p]
        for a in range(len(best)):
            value = gain + by_aps[p, a]
            places[a], best[a] = p if value > best[a] else places[a], max(value, best[a])


@formula
def _refined_radius(gains: Floats, caps: Floats, by_aps: Floats, a: int, p: int) -> tuple[float, float, float]:
    """(Value, place among the radii, cap), at the top of a parabola through the best radius and its neighbours."""
    best = gains[p] + by_aps[p, a]
    if p < 2 or p == len(gains) - 1 or caps[p - 1] == 0 or caps[p + 1] == 0:
        return best, float(p), caps[p]
    inner, outer = best - gains[p - 1] - by_aps[p - 1, a], best - gains[p + 1] - by_aps[p + 1, a]
    shift = (inner - outer) / (2 * (inner + outer) + 1e-300)
    near, part = p + 1 if shift > 0 else p - 1, abs(shift)
    interference = (1 - part) * caps[p] * p**4 + part * caps[near] * near**4  # what the safe radius limits
    return best + (inner - outer) * shift / 4, p + shift, min(interference / (p + shift) ** 4, max(caps[p], caps[near]))


@kernel
def service_table(
    net: Coefficients, spatial: SpatialSpread, demand: ExpectedDemand, amounts: Amounts, worth: float, radii: int
) -> ServiceTable:
    """The table for a window. `worth` is that of one service's full satisfaction, in units of Z."""
    bands, capacities, densities = amounts.device_bands, amounts.ap_capacity, demand.density_per_m2
    most = max(formulas.most_on_device(net, 3 * demand.targets_per_device[-1] + 4), 1e-9)
    widest_m = formulas.safe_subregion(
        net, bands[-1], densities[len(densities) // 2], formulas.comm_probability_for(net, min(most, 1.0))
    )
    radii_m, caps, costs, roots = np.empty(radii + 1), np.empty(_CAPS), np.empty(_CAPS), np.empty(len(densities))
    sizes, weights = _cell_sizes(net, spatial, demand)
    for p in range(radii + 1):
        radii_m[p] = widest_m * p / radii
    for k in range(_CAPS):
        caps[k] = most * k / (_CAPS - 1)
        costs[k] = _slot_cost(net, sizes, weights, caps[k], net.subcarrier_cost / worth) + 1e-7 * k
    for d in range(len(densities)):
        roots[d] = densities[d] ** 0.25
    by_devices, by_aps = tracked_shares(net, spatial, demand, radii_m, caps, capacities)

    # What devices add at each (bands, radius), less the cost of their slots. Radius 0 leaves everything to the AP.
    gains, gain_caps = np.empty((len(bands), radii + 1)), np.zeros((len(bands), radii + 1))
    for p in range(radii + 1):
        peak = best_cap(by_devices[p], costs) if net.device_cpu_targets > 0 else 0
        bands_per_unit = bands_per_target(net, radii_m[p], 1.0)  # of cap × λ
        for i in range(len(bands)):
            gains[i, p] = -np.inf if p else -costs[0]
            for d in range(len(densities) // 2 - 1, len(densities) if p else 0):  # safe up to each density in turn
                cap = min(caps[peak], bands[i] / (bands_per_unit * max(densities[d], 1e-300)))
                if cap > 0 and cap != gain_caps[i, p]:
                    safe = p * math.sqrt(math.sqrt(bands[i] / (bands_per_unit * cap)))
                    gain = _tracked_by_devices(by_devices, demand, roots, p, safe, cap / most) - _at(costs, cap / most)
                    if gain < gains[i, p]:
                        break
                    gains[i, p], gain_caps[i, p] = gain, cap

    shape = (len(bands), len(capacities))
    value, radius_m, device_cap = np.empty(shape), np.empty(shape), np.empty(shape)
    for i in range(len(bands)):
        own, own_caps = gains[i], gain_caps[i]
        _best_radii(own, by_aps, value[i], radius_m[i])
        for a in range(len(capacities)):
            value[i, a], place, device_cap[i, a] = _refined_radius(own, own_caps, by_aps, a, int(radius_m[i, a]))
            radius_m[i, a] = widest_m * place / radii

    best_alone, usual_cap = -np.inf, 0.0
    for a in range(len(capacities)):
        rent = capacity_rent(net, capacities[a])
        for i in range(len(bands)):
            alone = worth * value[i, a] - rent - net.device_band_cost * bands[i]
            if alone > best_alone:
                best_alone, usual_cap = alone, device_cap[i, a]
    slot_cost, usual_cost = np.empty(shape), _at(costs, usual_cap / most)
    for i in range(len(bands)):
        for a in range(len(capacities)):
            cost = _at(costs, device_cap[i, a] / most)
            value[i, a], slot_cost[i, a] = value[i, a] + cost, cost - usual_cost
    return ServiceTable(
        _comm_satisfaction(net, sizes, weights, amounts.subcarriers, usual_cap),
        value,
        slot_cost,
        radius_m,
        device_cap,
        usual_cap,
    )


def table_with_enough_subcarriers(
    net: Coefficients, spatial: SpatialSpread, demand: ExpectedDemand, amounts: Amounts, worth: float, radii: int
) -> tuple[Amounts, ServiceTable]:
    """`service_table`, with the subcarriers stretched until more would not pay. Devices that mostly sense need many."""
    table = service_table(net, spatial, demand, amounts, worth, radii)
    while worth * (table.comm[-1] - table.comm[-2]) > net.subcarrier_cost * np.diff(amounts.subcarriers[-2:])[0] / 4:
        amounts = amounts._replace(subcarriers=np.ceil(1.5 * amounts.subcarriers))
        table = table._replace(comm=expected_comm(net, spatial, demand, amounts.subcarriers, table.usual_cap))
    return amounts, table
