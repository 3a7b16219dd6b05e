"""The tables of a family: `[network]` and `[reward]` with ranges in place of numbers, and `[[load]]`."""

import zlib
from collections.abc import Callable, Sequence
from functools import cache
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import BeforeValidator, Field, TypeAdapter, ValidationError, create_model, model_validator

from isac_gym.support.settings import Settings
from isac_gym.world.generated.settings import PointSettings
from isac_gym.world.settings import Drift, Number, PerSeedNumber, WorldSettings

GeneratorOfKey = Callable[[str], np.random.Generator]
"""A function from a dotted key to the random generator for that key, within one draw."""

_MOST_DEVICES_PER_CELL = 1e6
_FAMILY_STREAM = 2  # `draw_schedule` and the points use 0 and 1


def generator_of_key(entropy: Sequence[int], attempt: int, key: str) -> np.random.Generator:
    """The random generator for one key in one attempt at a draw.

    Each key has its own, so that fixing one key leaves the other keys' draws as they were.
    """
    spawn_key = (_FAMILY_STREAM, attempt, zlib.crc32(key.encode()))
    return np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=spawn_key))


class TableWithRanges(Settings):
    """The base of a settings table in which at least one key holds a range.

    It has the keys of `table`, the class without ranges. Both ends of a range must be within that class's limits.
    """

    table: ClassVar[type[Settings]]

    @property
    def ranges(self) -> dict[str, PerSeedNumber]:
        return {key: value for key, value in self if isinstance(value, PerSeedNumber)}

    def draw(self, name: str, generator_of: GeneratorOfKey) -> dict[str, Any]:
        """Draw a value for each key that holds a range. `name` is this table's name in a scenario."""
        values = {}
        for key, number in self.ranges.items():
            field = self.table.model_fields[key]
            is_whole = field.annotation is int
            value = number.draw_unless_default(generator_of(f"{name}.{key}"), whole=is_whole)
            values[key] = field.default if value is None else value
        return values


def with_ranges(table: type[Settings], name: str, module: str) -> type[TableWithRanges]:
    """Make a class like `table` whose keys also take ranges.

    The caller must bind it to `name` in `module`, where pickle looks for it.
    """
    fields: dict[str, Any] = {
        key: (Annotated[Any, BeforeValidator(_number_or_range(table, key))], field.default)
        for key, field in table.model_fields.items()
    }
    made: type[TableWithRanges] = create_model(name, __base__=TableWithRanges, __module__=module, **fields)
    made.table = table
    made.later_keys = table.later_keys
    return made


def fixed_or_with_ranges(given: Any, ranges: type[TableWithRanges]) -> Any:
    """A table's settings: of the class `ranges` if any key holds a range, and otherwise of the usual class."""
    if isinstance(given, TableWithRanges):
        return given
    if isinstance(given, dict) and any(map(_is_range, given.values())):
        return ranges.model_validate(given)
    return ranges.table.model_validate(given)


def _is_range(value: Any) -> bool:
    return isinstance(value, dict | PerSeedNumber)


def _number_or_range(table: type[Settings], key: str) -> Callable[[Any], Any]:
    def checked(value: Any) -> Any:
        if not _is_range(value):
            return _checker(table, key).validate_python(value)
        number = PerSeedNumber.model_validate(value)
        for end in (*number.between, *([0.0] if number.zero_chance else [])):
            try:
                _checker(table, key).validate_python(end)
            except ValidationError as error:
                limit = error.errors()[0]["msg"].removeprefix("Input ")
                raise ValueError(f"this range can give {end:g}, but the value {limit}. Change the range.") from None
        return number

    return checked


@cache
def _checker(table: type[Settings], key: str) -> TypeAdapter[Any]:
    """Checks one value as the table would."""
    field = table.model_fields[key]
    annotation: Any = Annotated[field.annotation, *field.metadata, Field(allow_inf_nan=False)]
    return TypeAdapter(annotation)


class LoadKind(Settings):
    """`[[load]]`: one kind of synthetic load. A family's seeds take its kinds in turn.

    `world` and `drift` add to the scenario's own. Every range in them is drawn before the episode is made, so Z_ref
    and the twin are those of the drawn load.
    """

    name: str = Field(min_length=1, max_length=200)
    devices_per_cell: Number | None = Field(None, description="the mean; it sets the density for the drawn cells")
    world: WorldSettings = WorldSettings()
    drift: tuple[Drift, ...] = ()
    points: PointSettings | None = None

    @model_validator(mode="after")
    def _check_keys_apply(self) -> Self:
        if "windows" in self.world.changed_keys():
            raise ValueError("a family's episodes are equally long. Move world.windows to the scenario's [world].")
        if self.points and self.points.is_own:
            raise ValueError("a [[load]] takes only the built-in generators. Give yours as the scenario's [points].")
        if self.devices_per_cell is not None:
            self.devices_per_cell.check_within("devices_per_cell", 1e-9, _MOST_DEVICES_PER_CELL)
            self.devices_per_cell.check_has_default("devices_per_cell")
            if "device_density_per_km2" in (self.points or self.world).changed_keys():
                raise ValueError("devices_per_cell and device_density_per_km2 both set the size. Keep one.")
        return self
