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
from isac_gym.support.compiled import formula, kernel, lean_kernel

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
            size, all_sensing = sizes[place], sensing_share ** int(sizes[place])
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


@lean_kernel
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


class _Search(NamedTuple):
    """The search of one window for the best subregion and slots, at each number of device bands and AP capacity.

    Attributes:
        widest_m, most: the last of the evenly spaced radii, and of the caps.
        costs: of the slots for each cap, in comm satisfaction.
        by_aps: the share of targets that APs track, at each (radius, capacity).
        gains, caps: what devices add at each (bands, radius), less the cost of their slots, and the cap that gives it.
        values, places: at each (bands, capacity), the best gain plus the APs' share, and the best of the radii.
    """

    widest_m: float
    most: float
    costs: Floats
    by_aps: Floats
    gains: Floats
    caps: Floats
    values: Floats
    places: Floats


@lean_kernel
def _fill_gains(
    net: Coefficients, demand: ExpectedDemand, bands: Floats, by_devices: Floats, work: Floats, search: _Search
) -> None:
    """Fill in `gains` and `caps`. Radius 0 leaves everything to the AP.

    Each radius tries the caps that keep it safe up to each of the higher densities in turn, until one gains less.
    """
    densities, chances, costs, radii = demand.density_per_m2, demand.density_chances, search.costs, len(by_devices) - 1
    roots, by_cap, per_cap = work[0], work[1:], (_CAPS - 1) / search.most
    for d in range(len(densities)):
        roots[d] = math.sqrt(math.sqrt(densities[d]))
    for i in range(len(bands)):
        search.gains[i, 0] = -costs[0]
    for p in range(1, radii + 1):
        peak = best_cap(by_devices[p], costs) if net.device_cpu_targets > 0 else 0
        peak_cap = search.most * peak / (_CAPS - 1)
        bands_per_unit = bands_per_target(net, search.widest_m * p / radii, 1.0)  # of cap × λ
        for d in range(len(densities) // 2 - 1, len(densities)):  # the gain at each cap that is just safe at d
            gains = by_cap[d]
            for k in range(_CAPS):
                gains[k] = -costs[k]
            for other in range(len(densities)):
                if roots[other] > 0:
                    row = p * min(1.0, roots[d] / roots[other])
                    below = min(int(row), radii - 1)
                    inner, outer, chance = by_devices[below], by_devices[below + 1], chances[other]
                    for k in range(_CAPS):
                        gains[k] += chance * (inner[k] + (row - below) * (outer[k] - inner[k]))
        for i in range(len(bands)):
            best, best_at, safe_load = -np.inf, 0.0, bands[i] / bands_per_unit
            for d in range(len(densities) // 2 - 1, len(densities)):
                cap = peak_cap if safe_load >= peak_cap * densities[d] else safe_load / densities[d]
                if bands[i] > 0 and cap > 0 and cap != best_at:
                    if cap < peak_cap:
                        gain = interpolate(by_cap[d], cap * per_cap)
                    else:
                        gain, safe_root = -costs[peak], math.sqrt(math.sqrt(safe_load / cap))
                        for other in range(len(densities)):
                            if roots[other] > 0:
                                row = p if safe_root >= roots[other] else p * safe_root / roots[other]
                                gain += chances[other] * interpolate(by_devices[:, peak], row)
                    if gain < best:
                        break
                    best, best_at = gain, cap
            search.gains[i, p], search.caps[i, p] = best, best_at


@formula
def _parabola_top(search: _Search, i: int, a: int) -> tuple[float, float]:
    """How far the top of a parabola through the best radius and its neighbours lies above it, and beside it."""
    p, gains, caps, by_aps = np.uint64(search.places[i, a]), search.gains, search.caps, search.by_aps
    before, after = p - np.uint64(1), p + np.uint64(1)
    if p < 2 or after == len(by_aps) or caps[i, before] == 0 or caps[i, after] == 0:
        return 0.0, 0.0
    best = gains[i, p] + by_aps[p, a]
    inner, outer = best - gains[i, before] - by_aps[before, a], best - gains[i, after] - by_aps[after, a]
    shift = (inner - outer) / (2 * (inner + outer) + 1e-300)
    return (inner - outer) * shift / 4, shift


@lean_kernel
def _fill_values(search: _Search) -> None:
    """Fill in `values` and `places`."""
    for i in range(len(search.values)):
        best, places, gains = search.values[i], search.places[i], search.gains[i]
        for a in range(len(best)):
            best[a], places[a] = gains[0] + search.by_aps[0, a], 0.0
        for p in range(1, len(gains)):
            gain, by_aps = gains[p], search.by_aps[p]
            if gain > -np.inf:
                for a in range(len(best)):
                    value, so_far, place = gain + by_aps[a], best[a], places[a]
                    places[a] = max(place, float(p) if value > so_far else 0.0)
                    best[a] = max(so_far, value)
        for a in range(len(best)):
            best[a] += _parabola_top(search, i, a)[0]


@formula
def _radius_and_cap(search: _Search, i: int, a: int) -> tuple[float, float]:
    """The subregion's radius and a device's cap behind an entry of `values`."""
    p, shift, caps = int(search.places[i, a]), _parabola_top(search, i, a)[1], search.caps
    radius_m = search.widest_m * (p + shift) / (len(search.by_aps) - 1)
    if shift == 0:
        return radius_m, caps[i, p]
    near, part = p + 1 if shift > 0 else p - 1, abs(shift)
    interference = (1 - part) * caps[i, p] * p**4 + part * caps[i, near] * near**4  # what the safe radius limits
    return radius_m, min(interference / (p + shift) ** 4, max(caps[i, p], caps[i, near]))


@kernel
def _searched(
    net: Coefficients, spatial: SpatialSpread, demand: ExpectedDemand, amounts: Amounts, worth: float, radii: int
) -> tuple[_Search, float, Floats]:
    """A window's search, the cap of the entry that is best for it alone, and the comm satisfaction with that cap."""
    bands, capacities, densities = amounts.device_bands, amounts.ap_capacity, demand.density_per_m2
    most = max(formulas.most_on_device(net, 3 * demand.targets_per_device[-1] + 4), 1e-9)
    widest_m = formulas.safe_subregion(
        net, bands[-1], densities[len(densities) // 2], formulas.comm_probability_for(net, min(most, 1.0))
    )
    radii_m, caps, costs = np.empty(radii + 1), np.empty(_CAPS), np.empty(_CAPS)
    sizes, weights = _cell_sizes(net, spatial, demand)
    for p in range(radii + 1):
        radii_m[p] = widest_m * p / radii
    for k in range(_CAPS):
        caps[k] = most * k / (_CAPS - 1)
        costs[k] = _slot_cost(net, sizes, weights, caps[k], net.subcarrier_cost / worth) + 1e-7 * k
    by_devices, by_aps = tracked_shares(net, spatial, demand, radii_m, caps, capacities)
    by_radius, by_capacity = (len(bands), radii + 1), (len(bands), len(capacities))
    tables = np.empty(by_radius), np.zeros(by_radius), np.empty(by_capacity), np.empty(by_capacity)
    search = _Search(widest_m, most, costs, by_aps, *tables)
    _fill_gains(net, demand, bands, by_devices, np.empty((len(densities) + 1, max(_CAPS, len(densities)))), search)
    _fill_values(search)

    best_alone, entry, values = -np.inf, (0, 0), search.values
    for a in range(len(capacities)):
        rent = capacity_rent(net, capacities[a])
        for i in range(len(bands)):
            alone = worth * values[i, a] - rent - net.device_band_cost * bands[i]
            if alone > best_alone:
                best_alone, entry = alone, (i, a)
    usual_cap = _radius_and_cap(search, *entry)[1]
    return search, usual_cap, _comm_satisfaction(net, sizes, weights, amounts.subcarriers, usual_cap)


@kernel
def service_table(
    net: Coefficients, spatial: SpatialSpread, demand: ExpectedDemand, amounts: Amounts, worth: float, radii: int
) -> ServiceTable:
    """The table for a window. `worth` is that of one service's full satisfaction, in units of Z."""
    search, usual_cap, comm = _searched(net, spatial, demand, amounts, worth, radii)
    sensing, usual_cost = search.values, _at(search.costs, usual_cap / search.most)
    slot_cost, radius_m, device_cap = np.empty(sensing.shape), np.empty(sensing.shape), np.empty(sensing.shape)
    for i in range(sensing.shape[0]):
        for a in range(sensing.shape[1]):
            radius_m[i, a], device_cap[i, a] = _radius_and_cap(search, i, a)
            cost = _at(search.costs, device_cap[i, a] / search.most)
            sensing[i, a], slot_cost[i, a] = sensing[i, a] + cost, cost - usual_cost
    return ServiceTable(comm, sensing, slot_cost, radius_m, device_cap, usual_cap)


@kernel
def net_service(
    net: Coefficients, spatial: SpatialSpread, demands: ExpectedDemand, amounts: Amounts, worth: float, radii: int
) -> tuple[Floats, Floats]:
    """`service_table`'s `comm`, and its `sensing` less `slot_cost`, for each row of densities in `demands`.

    That is all that the value of a later window needs, and it is quicker without each entry's radius and cap.
    """
    densities, chances, targets, targets_chances = demands
    comm = np.empty((len(densities), len(amounts.subcarriers)))
    sensing = np.empty((len(densities), len(amounts.device_bands), len(amounts.ap_capacity)))
    for row in range(len(densities)):
        demand = ExpectedDemand(densities[row], chances, targets, targets_chances)
        search, usual_cap, own = _searched(net, spatial, demand, amounts, worth, radii)
        values, usual_cost = search.values, _at(search.costs, usual_cap / search.most)
        for choice in range(len(own)):
            comm[row, choice] = own[choice]
        for i in range(values.shape[0]):
            for a in range(values.shape[1]):
                sensing[row, i, a] = values[i, a] + usual_cost
    return comm, sensing


def table_with_enough_subcarriers(
    net: Coefficients, spatial: SpatialSpread, demand: ExpectedDemand, amounts: Amounts, worth: float, radii: int
) -> tuple[Amounts, ServiceTable]:
    """`service_table`, with the subcarriers stretched until more would not pay. Devices that mostly sense need many."""
    table = service_table(net, spatial, demand, amounts, worth, radii)
    while worth * (table.comm[-1] - table.comm[-2]) > net.subcarrier_cost * np.diff(amounts.subcarriers[-2:])[0] / 4:
        amounts = amounts._replace(subcarriers=np.ceil(1.5 * amounts.subcarriers))
        table = table._replace(comm=expected_comm(net, spatial, demand, amounts.subcarriers, table.usual_cap))
    return amounts, table
