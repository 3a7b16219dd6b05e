"""Provisioning's relative action: the agent says what will be wanted later, and the coming window is planned for it.

The plan maximises the coming window's expected reward, set-up included, plus a *bonus*. The bonus is κ × the rent of
whatever part of the plan the agent expects to be wanted again. It is the only way in which later windows count.

A window's *context* is one row of numbers with all that this search needs to know of it.
Stored agents depend on this mapping, and on the service tables behind it, exactly as they are.
"""

import math
from typing import NamedTuple

import numpy as np

from isac_gym.baselines.provisioning.candidates import service_value
from isac_gym.baselines.provisioning.expected_demand import ExpectedDemand, SpatialSpread, with_holding
from isac_gym.baselines.provisioning.service_tables import (
    BAND_CHOICES,
    CAPACITY_CHOICES,
    SUBCARRIER_CHOICES,
    ServiceTable,
    candidate_amounts,
    table_with_enough_subcarriers,
)
from isac_gym.episodes.briefing import Briefing
from isac_gym.episodes.rules import Rules
from isac_gym.network import formulas
from isac_gym.network.device_share import interpolate
from isac_gym.network.parameters import Coefficients
from isac_gym.network.plan import PlanRow
from isac_gym.network.service import plan_at
from isac_gym.network.switching import Amounts, ap_setup, capacity_rent, plan_of
from isac_gym.support.arrays import Floats, Floats32, Ints
from isac_gym.support.compiled import formula, kernel, lean_kernel
from isac_gym.support.prefetching import prefetch

WORTH, UNCERTAINTY, LATER_SUBCARRIERS, LATER_BANDS, LATER_CAPACITY, MIX = range(6)
"""The action's entries."""

_RADII = 40  # that the service table tries
_NEARLY_AS_GOOD = 0.002  # of a service's worth; plans this near the best share in the need, which steadies it
_BEYOND = 4  # choices between the table's top and what is held
_USUAL_UNCERTAINTY = 0.25  # the scatter of what is wanted later, as a share of it, at the action 0
_UNCERTAINTY_RANGE = 4  # the factor by which the actions −1 and +1 change that
_WORTH_RANGE = 2  # the factor by which they change the worth of service
_REST_OF_AN_AP_BAND = 0.25  # of a band's rent; the rest of a band that is partly wanted is wanted too

# A context starts with three needs, and ends with the usual cap. These are the indices at which its tables start.
_NEEDED_SUBCARRIERS, _NEEDED_BANDS, _NEEDED_CAPACITY = range(3)
_CELLS = BAND_CHOICES * CAPACITY_CHOICES
_SIZES = (3, SUBCARRIER_CHOICES, BAND_CHOICES, CAPACITY_CHOICES, SUBCARRIER_CHOICES, _CELLS, _CELLS, _CELLS)
_SUBCARRIERS, _BANDS, _CAPACITIES, _COMM, _SENSING, _RADIUS, _CAP, _USUAL_CAP = np.cumsum(_SIZES).tolist()


class _Scratch(NamedTuple):
    """Working arrays for the search, which may not allocate. A *place* is a fractional index into a context's table.

    Attributes:
        amounts, places: the choices of device bands, or later of subcarriers, and their places.
        capacities, capacity_places: the same for the AP's capacity.
        capacity_rents, capacity_values: each capacity's rent, and its own bonus less its rent and set-up.
        values: the value of each capacity together with the bands that are being tried.
    """

    amounts: Floats
    places: Floats
    capacities: Floats
    capacity_places: Floats
    capacity_rents: Floats
    capacity_values: Floats
    values: Floats


class _Outlook(NamedTuple):
    """What an action says about service and about later windows.

    Attributes:
        worth: the value of serving all of one service's demand in the coming window.
        uncertainty: the scatter of what will be wanted later, as a share of it.
        subcarrier_rent, band_rent, ap_rent: the rent of what will be wanted later of each resource.
        kappa: κ, which is also the whole weight of the bonus.
        apart: the part of that weight which goes to device bands and the AP separately. They stand in for each other,
            so the rest goes to their total.
    """

    worth: float
    uncertainty: float
    subcarrier_rent: float
    band_rent: float
    ap_rent: float
    kappa: float
    apart: float


