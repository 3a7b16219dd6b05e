"""`[world]` and `[[drift]]` in a scenario file."""

import math
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import BeforeValidator, Field, PrivateAttr, StrictInt, ValidationInfo, field_validator, model_validator

from isac_gym.support.errors import suggest
from isac_gym.support.limits import MOST_WINDOWS
from isac_gym.support.settings import Settings

DRIFTING = ("device_density_per_km2", "targets_per_device", "type_one_share")


class PerSeedNumber(Settings):
    """A number drawn per seed, uniformly. A file gives `{ between = [low, high] }`, or just a number."""

    later_keys = ("log", "zero_chance", "default_chance")

    between: tuple[float, float]
    log: bool = Field(False, description="draw its logarithm uniformly instead")
    zero_chance: float = Field(0.0, ge=0, lt=1, description="the share of seeds that get 0 instead")
    default_chance: float = Field(0.0, ge=0, le=1, description="the share of seeds that keep the key's default")
    _default: float | None = PrivateAttr(None)

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        low, high = self.between
        if low > high:
            raise ValueError(f"between = {list(self.between)} must give the lower end first.")
        if self.log and low <= 0:
            raise ValueError("log = true needs a lower end above 0. Raise it; zero_chance gives some seeds 0.")
        if self.zero_chance + self.default_chance > 1:
            raise ValueError("zero_chance and default_chance add up to more than 1. Lower one.")
        return self

    @property
    def low(self) -> float:
        """The lower end, or the key's default if that is lower and can be drawn."""
        return self.between[0] if self._default is None else min(self.between[0], self._default)

    @property
    def high(self) -> float:
        """The upper end, or the key's default if that is higher and can be drawn."""
        return self.between[1] if self._default is None else max(self.between[1], self._default)

    @property
    def varies(self) -> bool:
        return self.low != self.high or self.zero_chance > 0

    @property
    def mean(self) -> float:
        low, high = self.between
        of_default = self.default_chance * (self._default or 0.0)
        if self.log and low != high:
            return self._range_chance * (high - low) / math.log(high / low) + of_default
        return self._range_chance * (low + high) / 2 + of_default

    @property
    def _range_chance(self) -> float:
        return 1 - self.zero_chance - self.default_chance

    def with_default(self, default: float) -> Self:
        """A copy that knows the default of its key."""
        number = self.model_copy()
        number._default = default
        return number

    def draw(self, rng: np.random.Generator) -> float:
        value = self.draw_unless_default(rng)
        if value is None:
            assert self._default is not None  # see `check_has_default`
            return self._default
        return value

    def draw_unless_default(self, rng: np.random.Generator, whole: bool = False) -> float | None:
        """Draw the number, or return None for a seed that keeps the key's default.

        With `whole`, it is a whole number within `between`, or 0 by `zero_chance`.
        """
        chance = rng.random()
        if chance < self.zero_chance:
            return 0 if whole else 0.0
        if chance < self.zero_chance + self.default_chance:
            return None
        place = (chance - self.zero_chance - self.default_chance) / self._range_chance
        low, high = self.between
        if whole:  # each whole number gets all that rounds to it
            return min(max(round(self._at(place, low - 0.5, high + 0.5)), int(low)), int(high))
        return self._at(place, low, high)

    def _at(self, place: float, low: float, high: float) -> float:
        return low * math.pow(high / low, place) if self.log else low + (high - low) * place

    def check_has_default(self, name: str) -> None:
        if self.default_chance and self._default is None:
            raise ValueError(f"{name} has no default to keep. Remove its default_chance.")

    def check_within(self, name: str, lowest: float, highest: float) -> None:
        if not lowest <= self.low <= self.high <= highest:
            given = self.low if self.low < lowest else self.high
            raise ValueError(f"{name} must be between {lowest:g} and {highest:g}, not {given:g}.")
        if self.zero_chance and lowest > 0:
            raise ValueError(f"{name} cannot be 0. Remove its zero_chance.")


def _as_range(value: Any) -> Any:
    if isinstance(value, dict | PerSeedNumber):
        return value
    if not isinstance(value, int | float | np.number | str):
        raise ValueError(f"write a number or {{ between = [low, high] }}, not {value!r}.")
    return {"between": (value, value)}


