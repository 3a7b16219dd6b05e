"""Gives a seed to detectors that would draw one from the operating system, so that their episodes repeat."""

import inspect
import random
from collections.abc import Callable, Iterator
from contextlib import suppress
from types import ModuleType
from typing import Any

import numpy as np

_DEEPEST_PART = 3  # such as a detector in a list in a wrapper
_SEEDS_APART = 2**24  # between the parts of one detector, so that they do not get the seeds of other episodes


def wants_seed(factory: Callable[..., Any]) -> bool:
    """Whether a class or factory takes a `seed` that defaults to None."""
    with suppress(KeyError, TypeError, ValueError):
        return inspect.signature(factory).parameters["seed"].default is None
    return False


def seed_unseeded_parts(detector: object, seed: int) -> None:
    """Seed the detector, and each detector that it holds, if its attribute `seed` is None."""
    unseeded = [part for part in _parts(detector, _DEEPEST_PART) if _is_unseeded_detector(part)]
    for number, part in enumerate(unseeded):
        _reseed(part, (seed + number * _SEEDS_APART) % 2**32)


def _parts(holder: Any, depth: int) -> Iterator[Any]:
    """An object, and then what its attributes, lists and dicts hold."""
    if isinstance(holder, type | ModuleType):
        return
    yield holder
    if depth == 0:
        return
    members = holder if isinstance(holder, dict) else getattr(holder, "__dict__", {})
    for member in list(holder if isinstance(holder, list | tuple) else members.values()):
        yield from _parts(member, depth - 1)


def _is_unseeded_detector(part: object) -> bool:
    """Whether an object looks like a detector, and has a `seed` of None.

    Other objects with a `seed`, such as a program's settings, are not ours to change.
    """
    return getattr(part, "__dict__", {}).get("seed", 0) is None and hasattr(part, "update")


def _reseed(part: Any, seed: int) -> None:
    """Make an object draw as if it had been given this seed."""
    attributes = vars(part)
    if type(part).__module__.startswith("river."):  # some of these have drawn numbers in their constructor
        attributes.update(vars(part.clone({"seed": seed})))
        return
    attributes["seed"] = seed
    for name, value in attributes.items():
        if isinstance(value, np.random.Generator):
            attributes[name] = np.random.default_rng(seed)
        elif isinstance(value, random.Random | np.random.RandomState):
            value.seed(seed)
