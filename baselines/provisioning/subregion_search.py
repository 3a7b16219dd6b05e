"""The search for the best subregion radius and sensing slots, at each choice of device bands and AP capacity.

A device's *cap* is the number of targets that its sensing slots can track. Its *gain* is the expected share of all
targets that devices then track, less the communication satisfaction that those slots cost.
Radii and caps are tried on evenly spaced grids, and a *place* is an index into one, which may be fractional.
"""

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

_CAPS = 32  # the caps on the grid, from 0 up
_TIE_BREAK_PER_CAP = 1e-7  # a cost that makes the smaller of two equally good caps win


class Search(NamedTuple):
    """The grids and tables of one window's search.

    Attributes:
        widest_m: the last radius on the grid.
        most: the last cap on the grid.
        costs: what the slots for each cap cost, in communication satisfaction.
        by_aps: the share of targets that APs track, at each (radius, capacity).
        gains, caps: the best gain at each (bands, radius), and the cap that gives it.
        values, places: at each (bands, capacity), the best sum of gain and APs' share, and its radius's place.
    """

    widest_m: float
    most: float
    costs: Floats
    by_aps: Floats
    gains: Floats
    caps: Floats
    values: Floats
    places: Ints


class _Work(NamedTuple):
    """Scratch arrays for `_fill_gains`, which may not allocate.

    The safe radius is proportional to the fourth root of bands ÷ (density × cap), so roots are taken beforehand.

    Attributes:
        density_roots, band_roots: the fourth root of each density, and of each number of bands.
        limited_gains: at each (density, cap), the gain if the present radius is only just safe at that density.
    """

    density_roots: Floats
    band_roots: Floats
    limited_gains: Floats


class _Radius(NamedTuple):
    """One radius of the grid, and the cap that would be best there if interference set no limit.

    Attributes:
        place: the radius's index on its grid.
        bands_per_load: the bands that keep the radius safe, for each unit of cap × density.
        peak, peak_cap: that best cap's index on its grid, and its value.
        root_per_band: with that cap, the fourth root of the highest density that one band keeps safe.
    """

    place: int
    bands_per_load: float
    peak: int
    peak_cap: float
    root_per_band: float


@formula
def _fourth_root(value: float) -> float:
    return math.sqrt(math.sqrt(value))


@formula
def _lowest_density_tried(demand: ExpectedDemand) -> int:
    """The index of the lowest density at which a plan is made safe. It is the one below the median."""
    return len(demand.density_per_m2) // 2 - 1


@formula
def _radius_at(net: Coefficients, by_devices: Floats, search: Search, place: int) -> _Radius:
    radius_m = search.widest_m * place / (len(by_devices) - 1)
    bands_per_load = bands_per_target(net, radius_m, 1.0)
    peak = best_cap(by_devices[place], search.costs) if net.device_cpu_targets > 0 else 0
    peak_cap = search.most * peak / (_CAPS - 1)
    return _Radius(place, bands_per_load, peak, peak_cap, 1 / _fourth_root(bands_per_load * peak_cap))


@formula
def _fill_limited_gains(demand: ExpectedDemand, by_devices: Floats, costs: Floats, place: int, work: _Work) -> None:
    """Fill in `work.limited_gains` for the radius at `place`.

    Where the density turns out higher than the one planned for, devices track only within a smaller safe radius.
    """
    roots = work.density_roots
    for planned in range(_lowest_density_tried(demand), len(roots)):
        gains = work.limited_gains[planned]
        for cap in range(_CAPS):
            gains[cap] = -costs[cap]
        for actual in range(len(roots)):
            if not roots[actual] > 0:
                continue
            safe_place = place * min(1.0, roots[planned] / roots[actual])
            below = min(int(safe_place), len(by_devices) - 2)
            inner, outer = by_devices[below], by_devices[below + 1]
            chance = demand.density_chances[actual]
            for cap in range(_CAPS):
                gains[cap] += chance * (inner[cap] + (safe_place - below) * (outer[cap] - inner[cap]))


@formula
def _gain_at_peak(
    demand: ExpectedDemand, by_devices: Floats, costs: Floats, radius: _Radius, band_root: float, work: _Work
) -> float:
    """The gain of a radius with its `peak_cap`, for the number of bands whose fourth root is given."""
    by_radius = by_devices[:, radius.peak]
    safe_root = band_root * radius.root_per_band
    gain = -costs[radius.peak]
    for actual in range(len(work.density_roots)):
        root = work.density_roots[actual]
        if safe_root >= root > 0:
            gain += demand.density_chances[actual] * by_radius[radius.place]
        elif root > 0:
            gain += demand.density_chances[actual] * interpolate(by_radius, radius.place * safe_root / root)
    return gain  # type: ignore[no-any-return]