def _as_parameter(value: Any) -> str:
    name = str(value).strip().casefold()
    if name not in DRIFTING:
        raise ValueError(f"{value!r} cannot drift. {suggest(name, DRIFTING)}")
    return name


Number = Annotated[PerSeedNumber, BeforeValidator(_as_range)]
_Window = Annotated[StrictInt, Field(ge=1, le=MOST_WINDOWS)]
_RANGES = {
    "device_density_per_km2": (0.0, 1e12),
    "targets_per_device": (0.0, 1e6),
    "type_one_share": (0.0, 1.0),
    "swing": (0.0, 1.5),
    "phase_windows": (0.0, float(MOST_WINDOWS)),
}


def fixed(value: float) -> PerSeedNumber:
    """A number that is the same for every seed."""
    return PerSeedNumber(between=(value, value))


class _BoundedSettings(Settings):
    """Settings whose drawn numbers each have a valid range."""

    ranges: ClassVar[dict[str, tuple[float, float]]]

    @field_validator("*")
    @classmethod
    def _tell_default(cls, value: Any, info: ValidationInfo) -> Any:
        default = cls.model_fields[str(info.field_name)].default
        if isinstance(value, PerSeedNumber) and value.default_chance and default is not None:
            return value.with_default(default.low)
        return value

    @model_validator(mode="after")
    def _check_ranges(self) -> Self:
        for name, bounds in self.ranges.items():
            if (number := getattr(self, name)) is not None:
                number.check_has_default(name)
                number.check_within(name, *bounds)
        return self

    @property
    def varies_by_seed(self) -> bool:
        parts = [part for _, part in self]
        return any(
            part.varies if isinstance(part, PerSeedNumber) else getattr(part, "varies_by_seed", False) for part in parts
        )


class Day(_BoundedSettings):
    """`[world.day]`: a daily and weekly shape, which replaces the cycle of the device density."""

    ranges: ClassVar = {
        "windows": (2, MOST_WINDOWS),
        "night": (0, 1),
        "weekend": (0, 10),
        "irregularity": (0, 1),
        "targets_follow": (0, 1),
    }

    windows: Number = Field(fixed(24), description="in a day; rounded")
    shape: tuple[Annotated[float, Field(ge=0, le=1e15)], ...] = Field((), description="loads at even steps")
    weekend_shape: tuple[Annotated[float, Field(ge=0, le=1e15)], ...] = ()
    night: Number | None = Field(None, description="a day's lowest load over its highest; the shape's own if absent")
    weekend: Number = Field(fixed(1), description="multiplies two days in seven")
    irregularity: Number = Field(fixed(0), description="how far each seed bends the shapes")
    targets_follow: Number = Field(fixed(0), description="the share of the targets per device that follows the day")

    @model_validator(mode="after")
    def _check_shapes(self) -> Self:
        for name in ("shape", "weekend_shape"):
            if getattr(self, name) and not any(getattr(self, name)):
                raise ValueError(f"{name} has no load above 0. Raise one.")
        if self.weekend_shape and not self.shape:
            raise ValueError("weekend_shape is in the units of shape, which is absent. Give both.")
        return self


class Noise(_BoundedSettings):
    """`[world.noise]`: correlated noise on the device density."""

    ranges: ClassVar = {"size": (0, 1), "memory_windows": (0, MOST_WINDOWS)}

    size: Number = Field(fixed(0.1), description="the standard deviation of its logarithm")
    memory_windows: Number = Field(fixed(4), description="its correlation falls to 1/e over this many")


class Bursts(_BoundedSettings):
    """`[world.bursts]`: crowds that build and fade at random times."""

    ranges: ClassVar = {
        "per_100_windows": (0, 20),
        "height": (0, 20),
        "rise_windows": (1, 1000),
        "fade_windows": (0.1, 1000),
    }

    per_100_windows: Number = fixed(2)
    height: Number = Field(fixed(1), description="the most that one adds, as a multiple of the load without it")
    rise_windows: Number = fixed(3)
    fade_windows: Number = fixed(4)


