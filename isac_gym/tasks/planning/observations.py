"""Planning's observation: a numeric summary of the briefing."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from isac_gym.episodes.rules import Observer
from isac_gym.network import formulas
from isac_gym.network.census import Censuses
from isac_gym.network.parameters import Coefficients, Network
from isac_gym.support.arrays import Floats, Floats32
from isac_gym.support.errors import InputError
from isac_gym.twin.drift import model_flags
from isac_gym.twin.models import Parameters, Profile, targets_within
from isac_gym.twin.twin import Trace

PROFILE_RADII = 8
BOUND = 10.0  # asinh reaches this at 11,000 times the scale
_ERROR_SCALE = 0.1
_DEVICES_SCALE = 10.0

_SCALED = (
    *(f"forecast_{name}" for name in Parameters._fields),
    *(f"last_{name}" for name in Parameters._fields),
    *(f"error_{name}" for name in Parameters._fields),
    "forecast_devices_per_cell",
    "forecast_ap_bands",
)
OBSERVATION_NAMES = (
    *_SCALED,
    "independent_drift",
    "joint_drift",
    *(f"share_within_{step}_of_{PROFILE_RADII}" for step in range(1, PROFILE_RADII + 1)),
)


def observation_space() -> "Box[np.float32]":
    low = [-BOUND if name.startswith("error_") else 0.0 for name in OBSERVATION_NAMES]
    high = [BOUND if name in _SCALED else 1.0 for name in OBSERVATION_NAMES]
    return Box(np.array(low, np.float32), np.array(high, np.float32), dtype=np.float32)


def _absolute_load(net: Coefficients, density_per_m2: float, target_density_per_m2: float) -> tuple[float, float]:
    devices = formulas.devices_per_occupied_cell(net, density_per_m2)
    targets = targets_within(Profile.independent(density_per_m2, target_density_per_m2), net.roi_radius_m)
    return devices, formulas.ap_resources(net, devices * targets)[0]


@dataclass(frozen=True)
class PlanningObserver(Observer):
    """Planning's observation. A magnitude x is shown as asinh(x/scale): linear while small, logarithmic when large."""

    @property
    def scales(self) -> Floats:
        return np.array([*self.typical, *self.typical, *[_ERROR_SCALE] * 4, _DEVICES_SCALE, 1.0])

    def observe(self, network: Network, trace: Trace, censuses: Censuses, history: int) -> Floats32:
        forecasts, last, net = trace.adaptive[history:], history - 1, network.coefficients
        loads = [_absolute_load(net, *row) for row in forecasts[:, :2].tolist()]
        magnitudes = np.column_stack([forecasts, trace.estimates[last:], trace.errors[last:], loads])
        columns = (
            np.clip(np.arcsinh(magnitudes / self.scales), -BOUND, BOUND),
            model_flags(trace.flags[history:]),
            censuses.shares_within(net.roi_radius_m * np.arange(1, PROFILE_RADII + 1) / PROFILE_RADII, last),
        )
        return np.column_stack(columns).astype(np.float32)

    def to_physical(self, observation: Any) -> dict[str, float]:
        values = np.array(observation, dtype=np.float64)
        if values.shape != (len(OBSERVATION_NAMES),):
            raise InputError(f"An observation has shape ({len(OBSERVATION_NAMES)},), not {values.shape}.")
        values[: len(_SCALED)] = np.sinh(values[: len(_SCALED)]) * self.scales
        return dict(zip(OBSERVATION_NAMES, values.tolist(), strict=True))
