"""Draws one scenario from a family, whose seeds each have a network of their own."""

from functools import partial
from typing import Any, NamedTuple, TypeVar

from isac_gym.scenarios.loading import validated
from isac_gym.scenarios.ranges import GeneratorOfKey, LoadKind, TableWithRanges, generator_of_key
from isac_gym.scenarios.schema import Scenario
from isac_gym.support.settings import Settings
from isac_gym.world.base import WorldId
from isac_gym.world.schedule import M2_PER_KM2
from isac_gym.world.settings import PerSeedNumber, fixed
from isac_gym.world.synthetic import entropy_of

S = TypeVar("S", bound=Settings)
LOAD_NAME, DEVICES_PER_CELL = "load.name", "load.devices_per_cell"


class Draw(NamedTuple):
    """One seed's scenario in a family.

    Attributes:
        scenario: it has no range left in `[network]` or `[reward]`, and no `[[load]]`.
        values: what was drawn, by dotted key.
    """

    scenario: Scenario
    values: dict[str, Any]


def draw_from(family: Scenario, world_id: WorldId, attempt: int = 0) -> Draw:
    """A seed's draw, or an `InputError` if the values drawn do not fit together. Each `attempt` gives other values."""
    generator_of = partial(generator_of_key, entropy_of(world_id, family.world.stream), attempt)
    settings = family.given_values()
    values: dict[str, Any] = {}
    for name in ("network", "reward"):
        table = getattr(family, name)
        if isinstance(table, TableWithRanges):
            drawn = table.draw(name, generator_of)
            settings[name] = table.given_values() | drawn
            values |= {f"{name}.{key}": value for key, value in drawn.items()}
    scenario = validated(Scenario, settings, family.name)
    if not family.load:
        return Draw(scenario, values)

    load = family.load[world_id.seed % len(family.load)]
    values[LOAD_NAME] = load.name
    load = _without_ranges(load, "load", generator_of, values)
    return Draw(validated(Scenario, scenario.settings_with(_sized(load, scenario)), family.name), values)


def _without_ranges(settings: S, name: str, generator_of: GeneratorOfKey, values: dict[str, Any]) -> S:
    """The settings with a number drawn for each range in them, at any depth. The numbers are added to `values`."""
    changes: dict[str, Any] = {}
    for key, value in settings:
        dotted = f"{name}.{key}"
        if isinstance(value, PerSeedNumber):
            if value.varies:
                values[dotted] = value.draw(generator_of(dotted))
                changes[key] = fixed(values[dotted])
        elif isinstance(value, Settings):
            changes[key] = _without_ranges(value, dotted, generator_of, values)
        elif key == "drift":
            changes[key] = tuple(
                _without_ranges(drift, f"{dotted}.{number}", generator_of, values) for number, drift in enumerate(value)
            )
    return settings.model_copy(update=changes)


def _sized(load: LoadKind, scenario: Scenario) -> LoadKind:
    """The load with the device density that gives its `devices_per_cell` in the scenario's cells."""
    if load.devices_per_cell is None:
        return load
    density = load.devices_per_cell.low / scenario.fixed_network.cell_area_m2 * M2_PER_KM2
    table = "points" if load.points else "world"
    return load.replace(devices_per_cell=None, **{table: {"device_density_per_km2": density}})
