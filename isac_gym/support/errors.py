"""The error and the warning that users are meant to read."""

import difflib
import warnings
from collections.abc import Iterable


class InputError(ValueError):
    """Something the user gave cannot be used. The message names the cause and the fix."""


class DataNotice(UserWarning):
    """Says what was done to a user's data: rows ignored, gaps filled, windows skipped."""


def notify(notices: Iterable[str]) -> None:
    for notice in notices:
        warnings.warn(notice, DataNotice, stacklevel=3)


def suggest(given: str, choices: Iterable[str]) -> str:
    """A sentence offering the choice nearest to `given`, or all of them when none is near."""
    names = {choice.casefold(): choice for choice in choices}
    near = difflib.get_close_matches(given.casefold(), names, n=1, cutoff=0.55)
    if near:
        return f"Did you mean {names[near[0]]!r}?"
    return f"Choose from: {', '.join(list(names.values())[:40])}."


def describe(error: BaseException) -> str:
    """An exception as a short reason. Ours need no class name in front."""
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
