"""Finds the plan of highest mean reward over a sample of possible windows."""

from typing import NamedTuple

import numpy as np

from isac_gym.network import formulas, service
from isac_gym.network.census import share_within
from isac_gym.network.parameters import Coefficients
from isac_gym.network.plan import PlanRow
from isac_gym.network.service import Objective
from isac_gym.support.arrays import Floats, Floats32, Ints
from isac_gym.support.compiled import formula, kernel

_BAND_GROWTH = 1.12  # beyond about 16 bands, neighbouring counts differ too little to try each
_WORTH_REFINING = 0.03  # in reward, below the best so far
_GIVE_UP = 0.25


class WindowSamples(NamedTuple):
    """Equally likely coming windows. Window s has the radial profile `distances_m[rows[s, 0]:rows[s, 1]]`."""

    density_per_m2: Floats
    devices: Floats
    targets_per_device: Floats
    rows: Ints
    distances_m: Floats32


@formula
def _worthwhile_level(needs: Floats, worth: Floats, price: float) -> float:
    """The amount of a resource to buy for uncertain needs, as in the newsvendor problem.

    More is bought while a unit's worth, summed over the samples whose need is still unmet, exceeds its price.
    """
    low, high = 0.0, 0.0
    for need in needs:
        high = max(high, need)
    for _ in range(12):
        level, gain = (low + high) / 2, 0.0
        for sample in range(len(needs)):
            gain += worth[sample] * (needs[sample] > level)
        low, high = (level, high) if gain > price else (low, level)
    return high if low > 0 else 0.0


@formula
def _buy_subcarriers(
    net: Coefficients, objective: Objective, samples: WindowSamples, comm_probability: float
) -> tuple[float, float]:
    """The best X_c, and the mean satisfaction that it gives."""
    count = len(samples.devices)
    full_worth = objective.shortfall_weight * objective.reference_consumption / 2
    needs, worth = np.zeros(count), np.zeros(count)
    for s in range(count):
        if samples.devices[s] > 0:
            needs[s] = formulas.subcarriers_needed(net, samples.devices[s], comm_probability)
            worth[s] = full_worth / (count * needs[s])
    level = _worthwhile_level(needs, worth, net.subcarrier_cost)
    best, choice = -np.inf, (0.0, 0.0)
    for subcarriers in (np.floor(level), np.ceil(level)):
        satisfaction = 0.0
        for s in range(count):
            satisfaction += service.comm_satisfaction(net, subcarriers, samples.devices[s], comm_probability) / count
        value = full_worth * satisfaction - net.subcarrier_cost * subcarriers
        if value > best:
            best, choice = value, (subcarriers, satisfaction)
    return choice


@formula
def _with_best_purchases(
    net: Coefficients, objective: Objective, samples: WindowSamples, bands: float, on_device: float, radius_m: float
) -> tuple[float, PlanRow]:
    """The best (mean reward, plan) for given device bands, targets per device and subregion.

    The subcarriers and the AP's capacity remain to be chosen, and each is a newsvendor problem.
    """
    count, comm_probability = len(samples.devices), formulas.comm_probability_for(net, on_device)
    subcarriers, comm = _buy_subcarriers(net, objective, samples, comm_probability)
    full_worth = objective.shortfall_weight * objective.reference_consumption / 2
    assigned, tracked, needs, worth = np.zeros(count), np.zeros(count), np.zeros(count), np.zeros(count)
    devices_part = (radius_m, comm_probability, 0.0, bands, 0.0, 0.0)
    for s in range(count):
        devices, targets = samples.devices[s], samples.targets_per_device[s]
        if devices * targets > 0:
            distances = samples.distances_m[samples.rows[s, 0] : samples.rows[s, 1]]
            assigned[s], tracked[s] = service.on_device(
                net, devices_part, samples.density_per_m2[s], targets, distances
            )
            needs[s], worth[s] = devices * (targets - assigned[s]), full_worth / (count * devices * targets)
    level = _worthwhile_level(needs, worth, net.cpu_cost_per_hz * net.cpu_hz_per_target)
    ap_bands, best, best_plan = np.ceil(formulas.ap_resources(net, level)[0]), -np.inf, devices_part
    while ap_bands >= 0:  # reward is concave in X_A, so give bands back until that stops paying
        capacity, sensing = min(level, formulas.ap_capacity(net, ap_bands, np.inf)), 0.0
        for s in range(count):
            devices, targets = samples.devices[s], samples.targets_per_device[s]
            sensing += service.sensing_satisfaction(devices, targets, assigned[s], tracked[s], capacity) / count
        plan = (radius_m, comm_probability, subcarriers, bands, ap_bands, formulas.ap_resources(net, capacity)[1])
        value = service.reward(objective, formulas.consumption(net, plan), (comm + sensing) / 2)
        if value <= best:
            break
        best, best_plan, ap_bands = value, plan, ap_bands - 1
    return best, best_plan


