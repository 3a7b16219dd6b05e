"""The service that each choice of resources is expected to deliver in one window, with its best subregion and slots."""

import math
from typing import NamedTuple

import numpy as np

from isac_gym.baselines.provisioning.expected_demand import ExpectedDemand, SpatialSpread
from isac_gym.baselines.provisioning.expected_shares import at_share, expected_comm
from isac_gym.baselines.provisioning.subregion_search import radius_and_cap, search_window
from isac_gym.network import formulas
from isac_gym.network.parameters import Coefficients
from isac_gym.network.switching import Amounts, capacity_rent
from isac_gym.support.arrays import Floats
from isac_gym.support.compiled import formula, kernel

SUBCARRIER_CHOICES, BAND_CHOICES, CAPACITY_CHOICES = 64, 20, 40
_AMPLE = 3.5  # standard deviations within a window, above the highest forecast


class ServiceTable(NamedTuple):
    """The expected service of each candidate amount in one window, with the subregion and slots that give it.

    `comm` has an entry per number of subcarriers. The rest have shape (device bands, AP capacities).

    Attributes:
        comm: the comm satisfaction, when devices have the sensing slots for `usual_cap` targets.
        sensing: the sensing satisfaction.
        slot_cost: how much more the entry's own slots cost communication than those of `usual_cap`. It is in units of
            satisfaction, and counts both the lost service and the subcarriers that are bought to make up for it.
        radius_m, device_cap: the entry's subregion radius, and the targets that a device has slots for.
        usual_cap: the device's cap in the entry that is best for this window alone.
    """

    comm: Floats
    sensing: Floats
    slot_cost: Floats
    radius_m: Floats
    device_cap: Floats
    usual_cap: float


@formula
def _whole_grid(top: float, count: int, power: float) -> Floats:
    """Whole numbers from 0 to at least `top`, all different, and closer together near 0."""
    values = np.zeros(count)
    for place in range(1, count):
        values[place] = max(np.rint(top * (place / (count - 1)) ** power), values[place - 1] + 1)
    return values


@kernel
def candidate_amounts(net: Coefficients, spatial: SpatialSpread, demand: ExpectedDemand, fineness: int) -> Amounts:
    """A grid of choices for each resource, from none to so much that more would serve nothing.

    `fineness` multiplies the number of choices.
    """
    density, targets = demand.density_per_m2[-1], demand.targets_per_device[-1]
    devices = density * net.cell_area_m2
    crowd = devices + _AMPLE * math.sqrt(devices * max(spatial.device_unevenness, 0.2)) + 1
    load = devices * targets
    load += _AMPLE * math.sqrt(load * (1 + targets) * max(spatial.cell_unevenness[0], 0.2)) + targets + 1
    comm_probability = formulas.comm_probability_for(net, formulas.most_on_device(net, 2 * targets + 3))
    whole_roi = formulas.bands_needed(net, net.roi_radius_m, density, comm_probability) + 1
    bands = min(whole_roi, 0.6 * capacity_rent(net, load) / net.device_band_cost)
    capacities, per_band = _whole_grid(load, fineness * CAPACITY_CHOICES, 1.25), formulas.ap_capacity(net, 1.0, np.inf)
    for place in range(1, len(capacities) - 1):  # rent jumps after each full band, so put a choice there
        full = np.rint(capacities[place] / per_band) * per_band
        if capacities[place - 1] + capacities[place] < 2 * full <= capacities[place] + capacities[place + 1]:
            capacities[place] = full
    subcarriers = formulas.subcarriers_needed(net, crowd, max(comm_probability, 0.4))
    return Amounts(
        _whole_grid(subcarriers, fineness * SUBCARRIER_CHOICES, 1.0),
        _whole_grid(bands, fineness * BAND_CHOICES, 1.4),
        capacities,
    )


@kernel
def service_table(
    net: Coefficients, spatial: SpatialSpread, demand: ExpectedDemand, amounts: Amounts, worth: float, radii: int
) -> ServiceTable:
    """The table for a window. `worth` is that of one service's full satisfaction, in units of Z."""
    search, usual_cap, comm = search_window(net, spatial, demand, amounts, worth, radii)
    sensing, usual_cost = search.values, at_share(search.costs, usual_cap / search.most)
    slot_cost, radius_m, device_cap = np.empty(sensing.shape), np.empty(sensing.shape), np.empty(sensing.shape)
    for i in range(sensing.shape[0]):
        for a in range(sensing.shape[1]):
            radius_m[i, a], device_cap[i, a] = radius_and_cap(search, i, a)
            cost = at_share(search.costs, device_cap[i, a] / search.most)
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
        search, usual_cap, own = search_window(net, spatial, demand, amounts, worth, radii)
        values, usual_cost = search.values, at_share(search.costs, usual_cap / search.most)
        for choice in range(len(own)):
            comm[row, choice] = own[choice]
        for i in range(values.shape[0]):
            for a in range(values.shape[1]):
                sensing[row, i, a] = values[i, a] + usual_cost
    return comm, sensing


def table_with_enough_subcarriers(
    net: Coefficients, spatial: SpatialSpread, demand: ExpectedDemand, amounts: Amounts, worth: float, radii: int
) -> tuple[Amounts, ServiceTable]:
    """The amounts and their `service_table`, with the grid of subcarriers stretched until more would not pay.

    Devices that mostly sense can need more subcarriers than the grid first offers.
    """
    table = service_table(net, spatial, demand, amounts, worth, radii)
    while worth * (table.comm[-1] - table.comm[-2]) > net.subcarrier_cost * np.diff(amounts.subcarriers[-2:])[0] / 4:
        amounts = amounts._replace(subcarriers=np.ceil(1.5 * amounts.subcarriers))
        table = table._replace(comm=expected_comm(net, spatial, demand, amounts.subcarriers, table.usual_cap))
    return amounts, table
