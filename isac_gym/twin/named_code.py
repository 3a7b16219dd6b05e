"""Loads a user's forecaster, detector or scenario that is named as "module:Class" or "file.py:Class"."""

import pkgutil
import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

from isac_gym.support import sources
from isac_gym.support.errors import InputError, describe, suggest


class TwinError(InputError):
    """The twin's forecaster or detector could not be loaded or made, or failed in an episode."""


def check_name(text: str, kind: str, built_in: Collection[str]) -> None:
    """Refuse a name that is not built in, and is neither a module's nor an existing file's. No code is run.

    `kind` is "forecaster" or "detector".
    """
    if text in built_in:
        return
    place = text.rpartition(":")[0]
    if text.endswith(".py"):
        raise InputError(f"Name the class as well: {text}:My{kind.title()}.")
    if place.endswith(".py"):
        if not Path(place).expanduser().is_file():
            raise InputError(f"There is no file {place!r}. Check the path in {text!r}.")
    elif not re.fullmatch(r"\w+(\.\w+)*:[\w.]+", text):
        raise InputError(
            f"Unknown {kind} {text!r}. {suggest(text, built_in)} A {kind} can also be module:Class or file.py:Class."
        )


def load_named(text: str, kind: str, failure: type[InputError] = TwinError) -> Any:
    """The object that "module:name" or "file.py:name" refers to. A file is run afresh. Errors become `failure`."""
    place, _, attribute = text.rpartition(":")
    try:
        if place.endswith(".py"):
            return sources.defined_in(Path(place).expanduser().resolve(), attribute)
        return pkgutil.resolve_name(text)
    except (Exception, SystemExit) as error:
        is_missing = isinstance(error, ImportError) and not place.endswith(".py")
        hint = " Install the module, or name its file as file.py:Class." if is_missing else ""
        raise failure(f"The {kind} {text} could not be loaded ({describe(error)}).{hint}") from error


def portable(choice: Any, kind: str) -> Any:
    """The same forecaster or detector, in a form that means the same in another process or working folder."""
    if not isinstance(choice, str) or ":" not in choice:
        return choice
    place, _, attribute = choice.rpartition(":")
    if place.endswith(".py"):
        return f"{Path(place).expanduser().resolve()}:{attribute}"
    return load_named(choice, kind) if sources.is_only_in_memory(place) else choice
