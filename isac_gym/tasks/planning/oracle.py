"""The best plan for a window whose census is known.

Once n, the targets that each device tracks, is fixed, the three purchases separate. X_I must make the n-th
target's distance safe. Reward is linear in X_c and in X_A up to the real amount needed, so the best whole
amount is none, its floor or its ceiling. That leaves a search over n alone. Reward jumps or bends only where
a purchase steps, so the search visits each such n, and a fine grid for the gentle curvature between them.
"""

import numpy as np

from isac_gym.network import formulas, service
from isac_gym.network.census import Census, Censuses
from isac_gym.network.device_share import bands_per_target
from isac_gym.network.parameters import Coefficients, Network
from isac_gym.network.plan import Plan, PlanRow
from isac_gym.network.service import Objective
from isac_gym.support.arrays import Floats, Floats32, Ints
from isac_gym.support.compiled import formula, kernel

_GRID_POINTS = 128
_NEGLIGIBLE_REWARD = 1e-4  # a resource whose unit costs less reward than this is searched several units at a time
_SAFETY = 1 - 1e-5  # keeps the last target safe when the plan passes through a float32 action


@formula
def _best_purchases(
    net: Coefficients, objective: Objective, devices: float, targets: float, tracked: float, bands: float
) -> tuple[float, PlanRow]:
    """The best (reward, plan) in which each device tracks `tracked` targets. The radius is left at 0."""
    comm_probability = formulas.comm_probability_for(net, tracked)
    needed = formulas.subcarriers_needed(net, devices, comm_probability)
    left_over = devices * (targets - tracked)
    ap_needed = formulas.ap_resources(net, left_over)[0]
    best, best_plan = -np.inf, (0.0, 1.0, 0.0, 0.0, 0.0, 0.0)
    for ap_bands in (0.0, np.floor(ap_needed), np.ceil(ap_needed)):
        by_ap = min(left_over, formulas.ap_capacity(net, ap_bands, np.inf))
        cpu_hz = formulas.ap_resources(net, by_ap)[1]
        sensing = service.sensing_satisfaction(devices, targets, tracked, tracked, by_ap)
        for subcarriers in (0.0, np.floor(needed), np.ceil(needed)):
            comm = service.comm_satisfaction(net, subcarriers, devices, comm_probability)
            plan = (0.0, comm_probability, subcarriers, bands, ap_bands, cpu_hz)
            value = service.reward(objective, formulas.consumption(net, plan), (comm + sensing) / 2)
            if value > best:
                best, best_plan = value, plan
    return best, best_plan


@formula
def _stride(objective: Objective, unit_cost: float) -> float:
    return max(1.0, np.floor(_NEGLIGIBLE_REWARD * objective.reference_consumption / unit_cost))


@formula
def _next_candidate(net: Coefficients, objective: Objective, devices: float, targets: float, tracked: float) -> float:
    """The least n above `tracked` at which X_c or X_A steps, or the next grid point."""
    following = tracked + formulas.most_on_device(net, targets) / _GRID_POINTS
    ap_needed = formulas.ap_resources(net, devices * (targets - tracked))[0]
    fewer_bands = np.ceil(ap_needed - 1e-7) - _stride(objective, net.ap_band_cost)
    following = min(following, targets - formulas.ap_capacity(net, fewer_bands, np.inf) / devices)
    needed = formulas.subcarriers_needed(net, devices, formulas.comm_probability_for(net, tracked))
    more = np.floor(needed + 1e-7) + _stride(objective, net.subcarrier_cost)
    if more * net.subcarrier_cost < objective.shortfall_weight * objective.reference_consumption:
        following = min(following, formulas.tracked_with_subcarriers(net, devices, more))
    return max(following, tracked * (1 + 1e-12))


@formula
def _best_plan(
    net: Coefficients,
    objective: Objective,
    density: float,
    devices: float,
    targets: float,
    distances_m: Floats32,
) -> PlanRow:
    if devices == 0:
        return 0.0, 1.0, 0.0, 0.0, 0.0, 0.0
    best, plan = _best_purchases(net, objective, devices, targets, 0.0, 0.0)
    most = formulas.most_on_device(net, targets)
    tracked, bands, reached = 0.0, 0.0, 0
    while tracked < most:
        bands += _stride(objective, net.device_band_cost)
        if -bands * net.device_band_cost / objective.reference_consumption < best:
            break
        # How many targets these bands can keep safe: walk outwards until slots, not distance, are the limit.
        limit = targets
        while reached < len(distances_m):
            radius_m = np.float64(distances_m[reached])
            allowed = _SAFETY * bands / bands_per_target(net, radius_m, density)
            if allowed < targets * (reached + 1) / len(distances_m):
                limit = max(allowed, targets * reached / len(distances_m))
                break
            reached += 1
        limit = min(limit, most)
        while tracked < limit:
            tracked = min(limit, _next_candidate(net, objective, devices, targets, tracked))
            value, candidate = _best_purchases(net, objective, devices, targets, tracked, bands)
            if value > best:
                best, plan = value, candidate
    return (
        formulas.safe_subregion(net, plan[3], density, plan[1]),
        plan[1],
        plan[2],
        plan[3],
        plan[4],
        plan[5],
    )


@kernel
def _best_plans(net: Coefficients, objective: Objective, table: Floats, offsets: Ints, distances_m: Floats32) -> Floats:
    plans = np.empty((len(table), 6))
    for window in range(len(table)):
        distances = distances_m[offsets[window] : offsets[window + 1]]
        plan = _best_plan(net, objective, table[window, 0], table[window, 1], table[window, 2], distances)
        for column in range(6):
            plans[window, column] = plan[column]
    return plans


def oracle_plans(network: Network, objective: Objective, censuses: Censuses) -> Floats:
    """For each window, a plan whose reward is within 1e-3 of the best possible."""
    return _best_plans(network.coefficients, objective, *censuses.arrays)


def oracle_plan(network: Network, objective: Objective, census: Census) -> Plan:
    return Plan.from_row(oracle_plans(network, objective, Censuses.of([census]))[0].tolist())
