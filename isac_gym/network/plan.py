"""The planning decision Φ."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any, TypeAlias

from isac_gym.support.errors import InputError

PlanRow: TypeAlias = tuple[float, float, float, float, float, float]
"""A plan as compiled code sees it: six floats in the order of `Plan`'s fields."""

_LARGEST = 1e30  # keeps consumption, and sums of it, finite


@dataclass(frozen=True)
class Plan:
    """What is reserved for a window: the paper's Φ = (D_max, ρ_c, X_c, X_I, X_A, F), within its limits (8b) to (8d).

    Attributes:
        subregion_radius_m: D_max. Targets this near to their device are assigned to it.
        comm_probability: ρ_c in (0, 1]. In its other slots a device senses.
        comm_subcarriers: X_c, per AP.
        device_bands: X_I, the sensing bands that all devices share.
        ap_bands: X_A, tracking bands per AP.
        edge_cpu_hz: F, per AP.
    """

    subregion_radius_m: float
    comm_probability: float
    comm_subcarriers: int
    device_bands: int
    ap_bands: int
    edge_cpu_hz: float

    def __post_init__(self) -> None:
        for name in PLAN_FIELDS:
            value: Any = getattr(self, name)
            if not issubclass(type(value), (float, int, Real)) or not 0 <= value < _LARGEST:
                raise InputError(f"Plan.{name} must be a finite number of at least 0, not {value!r}.")
            whole = name in ("comm_subcarriers", "device_bands", "ap_bands")
            if whole and value != math.floor(value):
                raise InputError(f"Plan.{name} must be a whole number, not {value!r}. Round it first.")
            object.__setattr__(self, name, int(value) if whole else float(value))
        if not 0 < self.comm_probability <= 1:
            raise InputError(f"Plan.comm_probability must be in (0, 1], not {self.comm_probability!r}.")

    @classmethod
    def from_row(cls, row: Iterable[float]) -> "Plan":
        """The plan with these six numbers, in the order of its fields."""
        return cls(*row)  # type: ignore[arg-type]

    @property
    def row(self) -> PlanRow:
        """The six fields as floats, in their order."""
        return (
            self.subregion_radius_m,
            self.comm_probability,
            float(self.comm_subcarriers),
            float(self.device_bands),
            float(self.ap_bands),
            self.edge_cpu_hz,
        )


PLAN_FIELDS = tuple(field.name for field in fields(Plan))
NOTHING = Plan(0, 1, 0, 0, 0, 0)
"""The plan that buys nothing."""