def context_of(briefing: Briefing) -> Floats32:
    """The coming window's context: its needs, its service table and its usual cap. None depends on what is held."""
    net, worth = briefing.network.coefficients, service_value(briefing.rules)
    spatial, demand = SpatialSpread.of(with_holding(briefing)), ExpectedDemand.of(briefing.ahead)
    amounts = candidate_amounts(net, spatial, demand, 1)
    return _packed(net, worth, *table_with_enough_subcarriers(net, spatial, demand, amounts, worth, _RADII))


def committed_plans(rules: Rules, contexts: Floats32, rows: Ints, actions: Floats, held: Floats) -> Floats:
    """The plan that each action stands for, given the plan that is held.

    `rows` picks each action's context. Contexts are read in place, since copying would take longer than planning.
    """
    plans = np.empty((len(actions), 6))
    scratch = _Scratch(*np.empty((len(_Scratch._fields), SUBCARRIER_CHOICES + _BEYOND)))
    net, worth = rules.network.coefficients, service_value(rules)
    _plan_each(net, worth, rules.setup_windows, contexts, rows, actions, held, scratch, plans)
    return plans


@formula
def _soft_best(values: Floats, amounts: Floats, softness: float) -> float:
    """The mean of the amounts, weighted by a softmax of their values."""
    best, total, weight = values.max(), 0.0, 0.0
    for place in range(len(values)):
        own = math.exp((values[place] - best) / softness)
        total, weight = total + own * amounts[place], weight + own
    return total / weight


@kernel
def _packed(net: Coefficients, worth: float, amounts: Amounts, table: ServiceTable) -> Floats32:
    """A context as one row. Its needs are the best amounts if set-up were free, and AP bands came in fractions."""
    context = np.empty(_USUAL_CAP + 1, np.float32)
    context[_USUAL_CAP] = table.usual_cap
    comm, by_bands, by_capacity = np.empty(SUBCARRIER_CHOICES), np.empty(BAND_CHOICES), np.empty(CAPACITY_CHOICES)
    by_bands[:], by_capacity[:] = -np.inf, -np.inf
    for c, subcarriers in enumerate(amounts.subcarriers):
        context[_SUBCARRIERS + c], context[_COMM + c] = subcarriers, table.comm[c]
        comm[c] = table.comm[c] - net.subcarrier_cost * subcarriers / worth
    for a, capacity in enumerate(amounts.ap_capacity):
        context[_CAPACITIES + a], rent = capacity, formulas.ap_rent_per_target(net) * capacity
        for i, bands in enumerate(amounts.device_bands):
            cell, sensing = i * CAPACITY_CHOICES + a, table.sensing[i, a] - table.slot_cost[i, a]
            context[_BANDS + i], context[_SENSING + cell] = bands, sensing
            context[_RADIUS + cell], context[_CAP + cell] = table.radius_m[i, a], table.device_cap[i, a]
            value = sensing - (rent + net.device_band_cost * bands) / worth
            by_bands[i], by_capacity[a] = max(by_bands[i], value), max(by_capacity[a], value)
    context[_NEEDED_SUBCARRIERS] = _soft_best(comm, amounts.subcarriers, _NEARLY_AS_GOOD)
    context[_NEEDED_BANDS] = _soft_best(by_bands, amounts.device_bands, _NEARLY_AS_GOOD)
    context[_NEEDED_CAPACITY] = _soft_best(by_capacity, amounts.ap_capacity, _NEARLY_AS_GOOD)
    return context


@formula
def _multiple(action: float) -> float:
    """The factor that an entry stands for: from 1/8 at −1 to 8 at +1, and gentle near 0."""
    return 2 ** (action + 2 * action**3)


@formula
def _wanted_again(rent: float, later: float, uncertainty: float) -> float:
    """The mean of min(rent, L), up to a constant, where L is scattered about `later` by the share `uncertainty`."""
    return (rent - math.sqrt((rent - later) ** 2 + (uncertainty * later) ** 2)) / 2


@formula
def _list_choices(listed: Floats32, held: float, amounts: Floats, places: Floats) -> int:
    """Fill in the amounts to choose from, and each one's place in the table. Returns how many there are.

    They are the table's own amounts, and what is held. If that lies beyond the table, some steps lead up to it.
    """
    last = len(listed) - 1
    for place in range(len(listed)):
        amounts[place], places[place] = listed[place], place
    if held >= listed[last]:
        for step in range(1, _BEYOND + 1):
            amounts[last + step] = np.floor(listed[last] * (held / listed[last]) ** (step / _BEYOND))
            places[last + step] = last
        amounts[last + _BEYOND] = held
        return len(listed) + _BEYOND
    below = 0
    while listed[below + 1] <= held:
        below += 1
    amounts[last + 1], places[last + 1] = held, below + (held - listed[below]) / (listed[below + 1] - listed[below])
    return len(listed) + 1


