"""Provisioning's observation: Planning's, then the forecast ahead, the unevenness, and what is held."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from numpy.lib.stride_tricks import sliding_window_view

from isac_gym.lookahead.forecast import HIGH, LOW, MEDIAN
from isac_gym.network import formulas
from isac_gym.network.parameters import Coefficients
from isac_gym.network.plan import PLAN_FIELDS, PlanRow
from isac_gym.network.switching import capacity_rent
from isac_gym.network.tallies import RINGS, Unevenness
from isac_gym.support.arrays import Floats, Floats32
from isac_gym.support.compiled import formula
from isac_gym.support.errors import InputError
from isac_gym.tasks.planning import observations as planning
from isac_gym.tasks.planning.observations import BOUND, PlanningObserver
from isac_gym.tasks.provisioning.actions import CurvedRanges, encode_curved
from isac_gym.world.base import Load

WINDOWS_AHEAD, POOLED_WINDOWS = 8, 8
_SPREAD_AT = np.array([1, 2, 4, 8])
_FLOOR = 0.05  # of the mean load; keeps ratios tame through empty nights
_CHANGE_SCALE, _SPREAD_SCALE, _SETUP_SCALE, _COVER_SCALE = 0.5, 0.25, 2.0, 4.0

_AHEAD = tuple(
    name
    for load in Load._fields
    for name in (
        *(f"ahead_{window}_{load}" for window in range(1, WINDOWS_AHEAD + 1)),
        *(f"ahead_{window}_{end}_{load}" for end in ("low", "high") for window in _SPREAD_AT),
    )
)
_UNEVENNESS = ("devices_per_cell", "near_targets_per_device", "targets_per_device", "targets_per_cell")
UNEVENNESS_NAMES = tuple(f"unevenness_of_{name}" for name in _UNEVENNESS)
_CONTEXT = (*UNEVENNESS_NAMES, "setup_windows")
_COVER = ("subcarrier_cover", "device_band_cover", "ap_cover")
OBSERVATION_NAMES = (*planning.OBSERVATION_NAMES, *_AHEAD, *_CONTEXT, *_COVER, *(f"held_{f}" for f in PLAN_FIELDS))
_FIRST_AHEAD, _FIRST_CONTEXT, _FIRST_COVER, _FIRST_HELD = np.cumsum(
    [len(part) for part in (planning.OBSERVATION_NAMES, _AHEAD, _CONTEXT, _COVER)]
).tolist()


def observation_space() -> "Box[np.float32]":
    known = planning.observation_space()
    sizes = (len(_AHEAD), len(_CONTEXT), len(_COVER), len(PLAN_FIELDS))
    low, high = np.repeat([[-BOUND, 0, -_COVER_SCALE, -1], [BOUND, BOUND, _COVER_SCALE, 1]], sizes, axis=1)
    return Box(np.append(known.low, low).astype(np.float32), np.append(known.high, high).astype(np.float32))


def unevenness_columns(unevenness: Unevenness) -> Floats:
    """`UNEVENNESS_NAMES`, a row per window."""
    by_device = unevenness.targets_per_device[:, [RINGS // 2 - 1, -1]]
    return np.column_stack([unevenness.devices_per_cell, by_device, unevenness.targets_per_cell[:, 0]])


@formula
def show_holding(net: Coefficients, curves: Floats, needs: Floats, held: PlanRow, observation: Floats32) -> None:
    """Fill in the observation's entries that depend on what is held: the three covers, and the held plan.

    A cover compares a held amount with its entry of `needs`.
    """
    amounts = (held[2], held[3], formulas.ap_capacity(net, held[4], held[5]))
    for place in range(3):
        observation[_FIRST_COVER + place] = _COVER_SCALE * (1 - 2 * needs[place] / (amounts[place] + needs[place]))
    encode_curved(curves, held, observation[_FIRST_HELD:])


@dataclass(frozen=True)
class ProvisioningScales(PlanningObserver):
    """Makes Provisioning's observations. `mean_load` scales the forecasts, and `actions` encodes the held plan."""

    mean_load: Load
    actions: CurvedRanges

    def extended(self, known: Floats32, ahead: Floats, unevenness: Unevenness, setup_windows: float) -> Floats32:
        """Planning's observations `known`, with Provisioning's further entries appended to each row.

        `unevenness` must end with the last window. The entries that depend on what is held are left at 0.
        """
        logs = np.log(ahead[:, :, :WINDOWS_AHEAD] / np.array(self.mean_load)[:, None, None] + _FLOOR)
        medians = logs[..., MEDIAN]
        changes = (medians[..., 1:] - medians[..., :1]) / _CHANGE_SCALE
        spreads = [(logs[..., end] - medians)[..., _SPREAD_AT - 1] / _SPREAD_SCALE for end in (LOW, HIGH)]
        forecast = np.concatenate([medians[..., :1], changes, *spreads], axis=-1).reshape(len(known), -1)
        measured = unevenness_columns(unevenness)
        pooled = sliding_window_view(np.pad(measured, ((POOLED_WINDOWS, 0), (0, 0)), "edge"), POOLED_WINDOWS, axis=0)
        context = np.column_stack(
            [pooled.mean(axis=-1)[-len(known) :], np.full(len(known), setup_windows / _SETUP_SCALE)]
        )
        added = np.clip(np.hstack([forecast, np.arcsinh(context)]), -BOUND, BOUND)
        return np.hstack([known, added, np.zeros((len(known), len(_COVER) + len(PLAN_FIELDS)))]).astype(np.float32)

    def needs(self, net: Coefficients, ahead: Floats) -> Floats:
        """The amounts that the observation's covers compare the holding with, a row per row of `ahead`.

        They are the subcarriers, device bands and AP capacity for the median forecast. Subcarriers and capacity are
        what APs alone would need. The device bands are as many as would cost the same as that capacity.
        """
        density, targets = ahead[:, :, 0, MEDIAN].T
        devices = 1 + density * net.cell_area_m2
        capacity = 1 + (devices - 1) * targets
        rent = capacity_rent(net, capacity)  # type: ignore[arg-type]
        return np.column_stack([formulas.subcarriers_needed(net, devices, 1.0), rent / net.device_band_cost, capacity])

    def to_physical(self, observation: Any) -> dict[str, float]:
        values = np.array(observation, dtype=np.float64)
        if values.shape != (len(OBSERVATION_NAMES),):
            raise InputError(f"An observation has shape ({len(OBSERVATION_NAMES)},), not {values.shape}.")
        known, forecast, context, cover, held = np.split(
            values, [_FIRST_AHEAD, _FIRST_CONTEXT, _FIRST_COVER, _FIRST_HELD]
        )
        first, changes, spreads = np.split(forecast.reshape(2, -1), [1, WINDOWS_AHEAD], axis=1)
        medians = np.hstack([first, first + _CHANGE_SCALE * changes])
        logs = np.hstack([medians, np.tile(medians[:, _SPREAD_AT - 1], 2) + _SPREAD_SCALE * spreads])
        physical = [
            *super().to_physical(known).values(),
            *(np.maximum(np.exp(logs) - _FLOOR, 0) * np.array(self.mean_load)[:, None]).ravel(),
            *np.sinh(context) * [*[1] * len(_UNEVENNESS), _SETUP_SCALE],
            *(_COVER_SCALE + cover) / np.maximum(_COVER_SCALE - cover, 1e-7),
            *self.actions.decode(held).row,
        ]
        return dict(zip(OBSERVATION_NAMES, map(float, physical), strict=True))