class WorldSettings(_BoundedSettings):
    """A synthetic world before any drift. The defaults are the paper's."""

    later_keys = ("day", "noise", "bursts")
    ranges: ClassVar = _RANGES

    windows: int = Field(400, ge=1, le=MOST_WINDOWS)
    history_windows: int = Field(100, ge=1, le=MOST_WINDOWS)
    device_density_per_km2: Number = fixed(15)
    targets_per_device: Number = fixed(5.5)
    type_one_share: Number = fixed(0.1)
    swing: Number = fixed(0.6)
    period_windows: int = Field(8, ge=1, le=MOST_WINDOWS)
    phase_windows: Number = fixed(0)
    stream: int = Field(0, ge=0, lt=2**32, description="scenarios of one stream share their random numbers")
    day: Day | None = None
    noise: Noise | None = None
    bursts: Bursts | None = None

    @model_validator(mode="after")
    def _check_length(self) -> Self:
        if self.windows + self.history_windows > MOST_WINDOWS:
            raise ValueError(f"windows plus history_windows may be at most {MOST_WINDOWS:,}. Lower one.")
        return self


class DriftTiming(Settings):
    """A drift's `when`: the windows in which it begins.

    They are listed in `at`, or `count` of them are evenly spaced, or `random` of them are drawn for each seed.
    """

    later_keys = ("between",)

    at: tuple[_Window, ...] | None = None
    count: int | None = Field(None, ge=0, le=MOST_WINDOWS)
    random: int | None = Field(None, ge=0, le=MOST_WINDOWS)
    between: tuple[_Window, _Window] | None = Field(None, description="the first and last window that random may draw")

    @model_validator(mode="after")
    def _check_one(self) -> Self:
        if [self.at, self.count, self.random].count(None) != 2:
            raise ValueError("give exactly one of at = [windows], count = n or random = n.")
        if self.at and len(set(self.at)) < len(self.at):
            raise ValueError("at lists a window twice. Remove one.")
        if self.between and self.random is None:
            raise ValueError("between limits the windows that random = n draws. Remove it, or use random.")
        if self.between and self.between[0] > self.between[1]:
            raise ValueError(f"between = {list(self.between)} must give the earlier window first.")
        if self.between and self.between[1] - self.between[0] + 1 < self.times:
            raise ValueError(f"between = {list(self.between)} holds fewer than {self.times} windows. Widen it.")
        return self

    @property
    def least_windows(self) -> int:
        """The fewest windows that an episode needs to hold these starts."""
        if self.between:
            return self.between[1]
        return max(self.at, default=1) if self.at is not None else self.times + 1

    @property
    def times(self) -> int:
        """How often the parameter moves, away or back."""
        return len(self.at) if self.at is not None else self.count or self.random or 0

    def starts(self, windows: int, rng: np.random.Generator) -> list[int]:
        """The windows in which the parameter moves, in order, in an episode of that many windows."""
        if self.at is not None:
            return sorted(self.at)
        if self.count is not None:
            return [stretch * windows // (self.count + 1) + 1 for stretch in range(1, self.count + 1)]
        first, last = self.between or (2, windows)
        shuffled = first + np.argsort(rng.random(last - first + 1))
        return sorted(shuffled[: self.random].tolist())


class DriftChange(Settings):
    """A drift's `how`: the parameter goes `to` a value or by a `factor`, at once or over `ramp_windows`."""

    to: Number | None = None
    factor: Number | None = None
    ramp_windows: int = Field(1, ge=1, le=MOST_WINDOWS)

    @model_validator(mode="after")
    def _check_one(self) -> Self:
        if (self.to is None) == (self.factor is None):
            raise ValueError("give exactly one of to = value or factor = multiple.")
        for name, number in (("to", self.to), ("factor", self.factor)):
            if number is not None:
                number.check_has_default(name)
        return self


class Drift(Settings):
    """`[[drift]]`: a change in one parameter. The first start moves it away, the second moves it back, and so on."""

    parameter: Annotated[str, BeforeValidator(_as_parameter)]  # one of DRIFTING
    when: DriftTiming
    how: DriftChange

    @model_validator(mode="after")
    def _check_size(self) -> Self:
        if self.how.to is not None:
            self.how.to.check_within("to", *_RANGES[self.parameter])
        elif self.parameter == "type_one_share":
            raise ValueError("type_one_share is a probability, so it drifts by `to`, not by `factor`.")
        elif self.how.factor is not None:
            self.how.factor.check_within("factor", 0, 1e6)
        return self