@formula
def _subregion(context: Floats32, place: float, column: int, bands: float) -> tuple[float, float]:
    """The subregion's radius and a device's cap, for the bands at `place` and the capacity in `column`.

    Between the table's rows, D⁴ × cap ÷ X_I is interpolated, which keeps the plan as safe as they are.
    """
    row = int(place)
    cell, part = row * CAPACITY_CHOICES + column, place - row
    radius_m, cap = np.float64(context[_RADIUS + cell]), np.float64(context[_CAP + cell])
    if part == 0 or cap == 0:
        return radius_m, cap
    wider_m = np.float64(context[_RADIUS + cell + CAPACITY_CHOICES])
    next_cap = context[_CAP + cell + CAPACITY_CHOICES]
    interference = (1 - part) * radius_m**4 * cap / context[_BANDS + row]
    interference += part * wider_m**4 * next_cap / context[_BANDS + row + 1]
    cap += part * (next_cap - cap)
    return (interference * bands / cap) ** 0.25, cap


@formula
def _outlook(net: Coefficients, worth: float, kappa: float, context: Floats32, action: Floats) -> _Outlook:
    subcarrier_rent = net.subcarrier_cost * context[_NEEDED_SUBCARRIERS] * _multiple(action[LATER_SUBCARRIERS])
    band_rent = net.device_band_cost * context[_NEEDED_BANDS] * _multiple(action[LATER_BANDS])
    ap_rent = formulas.ap_rent_per_target(net) * context[_NEEDED_CAPACITY] * _multiple(action[LATER_CAPACITY])
    return _Outlook(
        worth * _WORTH_RANGE ** action[WORTH],
        _USUAL_UNCERTAINTY * _UNCERTAINTY_RANGE ** action[UNCERTAINTY],
        subcarrier_rent,
        band_rent,
        ap_rent + _REST_OF_AN_AP_BAND * net.ap_band_cost,
        kappa,
        kappa * (action[MIX] + 1) / 2,
    )


@formula
def _list_capacities(net: Coefficients, outlook: _Outlook, context: Floats32, held: PlanRow, scratch: _Scratch) -> int:
    """Fill in the choices of AP capacity, with their places, rents and values. Returns how many there are."""
    _, _, _, _, held_ap_bands, held_cpu_hz = held
    held_capacity = formulas.ap_capacity(net, held_ap_bands, held_cpu_hz)
    count = _list_choices(context[_CAPACITIES:_COMM], held_capacity, scratch.capacities, scratch.capacity_places)
    for choice in range(count):
        rent = capacity_rent(net, scratch.capacities[choice])
        setup = ap_setup(net, held, scratch.capacities[choice])
        bonus = outlook.apart * _wanted_again(rent, outlook.ap_rent, outlook.uncertainty)
        scratch.capacity_rents[choice] = rent
        scratch.capacity_values[choice] = bonus - outlook.kappa * setup - rent
    return count


@formula
def _fill_sensing_values(worth: float, context: Floats32, band_place: float, count: int, scratch: _Scratch) -> None:
    """Set `scratch.values` to the worth of the sensing that some bands give with each of `count` capacities."""
    below = min(int(band_place), BAND_CHOICES - 2)
    part = band_place - below
    sensing = context[_SENSING + below * CAPACITY_CHOICES :]  # that row of the table, and then the next
    values = scratch.values
    for choice in range(CAPACITY_CHOICES):
        values[choice] = worth * (sensing[choice] + part * (sensing[CAPACITY_CHOICES + choice] - sensing[choice]))
    for choice in range(CAPACITY_CHOICES, count):
        values[choice] = interpolate(values[:CAPACITY_CHOICES], scratch.capacity_places[choice])


@formula
def _add_costs_and_bonuses(
    net: Coefficients, outlook: _Outlook, bands: float, held_bands: float, count: int, scratch: _Scratch
) -> None:
    """Add to `scratch.values` the bonus less the rent and set-up, for some bands with each of `count` capacities."""
    rent = net.device_band_cost * bands
    setup = net.device_band_cost * max(bands - held_bands, 0.0)
    bonus = outlook.apart * _wanted_again(rent, outlook.band_rent, outlook.uncertainty)
    band_value = bonus - outlook.kappa * setup - rent
    together = outlook.kappa - outlook.apart
    later_rent = outlook.band_rent + outlook.ap_rent
    for choice in range(count):
        joint_bonus = together * _wanted_again(rent + scratch.capacity_rents[choice], later_rent, outlook.uncertainty)
        scratch.values[choice] += scratch.capacity_values[choice] + band_value + joint_bonus


