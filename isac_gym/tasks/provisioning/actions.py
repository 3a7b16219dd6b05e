"""Provisioning's action: Φ, with the four resources on a scale that is even near 0 and logarithmic above."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from isac_gym.episodes.actions import ActionRanges, between
from isac_gym.network import formulas
from isac_gym.network.parameters import Network
from isac_gym.network.plan import Plan, PlanRow
from isac_gym.network.service import plan_at, plan_by_aps
from isac_gym.network.switching import ap_purchase, capacity_rent
from isac_gym.support.arrays import Floats, Floats32
from isac_gym.support.compiled import formula, kernel
from isac_gym.world.base import Load

# The highest action serves these multiples of the scenario's peak, which has room to spare already.
_MORE_DEVICES, _MORE_TARGETS = 16, 2
_USUAL_BAND_SPENDING = 0.3  # of what it costs to sense the mean load by APs
_LOWEST, _HIGHEST, _USUAL, _GROWTH, _SPAN = range(5)


@formula
def _amount(curves: Floats, field: int, action: float) -> float:
    """usual × (e^(g (a + 1)) − 1)/(e^g − 1), arranged to be exactly 0 at −1 and exactly the usual amount at 0."""
    growth = math.expm1(curves[_GROWTH, field] * min(max(np.float64(np.float32(action)), -1.0), 1.0))
    return max(curves[_USUAL, field] * (1 + growth / curves[_SPAN, field]), 0.0)


@formula
def decode_curved(curves: Floats, action: Floats) -> PlanRow:
    """The plan for an action, under `CurvedRanges.curves`.

    The entries for amounts are first rounded to float32, the space's type. So whatever is held has an action that
    repeats it exactly.
    """
    return (
        between(curves[_LOWEST, 0], curves[_HIGHEST, 0], action[0]),
        min(between(curves[_LOWEST, 1], curves[_HIGHEST, 1], action[1]), 1.0),
        np.rint(_amount(curves, 2, action[2])),
        np.rint(_amount(curves, 3, action[3])),
        np.rint(_amount(curves, 4, action[4])),
        _amount(curves, 5, action[5]),
    )


@formula
def encode_curved(curves: Floats, plan: PlanRow, action: Floats32) -> None:
    """Write the action for a plan into `action`. It is the inverse of `decode_curved`, clipped to [-1, 1]."""
    for field in range(6):
        if field < 2:
            entry = 2 * (plan[field] - curves[_LOWEST, field]) / (curves[_HIGHEST, field] - curves[_LOWEST, field]) - 1
        else:
            entry = (
                math.log1p((max(plan[field], 0.0) / curves[_USUAL, field] - 1) * curves[_SPAN, field])
                / curves[_GROWTH, field]
            )
        action[field] = min(max(entry, -1.0), 1.0)


@kernel
def _encode_rows(curves: Floats, plans: Floats) -> Floats32:
    actions = np.empty(plans.shape, np.float32)
    for row in range(len(plans)):
        encode_curved(curves, plan_at(plans, row), actions[row])
    return actions


@dataclass(frozen=True)
class CurvedRanges(ActionRanges):
    """Action ranges that are exponential in the four amounts.

    `usual` is the plan at action 0. Its X_c, X_A and F are those that are held before the first step.
    """

    usual: Plan

    @classmethod
    def around(cls, network: Network, mean: Load, peak: Load) -> "CurvedRanges":
        """The ranges whose usual plan suits the mean load, and whose highest lies far above the peak."""
        net, start = network.coefficients, plan_by_aps(network, *mean)
        devices = _MORE_DEVICES * formulas.devices_per_occupied_cell(net, peak.device_density_per_m2)
        capacity = devices * _MORE_TARGETS * max(peak.targets_per_device, 1.0)
        rents = [capacity_rent(net, start.edge_cpu_hz / net.cpu_hz_per_target), capacity_rent(net, capacity)]
        bands = np.ceil(_USUAL_BAND_SPENDING * rents[0] / net.device_band_cost)
        usual = (net.roi_radius_m / 2, 0.5, start.comm_subcarriers, bands, start.ap_bands, start.edge_cpu_hz)
        most = (
            np.ceil(formulas.subcarriers_needed(net, devices, 0.02)),
            np.ceil(rents[1] / net.device_band_cost),
            *ap_purchase(net, capacity),
        )
        highest = (net.roi_radius_m, 1.0, *np.maximum(most, _MORE_DEVICES * np.array(usual[2:])).tolist())
        return cls(Plan(0.0, formulas.MIN_COMM_PROBABILITY, 0, 0, 0, 0.0), *map(Plan.from_row, (highest, usual)))

    @cached_property
    def curves(self) -> Floats:
        """The map's constants for the kernels: a column per field of a plan, and the rows `_LOWEST` to `_SPAN`."""
        growth = np.append([1.0, 1.0], np.log(np.divide(self.highest.row[2:], self.usual.row[2:]) - 1))
        return np.vstack([self.bounds, self.usual.row, growth, [-math.expm1(-g) for g in growth]])

    def decode_row(self, action: Floats) -> PlanRow:
        return decode_curved(self.curves, np.clip(action, -1, 1))

    def encode_rows(self, plans: Floats) -> Floats32:
        return _encode_rows(self.curves, np.ascontiguousarray(plans, np.float64).reshape(-1, 6)).reshape(plans.shape)
