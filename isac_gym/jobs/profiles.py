"""The measured radial profile c(d), beside both models' fits to it."""

from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from isac_gym.episodes.builder import EpisodeBuilder
from isac_gym.network.census import Censuses
from isac_gym.twin.estimation import fit_spread, match_load
from isac_gym.world.base import Realisation

if TYPE_CHECKING:
    from matplotlib.figure import SubFigure

_RADII = 41
_MOST_STRETCHES = 4


def radial_profiles(builder: EpisodeBuilder, realisation: Realisation) -> list[dict[str, Any]]:
    """A radial profile for each of the first four stretches between drifts. A world without drifts has one profile.

    A profile is c(d), the mean number of targets within distance d of a device, as measured and as both models fit it.
    """
    censuses, history, drifts, *_ = realisation
    edges = [0, *(history + drift - 1 for drift in drifts), len(censuses)][: _MOST_STRETCHES + 1]
    return [
        {
            "first_window": start + 1 - history,
            "last_window": stop - history,
            **_pooled(builder, censuses.stretch(start, stop)),
        }
        for start, stop in pairwise(edges)
    ]


def _pooled(builder: EpisodeBuilder, censuses: Censuses) -> dict[str, Any]:
    network = builder.rules.network
    snapshots, sightings, targets = map(censuses.column, ("snapshots", "device_sightings", "targets_in_roi"))
    radii = np.linspace(0, network.roi_radius_m, _RADII).tolist()
    counts = targets @ censuses.shares_within(np.array(radii))
    mean_square = targets @ censuses.column("mean_square_distance_m2") / max(targets.sum(), 1)
    (spread,) = fit_spread(np.array([mean_square]), network.roi_radius_m, builder.scenario.twin.spread_cap)
    density = float(sightings.sum() / (snapshots.sum() * network.area_m2))
    fitted = match_load(density, float(targets.sum() / max(sightings.sum(), 1)), float(spread), network.roi_radius_m)
    return {
        "fitted": fitted._asdict(),
        "radius_m": radii,
        "measured": (counts / max(sightings.sum(), 1)).tolist(),
        "joint": [fitted.joint.targets_within(radius) for radius in radii],
        "independent": [fitted.independent.targets_within(radius) for radius in radii],
    }


def draw_profiles(figure: "SubFigure", profiles: list[dict[str, Any]]) -> None:
    panels = figure.subplots(1, len(profiles), sharey=True, squeeze=False)[0]
    for axes, profile in zip(panels, profiles, strict=True):
        axes.plot(profile["radius_m"], profile["measured"], "o", color="black", markersize=3, label="measured")
        axes.plot(profile["radius_m"], profile["joint"], label="joint model")
        axes.plot(profile["radius_m"], profile["independent"], "--", label="independent model")
        axes.set(
            xlabel="distance from the device (m)",
            title=f"windows {profile['first_window']} to {profile['last_window']}",
        )
    panels[0].set_ylabel("targets per device within it")
    panels[0].legend()