@formula
def _best_sensing(
    net: Coefficients, outlook: _Outlook, context: Floats32, held: PlanRow, scratch: _Scratch
) -> tuple[float, float, float, int]:
    """The best device bands and AP capacity. Then come the bands' place in the table, and the capacity's column."""
    _, _, _, held_bands, _, _ = held
    capacity_count = _list_capacities(net, outlook, context, held, scratch)
    band_count = _list_choices(context[_BANDS:_CAPACITIES], held_bands, scratch.amounts, scratch.places)
    best_value = -np.inf
    best = 0.0, 0.0, 0.0, 0
    for band_choice in range(band_count):
        bands = scratch.amounts[band_choice]
        band_place = scratch.places[band_choice]
        _fill_sensing_values(outlook.worth, context, band_place, capacity_count, scratch)
        _add_costs_and_bonuses(net, outlook, bands, held_bands, capacity_count, scratch)
        for choice in range(capacity_count):
            if scratch.values[choice] > best_value:
                best_value = scratch.values[choice]
                nearest_column = int(scratch.capacity_places[choice] + 0.5)
                best = bands, scratch.capacities[choice], band_place, nearest_column
    return best


@formula
def _extra_subcarriers(net: Coefficients, context: Floats32, cap: float) -> float:
    """The subcarriers that (8e) adds if a cap leaves ρ_c small. The context's table is for the usual cap."""
    own = formulas.comm_probability_for(net, cap)
    if not formulas.MIN_COMM_PROBABILITY < own < formulas.SMALL_COMM_PROBABILITY:
        return 0.0
    usual = formulas.comm_probability_for(net, np.float64(context[_USUAL_CAP]))
    extra = formulas.subcarriers_needed(net, 1.0, own) - formulas.subcarriers_needed(net, 1.0, usual)
    return max(np.floor(extra), 0.0)  # type: ignore[no-any-return]


@formula
def _best_subcarriers(
    net: Coefficients, outlook: _Outlook, context: Floats32, held: float, cap: float, scratch: _Scratch
) -> float:
    """The best X_c for a plan whose devices have this cap, when `held` subcarriers are held."""
    extra = _extra_subcarriers(net, context, cap)
    held = max(held - extra, 0.0)
    best_value = -np.inf
    best = 0.0
    for choice in range(_list_choices(context[_SUBCARRIERS:_BANDS], held, scratch.amounts, scratch.places)):
        subcarriers = scratch.amounts[choice]
        rent = net.subcarrier_cost * subcarriers
        setup = net.subcarrier_cost * max(subcarriers - held, 0.0)
        value = outlook.worth * interpolate(context[_COMM:_SENSING], scratch.places[choice]) - rent
        value += outlook.kappa * (_wanted_again(rent, outlook.subcarrier_rent, outlook.uncertainty) - setup)
        if value > best_value:
            best_value, best = value, subcarriers
    return best + extra if best else 0.0


@formula
def _plan(
    net: Coefficients, worth: float, kappa: float, context: Floats32, action: Floats, held: PlanRow, scratch: _Scratch
) -> PlanRow:
    """The plan that one action stands for. Sensing is settled first, since its slots bear on the subcarriers."""
    outlook = _outlook(net, worth, kappa, context, action)
    bands, capacity, band_place, column = _best_sensing(net, outlook, context, held, scratch)
    radius_m, cap = _subregion(context, band_place, column, bands)
    _, _, held_subcarriers, _, _, _ = held
    subcarriers = _best_subcarriers(net, outlook, context, held_subcarriers, cap, scratch)
    return plan_of(net, min(radius_m, net.roi_radius_m), cap, subcarriers, bands, capacity)


@lean_kernel
def _plan_each(
    net: Coefficients,
    worth: float,
    kappa: float,
    contexts: Floats32,
    rows: Ints,
    actions: Floats,
    held: Floats,
    scratch: _Scratch,
    plans: Floats,
) -> None:
    for env in range(len(actions)):
        prefetch(contexts[rows[min(env + 1, len(rows) - 1)], :_RADIUS])
        plan = _plan(net, worth, kappa, contexts[rows[env]], actions[env], plan_at(held, env), scratch)
        for column in range(6):
            plans[env, column] = plan[column]
