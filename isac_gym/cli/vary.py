"""Reads `--vary KEY=A,B,C`."""

import tomllib
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from isac_gym.support.errors import InputError


def read_vary(options: Sequence[str]) -> dict[str, list[Any]]:
    """Each key's values. They are written as in a scenario file, but text needs no quotes."""
    vary: dict[str, list[Any]] = {}
    for option in options:
        key, equals, values = (part.strip() for part in option.partition("="))
        if not (key and equals):
            raise InputError(f"--vary {option} needs a key and its values, as in --vary network.cells=3,7.")
        if key in vary:
            raise InputError(f"--vary names {key} twice. List all its values at once: {key}=A,B,C.")
        vary[key] = _values(key, values)
    return vary


def _values(key: str, text: str) -> list[Any]:
    with suppress(tomllib.TOMLDecodeError):
        return list(_toml_value(f"[{text}]"))
    words = [word.strip() for word in text.split(",")]
    if not all(words) or any(mark in text for mark in "[]{}"):
        raise InputError(f"Cannot read {text!r} as values of {key}. Separate them by commas, as in 3,7 or [50],[100].")
    return [_value(word) for word in words]


def _value(word: str) -> Any:
    with suppress(tomllib.TOMLDecodeError):
        return _toml_value(word.lower() if word.lower() in ("true", "false") else word)
    with suppress(ValueError):
        return float(word)  # such as .5
    return word


def _toml_value(text: str) -> Any:
    return tomllib.loads(f"value = {text}")["value"]
