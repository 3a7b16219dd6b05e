"""The error and the warning that users are meant to read."""

import difflib
import os
import re
import traceback
import warnings
from collections import Counter
from collections.abc import Iterable

from isac_gym.support.text import printable, some_of


class InputError(ValueError):
    """Something the user gave cannot be used. The message names the cause and the fix."""


class DataNotice(UserWarning):
    """Says what was done to a user's data: rows ignored, gaps filled, windows skipped."""


def notify(notices: Iterable[str]) -> None:
    """Issue each notice as a `DataNotice` warning."""
    for notice in notices:
        warnings.warn(printable(notice), DataNotice, stacklevel=3)


def merged_notices(notices: Iterable[tuple[str, str]]) -> list[str]:
    """The texts of the notices, with similar ones merged into one.

    Each notice is a pair of an owner, which is the site or file that it names, and its text. Notices are similar if
    they differ only in their owner and their figures.
    """
    groups: dict[tuple[str, int], list[tuple[str, str]]] = {}
    seen: Counter[tuple[str, str]] = Counter()
    for owner, text in notices:
        form = re.sub(r"\d[\d,.]*( rows?\b)?", "0", text.replace(owner, "", 1))
        seen[owner, form] += 1
        groups.setdefault((form, seen[owner, form]), []).append((owner, text))
    merged = []
    for (_, text), *others in groups.values():
        names = [owner if len(owner) <= 40 else f"…{owner[-39:]}" for owner, _ in others]
        merged.append(f"{text} Likewise for {some_of(names)}." if others else text)
    return merged


def suggest(given: str, choices: Iterable[str]) -> str:
    """A sentence offering the choice nearest to `given`, or all of them when none is near."""
    names = {choice.casefold(): choice for choice in choices}
    near = difflib.get_close_matches(given.casefold(), names, n=1, cutoff=0.55)
    if near:
        return f"Did you mean {names[near[0]]!r}?"
    return f"Choose from: {', '.join(list(names.values())[:40])}."


def describe(error: BaseException) -> str:
    """An exception as a short reason. The class name comes first, unless it is an `InputError`."""
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"


def print_traceback_if_debugging() -> None:
    """Show the exception that is being handled, if `ISAC_GYM_DEBUG` is set. Otherwise users get only its reason."""
    if os.environ.get("ISAC_GYM_DEBUG"):
        traceback.print_exc()
