"""Checks the `options` of an env's `reset`."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np

from isac_gym.support.errors import InputError, suggest


def checked_options(options: Any, *further_keys: str) -> Mapping[str, Any]:
    if options is None:
        return {}
    if not isinstance(options, Mapping):
        raise InputError(f'options is a dict, such as {{"world": 3, "window": 201}}, not {type(options).__name__}.')
    keys = ("world", "window", *further_keys)
    for key in options:
        if key not in keys:
            raise InputError(f"Unknown reset option {key!r}. {suggest(str(key), keys)}")
    return options


def whole_option(name: str, value: Any, lowest: int, highest: int) -> int | None:
    """A reset option as an int from `lowest` to `highest`, or None if it was not given."""
    if value is not None and (
        not isinstance(value, Integral) or isinstance(value, bool) or not lowest <= int(value) <= highest
    ):
        raise InputError(f"The reset option {name!r} must be a whole number from {lowest} to {highest}, not {value!r}.")
    return None if value is None else int(value)


def world_option(value: Any) -> int | None:
    return whole_option("world", value, 0, 2**63 - 1)


def for_each_env(name: str, value: Any, envs: int) -> list[Any]:
    """A vector env's reset option as a list with an entry per env. A single value is repeated."""
    if not isinstance(value, list | tuple | range) and not np.ndim(value):
        return [value] * envs
    if len(value) != envs:
        raise InputError(f"The reset option {name!r} must be one number, or a list of {envs}, not of {len(value)}.")
    return list(value)
