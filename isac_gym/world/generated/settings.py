"""`[points]` in a scenario."""

from collections.abc import Callable, Iterable
from numbers import Integral
from typing import Annotated, Any, Literal, Self, TypeAlias

import numpy as np
from pydantic import Field, field_serializer, field_validator, model_validator

from isac_gym.network.parameters import Network
from isac_gym.support.errors import suggest
from isac_gym.support.files import digest
from isac_gym.support.limits import MOST_WINDOWS
from isac_gym.support.own_functions import SentFunction, function_digest, name_of
from isac_gym.support.settings import Settings
from isac_gym.support.text import label

PointGenerator: TypeAlias = Callable[[Network, range, np.random.Generator], Iterable[Any]]
"""Yields (devices, targets) for each snapshot of each window, as arrays of shape (n, 2), in metres."""

_LOAD_KEYS = ("device_density_per_km2", "targets_per_device", "swing", "period_windows")
_KEYS_BY_MODEL = {
    "hotspots": (*_LOAD_KEYS, "centres", "share_at_centres", "spread_m", "at_drift"),
    "waypoint": (*_LOAD_KEYS, "device_speed_m_per_s", "target_speed_m_per_s", "drift_factor"),
}
_DRIFT_KEYS = ("at_drift", "drift_factor")
_OWN_MARK = "function "  # prefixes the stored name of a user's generator, which might also be called hotspots


def names_own_generator(stored_scenario: dict[str, Any]) -> bool:
    """Whether a scenario's stored settings name a user's generator. No `Scenario` can be rebuilt from them then."""
    return str((stored_scenario.get("points") or {}).get("model")).startswith(_OWN_MARK)


class PointSettings(Settings):
    """`[points]`: a generator of points, and the windows in which its drifts begin.

    All keys but `model` and `drift_begins` are settings of the built-in models.
    """

    model: Any = Field(description='"hotspots", "waypoint", or a PointGenerator')
    drift_begins: tuple[Annotated[int, Field(ge=1, le=MOST_WINDOWS)], ...] = ()

    device_density_per_km2: float = Field(15.0, gt=0, le=1e12)
    targets_per_device: float = Field(5.5, ge=0, le=1e6)
    swing: float = Field(0.6, ge=0, le=1.5)
    period_windows: int = Field(8, ge=1, le=MOST_WINDOWS)

    centres: int = Field(3, ge=1, le=10**6)
    share_at_centres: float = Field(0.6, ge=0, le=1)
    spread_m: float = Field(60.0, ge=0, le=1e9, description="the standard deviation along each axis")
    at_drift: tuple[Literal["appear", "move"], ...] = Field(("appear", "move"), min_length=1)

    device_speed_m_per_s: float = Field(1.4, ge=1e-3, le=1e4)
    target_speed_m_per_s: float = Field(0.5, ge=1e-3, le=1e4)
    drift_factor: float = Field(1.5, ge=0, le=1e3)

    @field_validator("model")
    @classmethod
    def _check_model(cls, model: Any) -> Any:
        if callable(model):
            return model
        if not isinstance(model, str):
            raise ValueError(f"give the generator's function itself, not a {type(model).__name__}. Do not call it.")
        if label(model) not in _KEYS_BY_MODEL:
            raise ValueError(
                f"{model!r} is not a built-in model. {suggest(model, _KEYS_BY_MODEL)} A file never names code: make "
                "the Scenario in Python with your function as its model, and pass --scenario file.py:name."
            )
        return label(model)

    @field_validator("drift_begins", "at_drift", mode="before")
    @classmethod
    def _one_or_several(cls, given: Any) -> Any:
        return [given] if isinstance(given, str | Integral) else given

    @model_validator(mode="after")
    def _check_keys_apply(self) -> Self:
        if len(set(self.drift_begins)) < len(self.drift_begins):
            raise ValueError("drift_begins lists a window twice. Remove one.")
        used = ("model", "drift_begins", *(() if self.is_own else _KEYS_BY_MODEL[self.model]))
        for key in self.changed_keys():
            if key not in used:
                owner = "your own generator" if self.is_own else self.model
                raise ValueError(f"{key} is not a setting of {owner}. Remove it.")
        return self

    @field_serializer("model", when_used="json")
    def _model_name(self, model: Any) -> str:
        """The model as it is stored in results and agents. A user's generator is stored by name, and never loaded."""
        return f"{_OWN_MARK}{self.name}" if self.is_own else self.name

    @property
    def is_own(self) -> bool:
        """Whether the generator is a user's function. If so, a change to it cannot be detected for certain."""
        return not isinstance(self.model, str)

    @property
    def name(self) -> str:
        return name_of(self.model)

    @property
    def drifts(self) -> tuple[int, ...]:
        return tuple(sorted(self.drift_begins))

    @property
    def notices(self) -> list[str]:
        idle = [] if self.drift_begins else [key for key in self.changed_keys() if key in _DRIFT_KEYS]
        return [f"points.{key} changes nothing, since points.drift_begins lists no window." for key in idle]

    def fingerprint(self) -> str:
        """A digest of the settings. For a user's generator it covers what `function_digest` does."""
        model = function_digest(self.model) if self.is_own else self.model
        return digest(model, self.essentials(mode="json", exclude={"model"}))

    def __getstate__(self) -> dict[Any, Any]:
        """The state to pickle. A user's generator is pickled by value, so that workers run exactly the same code."""
        state = super().__getstate__()
        if self.is_own:
            state["__dict__"] = state["__dict__"] | {"model": SentFunction.of(self.model)}
        return state
