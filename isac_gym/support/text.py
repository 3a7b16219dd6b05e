"""Keeps users' text as text wherever it is shown."""

import unicodedata
from collections.abc import Iterable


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
