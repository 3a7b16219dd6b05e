"""The best subregion and sensing slots for a window whose tally is known, at given amounts of the resources.

The subregion and the slots cost no set-up, so they are chosen for each window alone. A subregion beyond the safe radius
only loses targets, which leaves a search over the targets' own distances. At each radius, service is concave in a
device's cap.
"""

from typing import NamedTuple

import numpy as np

from isac_gym.network import formulas
from isac_gym.network.delivery import comm_delivered
from isac_gym.network.device_share import bands_per_target, best_cap
from isac_gym.network.formulas import SMALL_COMM_PROBABILITY
from isac_gym.network.parameters import Coefficients
from isac_gym.network.switching import Amounts
from isac_gym.network.tallies import RankedTargets, Tallies, Tally, tally_at, targets_up_to
from isac_gym.support.arrays import Floats, Ints
from isac_gym.support.compiled import formula, kernel

# Both keep the last target inside and safe when the plan passes through a float32 action.
_SAFETY, _CLEARANCE = 1 - 3e-5, 3e-7
_MOST_WHOLE_CAPS, _USUAL_TRACKING_RATE = 32, 0.05
_LEAST_COMM_PROBABILITY, _FEW = 1e-3, 1e-3


class Resolution(NamedTuple):
    """How finely the search looks: its number of radii, and of caps between two whole ones."""

    radii: int
    caps_per_target: int


class Services(NamedTuple):
    """The best service in a window, and the radius and cap that give it.

    Each array has the axes (subcarriers, device bands, AP capacity). `value` is the sum of the communication and the
    sensing satisfaction.
    """

    value: Floats
    radius_m: Floats
    device_cap: Floats


@formula
def _served_shares(ranked: RankedTargets, reaches: Ints, caps: Floats) -> Floats:
    """`within_cap` as a share of the targets, at every pair of an ascending reach and an ascending cap."""
    share = 1 / max(len(ranked.ranks), 1)
    served, counts, done = np.empty((len(reaches), len(caps))), np.zeros(int(min(caps[-1], 2**16)) + 2), 0
    for row in range(len(reaches)):
        for rank in ranked.ranks[done : reaches[row]]:
            counts[min(rank, len(counts) - 1)] += 1
        done, level, below = reaches[row], 0, 0.0
        for column in range(len(caps)):
            while level + 1 <= caps[column] and level < len(counts) - 1:
                below, level = below + counts[level], level + 1
            served[row, column] = (below + (caps[column] - level) * counts[level]) * share
    return served


@formula
def _candidate_caps(net: Coefficients, tally: Tally, per_target: int) -> Floats:
    """The device caps to try, ascending from 0.

    They are closer together where a sensing slot is a large share of a device's time. The subcarriers needed grow as
    1/ρ_c. So once ρ_c is small, each further cap lowers it by at most a fixed ratio, if enough targets need such caps.
    """
    fullest, needing, busy_rank = 0, 0, int((1 - SMALL_COMM_PROBABILITY) / net.tracking_rate)
    for rank in tally.by_device.ranks:
        fullest, needing = max(fullest, rank + 1), needing + (rank >= busy_rank)
    most = formulas.most_on_device(net, float(fullest))
    step = max(np.ceil(most / _MOST_WHOLE_CAPS), 1.0) / (per_target * np.ceil(net.tracking_rate / _USUAL_TRACKING_RATE))
    caps, count, steps = np.zeros(int(np.ceil(most / step)) + 32 * per_target + 2), 1, 1
    while caps[count - 1] < most:
        cap, left = min(steps * step, most), 1 - net.tracking_rate * caps[count - 1]
        if _LEAST_COMM_PROBABILITY < left < SMALL_COMM_PROBABILITY and needing > _FEW * len(tally.by_device.ranks):
            cap = min(cap, caps[count - 1] + 0.2 * left / (per_target * net.tracking_rate))
        caps[count], count, steps = cap, count + 1, steps + (cap == steps * step)
    return caps[:count]


@kernel
def best_services(
    net: Coefficients, tallies: Tallies, window: int, amounts: Amounts, resolution: Resolution, subcarrier_price: float
) -> Services:
    """The best service in a window for each combination of the amounts.

    `subcarrier_price` is in units of satisfaction. If it is above 0, the best number of subcarriers is bought at that
    price, and their axis has length 1.
    """
    tally, bands, capacities = tally_at(tallies, window), amounts.device_bands, amounts.ap_capacity
    caps, targets = _candidate_caps(net, tally, resolution.caps_per_target), len(tally.by_device.ranks)
    slot_costs = np.full((1 if subcarrier_price else len(amounts.subcarriers), len(caps)), np.inf)
    for c, subcarriers in enumerate(amounts.subcarriers):
        for k in range(len(caps)):
            comm = comm_delivered(net, tally, subcarriers, formulas.comm_probability_for(net, caps[k]))
            row = min(c, len(slot_costs) - 1)
            slot_costs[row, k] = min(slot_costs[row, k], subcarrier_price * subcarriers - comm)

    # Row 0 leaves everything to the AP.
    count = min(resolution.radii, len(tally.distances_m)) if len(caps) > 1 else 0
    radii, within, beyond = np.zeros(count + 1), np.zeros(count + 1, np.int64), np.full(count + 1, targets)
    for p in range(1, count + 1):
        distance = tally.distances_m[p * len(tally.distances_m) // count - 1]
        radii[p] = min(distance + _CLEARANCE * net.roi_radius_m, net.roi_radius_m)
        within[p] = targets_up_to(tally, radii[p])
        beyond[count - p] = targets - within[p]
    by_devices, by_aps = (
        _served_shares(tally.by_device, within, caps),
        _served_shares(tally.by_cell, beyond, capacities),
    )

    shape = (len(slot_costs), len(bands), len(capacities))
    found = Services(np.empty(shape), np.zeros(shape), np.zeros(shape))
    for c, costs in enumerate(slot_costs):
        for i in range(len(bands)):
            for a in range(len(capacities)):
                found.value[c, i, a] = by_aps[count, a] - costs[0] + (targets == 0)
        for p in range(1, count + 1):
            peak, per_target = best_cap(by_devices[p], costs), bands_per_target(net, radii[p], tally.density_per_m2)
            k = 0
            for i in range(len(bands)):
                cap = min(caps[peak], _SAFETY * bands[i] / per_target)
                if cap > 0:
                    while k < len(caps) - 2 and caps[k + 1] <= cap:
                        k += 1
                    part = (cap - caps[k]) / (caps[k + 1] - caps[k])
                    own = (1 - part) * (by_devices[p, k] - costs[k]) + part * (by_devices[p, k + 1] - costs[k + 1])
                    values, radius_m, device_cap = found.value[c, i], found.radius_m[c, i], found.device_cap[c, i]
                    for a in range(len(capacities)):
                        value = own + by_aps[count - p, a]
                        if value > values[a]:
                            values[a], radius_m[a], device_cap[a] = value, radii[p], cap
    return found
