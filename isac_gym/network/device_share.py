"""The steps that every search for a subregion radius and a device's cap takes, on measured or expected service."""

from isac_gym.network import formulas
from isac_gym.network.parameters import Coefficients
from isac_gym.support.arrays import Array, Floats
from isac_gym.support.compiled import formula


@formula
def bands_per_target(net: Coefficients, radius_m: float, density_per_m2: float) -> float:
    """The X_I that keeps a radius safe, for each target that a device has slots for. X_I ÷ this limits its cap."""
    return formulas.bands_needed(net, radius_m, density_per_m2, 1 - net.tracking_rate)


@formula
def best_cap(tracked: Floats, slot_costs: Floats) -> int:
    """The place of the cap at which what devices track most exceeds what their slots cost."""
    best = 0
    for place in range(1, len(tracked)):
        if tracked[place] - slot_costs[place] > tracked[best] - slot_costs[best]:
            best = place
    return best


@formula
def interpolate(values: Array, place: float) -> float:
    """The value at a fractional index."""
    below = min(int(place), len(values) - 2)
    return values[below] + (place - below) * (values[below + 1] - values[below])  # type: ignore[no-any-return]
