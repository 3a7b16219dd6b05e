"""Steps that the searches for a subregion radius and a device's cap share, on measured or on expected service."""

from isac_gym.network import formulas
from isac_gym.network.parameters import Coefficients
from isac_gym.support.arrays import Array, Floats
from isac_gym.support.compiled import formula


@formula
def bands_per_target(net: Coefficients, radius_m: float, density_per_m2: float) -> float:
    """The device bands X_I that keep a radius safe, per target that a device has sensing slots for.

    A plan's X_I divided by this number is the largest cap at which the radius is still safe.
    """
    return formulas.bands_needed(net, radius_m, density_per_m2, 1 - net.tracking_rate)


@formula
def best_cap(tracked: Floats, slot_costs: Floats) -> int:
    """The index of the cap at which what devices track, `tracked`, most exceeds what their slots cost."""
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
