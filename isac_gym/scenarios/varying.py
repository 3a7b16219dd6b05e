"""Changes a scenario by dotted keys, such as `network.cpu_price` or `drift.0.when.count`."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, get_args

from isac_gym.scenarios.loading import validated
from isac_gym.scenarios.schema import SOURCES, Scenario
from isac_gym.support.errors import InputError, suggest
from isac_gym.support.settings import Settings
from isac_gym.world.settings import Drift, DriftChange, DriftTiming

_DESCRIPTIVE = ("format", "name", "description")
# Keys that are alternatives to each other. Setting a key of the first set removes the table's earlier keys of the
# second set.
_ALTERNATIVES: dict[type[Settings], tuple[set[str], set[str]]] = {
    DriftTiming: ({"at", "count", "random"}, {"at", "count", "random", "between"}),
    DriftChange: ({"to", "factor"}, {"to", "factor"}),
}


def check_key(scenario: Scenario, key: str, other_keys: Sequence[str] = ()) -> None:
    """Refuse a key that this scenario cannot take, and suggest the nearest. `other_keys` may be suggested too."""
    table, *rest = key.split(".")
    if table in _DESCRIPTIVE:
        raise InputError(f"{table} changes nothing that is played. Vary a setting, such as network.cpu_price.")
    if table in SOURCES and rest and getattr(scenario, table) is None:
        raise InputError(f"{key} does not apply to {scenario.name}, which has no [{table}]. Choose another scenario.")
    if table == "load" and rest:
        raise InputError(f"{key} cannot be varied by itself. Vary load, with a list of [[load]] tables for each value.")
    drifts = len(scenario.drift)
    if table == "drift" and rest and rest[0].isdecimal() and int(rest[0]) >= drifts:
        raise InputError(f"{key} does not apply to {scenario.name}, which has {drifts} drift(s), numbered from 0.")
    known = [*(name for name in _keys(Scenario, drifts) if name not in _DESCRIPTIVE), *other_keys]
    if key not in known:
        raise InputError(f"Unknown key {key!r}. {_nearest(key, known)}")


def varied(scenario: Scenario, values: Mapping[str, Any], source: str) -> Scenario:
    """The scenario with each dotted key set to its value. A value that is a table changes only the keys it holds.

    All keys are set before the scenario is checked. An error begins with `source`.
    """
    changes: dict[str, Any] = {}
    for key, value in values.items():
        *tables, name = key.split(".")
        place = changes
        for table in tables:
            place = place.setdefault(table, {})
        place[name] = value
    return validated(Scenario, _changed(scenario, changes), source)


def _changed(current: Any, change: Any) -> Any:
    if not isinstance(change, Mapping):
        return change
    if _numbers_drifts(current, change):
        return [_changed(item, change.get(str(number), item)) for number, item in enumerate(current)]
    if not isinstance(current, Settings):
        return dict(change)
    choices, replaced = _ALTERNATIVES.get(type(current), (set(), set()))
    kept = current.model_fields_set - replaced if choices & change.keys() else current.model_fields_set
    values = {name: getattr(current, name) for name in kept}
    return values | {name: _changed(getattr(current, str(name), None), each) for name, each in change.items()}


def _numbers_drifts(current: Any, change: Mapping[str, Any]) -> bool:
    """Whether `current` is a scenario's drifts, and the change's keys are numbers of some of them."""
    are_drifts = isinstance(current, tuple) and len(current) > 0 and isinstance(current[0], Drift)
    return are_drifts and set(change) <= set(map(str, range(len(current))))


def _keys(schema: type[Settings], drifts: int) -> Iterator[str]:
    """Every dotted key within a table, those of whole tables included."""
    for name, field in schema.model_fields.items():
        yield name
        inner = _table_in(field.annotation)
        if inner is None or name == "load":
            continue
        prefixes = [f"{name}.{number}" for number in range(drifts)] if name == "drift" else [name]
        for prefix in prefixes:
            if prefix != name:
                yield prefix
            yield from (f"{prefix}.{key}" for key in _keys(inner, drifts))


def _table_in(annotation: Any) -> type[Settings] | None:
    """The kind of table that an annotation holds, even if it is optional or in a tuple."""
    if isinstance(annotation, type) and issubclass(annotation, Settings):
        return annotation
    return next(filter(None, map(_table_in, get_args(annotation))), None)


def _nearest(key: str, known: Sequence[str]) -> str:
    """A sentence that suggests the known key nearest to `key`.

    A known key with the same last parts is preferred, since the table's name may be missing or wrong.
    """
    parts = key.split(".")
    for first in range(len(parts)):
        ending = "." + ".".join(parts[first:])
        if matches := [name for name in known if name.endswith(ending)]:
            return f"Did you mean {matches[0]!r}?"
    return suggest(key, known)