@formula
def _balanced_share(
    net: Coefficients, samples: WindowSamples, bands: float, density_per_m2: float, most: float
) -> float:
    """The n at which, on average, as many targets lie within the safe radius as a device has slots for."""
    low, high, stride = 0.0, most, max(1, len(samples.devices) // 16)
    for _ in range(10):
        on_device = (low + high) / 2
        comm_probability, tracked, count = formulas.comm_probability_for(net, on_device), 0.0, 0
        radius_m = formulas.safe_subregion(net, bands, density_per_m2, comm_probability)
        for s in range(0, len(samples.devices), stride):
            distances = samples.distances_m[samples.rows[s, 0] : samples.rows[s, 1]]
            tracked += samples.targets_per_device[s] * share_within(distances, radius_m)
            count += 1
        low, high = (on_device, high) if tracked > on_device * count else (low, on_device)
    return high


@formula
def _plan_for_choice(
    net: Coefficients, objective: Objective, samples: WindowSamples, density: float, choice: tuple[float, float, float]
) -> tuple[float, PlanRow]:
    """The best (mean reward, plan) for a choice of X_I, n, and D_max ÷ the safe radius at the given density."""
    bands, on_device, reach = choice
    safe_m = formulas.safe_radius(net, bands, density, formulas.comm_probability_for(net, on_device))
    return _with_best_purchases(
        net, objective, samples, bands, on_device, min(reach * safe_m, net.roi_radius_m) if bands else 0.0
    )


@kernel
def best_expected_plan(
    net: Coefficients, objective: Objective, samples: WindowSamples, density_per_m2: float, most_targets: float
) -> PlanRow:
    """The plan of highest mean reward over the samples.

    It first tries each X_I with the n from `_balanced_share`. A compass search over n and D_max then refines those that
    came near the best.
    """
    best, plan = _plan_for_choice(net, objective, samples, density_per_m2, (0.0, 0.0, 1.0))
    most, bands, starts = formulas.most_on_device(net, most_targets), 1.0, []
    while most > 0 and -bands * net.device_band_cost / objective.reference_consumption > best:
        on_device = _balanced_share(net, samples, bands, density_per_m2, most)
        value, candidate = _plan_for_choice(net, objective, samples, density_per_m2, (bands, on_device, 1.0))
        starts.append((value, bands, on_device))
        if value > best:
            best, plan = value, candidate
        elif value < best - _GIVE_UP and bands > plan[3] + 2:
            break
        bands = max(bands + 1, np.floor(bands * _BAND_GROWTH))
    threshold = best - _WORTH_REFINING
    for value, bands, on_device in starts:
        reach, step = 1.0, 0.04
        while value >= threshold and step > 0.008:
            for more, wider in ((step, 0.0), (-step, 0.0), (0.0, -step / 2), (0.0, step / 2)):
                choice = (bands, min(on_device * (1 + more), most), reach * (1 + wider))
                tried, candidate = _plan_for_choice(net, objective, samples, density_per_m2, choice)
                if tried > value + 1e-6:
                    value, on_device, reach = tried, choice[1], choice[2]
                    if tried > best:
                        best, plan = tried, candidate
                    break
            else:
                step /= 2
    return plan
