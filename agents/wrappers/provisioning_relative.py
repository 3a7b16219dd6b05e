"""Provisioning's relative action: the agent says what will be wanted later, and the coming window is planned for it.

The plan maximises the coming window's expected reward, set-up included, plus κ × the rent of whatever part of it the
agent expects to be wanted again. That bonus is the only way in which later windows count. Stored agents depend on
this mapping, and on the service tables behind it, exactly as they are.
"""

import math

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

_RADII = 40
_NEARLY_AS_GOOD = 0.002  # of a service's worth; plans this near the best share in the need, which steadies it
_BEYOND = 4  # choices between the table's top and what is held
_CELLS = BAND_CHOICES * CAPACITY_CHOICES
_SIZES = (3, SUBCARRIER_CHOICES, BAND_CHOICES, CAPACITY_CHOICES, SUBCARRIER_CHOICES, _CELLS, _CELLS, _CELLS)
_SUBCARRIERS, _BANDS, _CAPACITIES, _COMM, _SENSING, _RADIUS, _CAP, _END = np.cumsum(_SIZES).tolist()
WORTH, UNCERTAINTY, LATER_SUBCARRIERS, LATER_BANDS, LATER_CAPACITY, MIX = range(6)


def context_of(briefing: Briefing) -> Floats32:
    """The coming window's need of each amount, its service table and its usual cap. None depends on what is held."""
    net, worth = briefing.network.coefficients, service_value(briefing.rules)
    spatial, demand = SpatialSpread.of(with_holding(briefing)), ExpectedDemand.of(briefing.ahead)
    amounts = candidate_amounts(net, spatial, demand, 1)
    return _packed(net, worth, *table_with_enough_subcarriers(net, spatial, demand, amounts, worth, _RADII))


def committed_plans(rules: Rules, contexts: Floats32, rows: Ints, actions: Floats, held: Floats) -> Floats:
    """The plan that each action stands for. Contexts are read in place: copying would take longer than planning."""
    plans, scratch = np.empty((len(actions), 6)), np.empty((7, SUBCARRIER_CHOICES + _BEYOND))
    net, worth = rules.network.coefficients, service_value(rules)
    _plan_each(net, worth, rules.setup_windows, contexts, rows, actions, held, scratch, plans)
    return plans


@formula
def _soft_best(values: Floats, amounts: Floats, softness: float) -> float:
    best, total, weight = values.max(), 0.0, 0.0
    for place in range(len(values)):
        own = math.exp((values[place] - best) / softness)
        total, weight = total + own * amounts[place], weight + own
    return total / weight


@kernel
def _packed(net: Coefficients, worth: float, amounts: Amounts, table: ServiceTable) -> Floats32:
    """A context as one row. Its needs are the best amounts if set-up were free, and AP bands came in fractions."""
    context = np.empty(_END + 1, np.float32)
    context[_END] = table.usual_cap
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
    context[0] = _soft_best(comm, amounts.subcarriers, _NEARLY_AS_GOOD)
    context[1] = _soft_best(by_bands, amounts.device_bands, _NEARLY_AS_GOOD)
    context[2] = _soft_best(by_capacity, amounts.ap_capacity, _NEARLY_AS_GOOD)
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
    """The table's amounts, then what is held and some steps up to it, each with its place on the table."""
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
    """(D_max, a device's cap). Between the table's rows, D⁴ × cap ÷ X_I is interpolated, which keeps it as safe."""
    row = int(place)
    cell, part = row * CAPACITY_CHOICES + column, place - row
    radius_m, cap = np.float64(context[_RADIUS + cell]), np.float64(context[_CAP + cell])
    if part == 0 or cap == 0:
        return radius_m, cap
    wider_m, more = np.float64(context[_RADIUS + cell + CAPACITY_CHOICES]), context[_CAP + cell + CAPACITY_CHOICES]
    interference = (1 - part) * radius_m**4 * cap / context[_BANDS + row] + part * wider_m**4 * more / context[
        _BANDS + row + 1
    ]
    cap += part * (more - cap)
    return (interference * bands / cap) ** 0.25, cap


