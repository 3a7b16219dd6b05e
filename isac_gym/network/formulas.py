"""The equations of Section III, each once, with the inverses that planners need.

Every function takes scalars and runs both in Python and inside compiled kernels.
"""

import math

import numpy as np

from isac_gym.network.parameters import Coefficients
from isac_gym.network.plan import PlanRow
from isac_gym.support.compiled import formula

MIN_COMM_PROBABILITY = 1e-6
"""Stands in for the open end of (8b), ρ_c > 0, wherever a search needs a closed range."""

SMALL_COMM_PROBABILITY = 0.25
"""Below this ρ_c, the 1/ρ_c in (2) makes each further sensing slot markedly dearer in subcarriers."""


@formula
def consumption(net: Coefficients, plan: PlanRow) -> float:
    """Z = [ω (L X_c B_c + X_I B_s + L (X̂ + X_A) B_s) + ξ L F] / 1e6, equation (8a)."""
    _, _, subcarriers, device_bands, ap_bands, cpu_hz = plan
    return (
        net.subcarrier_cost * subcarriers
        + net.device_band_cost * device_bands
        + net.ap_band_cost * (net.search_beams + ap_bands)
        + net.cpu_cost_per_hz * cpu_hz
    )


@formula
def decay_mean(x: float) -> float:
    """(1 − e^−x)/x, the mean of e^−t over [0, x]; 1 at x = 0."""
    return -math.expm1(-x) / x if x > 0 else 1.0


@formula
def devices_per_occupied_cell(net: Coefficients, density_per_m2: float) -> float:
    """N = λA0 / (1 − exp(−λA0)): Poisson devices in a cell that holds at least one (V-A1)."""
    return 1 / decay_mean(density_per_m2 * net.cell_area_m2)


@formula
def rate(net: Coefficients, subcarriers: float, devices: float, comm_probability: float) -> float:
    """R̄ = R0 X_c / (N + 1/ρ_c − 1) bits per slot, the bound of Proposition 1, equation (2)."""
    return net.bits_per_subcarrier * subcarriers / (devices + 1 / comm_probability - 1)


@formula
def subcarriers_needed(net: Coefficients, devices: float, comm_probability: float) -> float:
    """The real X_c that makes (8e), R̄ ≥ R̂, an equality."""
    return net.required_bits_per_slot / rate(net, 1.0, devices, comm_probability)


@formula
def bands_needed(net: Coefficients, radius_m: float, density_per_m2: float, comm_probability: float) -> float:
    """X_I = D⁴ γ̂ φ² λ (1 − ρ_c) / (σ̄ (−ln P̂)): the real X_I that makes a radius safe, equation (10).

    Another channel changes only the constant, `sir_factor_m2`.
    """
    return radius_m**4 * density_per_m2 * (1 - comm_probability) / net.sir_factor_m2


@formula
def safe_radius(net: Coefficients, bands: float, density_per_m2: float, comm_probability: float) -> float:
    """D_safe of Proposition 2: (10) solved for the radius. Unbounded when nobody else senses."""
    bands_for_one_metre = bands_needed(net, 1.0, density_per_m2, comm_probability)
    return math.sqrt(math.sqrt(bands / bands_for_one_metre)) if bands_for_one_metre > 0 else math.inf


@formula
def safe_subregion(net: Coefficients, bands: float, density_per_m2: float, comm_probability: float) -> float:
    """The D_max of Proposition 2: the safe radius within the RoI, or 0 without bands."""
    if bands == 0:
        return 0.0
    return min(net.roi_radius_m, safe_radius(net, bands, density_per_m2, comm_probability))


@formula
def device_cap(net: Coefficients, bands: float, comm_probability: float) -> float:
    """min((1 − ρ_c)/ρ̂_s, τT F_I/C0): the targets a device has slots and CPU for, from (7a)."""
    return min((1 - comm_probability) / net.tracking_rate, net.device_cpu_targets) if bands > 0 else 0.0


@formula
def comm_probability_for(net: Coefficients, tracked_per_device: float) -> float:
    """ρ_c = 1 − ρ̂_s n: just enough sensing slots for n targets, equation (11b)."""
    return max(1 - net.tracking_rate * tracked_per_device, MIN_COMM_PROBABILITY)


@formula
def tracked_with_subcarriers(net: Coefficients, devices: float, subcarriers: float) -> float:
    """The largest n at which these subcarriers still give the required rate: (8e) and (11b) solved for n."""
    comm_probability = 1 / (subcarriers / subcarriers_needed(net, 1.0, 1.0) - devices + 1)
    return (1 - comm_probability) / net.tracking_rate


@formula
def most_on_device(net: Coefficients, targets_per_device: float) -> float:
    """The largest n worth planning for, equation (11a)."""
    return min(targets_per_device, device_cap(net, 1.0, MIN_COMM_PROBABILITY))


@formula
def ap_rent_per_target(net: Coefficients) -> float:
    """What the bands and CPU for one more target at each AP add to Z, if bands could be bought in fractions."""
    return net.ap_band_cost * net.tracking_rate + net.cpu_cost_per_hz * net.cpu_hz_per_target


@formula
def least_paying_comm_probability(net: Coefficients, devices: float) -> float:
    """The ρ_c below which a further sensing slot costs more in subcarriers, by (8e), than the AP would charge."""
    per_device = net.subcarrier_cost * subcarriers_needed(net, 1.0, 1.0)
    return min(math.sqrt(per_device * net.tracking_rate / (devices * ap_rent_per_target(net))), 1.0)


@formula
def ap_capacity(net: Coefficients, ap_bands: float, cpu_hz: float) -> float:
    """min(X_A/ρ̂_s, τT F/C0): the targets an AP can track, equation (7b)."""
    return min(ap_bands / net.tracking_rate, cpu_hz / net.cpu_hz_per_target)


@formula
def ap_resources(net: Coefficients, targets: float) -> tuple[float, float]:
    """The real (X_A, F) with which an AP tracks that many targets and wastes neither, equation (11c)."""
    return net.tracking_rate * targets, net.cpu_hz_per_target * targets


@formula
def round_up(amount: float) -> float:
    """Ceiling that does not buy another unit for a rounding error."""
    return np.ceil(amount * (1 - 1e-12))


@formula
def covering_plan(
    net: Coefficients, density_per_m2: float, targets_per_device: float, on_device: float, bands: float
) -> PlanRow:
    """Serve a Poisson load in full when each device tracks `on_device` targets over `bands` shared bands.

    X_c, X_A and F meet (8e) and (8f) exactly, so they are real numbers; `whole_units` rounds them.
    """
    devices = devices_per_occupied_cell(net, density_per_m2)
    comm_probability = comm_probability_for(net, on_device)
    ap_bands, cpu_hz = ap_resources(net, devices * max(targets_per_device - on_device, 0.0))
    radius_m = safe_subregion(net, bands, density_per_m2, comm_probability)
    return (
        radius_m,
        comm_probability,
        subcarriers_needed(net, devices, comm_probability),
        bands,
        ap_bands,
        cpu_hz,
    )


@formula
def whole_units(plan: PlanRow) -> PlanRow:
    """The plan with its subcarriers and AP bands rounded up."""
    return plan[0], plan[1], round_up(plan[2]), plan[3], round_up(plan[4]), plan[5]
