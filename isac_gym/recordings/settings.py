"""`[positions]` and `[demand]` in a scenario file."""

import math
import re
from datetime import timedelta
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PlainValidator, model_validator

from isac_gym.reading.settings import (
    WHOLE_NUMBER_LABEL,
    Column,
    Source,
    Sources,
    TableSettings,
    TimeColumns,
    Word,
    source_digest,
)
from isac_gym.support.files import digest
from isac_gym.support.settings import Settings
from isac_gym.support.text import label

_UNITS = {
    1e-9: ("ns",),
    1e-6: ("us", "μs"),
    1e-3: ("ms", "millisecond", "milliseconds"),
    1.0: ("s", "sec", "secs", "second", "seconds"),
    60.0: ("min", "mins", "minute", "minutes", "m"),
    3600.0: ("h", "hr", "hour", "hours"),
    86400.0: ("d", "day", "days"),
}
SECONDS = {name: seconds for seconds, names in _UNITS.items() for name in names}


def seconds_in(duration: str) -> float:
    """Of text such as "5min", "0.5 s" or "1h 30min"; NaN for anything else."""
    term = r"([0-9]*[.,]?[0-9]+) ?([^\W\d]+) ?"
    if not re.fullmatch(f"(?:{term})+", label(duration)):
        return math.nan
    return sum(
        float(n.replace(",", ".")) * SECONDS.get(unit, math.nan) for n, unit in re.findall(term, label(duration))
    )


def _length(value: Any) -> float | str:
    if isinstance(value, timedelta):
        value = f"{value.total_seconds():.9f}s"
    if isinstance(value, str) and re.fullmatch(r"\s*[0-9]*\.?[0-9]+\s*", value):
        value = float(value)
    size = seconds_in(value) if isinstance(value, str) else value
    if not hasattr(size, "__float__") or not 1e-12 <= size < 1e30:
        raise ValueError(
            f'give a number above 0 in the units of the time column, or text such as "5min", not {value!r}.'
        )
    return value if isinstance(value, str) else float(value)


def _kinds(value: Any) -> tuple[str, ...]:
    kinds = value if isinstance(value, list | tuple) else [value]
    if not kinds or not all(isinstance(kind, str | int | float) and str(kind).strip() for kind in kinds):
        raise ValueError(f'give a list of labels, such as ["car", "bus"] or [1, 2], not {value!r}.')
    return tuple(re.sub(WHOLE_NUMBER_LABEL, r"\1", label(kind)) for kind in kinds)


Length = Annotated[Any, PlainValidator(_length)]
Kinds = Annotated[Any, PlainValidator(_kinds)]


class PositionColumns(Settings):
    time: TimeColumns = ("time",)
    id: Column = "id"
    kind: Column = "kind"
    x: Column = "x"
    y: Column = "y"


class PositionSettings(TableSettings):
    """A position log. From Python, `files` may be a DataFrame or hold some."""

    files: Sources
    window: Length
    snapshot_period: Length
    area_m2: float | None = Field(None, ge=1e-2, le=1e14)
    columns: PositionColumns = PositionColumns()
    device_kinds: Kinds = ("device",)
    target_kinds: Kinds = ("target",)
    metres_per_unit: float | None = Field(None, ge=1e-12, le=1e12)
    coordinates: Annotated[Literal["metres", "meters", "degrees"] | None, Word] = None
    time_unit: Annotated[Literal["ns", "us", "ms", "s", "min", "h", "d"] | None, Word] = None

    @model_validator(mode="after")
    def _check_agreement(self) -> Self:
        if both := set(self.device_kinds) & set(self.target_kinds):
            raise ValueError(f"device_kinds and target_kinds both list {min(both)!r}. Keep it in one.")
        if self.coordinates == "degrees" and self.metres_per_unit:
            raise ValueError('metres_per_unit does not apply to coordinates = "degrees". Remove one.')
        return self

    def fingerprint(self) -> str:
        return digest(self.essentials(exclude={"files"}), list(map(source_digest, self.files)))


class DemandSettings(TableSettings):
    """A load history. From Python, `file` may be a DataFrame."""

    file: Source
    time: TimeColumns = ("time",)
    value: Column = "value"

    def fingerprint(self) -> str:
        return digest(self.essentials(exclude={"file"}), source_digest(self.file))