@formula
def _best_gain_and_cap(
    demand: ExpectedDemand,
    by_devices: Floats,
    search: Search,
    radius: _Radius,
    safe_load: float,
    band_root: float,
    work: _Work,
) -> tuple[float, float]:
    """The best gain of a radius, and its cap, where the bands keep it safe up to a cap × density of `safe_load`.

    It tries the largest cap that is safe at each of the higher densities in turn, until one gains less.
    """
    densities = demand.density_per_m2
    places_per_cap = (_CAPS - 1) / search.most
    best_gain, chosen_cap = -np.inf, 0.0
    for planned in range(_lowest_density_tried(demand), len(densities)):
        peak_is_safe = safe_load >= radius.peak_cap * densities[planned]
        cap = radius.peak_cap if peak_is_safe else safe_load / densities[planned]
        if cap == chosen_cap:
            continue
        if cap < radius.peak_cap:
            gain = interpolate(work.limited_gains[planned], cap * places_per_cap)
        else:
            gain = _gain_at_peak(demand, by_devices, search.costs, radius, band_root, work)
        if gain < best_gain:
            break
        best_gain, chosen_cap = gain, cap
    return best_gain, chosen_cap


@search_kernel
def _fill_gains(
    net: Coefficients, demand: ExpectedDemand, bands: Floats, by_devices: Floats, work: _Work, search: Search
) -> None:
    """Fill in `search.gains` and `search.caps`.

    `by_devices` has the share of targets that devices track at each (radius, cap), if the radius is safe.
    """
    densities = demand.density_per_m2
    for level in range(len(densities)):
        work.density_roots[level] = _fourth_root(densities[level])
    for choice in range(len(bands)):
        work.band_roots[choice] = _fourth_root(bands[choice])
        search.gains[choice, 0] = -search.costs[0]  # radius 0 leaves everything to the AP

    for place in range(1, len(by_devices)):
        radius = _radius_at(net, by_devices, search, place)
        _fill_limited_gains(demand, by_devices, search.costs, place, work)
        gain, cap = -np.inf, 0.0
        is_always_safe = False  # once it is, more bands change nothing
        for choice in range(len(bands)):
            if bands[choice] == 0 or radius.peak == 0:  # devices cannot sense, or it never pays
                gain, cap = -np.inf, 0.0
            elif not is_always_safe:
                safe_load = bands[choice] / radius.bands_per_load
                band_root = work.band_roots[choice]
                gain, cap = _best_gain_and_cap(demand, by_devices, search, radius, safe_load, band_root, work)
                is_always_safe = safe_load >= radius.peak_cap * densities[-1]
            search.gains[choice, place] = gain
            search.caps[choice, place] = cap


@formula
def _parabola_top(gains: Floats, caps: Floats, by_aps: Floats, place: int, a: int) -> tuple[float, float]:
    """The top of the parabola through the best radius and its two neighbours, at the capacity `a`.

    Returns how much higher the top is than the best radius, and how many places it lies beside it.
    """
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
    """The (bands, capacity) entry of `values` whose service most exceeds its rent, which is best if set-up is free."""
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
    """Search one window.

    Returns the search, the cap of the entry that would be best if set-up were free, and the communication
    satisfaction with that cap at each number of subcarriers.
    """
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
        costs[k] = cost_of_slots(net, sizes, weights, caps[k], net.subcarrier_cost / worth) + _TIE_BREAK_PER_CAP * k
    by_devices, by_aps = tracked_shares(net, spatial, demand, radii_m, caps, capacities)
    by_radius, by_capacity = (len(bands), radii + 1), (len(bands), len(capacities))
    tables = np.empty(by_radius), np.zeros(by_radius), np.empty(by_capacity), np.empty(by_capacity, np.int64)
    search = Search(widest_m, most, costs, by_aps, *tables)
    work = _Work(np.empty(len(densities)), np.empty(len(bands)), np.empty((len(densities), _CAPS)))
    _fill_gains(net, demand, bands, by_devices, work, search)
    _fill_values(search, np.empty(len(capacities)), np.zeros(len(capacities), np.int64))
    rents = np.empty(len(capacities))
    for a in range(len(capacities)):
        rents[a] = capacity_rent(net, capacities[a])
    entry = _best_alone(search.values, worth, net.device_band_cost * bands, rents)
    usual_cap = radius_and_cap(search, *entry)[1]
    return search, usual_cap, comm_satisfaction(net, sizes, weights, amounts.subcarriers, usual_cap)
