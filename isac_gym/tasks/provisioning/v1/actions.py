"""Provisioning-v1's action: the plan as multiples of what the forecast needs. `ProvisioningV1Env` specifies it.

Stored agents depend on this map exactly as it is.
"""

import math
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from isac_gym.episodes.actions import ActionRanges
from isac_gym.lookahead.forecast import MEDIAN
from isac_gym.network import formulas
from isac_gym.network.parameters import Coefficients
from isac_gym.network.plan import Plan, PlanRow
from isac_gym.network.switching import ap_purchase
from isac_gym.support.arrays import Floats, Floats32
from isac_gym.support.compiled import formula

RADIUS, SLOTS, SUBCARRIERS, BANDS, CAPACITY, KEEP = range(6)
"""The action's entries."""

LARGEST_MULTIPLE = 128.0
TOP_OFFSET = 2 / LARGEST_MULTIPLE**2  # keeps `multiple` finite at +1, where it is `LARGEST_MULTIPLE`
USUAL_SLACK, SLACK_OFFSET = 0.25, 1e-12
WIDEST_SAFE_RADIUS = 2.0  # in RoI radii
UNUSED_UP_TO, FULLY_USED_FROM = 0.4, 0.5  # shares of an AP band; see `usable_capacity`
OPENING_SLOPE = FULLY_USED_FROM / (FULLY_USED_FROM - UNUSED_UP_TO)
_BAND_SPENDING = 0.25  # of what it would cost to sense by APs alone
_USUAL_RADIUS = 0.5  # in RoI radii
_MOST_SENSING_SLOTS = 0.75  # of a device's time
_MOST_ON_DEVICES, _AREAS_FOR_MOST = 0.5, 3  # devices take half the targets once a third of the RoI is safe


class Needs(NamedTuple):
    """What the look-ahead's median needs in the coming window. These are the units of the action.

    Attributes:
        density_per_m2: the median device density.
        sensing_odds: (1 − ρ_c)/ρ_c, a device's sensing slots for each slot in which it communicates.
    """

    density_per_m2: float
    sensing_odds: float
    subcarriers: float
    device_bands: float
    ap_capacity: float


@formula
def targets_or_mean(targets: float, mean_targets: float) -> float:
    """The look-ahead's targets per device. Where it expects none, as without devices, they are the scenario's mean."""
    return targets if targets > 0 else mean_targets


@formula
def needs_of(net: Coefficients, ahead: Floats, mean_targets: float) -> Needs:
    """The needs for one row of `Episode.ahead`. X_c and X_I are rounded when bought, so each need is at least 1."""
    density = float(ahead[0, 0, MEDIAN])
    targets = max(targets_or_mean(float(ahead[1, 0, MEDIAN]), mean_targets), 1.0)
    mean_devices = density * net.cell_area_m2
    devices = 1 + mean_devices + 2 * math.sqrt(mean_devices)
    busy_targets = targets + math.sqrt(targets)
    cap = min(busy_targets, net.device_cpu_targets, _MOST_SENSING_SLOTS / net.tracking_rate)
    comm_probability = 1 - net.tracking_rate * cap
    for_whole_roi = formulas.bands_needed(net, net.roi_radius_m, density, comm_probability)
    affordable = _BAND_SPENDING * formulas.ap_rent_per_target(net) * devices * targets / net.device_band_cost
    bands = max(min(for_whole_roi * _USUAL_RADIUS**4, affordable), 1.0)
    safe_area = math.sqrt(bands / max(for_whole_roi, bands))  # as a share of the RoI
    on_devices = _MOST_ON_DEVICES * min(_AREAS_FOR_MOST * safe_area, cap / busy_targets, 1.0)
    return Needs(
        density,
        1 / comm_probability - 1,
        max(formulas.subcarriers_needed(net, devices, comm_probability), 1.0),
        bands,
        devices * targets * (1 - on_devices),
    )


@formula
def _clipped(entry: float) -> float:
    return min(max(entry, -1.0), 1.0)


@formula
def multiple(entry: float) -> float:
    """The multiple that an entry stands for: 0 at −1, 1 at 0, 128 at +1, and about exp(artanh(entry)) between."""
    return math.sqrt((1 + _clipped(entry)) / (1 - (1 - TOP_OFFSET) * _clipped(entry)))


def _entry(wanted: float, unit: float) -> float:
    """The action entry at which `multiple(entry)` times `unit` is `wanted`."""
    square = (wanted / unit) ** 2 if unit > 0 else 0.0
    return _clipped((square - 1) / (1 + (1 - TOP_OFFSET) * square))


@formula
def _band_and_step(net: Coefficients, needed: float) -> tuple[float, float]:
    """The capacity of one AP band, and the smaller of that and the need."""
    band = formulas.ap_capacity(net, 1.0, np.inf)
    return band, min(band, needed)


@formula
def usable_capacity(net: Coefficients, wanted: float, needed: float) -> float:
    """The AP capacity that is bought when `wanted` is asked for.

    A band is expensive, so none is opened for a small remainder.

    The remainder beyond whole bands is dropped up to 0.4 of a band, and bought in full from 0.5. It rises linearly in
    between, so that every capacity has an action. Where the need is below a band, these are shares of the need.
    """
    band, step = _band_and_step(net, needed)
    whole = band * np.floor(wanted / band)
    remainder = wanted - whole
    return whole + min(max(OPENING_SLOPE * (remainder - UNUSED_UP_TO * step), 0.0), remainder)  # type: ignore[no-any-return]


