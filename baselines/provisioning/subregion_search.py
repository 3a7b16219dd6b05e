"""The best subregion and sensing slots for a window's expected demand, at each choice of bands and capacity."""

import math
from typing import NamedTuple

import numpy as np

from isac_gym.baselines.provisioning.expected_demand import ExpectedDemand, SpatialSpread
from isac_gym.baselines.provisioning.expected_shares import cell_sizes, comm_satisfaction, cost_of_slots, tracked_shares
from isac_gym.network import formulas
from isac_gym.network.device_share import bands_per_target, best_cap, interpolate
from isac_gym.network.parameters import Coefficients
from isac_gym.network.switching import Amounts, capacity_rent
from isac_gym.support.arrays import Floats, Ints
from isac_gym.support.compiled import formula, kernel, search_kernel

_CAPS = 32


class Search(NamedTuple):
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
    places: Ints


@search_kernel
def _fill_gains(
    net: Coefficients, demand: ExpectedDemand, bands: Floats, by_devices: Floats, work: Floats, search: Search
) -> None:
    """Fill in `gains` and `caps`. Radius 0 leaves everything to the AP.

    Each radius tries the caps that keep it safe up to each of the higher densities in turn, until one gains less.
    """
    densities, chances, costs, radii = demand.density_per_m2, demand.density_chances, search.costs, len(by_devices) - 1
    roots, band_roots, by_cap, per_cap = work[0], work[1], work[2:], (_CAPS - 1) / search.most
    for d in range(len(densities)):
        roots[d] = math.sqrt(math.sqrt(densities[d]))
    for i in range(len(bands)):
        search.gains[i, 0], band_roots[i] = -costs[0], math.sqrt(math.sqrt(bands[i]))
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
        at_peak, root_per_band = by_devices[:, peak], 1 / math.sqrt(math.sqrt(bands_per_unit * peak_cap))
        for i in range(len(bands)):
            best, best_at, safe_load = -np.inf, 0.0, bands[i] / bands_per_unit
            for d in range(len(densities) // 2 - 1, len(densities) if bands[i] > 0 and peak > 0 else 0):
                cap = peak_cap if safe_load >= peak_cap * densities[d] else safe_load / densities[d]
                if cap == best_at:
                    continue
                if cap < peak_cap:
                    gain = interpolate(by_cap[d], cap * per_cap)
                else:
                    gain, safe_root = -costs[peak], band_roots[i] * root_per_band
                    for other in range(len(densities)):
                        if safe_root >= roots[other] > 0:
                            gain += chances[other] * at_peak[p]
                        elif roots[other] > 0:
                            gain += chances[other] * interpolate(at_peak, p * safe_root / roots[other])
                if gain < best:
                    break
                best, best_at = gain, cap
            search.gains[i, p], search.caps[i, p] = best, best_at
            if bands[i] > 0 and safe_load >= peak_cap * densities[-1]:  # more bands change nothing
                for more in range(i + 1, len(bands)):
                    search.gains[more, p], search.caps[more, p] = best, best_at
                break


@formula
def _parabola_top(gains: Floats, caps: Floats, by_aps: Floats, place: int, a: int) -> tuple[float, float]:
    """How far the top of a parabola through the best radius and its neighbours lies above it, and beside it."""
    p = np.uint64(place)
    before, after = p - np.uint64(1), p + np.uint64(1)
    if place < 2 or after == len(gains) or caps[before] == 0 or caps[after] == 0:
        return 0.0, 0.0
    best = gains[p] + by_aps[p, a]
    inner, outer = best - gains[before] - by_aps[before, a], best - gains[after] - by_aps[after, a]
    shift = (inner - outer) / (2 * (inner + outer) + 1e-300)
    return (inner - outer) * shift / 4, shift


@search_kernel
def _fill_values(search: Search, best: Floats, places: Ints) -> None:
    """Fill in `values` and `places`. More bands seldom lower a gain, so only the radii that gain are tried again."""
    by_aps = search.by_aps
    for i in range(len(search.values)):
        gains, before, afresh = search.gains[i], search.gains[i - 1], i == 0
        for p in range(len(gains)):
            afresh |= gains[p] < before[p]
        if afresh:
            best[:] = -np.inf
        for p in range(len(gains)):
            gain, row = gains[p], by_aps[p]
            if gain > before[p] or (afresh and gain > -np.inf):
                for a in range(len(best)):
                    value, so_far, place = gain + row[a], best[a], places[a]
                    best[a], places[a] = max(so_far, value), place + (value > so_far) * (p - place)
        values, own_places, caps = search.values[i], search.places[i], search.caps[i]
        for a in range(len(best)):
            values[a], own_places[a] = best[a] + _parabola_top(gains, caps, by_aps, places[a], a)[0], places[a]


@search_kernel
def _best_alone(values: Floats, worth: float, band_rents: Floats, capacity_rents: Floats) -> tuple[int, int]:
    """The entry whose service most exceeds its rent."""
    best, entry = -np.inf, (0, 0)
    for i in range(len(band_rents)):
        row, better, least = values[i], 0, best + band_rents[i]
        for a in range(len(row)):
            better += worth * row[a] - capacity_rents[a] > least
        for a in range(len(row) if better else 0):
            alone = worth * row[a] - capacity_rents[a] - band_rents[i]
            if alone > best:
                best, entry = alone, (i, a)
    return entry


@formula
def radius_and_cap(search: Search, i: int, a: int) -> tuple[float, float]:
    """The subregion's radius and a device's cap behind an entry of `values`."""
    p, caps = search.places[i, a], search.caps
    shift = _parabola_top(search.gains[i], caps[i], search.by_aps, p, a)[1]
    radius_m = search.widest_m * (p + shift) / (len(search.by_aps) - 1)
    if shift == 0:
        return radius_m, caps[i, p]
    near, part = p + 1 if shift > 0 else p - 1, abs(shift)
    interference = (1 - part) * caps[i, p] * p**4 + part * caps[i, near] * near**4  # what the safe radius limits
    return radius_m, min(interference / (p + shift) ** 4, max(caps[i, p], caps[i, near]))


@kernel
def search_window(
    net: Coefficients, spatial: SpatialSpread, demand: ExpectedDemand, amounts: Amounts, worth: float, radii: int
) -> tuple[Search, float, Floats]:
    """A window's search, the cap of the entry that is best for it alone, and the comm satisfaction with that cap."""
    bands, capacities, densities = amounts.device_bands, amounts.ap_capacity, demand.density_per_m2
    most = max(formulas.most_on_device(net, 3 * demand.targets_per_device[-1] + 4), 1e-9)
    widest_m = formulas.safe_subregion(
        net, bands[-1], densities[len(densities) // 2], formulas.comm_probability_for(net, min(most, 1.0))
    )
    radii_m, caps, costs = np.empty(radii + 1), np.empty(_CAPS), np.empty(_CAPS)
    sizes, weights = cell_sizes(net, spatial, demand)
    for p in range(radii + 1):
        radii_m[p] = widest_m * p / radii
    for k in range(_CAPS):
        caps[k] = most * k / (_CAPS - 1)
        costs[k] = cost_of_slots(net, sizes, weights, caps[k], net.subcarrier_cost / worth) + 1e-7 * k
    by_devices, by_aps = tracked_shares(net, spatial, demand, radii_m, caps, capacities)
    by_radius, by_capacity = (len(bands), radii + 1), (len(bands), len(capacities))
    tables = np.empty(by_radius), np.zeros(by_radius), np.empty(by_capacity), np.empty(by_capacity, np.int64)
    search = Search(widest_m, most, costs, by_aps, *tables)
    _fill_gains(net, demand, bands, by_devices, np.empty((len(densities) + 2, _CAPS + len(bands))), search)
    _fill_values(search, np.empty(len(capacities)), np.zeros(len(capacities), np.int64))
    rents = np.empty(len(capacities))
    for a in range(len(capacities)):
        rents[a] = capacity_rent(net, capacities[a])
    entry = _best_alone(search.values, worth, net.device_band_cost * bands, rents)
    usual_cap = radius_and_cap(search, *entry)[1]
    return search, usual_cap, comm_satisfaction(net, sizes, weights, amounts.subcarriers, usual_cap)
