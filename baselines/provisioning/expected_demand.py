"""What a provisioning planner expects of a window: how much demand, and how it will be spread."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from isac_gym.baselines.risk_aware import alike_windows
from isac_gym.episodes.briefing import Briefing
from isac_gym.lookahead.forecast import LEVELS, Ahead
from isac_gym.network.tallies import RINGS
from isac_gym.support.arrays import Floats
from isac_gym.support.compiled import kernel
from isac_gym.support.errors import InputError
from isac_gym.tasks.provisioning.episode import ProvisioningBriefing

SCORES = ndtri(LEVELS)
"""The forecast's quantiles, as normal scores."""

_REACHES = np.arange(8 * RINGS + 1) / (8 * RINGS)
# A prior of this many evenly spread Poisson targets or devices is pooled with the measured ones. It steadies the
# estimates on sparse recordings.
_PRIOR_COUNT = 8.0
_WEIGHTS = np.diff([0, *np.convolve(LEVELS, [0.5, 0.5], "valid"), 1])
_THREE_SCORES, _THREE_WEIGHTS = np.sqrt(3) * np.array([-1.0, 0.0, 1.0]), np.array([1, 4, 1]) / 6


def with_holding(briefing: Briefing) -> ProvisioningBriefing:
    """The briefing as a `ProvisioningBriefing`. Raises `InputError` for a task that holds no resources."""
    if not isinstance(briefing, ProvisioningBriefing):
        raise InputError('This policy plans for Provisioning-v0. Add --task provisioning, or task="provisioning".')
    return briefing


class SpatialSpread(NamedTuple):
    """How devices and targets were spread in recent windows. Each array runs evenly over the radii from 0 to D̂.

    Attributes:
        shares: the share of targets within the radius.
        device_excess: (variance − mean)/mean² of a device's targets within the radius. It does not depend on the load.
        cell_unevenness: the unevenness of a cell's targets beyond the radius.
        device_unevenness: the unevenness of the devices per cell.
    """

    shares: Floats
    device_excess: Floats
    cell_unevenness: Floats
    device_unevenness: float

    @classmethod
    def of(cls, briefing: ProvisioningBriefing) -> "SpatialSpread":
        recent, uneven, roi_m = briefing.recent, briefing.unevenness, briefing.network.roi_radius_m
        alike = alike_windows(recent, roi_m)
        first, counts = int(alike.min(initial=len(recent))), recent.column("targets_in_roi")
        targets, devices = counts[first:], recent.column("device_sightings")
        within = targets @ recent.shares_within(_REACHES * roi_m, first)
        shares = (within + _PRIOR_COUNT * _REACHES**2) / (targets.sum() + _PRIOR_COUNT)
        pairs = shares[8::8] * (targets @ recent.column("targets_per_device")[first:]) + _PRIOR_COUNT
        excess = targets @ (uneven.targets_per_device[first:] - 1) / pairs
        by_cell = 1 + counts @ (uneven.targets_per_cell - 1) / (counts.sum() + _PRIOR_COUNT)
        by_crowd = 1 + devices @ (uneven.devices_per_cell - 1) / (devices.sum() + _PRIOR_COUNT)
        return cls(shares, np.append(excess[0], excess), np.append(by_cell, by_cell[-1]), float(by_crowd))


@kernel
def quantiles_at(quantiles: Floats, scores: Floats) -> Floats:
    """A forecast's quantiles at any normal scores, interpolated linearly. Tails are extended, but not below 0."""
    values = np.empty(len(scores))
    for place in range(len(scores)):
        above = 1
        while above < len(SCORES) - 1 and SCORES[above] <= scores[place]:
            above += 1
        slope = (quantiles[above] - quantiles[above - 1]) / (SCORES[above] - SCORES[above - 1])
        values[place] = max(quantiles[above - 1] + slope * (scores[place] - SCORES[above - 1]), 0.0)
    return values


class ExpectedDemand(NamedTuple):
    """A window's forecast as a discrete distribution: the values that λ and c(D̂) may take, and their chances.

    The values are in ascending order. The two quantities are taken to be independent.
    """

    density_per_m2: Floats
    density_chances: Floats
    targets_per_device: Floats
    targets_chances: Floats

    @classmethod
    def of(cls, ahead: Ahead, row: int = 0) -> "ExpectedDemand":
        """The demand in one of a forecast's windows, of which 0 is the coming one."""
        density, targets = (quantiles[row] for quantiles in ahead)
        # A census without devices reports 0 targets per device. The density already counts that case, so those
        # quantiles take the first value that has devices.
        targets = np.where(density > 0, targets, targets[np.argmax(density > 0)])
        return cls(np.array(density), _WEIGHTS, quantiles_at(targets, _THREE_SCORES), _THREE_WEIGHTS)
