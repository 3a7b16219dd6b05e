"""The paper's closed-form planner, Section V-A."""

import math

from isac_gym.network import formulas
from isac_gym.network.parameters import Coefficients, Network
from isac_gym.network.plan import Plan, PlanRow
from isac_gym.support.compiled import formula, kernel
from isac_gym.twin.models import Profile, SpatialModel, radius_holding, targets_within

_GOLDEN = (math.sqrt(5) - 1) / 2
_SEARCH_STEPS = 44  # narrows n to 1e-9 of its range


@formula
def bands_to_track(net: Coefficients, density_per_m2: float, profile: Profile, on_device: float) -> float:
    """The X_I, as a real number, that lets a device track n = `on_device` targets: D_safe = c⁻¹(n), by (10), (11b)."""
    radius_m = min(radius_holding(profile, on_device), net.roi_radius_m)
    return formulas.bands_needed(net, radius_m, density_per_m2, formulas.comm_probability_for(net, on_device))


@formula
def _relaxed_plan(net: Coefficients, density_per_m2: float, profile: Profile, on_device: float) -> PlanRow:
    bands = bands_to_track(net, density_per_m2, profile, on_device)
    return formulas.covering_plan(net, density_per_m2, targets_within(profile, net.roi_radius_m), on_device, bands)


@formula
def _relaxed_cost(net: Coefficients, density_per_m2: float, profile: Profile, on_device: float) -> float:
    return formulas.consumption(net, _relaxed_plan(net, density_per_m2, profile, on_device))


@kernel
def _solve(net: Coefficients, density_per_m2: float, profile: Profile) -> tuple[float, PlanRow]:
    """The least Z of the relaxed problem, and the plan that reaches it, rounded up to whole units.

    Z is convex in n, so golden-section search finds what the paper's brute-force search does. It is a sum of three
    convex terms with weights of at least 0:

    - X_c is a constant plus a multiple of 1/(1 − ρ̂_s n), by (2) and (11b).
    - X_I is a multiple of n r⁴, by (10), where r² = −ln(1 − n/n1)/a inverts c(d). Both n and r² are convex, rising
      and at least 0, and so is any product of such functions.
    - X_A and F fall linearly in n, by (11c).

    The search ends at n ≤ c(D̂) and ρ_c > 0, so the limits on r and ρ_c put no kink in its range.
    """
    targets = targets_within(profile, net.roi_radius_m)
    most = formulas.most_on_device(net, targets)
    low, high = 0.0, most
    for _ in range(_SEARCH_STEPS):
        left, right = high - _GOLDEN * (high - low), low + _GOLDEN * (high - low)
        if _relaxed_cost(net, density_per_m2, profile, left) <= _relaxed_cost(net, density_per_m2, profile, right):
            high = right
        else:
            low = left
    # An optimum at either end must be met exactly, or rounding up would buy a band for a sliver of a target.
    on_device = 0.0 if low == 0 else most if high == most else (low + high) / 2
    bands = formulas.round_up(bands_to_track(net, density_per_m2, profile, on_device))
    if on_device > 0:
        bands = max(bands, 1.0)  # at λ = 0 the formula asks for no band, but sensing still takes one
    plan = formulas.whole_units(formulas.covering_plan(net, density_per_m2, targets, on_device, bands))
    return _relaxed_cost(net, density_per_m2, profile, on_device), plan


def closed_form_plan(network: Network, model: SpatialModel) -> Plan:
    """Solve (P1) with X_c, X_I and X_A relaxed to real numbers, then round them up.

    By Propositions 2 and 3 the whole plan follows from n, the targets that a device tracks: ρ_c = 1 − ρ̂_s n,
    X_I makes the radius c⁻¹(n) safe, and the AP takes the rest. F is not rounded, and D_max is the safe
    radius at the rounded X_I. The model is taken as exact: there is no margin for forecast error.

    Example:
        >>> from isac_gym import IndependentModel, Network
        >>> from isac_gym.baselines import closed_form_plan
        >>> plan = closed_form_plan(Network(), IndependentModel(15e-6, 0.0175))
        >>> plan.device_bands, plan.ap_bands
        (4, 2)
    """
    return Plan.from_row(_solve(network.coefficients, model.device_density_per_m2, model.profile)[1])


def relaxed_consumption(network: Network, model: SpatialModel) -> float:
    """The least Z of the relaxed problem, before rounding."""
    return _solve(network.coefficients, model.device_density_per_m2, model.profile)[0]
