"""A sweep's grid: the values of one or two keys, and the scenarios and twins that they give."""

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from datetime import date, time
from itertools import islice, product
from os import PathLike
from types import FunctionType
from typing import Any, NamedTuple

import numpy as np

from isac_gym.episodes.builder import EpisodeBuilder
from isac_gym.episodes.rules import checked_level
from isac_gym.evaluation.choosing import open_builders
from isac_gym.evaluation.runs import TARGET
from isac_gym.scenarios.schema import Scenario
from isac_gym.scenarios.varying import check_key, varied
from isac_gym.support.errors import InputError
from isac_gym.support.own_functions import name_of
from isac_gym.support.settings import Settings
from isac_gym.support.text import label, values_text
from isac_gym.twin.choices import TwinChoices

MOST_POINTS = 1000
TWIN_KEYS = ("forecaster", "detector")
LEVEL_KEY = "satisfaction"
_OUTSIDE_SCENARIO = (*TWIN_KEYS, LEVEL_KEY)
_EXAMPLE = '{"network.cpu_price": [0.001, 0.01]}'


class _Value(NamedTuple):
    """One value of a key, and how results show it."""

    given: Any
    shown: Any


class GridPoint(NamedTuple):
    """One value of each key, as results show it, and each scenario with those values."""

    values: dict[str, Any]
    builders: list[EpisodeBuilder]


class _Setup(NamedTuple):
    """All that a `GridPoint` is made from."""

    values: dict[str, Any]
    scenarios: list[Scenario]
    twin: TwinChoices
    level: float | None


def grid_points(
    scenarios: Sequence[Scenario], vary: Any, twin: TwinChoices, level: float | None = None
) -> list[GridPoint]:
    """A grid point for each combination of values, with the second key changing fastest.

    Every combination is checked before any data is read. `twin` holds the forecaster and the detector, and `level` is
    the service level, unless those are varied.
    """
    axes = _axes(vary)
    for key, scenario in product(axes, scenarios):
        if key not in _OUTSIDE_SCENARIO:
            check_key(scenario, key, _OUTSIDE_SCENARIO)
    if math.prod(map(len, axes.values())) * len(scenarios) > MOST_POINTS:
        raise _too_many_error()
    combinations = [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]
    setups = [_checked(scenarios, combination, twin, level) for combination in combinations]  # before any data is read
    return list(map(_opened, setups))


def _checked(
    scenarios: Sequence[Scenario], combination: Mapping[str, _Value], twin: TwinChoices, level: float | None
) -> _Setup:
    shown = {TARGET if key == LEVEL_KEY else key: value.shown for key, value in combination.items()}
    settings = {key: value.given for key, value in combination.items() if key not in _OUTSIDE_SCENARIO}
    forecaster, detector = (combination[key].given if key in combination else getattr(twin, key) for key in TWIN_KEYS)
    own = [varied(scenario, settings, f"{scenario.name} at {values_text(shown)}") for scenario in scenarios]
    own_level = combination[LEVEL_KEY].given if LEVEL_KEY in combination else level
    return _Setup(shown, own, TwinChoices(forecaster, detector, load_code=False), own_level)


def _opened(setup: _Setup) -> GridPoint:
    try:
        return GridPoint(setup.values, open_builders(setup.scenarios, setup.twin, setup.level))
    except InputError as error:
        raise InputError(f"At {values_text(setup.values)}: {error}") from error


def _axes(vary: Any) -> dict[str, list[_Value]]:
    if not isinstance(vary, Mapping) or not 1 <= len(vary) <= 2:
        raise InputError(f"A sweep varies one or two keys. Give a dict such as {_EXAMPLE}, or --vary KEY=A,B,C.")
    keys = [label(key) for key in vary]
    shorter, longer = min(keys, key=len), max(reversed(keys), key=len)
    if len(keys) == 2 and f"{longer}.".startswith(f"{shorter}."):
        raise InputError(f"{shorter} and {longer} set the same thing. Vary one of them.")
    return {key: _values(key, given) for key, given in zip(keys, vary.values(), strict=True)}


def _values(key: str, given: Any) -> list[_Value]:
    """A key's values, from a list of them or from a dict of them by name."""
    if isinstance(given, str | bytes) or not isinstance(given, Iterable) or getattr(given, "ndim", 1) == 0:
        raise InputError(f"The values of {key} must be a list, as in {_EXAMPLE}, not {given!r}.")
    listed = list(islice(given.values() if isinstance(given, Mapping) else given, MOST_POINTS + 1))
    if len(listed) > MOST_POINTS:
        raise _too_many_error()
    if not listed:
        raise InputError(f"{key} has no value. List at least one.")
    if key == LEVEL_KEY:  # rows hold a level as a number, even if a dict names it
        given = listed = [checked_level(value) for value in listed]
    elif key not in TWIN_KEYS:
        listed = [_without_numpy(value) for value in listed]
    shown = list(map(str, given)) if isinstance(given, Mapping) else [_shown(key, value) for value in listed]
    for place, value in enumerate(shown):
        if value in shown[:place]:
            raise InputError(f"{key} has the value {value!r} twice. Remove one, or pass a dict that names each.")
    return [_Value(*pair) for pair in zip(listed, shown, strict=True)]


def _without_numpy(value: Any) -> Any:
    """The value with NumPy's numbers and arrays turned into Python's numbers and lists, which every setting takes."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: _without_numpy(item) for key, item in value.items()}
    return [_without_numpy(item) for item in value] if isinstance(value, list | tuple) else value


def _shown(key: str, value: Any) -> Any:
    """A value as results.json holds it. A forecaster or detector is shown by its name."""
    if key in TWIN_KEYS:
        return name_of(value)

    def stand_in(item: Any) -> Any:
        if isinstance(item, Settings):
            return item.model_dump(mode="json", exclude_unset=True)
        if isinstance(item, PathLike | date | time):
            return str(item)
        if isinstance(item, FunctionType):
            return name_of(item)
        raise InputError(f"A {type(item).__name__} as a value of {key} needs a name. Pass a dict of values by name.")

    return json.loads(json.dumps(value, default=stand_in))


def _too_many_error() -> InputError:
    return InputError(
        f"A sweep plays at most {MOST_POINTS:,} points at once, counting each scenario at each combination of values. "
        "List fewer values, or split the sweep."
    )