def _wanted_capacity(net: Coefficients, capacity: float, needed: float) -> float:
    """The inverse of `usable_capacity`. Full bands get a small remainder, so that rounding cannot lower them."""
    band, step = _band_and_step(net, needed)
    whole = band * math.floor(capacity / band * (1 + 1e-9))
    remainder = capacity - whole
    if remainder <= 1e-9 * capacity:
        return whole + UNUSED_UP_TO * step / 4 if whole else 0.0
    return whole + max(remainder, UNUSED_UP_TO * step + remainder / OPENING_SLOPE)


@formula
def _amounts(net: Coefficients, needs: Floats, action: Floats, slack: float) -> tuple[float, float, float, float]:
    """(X_c, X_I, X_A, F) when `slack` is added to each of the action's multiples."""
    capacity = usable_capacity(net, (multiple(action[CAPACITY]) + slack) * needs[CAPACITY], needs[CAPACITY])
    ap_bands, cpu_hz = ap_purchase(net, capacity)
    return (
        np.rint((multiple(action[SUBCARRIERS]) + slack) * needs[SUBCARRIERS]),
        np.rint((multiple(action[BANDS]) + slack) * needs[BANDS]),
        ap_bands,
        cpu_hz,
    )


@formula
def _radius_unit_m(net: Coefficients, needs: Floats, bands: float, comm_probability: float) -> float:
    return min(formulas.safe_radius(net, bands, needs[0], comm_probability), WIDEST_SAFE_RADIUS * net.roi_radius_m)


@formula
def decode_scaled(net: Coefficients, needs: Floats, held: PlanRow, action: Floats) -> PlanRow:
    """The plan for an action. `needs` is one window's `Needs` as a row, whose places match the action's."""
    slack = USUAL_SLACK * (1 + _clipped(action[KEEP])) / (1 - _clipped(action[KEEP]) + SLACK_OFFSET)
    least, most = _amounts(net, needs, action, 0.0), _amounts(net, needs, action, slack)
    bands = min(max(held[3], least[1]), most[1])
    comm_probability = 1 / (1 + multiple(action[SLOTS]) * needs[SLOTS])
    radius_m = math.sqrt(math.sqrt(multiple(action[RADIUS]))) * _radius_unit_m(net, needs, bands, comm_probability)
    return (
        min(radius_m, net.roi_radius_m),
        comm_probability,
        min(max(held[2], least[0]), most[0]),
        bands,
        min(max(held[4], least[2]), most[2]),
        min(max(held[5], least[3]), most[3]),
    )


class ScaledActions(ActionRanges):
    """The map between actions and plans before one window, with what is `held` then.

    `lowest` and `highest` are the limits of each field, since no one action reaches them all.
    """

    def __init__(self, net: Coefficients, needs: Needs, held: Plan) -> None:
        self.net, self.needs, self.held = net, cast(Floats, needs), held

    @cached_property
    def lowest(self) -> Plan:  # type: ignore[override]
        return Plan(0.0, self.decode_row(np.ones(6))[1], 0, 0, 0, 0.0)

    @cached_property
    def highest(self) -> Plan:  # type: ignore[override]
        return Plan.from_row((self.net.roi_radius_m, 1.0, *self.decode_row(np.ones(6))[2:]))

    def decode_row(self, action: Floats) -> PlanRow:
        return decode_scaled(self.net, self.needs, self.held.row, action.tolist())

    def encode_rows(self, plans: Floats) -> Floats32:
        return np.apply_along_axis(self._encode_row, -1, plans)

    def _encode_row(self, plan: Floats) -> Floats32:
        radius_m, comm_probability, subcarriers, bands, ap_bands, cpu_hz = plan.tolist()
        net, needs, action = self.net, self.needs, np.full(6, -1, np.float32)
        action[SLOTS] = _entry(1 / comm_probability - 1, needs[SLOTS])
        if (subcarriers, bands, ap_bands, cpu_hz) == self.held.row[2:]:
            action[KEEP] = 1
        else:
            capacity = _wanted_capacity(net, formulas.ap_capacity(net, ap_bands, cpu_hz), needs[CAPACITY])
            action[SUBCARRIERS] = _entry(subcarriers, needs[SUBCARRIERS])
            action[BANDS] = _entry(bands, needs[BANDS])
            action[CAPACITY] = _entry(capacity, needs[CAPACITY])
        _, comm_probability, _, bands, _, _ = self.decode_row(action.astype(np.float64))
        unit_m = _radius_unit_m(net, needs, bands, comm_probability)
        action[RADIUS] = _entry(min(radius_m, WIDEST_SAFE_RADIUS * net.roi_radius_m) ** 4, unit_m**4)
        if self.decode_row(action.astype(np.float64))[0] < min(radius_m, net.roi_radius_m):
            action[RADIUS] = np.nextafter(action[RADIUS], np.float32(1))  # or a target at the edge would be left out
        return action
