"""Service as it is delivered, with each device and AP held to its own cap, and the cost of acquiring resources."""

from typing import Any

import numpy as np

from isac_gym.network import formulas, service
from isac_gym.network.parameters import Coefficients
from isac_gym.network.plan import PlanRow
from isac_gym.network.service import Objective
from isac_gym.network.tallies import Tallies, Tally, tally_at, targets_up_to, within_cap
from isac_gym.support.arrays import Floats
from isac_gym.support.compiled import formula, lean_kernel

DELIVERY_COLUMNS = (*service.SCORE_COLUMNS, "setup")
DeliveryRow = tuple[float, float, float, float, float, float, float]


@formula
def devices_served(net: Coefficients, subcarriers: float, devices: float, all_sensing: float) -> float:
    """The demand met in a cell of n devices: n min(1, rate(n)/R̂), where rate(n) = R0 X_c (1 − (1 − ρ_c)^n)/n.

    `all_sensing` is (1 − ρ_c)^n.
    """
    return min(devices, subcarriers * (net.bits_per_subcarrier / net.required_bits_per_slot) * (1 - all_sensing))


@formula
def comm_delivered(net: Coefficients, tally: Tally, subcarriers: float, comm_probability: float) -> float:
    """The communication satisfaction, counted over cells and snapshots."""
    if tally.devices == 0:
        return 1.0
    served, all_sensing = 0.0, (1 - comm_probability) ** int(tally.fewest)
    for more in range(len(tally.occupancy)):
        served += tally.occupancy[more] * devices_served(net, subcarriers, tally.fewest + more, all_sensing)
        all_sensing *= 1 - comm_probability
    return served / tally.devices


@formula
def sensing_delivered(net: Coefficients, tally: Tally, plan: PlanRow) -> float:
    """The share of targets that are tracked. Those over a device's cap, or beyond the safe radius, are lost."""
    radius_m, comm_probability, _, bands, ap_bands, cpu_hz = plan
    targets, cap = len(tally.by_device.ranks), formulas.device_cap(net, bands, comm_probability)
    if targets == 0:
        return 1.0
    assigned, by_devices = 0, 0.0
    if cap > 0:
        assigned = targets_up_to(tally, radius_m)
        safe_m = formulas.safe_radius(net, bands, tally.density_per_m2, comm_probability)
        by_devices = within_cap(tally.by_device, assigned if safe_m >= radius_m else targets_up_to(tally, safe_m), cap)
    by_aps = within_cap(tally.by_cell, targets - assigned, formulas.ap_capacity(net, ap_bands, cpu_hz))
    return (by_devices + by_aps) / targets


@formula
def setup_cost(net: Coefficients, held: PlanRow, plan: PlanRow) -> float:
    """One window's rent of whatever the plan adds to what is held."""
    return (
        net.subcarrier_cost * np.maximum(plan[2] - held[2], 0.0)
        + net.device_band_cost * np.maximum(plan[3] - held[3], 0.0)
        + net.ap_band_cost * np.maximum(plan[4] - held[4], 0.0)
        + net.cpu_cost_per_hz * np.maximum(plan[5] - held[5], 0.0)
    )


@formula
def total_cost(consumption: Any, setup: Any, setup_windows: float) -> Any:
    """Z + κ setup: a window's rent, and what acquiring its resources costs. Takes numbers or arrays."""
    return consumption + setup_windows * setup


@formula
def deliver(
    net: Coefficients, objective: Objective, setup_windows: float, tally: Tally, held: PlanRow, plan: PlanRow
) -> DeliveryRow:
    """`DELIVERY_COLUMNS`, with reward = −((Z + κ setup)/Z_ref + w (1 − satisfaction))."""
    comm, sensing = comm_delivered(net, tally, plan[2], plan[1]), sensing_delivered(net, tally, plan)
    satisfaction, consumption, setup = (
        (comm + sensing) / 2,
        formulas.consumption(net, plan),
        setup_cost(net, held, plan),
    )
    reward = service.reward(objective, total_cost(consumption, setup, setup_windows), satisfaction)
    return reward, satisfaction, comm, sensing, consumption, 1 - satisfaction, setup


@lean_kernel
def _deliver_each(
    net: Coefficients, objective: Objective, kappa: float, tallies: Tallies, plans: Floats, scores: Floats
) -> None:
    for window in range(len(scores)):
        held, plan = service.plan_at(plans, window), service.plan_at(plans, window + 1)
        score = deliver(net, objective, kappa, tally_at(tallies, window), held, plan)
        for column in range(len(score)):
            scores[window, column] = score[column]


def deliver_in_turn(
    net: Coefficients, objective: Objective, setup_windows: float, tallies: Tallies, held: PlanRow, plans: Floats
) -> Floats:
    """`DELIVERY_COLUMNS`, a row per window, when each plan follows the one before and the first follows `held`."""
    if len(plans) != len(tallies.table):
        raise ValueError("There must be one plan for each window.")
    scores = np.empty((len(plans), len(DELIVERY_COLUMNS)))
    _deliver_each(net, objective, setup_windows, tallies, np.concatenate([[held], plans]), scores)
    return scores
