"""Surrounds a snapshot with further devices, since interferers matter from kilometres away."""

import numpy as np
from matplotlib.path import Path as Outline
from scipy.spatial import KDTree

from isac_gym.audit.slots import Scene
from isac_gym.network.census import Census
from isac_gym.support.arrays import Floats
from isac_gym.support.errors import InputError
from isac_gym.world.base import Points

MOST_FURTHER_DEVICES = 500_000


def add_interferers(
    points: Points, outlines: list[Floats], census: Census, reach_m: float, rng: np.random.Generator
) -> Scene:
    """Fill everything outside the cells, out to `reach_m`, with Poisson devices at the window's density.

    Each has a Poisson number of targets at distances drawn from the window's own. They give its beam
    somewhere to point, and they are never counted.
    """
    corners = np.concatenate([*outlines, points.devices])
    low, high = corners.min(axis=0) - reach_m, corners.max(axis=0) + reach_m
    expected = census.device_density_per_m2 * float((high - low).prod())
    if expected > MOST_FURTHER_DEVICES:
        raise InputError(
            f"Interferers matter out to {reach_m:,.0f} m here, which takes {expected:,.0f} further devices; the "
            f"limit is {MOST_FURTHER_DEVICES:,}. Audit a plan with a smaller subregion, or a sparser window."
        )
    further = rng.uniform(low, high, (rng.poisson(expected), 2))
    for outline in outlines:
        further = further[~Outline(outline).contains_points(further)]
    parents = np.repeat(further, rng.poisson(census.targets_per_device, len(further)), axis=0)
    angles, radii = rng.uniform(0, 2 * np.pi, len(parents)), rng.choice(census.distances_m, len(parents))
    extra = parents + radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
    cells = KDTree([outline.mean(axis=0) for outline in outlines]).query(points.devices)[1]
    return Scene(points, cells, Points(further, extra))