@formula
def _subcarriers(
    net: Coefficients,
    worth: float,
    kappa: float,
    context: Floats32,
    action: Floats,
    held: float,
    cap: float,
    scratch: Floats,
) -> float:
    """The best X_c. The table's are for the usual slots; a cap that leaves ρ_c small gets more, by (8e)."""
    uncertainty, amounts, places = 0.25 * 4 ** action[UNCERTAINTY], scratch[0], scratch[1]
    own, usual = formulas.comm_probability_for(net, cap), formulas.comm_probability_for(net, np.float64(context[_END]))
    extra = np.floor(formulas.subcarriers_needed(net, 1.0, own) - formulas.subcarriers_needed(net, 1.0, usual))
    extra = max(extra, 0.0) if formulas.MIN_COMM_PROBABILITY < own < formulas.SMALL_COMM_PROBABILITY else 0.0
    later, held = net.subcarrier_cost * context[0] * _multiple(action[LATER_SUBCARRIERS]), max(held - extra, 0.0)
    best, subcarriers, comm_worth = -np.inf, 0.0, worth * 2 ** action[WORTH]
    for c in range(_list_choices(context[_SUBCARRIERS:_BANDS], held, amounts, places)):
        rent, setup = net.subcarrier_cost * amounts[c], net.subcarrier_cost * max(amounts[c] - held, 0.0)
        value = comm_worth * interpolate(context[_COMM:_SENSING], places[c]) - rent
        value += kappa * (_wanted_again(rent, later, uncertainty) - setup)
        if value > best:
            best, subcarriers = value, amounts[c]
    return subcarriers + extra if subcarriers else 0.0


@formula
def _plan(
    net: Coefficients, worth: float, kappa: float, context: Floats32, action: Floats, held: PlanRow, scratch: Floats
) -> PlanRow:
    uncertainty, amounts, places = 0.25 * 4 ** action[UNCERTAINTY], scratch[0], scratch[1]

    capacities, columns, rents, gains, row = scratch[2], scratch[3], scratch[4], scratch[5], scratch[6]
    count = _list_choices(context[_CAPACITIES:_COMM], formulas.ap_capacity(net, held[4], held[5]), capacities, columns)
    per_target = formulas.ap_rent_per_target(net)
    # The rest of a band that is partly wanted is wanted too.
    later_ap = per_target * context[2] * _multiple(action[LATER_CAPACITY]) + net.ap_band_cost / 4
    later_bands = net.device_band_cost * context[1] * _multiple(action[LATER_BANDS])
    # Device bands and the AP stand in for each other, so part of the bonus is for their total alone.
    apart = kappa * (action[MIX] + 1) / 2
    for a in range(count):
        rents[a] = capacity_rent(net, capacities[a])
        gains[a] = (
            apart * _wanted_again(rents[a], later_ap, uncertainty)
            - kappa * ap_setup(net, held, capacities[a])
            - rents[a]
        )

    best, sensing_worth, bands, capacity, place, column = -np.inf, worth * 2 ** action[WORTH], 0.0, 0.0, 0.0, 0
    for i in range(_list_choices(context[_BANDS:_CAPACITIES], held[3], amounts, places)):
        rent, setup = net.device_band_cost * amounts[i], net.device_band_cost * max(amounts[i] - held[3], 0.0)
        gain, below = (
            apart * _wanted_again(rent, later_bands, uncertainty) - kappa * setup - rent,
            min(int(places[i]), BAND_CHOICES - 2),
        )
        sensing, part = context[_SENSING + below * CAPACITY_CHOICES :], places[i] - below
        for a in range(CAPACITY_CHOICES):
            row[a] = sensing_worth * (sensing[a] + part * (sensing[CAPACITY_CHOICES + a] - sensing[a]))
        for a in range(CAPACITY_CHOICES, count):
            row[a] = interpolate(row[:CAPACITY_CHOICES], columns[a])  # type: ignore[arg-type]
        for a in range(count):
            row[a] += (
                gains[a] + gain + (kappa - apart) * _wanted_again(rent + rents[a], later_bands + later_ap, uncertainty)
            )
        for a in range(count):
            if row[a] > best:
                best, bands, capacity = row[a], amounts[i], capacities[a]
                place, column = places[i], int(columns[a] + 0.5)
    radius_m, cap = _subregion(context, place, column, bands)
    subcarriers = _subcarriers(net, worth, kappa, context, action, held[2], cap, scratch)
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
    scratch: Floats,
    plans: Floats,
) -> None:
    for env in range(len(actions)):
        prefetch(contexts[rows[min(env + 1, len(rows) - 1)], :_RADIUS])
        plan = _plan(net, worth, kappa, contexts[rows[env]], actions[env], plan_at(held, env), scratch)
        for column in range(6):
            plans[env, column] = plan[column]
