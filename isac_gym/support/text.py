"""Helpers that compare users' text, and show it and their settings safely in messages."""

import json
import unicodedata
from collections.abc import Iterable, Mapping


def printable(text: str, keep: str = "") -> str:
    """Text that is safe to show: control and direction characters, which could drive a terminal, are spelled out."""
    return "".join(
        ascii(character)[1:-1]
        if unicodedata.category(character) in ("Cc", "Cf", "Cs", "Zl", "Zp") and character not in keep
        else character
        for character in text
    )


def label(text: object) -> str:
    """The form in which headers and labels are compared: letter case and stray spaces do not count."""
    return " ".join(unicodedata.normalize("NFKC", str(text)).replace("\ufeff", "").split()).casefold()


def some_of(names: Iterable[object], most: int = 4) -> str:
    """The first few names in quotes, and how many more there are."""
    every = list(names)
    shown = ", ".join(repr(str(name)[:40]) for name in every[:most])
    return shown + f" and {len(every) - most:,} more" * (len(every) > most)


def value_text(value: object) -> str:
    """A setting's value as a user would write it, with all the digits that are not rounding error."""
    if isinstance(value, float):
        return f"{value:.12g}"
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def values_text(values: Mapping[str, object]) -> str:
    """Keys and their values, such as "network.cells = 7, world.swing = 0.3"."""
    return ", ".join(f"{key} = {value_text(value)}" for key, value in values.items())


def is_number(value: object) -> bool:
    """Whether a setting's value is an int or a float, and not a boolean."""
    return isinstance(value, int | float) and not isinstance(value, bool)
