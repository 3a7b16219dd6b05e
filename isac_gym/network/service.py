"""The reward, and a window's service scored on means as in the paper. `delivery` counts it device by device."""

from typing import NamedTuple

import numpy as np

from isac_gym.network import formulas
from isac_gym.network.census import Census, Censuses, share_within
from isac_gym.network.parameters import Coefficients, Network
from isac_gym.network.plan import Plan, PlanRow
from isac_gym.support.arrays import Floats, Floats32, Ints
from isac_gym.support.compiled import formula, kernel

SCORE_COLUMNS = ("reward", "satisfaction", "comm_satisfaction", "sensing_satisfaction", "consumption", "cost")
ScoreRow = tuple[float, float, float, float, float, float]


class Objective(NamedTuple):
    """The constants of reward = −(Z/Z_ref + w (1 − satisfaction))."""

    reference_consumption: float
    shortfall_weight: float


@formula
def reward(objective: Objective, consumption: float, satisfaction: float) -> float:
    """reward = −(Z/Z_ref + w (1 − satisfaction))."""
    return -(consumption / objective.reference_consumption + objective.shortfall_weight * (1 - satisfaction))


def plan_by_aps(network: Network, density_per_m2: float, targets_per_device: float) -> Plan:
    """The plan that serves a load by APs alone. For the mean load, its consumption is Z_ref."""
    plan = formulas.covering_plan(network.coefficients, density_per_m2, targets_per_device, 0.0, 0.0)
    return Plan.from_row(formulas.whole_units(plan))


def reference_consumption(network: Network, density_per_m2: float, targets_per_device: float) -> float:
    """Z_ref for a mean load: the consumption of the plan that serves it by APs alone."""
    return formulas.consumption(network.coefficients, plan_by_aps(network, density_per_m2, targets_per_device).row)


@formula
def comm_satisfaction(net: Coefficients, subcarriers: float, devices: float, comm_probability: float) -> float:
    """min(1, R̄/R̂); 1 without devices."""
    if devices == 0:
        return 1.0
    return min(1.0, formulas.rate(net, subcarriers, devices, comm_probability) / net.required_bits_per_slot)


@formula
def on_device(
    net: Coefficients, plan: PlanRow, density_per_m2: float, targets_per_device: float, distances_m: Floats32
) -> tuple[float, float]:
    """The targets per device that are assigned to the device, and those that it tracks, by (7a) and (8g).

    Those assigned beyond the safe radius are lost: the device fails on them and the AP never gets them.
    """
    radius_m, comm_probability, _, bands, _, _ = plan
    cap = formulas.device_cap(net, bands, comm_probability)
    if cap == 0:
        return 0.0, 0.0
    assigned = min(targets_per_device * share_within(distances_m, radius_m), cap)
    safe_m = formulas.safe_radius(net, bands, density_per_m2, comm_probability)
    if safe_m >= radius_m:
        return assigned, assigned
    return assigned, min(targets_per_device * share_within(distances_m, safe_m), cap)


@formula
def sensing_satisfaction(
    devices: float, targets_per_device: float, assigned: float, tracked: float, ap_capacity: float
) -> float:
    """The share of the demand N c(D̂), equation (6), that devices and the AP track; 1 without demand."""
    demand = devices * targets_per_device
    if demand == 0:
        return 1.0
    by_ap = min(ap_capacity, demand - devices * assigned)
    return min(1.0, (devices * tracked + by_ap) / demand)


@formula
def score_window(
    net: Coefficients,
    objective: Objective,
    plan: PlanRow,
    table: Floats,
    offsets: Ints,
    distances_m: Floats32,
    window: int,
) -> ScoreRow:
    """The `SCORE_COLUMNS` of a plan in one window of packed censuses."""
    density, devices, targets = table[window, 0], table[window, 1], table[window, 2]
    assigned, tracked = on_device(net, plan, density, targets, distances_m[offsets[window] : offsets[window + 1]])
    comm = comm_satisfaction(net, plan[2], devices, plan[1])
    capacity = formulas.ap_capacity(net, plan[4], plan[5])
    sensing = sensing_satisfaction(devices, targets, assigned, tracked, capacity)
    satisfaction = (comm + sensing) / 2
    consumption = formulas.consumption(net, plan)
    return (
        reward(objective, consumption, satisfaction),
        satisfaction,
        comm,
        sensing,
        consumption,
        1 - satisfaction,
    )


@formula
def plan_at(plans: Floats, row: int) -> PlanRow:
    return plans[row, 0], plans[row, 1], plans[row, 2], plans[row, 3], plans[row, 4], plans[row, 5]


@kernel
def _score_plans(
    net: Coefficients,
    objective: Objective,
    plans: Floats,
    table: Floats,
    offsets: Ints,
    distances_m: Floats32,
) -> Floats:
    scores = np.empty((len(plans), 6))
    for window in range(len(plans)):
        score = score_window(net, objective, plan_at(plans, window), table, offsets, distances_m, window)
        for column in range(6):
            scores[window, column] = score[column]
    return scores


def score_plans(network: Network, objective: Objective, plans: Floats, censuses: Censuses) -> Floats:
    """Score one plan in each window. `plans` has shape (windows, 6), and each row returned holds `SCORE_COLUMNS`."""
    if plans.shape != (len(censuses), 6):
        raise ValueError(f"{len(censuses)} windows need plans of shape ({len(censuses)}, 6), not {plans.shape}.")
    return _score_plans(network.coefficients, objective, plans, *censuses.arrays)


def score_plan(network: Network, objective: Objective, plan: Plan, census: Census) -> dict[str, float]:
    """The scores of one plan in one window, keyed by the names in `SCORE_COLUMNS`."""
    scores = score_plans(network, objective, np.array([plan.row]), Censuses.of([census]))
    return dict(zip(SCORE_COLUMNS, scores[0].tolist(), strict=True))


def consumption_by_resource(network: Network, plans: Floats) -> dict[str, Floats]:
    """Z of each plan, split by what is bought. The search beams count as AP spectrum."""
    net = network.coefficients
    without_search = net._replace(search_beams=0.0)
    parts = {"comm": 2, "device_sensing": 3, "ap_sensing": 4, "edge_cpu": 5}
    return {
        f"consumption_{name}": formulas.consumption(  # type: ignore[misc]
            net if name == "ap_sensing" else without_search, tuple((plans * (np.arange(6) == column)).T)
        )
        for name, column in parts.items()
    }
