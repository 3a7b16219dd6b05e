"""Turns a name or a path into a Scenario."""

import re
import sys
from collections.abc import Iterable
from contextlib import redirect_stdout
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

from pydantic import ValidationError

from isac_gym.reading.settings import DATA_SUFFIXES
from isac_gym.scenarios import toml_text
from isac_gym.scenarios.schema import Scenario
from isac_gym.support.errors import InputError, suggest
from isac_gym.support.settings import Settings
from isac_gym.support.text import label
from isac_gym.twin.named_code import load_named

ScenarioChoice: TypeAlias = str | PathLike[str] | Scenario
ScenarioChoices: TypeAlias = ScenarioChoice | Iterable[ScenarioChoice]
S = TypeVar("S", bound=Settings)

_PLANNING = ("paper", "dense", "frequent-drift", "gradual-drift", "surge", "random")
REAL_SCENARIOS = ("auckland", "auckland-lockdown", "auckland-reopening", "auckland-holidays")
ADDED_DRIFT_SCENARIOS = ("auckland-doubled", "auckland-halved", "auckland-outwards")
ANY_TIME_SCENARIOS = (
    "paper-any-time",
    "frequent-drift-any-time",
    "auckland-lockdown-any-time",
    "auckland-reopening-any-time",
    "auckland-holidays-any-time",
    "auckland-doubled-any-time",
    "auckland-halved-any-time",
    "auckland-outwards-any-time",
)
"""Scenarios whose drifts begin at other windows for each seed, so that no timer can know when."""

_OTHER_SYNTHETIC = ("weekly", "events", "varied", "hotspots", "waypoint")
ANY_NETWORK = "any-network"
_BUILT_IN = (*_PLANNING, *_OTHER_SYNTHETIC, ANY_NETWORK, *REAL_SCENARIOS, *ADDED_DRIFT_SCENARIOS, *ANY_TIME_SCENARIOS)


def builtin_scenarios() -> list[str]:
    """The names of the scenarios on Planning's default leaderboard. `load_scenario` knows the other built-ins too."""
    return list(_PLANNING)


def is_built_in(choice: ScenarioChoice) -> bool:
    return isinstance(choice, str) and label(choice) in _BUILT_IN


def load_scenario(choice: ScenarioChoice) -> Scenario:
    """A built-in scenario by name, a TOML file, or "file.py:name" for a `Scenario` that your own file defines.

    Paths inside a TOML file are relative to that file. A Python file is run afresh each time.

    Example:
        >>> import isac_gym
        >>> isac_gym.load_scenario("paper").replace(network={"cells": 7}).network.cells
        7
    """
    if isinstance(choice, Scenario):
        return choice
    if not isinstance(choice, str | PathLike):
        raise InputError(f"A scenario is a name, a TOML path or a Scenario, not a {type(choice).__name__}.")
    if names_code(choice):
        return _defined_in_code(str(choice))
    path = Path(__file__).with_name(f"{label(str(choice))}.toml") if is_built_in(choice) else Path(choice).expanduser()
    if not path.is_file():
        known = [*_BUILT_IN, *map(str, sorted(path.parent.glob("*.toml")))]
        raise InputError(f"No built-in scenario or file is called {str(choice)!r}. {suggest(str(choice), known)}")
    if path.suffix == ".py":
        raise InputError(f"Name the Scenario in that file as well, as in {choice}:scenario.")
    if path.suffix.lower() in DATA_SUFFIXES:
        raise InputError(f"{path} is data, not a scenario. Name it under [positions] or [demand] in a .toml file.")
    return read_settings(Scenario, path, {"name": path.stem})


def names_code(choice: str | PathLike[str]) -> bool:
    """Whether a choice has the form "file.py:name"."""
    return str(choice).rpartition(":")[0].endswith(".py")


def _defined_in_code(text: str) -> Scenario:
    """The scenario that "file.py:name" refers to. If it has no name of its own, it takes its variable's."""
    with redirect_stdout(sys.stderr):
        found = load_named(text, "scenario", InputError)
    if not isinstance(found, Scenario):
        raise InputError(
            f"{text} is a {type(found).__name__}, not a Scenario. Name a variable that holds one, such as "
            'scenario = isac_gym.Scenario(points={"model": your_generator}).'
        )
    return found if "name" in found.model_fields_set else found.replace(name=text.rpartition(":")[2])


def several_choices(choices: ScenarioChoices) -> list[ScenarioChoice]:
    """One scenario or several, as a list."""
    several = [choices] if isinstance(choices, str | PathLike | Scenario) else list(choices)
    if not several:
        raise InputError("There is no scenario to play. Name at least one.")
    return several


def load_scenarios(choices: ScenarioChoices) -> list[Scenario]:
    """Load one scenario or several, as a list."""
    return [load_scenario(choice) for choice in several_choices(choices)]


def read_settings(schema: type[S], path: Path, defaults: dict[str, Any]) -> S:
    """Validate a TOML file. An error names the file, the line and the key."""
    text = toml_text.read_text(path)
    given = toml_text.parse(text, path)
    if not given:
        raise InputError(f"{path} holds no settings. Add at least one, such as a name.")
    missing = {key: value for key, value in defaults.items() if key not in map(label, given)}
    return validated(schema, {**missing, **given}, path, text)


def validated(schema: type[S], values: dict[str, Any], source: Path | str, text: str = "") -> S:
    """Validate `values` as settings of `schema`.

    An `InputError` names `source` and the key. It also names the line, if the file's `text` is given.
    """
    try:
        return schema.model_validate(
            values, context={"folder": source.absolute().parent} if isinstance(source, Path) else None
        )
    except ValidationError as error:
        raise InputError("\n".join(_explain(problem, source, text) for problem in error.errors()[:5])) from None


def _explain(problem: Any, source: Path | str, text: str) -> str:
    keys, message = problem["loc"], problem["msg"].removeprefix("Value error, ")
    if problem["type"] == "missing":
        message = "is required. Add it."
    elif problem["type"] in ("tuple_type", "model_type", "dict_type"):
        listed = "a list: [a, b], or [[double brackets]] round a table's name"
        message = f"should be {listed if problem['type'] == 'tuple_type' else 'a table of keys'}."
    elif problem["type"] != "value_error":
        message = f"{message.removeprefix('Input ')}, not {str(problem['input'])[:60]!r}."
    named = re.match(r"(?:unknown key )?'?([\w-]+)'?", message) if problem["type"] == "value_error" else None
    place = toml_text.locate(text, [*keys, *(named.groups() if named else ())])
    setting = ".".join(str(key) for key in keys if isinstance(key, str))
    return f"{source}{place}: {setting + ': ' if setting else ''}{message}"
