"""Finds a drift detector from its name, class or instance, and makes a new one for each parameter."""

import copy
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from itertools import count
from typing import Any, TypeAlias

from isac_gym.support import sources
from isac_gym.support.errors import describe
from isac_gym.support.own_functions import name_of
from isac_gym.support.seeding import seeded_globals
from isac_gym.twin.cusum import CusumDetector
from isac_gym.twin.detector_seeds import seed_unseeded_parts, wants_seed
from isac_gym.twin.drift import Detector, DetectorError, NeverDetector, PaperDetector
from isac_gym.twin.named_code import check_name, load_named

DetectorFactory: TypeAlias = Callable[[], Detector]
DetectorChoice: TypeAlias = str | DetectorFactory

PAPER = "paper"
DETECTORS: dict[str, DetectorFactory] = {PAPER: PaperDetector, "cusum": CusumDetector, "never": NeverDetector}


def is_built_in(choice: DetectorChoice) -> bool:
    return isinstance(choice, str) and choice in DETECTORS


def find_detector(choice: DetectorChoice) -> DetectorFactory:
    """The class or factory behind a name, "module:Class" or "file.py:Class". No detector is made yet."""
    found: Any = choice
    if isinstance(choice, str):
        check_name(choice, "detector", DETECTORS)
        found = DETECTORS[choice] if choice in DETECTORS else load_named(choice, "detector")
    if isinstance(found, type):
        _check_update(found, found.__name__)
    elif hasattr(found, "update") and hasattr(found, "drift_detected"):
        return lambda: copy.deepcopy(found)  # an object stands for copies of itself
    elif not callable(found):
        raise DetectorError(
            f"A {type(found).__name__} is not a detector. Give a name, or a class with update(x) and drift_detected."
        )
    return found  # type: ignore[no-any-return]


@contextmanager
def making_detectors(choice: DetectorChoice, seed: int) -> Iterator[DetectorFactory]:
    """Yield a function that makes a new detector at each call, for the episode of this seed.

    So that episodes repeat, a user's detector runs with the global random generators seeded. If its `seed` is
    None, as an argument's default or as an attribute, it is given one. river's KSWIN is such a detector.
    """
    factory, name = find_detector(choice), name_of(choice)
    seeds = count(4 * (seed % 2**30))
    takes_seed = wants_seed(factory)
    made: list[Detector] = []

    def make() -> Detector:
        own_seed = next(seeds)
        try:
            detector = factory(seed=own_seed) if takes_seed else factory()  # type: ignore[call-arg]
            seed_unseeded_parts(detector, own_seed)
        except (Exception, SystemExit) as error:
            raise DetectorError(f"The detector {name} could not be made: {describe(error)}") from error
        _check_update(detector, name)
        if any(detector is earlier for earlier in made):
            raise DetectorError(f"{name} returns the same detector each time. Each parameter needs a new one.")
        made.append(detector)
        return detector

    with nullcontext() if is_built_in(choice) else seeded_globals(seed % 2**32, sources.is_installed):
        yield make


def _check_update(detector: Any, name: str) -> None:
    if not callable(getattr(detector, "update", None)):
        raise DetectorError(
            f"The detector {name} has no update(x). Add that method, and have it set drift_detected to True or False."
        )
    if _takes_binary_errors(detector.update):
        raise DetectorError(
            f"The detector {name} is for a classifier's errors, which are 0 or 1. Here x is a forecast's signed "
            "relative error, (forecast − estimate)/estimate. Use a detector for real numbers, such as "
            "river.drift:PageHinkley, or subclass this one so that update(x) passes on abs(x) > 0.15."
        )


def _takes_binary_errors(update: Callable[..., Any]) -> bool:
    """Whether an `update` takes errors of 0 or 1: `x` is annotated as a bool, or it is of river's binary detectors."""
    if getattr(update, "__annotations__", {}).get("x") in (bool, "bool"):
        return True
    return str(getattr(update, "__module__", "")).startswith("river.drift.binary")
