"""Dynamic programming over what is held, where acquiring costs κ times the rent and releasing is free.

Three amounts make the state: subcarriers, device bands, and the AP's capacity in targets. X_A and F follow from the
capacity. Every resource is worth keeping through the same gaps, those shorter than κ, so it never pays to hold AP
bands without the CPU to use them, or the reverse.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from isac_gym.network import formulas
from isac_gym.network.delivery import setup_cost
from isac_gym.network.parameters import Coefficients
from isac_gym.network.plan import Plan, PlanRow
from isac_gym.support.arrays import Floats
from isac_gym.support.compiled import formula, search_kernel


class Amounts(NamedTuple):
    """The choices of each of the three amounts that make the state, in ascending order."""

    subcarriers: Floats
    device_bands: Floats
    ap_capacity: Floats

    @classmethod
    def held_in(cls, net: Coefficients, plan: Plan) -> "Amounts":
        """The amounts that a plan holds, as a single choice of each."""
        capacity = formulas.ap_capacity(net, plan.ap_bands, plan.edge_cpu_hz)
        return cls._make(np.array([[plan.comm_subcarriers], [plan.device_bands], [capacity]], dtype=np.float64))

    def rents(self, net: Coefficients) -> "Amounts":
        """What each choice adds to Z."""
        return Amounts(
            net.subcarrier_cost * self.subcarriers,
            net.device_band_cost * self.device_bands,
            capacity_rent(net, self.ap_capacity),  # type: ignore[arg-type]
        )


@formula
def ap_purchase(net: Coefficients, capacity: float) -> tuple[float, float]:
    """The least (X_A, F) with that capacity."""
    bands, cpu_hz = formulas.ap_resources(net, capacity)
    return formulas.round_up(bands), cpu_hz


@formula
def capacity_rent(net: Coefficients, capacity: float) -> float:
    """What the bands and CPU for an AP capacity, in targets, add to Z."""
    bands, cpu_hz = ap_purchase(net, capacity)
    return net.ap_band_cost * bands + net.cpu_cost_per_hz * cpu_hz


@formula
def ap_setup(net: Coefficients, held: PlanRow, capacity: float) -> float:
    """The set-up, before κ, of giving the AP that capacity."""
    bands, cpu_hz = ap_purchase(net, capacity)
    return setup_cost(net, held, (0.0, 1.0, 0.0, 0.0, bands, cpu_hz))


@formula
def plan_of(
    net: Coefficients, radius_m: float, device_cap: float, subcarriers: float, bands: float, capacity: float
) -> PlanRow:
    """The plan with these amounts, whose ρ_c leaves a device just enough sensing slots for `device_cap` targets."""
    ap_bands, cpu_hz = ap_purchase(net, capacity)
    return radius_m, formulas.comm_probability_for(net, device_cap), subcarriers, bands, ap_bands, cpu_hz


@search_kernel
def _best_along(values: Floats, prices: Floats, held_prices: Floats, best: Floats, running: Floats) -> None:
    """best[a, h, b] = max over j of values[a, j, b] − max(0, prices[j] − held_prices[h]), by two running maxima."""
    for a in range(len(values)):
        running[:], j = -np.inf, 0
        for h in range(len(held_prices)):
            while j < len(prices) and prices[j] <= held_prices[h]:
                for b in range(len(running)):
                    running[b] = max(running[b], values[a, j, b])
                j += 1
            for b in range(len(running)):
                best[a, h, b] = running[b]
        running[:], j = -np.inf, len(prices) - 1
        for h in range(len(held_prices) - 1, -1, -1):
            held = held_prices[h]
            while j >= 0 and prices[j] > held:
                price = prices[j]
                for b in range(len(running)):
                    running[b] = max(running[b], values[a, j, b] - price)
                j -= 1
            for b in range(len(running)):
                best[a, h, b] = max(best[a, h, b], running[b] + held)


def value_of_holding(values: Floats, prices: Sequence[Floats], held_prices: Sequence[Floats]) -> Floats:
    """The value of each holding: the best of `values`, after paying the set-up from that holding to the choice.

    The last axes of `values` are the resources, with one entry per choice. For each of those axes, `prices` gives the
    ascending prices of acquiring the choices from nothing, and `held_prices` those of the holdings. Set-up is the rise
    in price, and giving a resource up is free.
    """
    for axis, (new, held) in enumerate(zip(prices, held_prices, strict=True), values.ndim - len(prices)):
        place = max(axis - 1, 0) if axis == values.ndim - 1 else axis  # the kernel is quick along rows behind it
        along = np.ascontiguousarray(values.swapaxes(place, axis), dtype=np.float64)
        before, after = along.shape[:place], along.shape[place + 1 :]
        best = np.empty((math.prod(before), len(held), math.prod(after)))
        _best_along(along.reshape(len(best), len(new), -1), new, held, best, np.empty(best.shape[2]))
        values = best.reshape(*before, len(held), *after).swapaxes(place, axis)
    return values


def best_choice(values: Floats, charges: Sequence[Floats]) -> tuple[int, ...]:
    """The index at which `values` minus the charges is highest. `charges` has one array for each axis."""
    return tuple(map(int, np.unravel_index((values - sum(np.ix_(*charges))).argmax(), values.shape)))


def geometric_grid(top: float, growth: float) -> Floats:
    """Whole numbers from 0 to `top`: all of them at first, then each `growth` times the last."""
    steps = int(np.log(max(top, 1.0)) / np.log(growth)) + 1
    return np.unique(np.minimum(np.append(np.rint(growth ** np.arange(steps + 1)), 0.0), np.ceil(top)))


def with_full_bands(net: Coefficients, capacities: Floats) -> Floats:
    """The capacities, together with the nearest ones below and above each that fill a whole number of AP bands.

    Those matter to a search, because the rent jumps there.
    """
    bands, per_band = formulas.ap_resources(net, capacities)[0], formulas.ap_capacity(net, 1.0, np.inf)  # type: ignore[arg-type]
    return np.unique(np.concatenate([capacities, np.floor(bands) * per_band, np.ceil(bands) * per_band]))
