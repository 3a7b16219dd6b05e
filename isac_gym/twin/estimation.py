"""Maximum-likelihood estimates of both spatial models, from targets seen only inside RoIs."""

import numpy as np

from isac_gym.network.census import Censuses
from isac_gym.support.arrays import Bools, Floats
from isac_gym.twin.models import Parameters, Profile, targets_within

LEAST_SPREAD = 1e-3
"""The smallest σ, in RoI radii: targets that coincide with their devices would give 0."""


def fit_spread(mean_square_distance_m2: Floats, roi_radius_m: float, spread_cap: float) -> Floats:
    """σ of a Gaussian cluster truncated at D̂.

    With b = D̂²/(2σ²), the likelihood peaks where 1/b − 1/(e^b − 1) = mean(d²)/D̂². The left side stays
    under 1/2, so targets spread evenly or pushed outwards leave no root, and σ takes its cap.
    """
    from scipy.optimize.elementwise import find_root  # slow to import, and not needed for a cached episode

    def mean_square(b: Floats) -> Floats:
        return 1 / b - 1 / np.expm1(np.minimum(b, 700))

    bracket = np.log(0.5 / np.array([spread_cap, LEAST_SPREAD]) ** 2)
    highest, lowest = mean_square(np.exp(bracket))
    wanted = mean_square_distance_m2 / roi_radius_m**2
    root = find_root(
        lambda log_b, ratio: mean_square(np.exp(log_b)) - ratio,
        tuple(bracket),
        args=(np.clip(wanted, lowest, highest),),
        tolerances={"xatol": 1e-10},
    )
    spread = np.where(wanted >= highest, spread_cap, np.sqrt(0.5 * np.exp(-root.x)))
    return roi_radius_m * np.where(wanted <= lowest, LEAST_SPREAD, spread)


def match_load(density_per_m2: float, targets_per_device: float, spread_m: float, roi_radius_m: float) -> Parameters:
    """The parameters under which both models give the measured c(D̂), as maximum likelihood requires.

    As a result, λ_U counts targets per area covered by RoIs, not per area of cell. And μ includes the part of the
    cluster that lies beyond the RoI.
    """
    return Parameters(
        density_per_m2,
        targets_per_device / targets_within(Profile.independent(density_per_m2, 1.0), roi_radius_m),
        targets_per_device / targets_within(Profile.joint(1.0, spread_m), roi_radius_m),
        spread_m,
    )


def estimate(censuses: Censuses, roi_radius_m: float, spread_cap: float, initial: Parameters) -> Floats:
    """(λ, λ_U, μ, σ) of each window, shape (windows, 4).

    A window without devices says nothing of λ_U, μ or σ, and one without targets nothing of σ. Those keep
    their last value, or `initial` until there is one.
    """
    spreads = fit_spread(censuses.column("mean_square_distance_m2"), roi_radius_m, spread_cap)
    spreads = _carry_forward(spreads, censuses.column("targets_in_roi") > 0, initial.cluster_spread_m)
    loads = np.column_stack([censuses.column("device_density_per_m2"), censuses.column("targets_per_device"), spreads])
    estimates = np.array(
        [match_load(density, targets, spread, roi_radius_m) for density, targets, spread in loads.tolist()]
    )
    for column in (1, 2):
        estimates[:, column] = _carry_forward(estimates[:, column], loads[:, 0] > 0, initial[column])
    return estimates


def _carry_forward(values: Floats, known: Bools, initial: float) -> Floats:
    last_known = np.maximum.accumulate(np.where(known, np.arange(len(values)), -1))
    return np.where(last_known >= 0, values[last_known], initial)
