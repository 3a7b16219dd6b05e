"""The forecaster interface, the fast linear forecaster, and the look-up by name."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Protocol, TypeAlias

import numpy as np

from isac_gym.support import sources
from isac_gym.support.arrays import Floats
from isac_gym.support.errors import InputError, describe
from isac_gym.support.seeding import seeded_globals
from isac_gym.twin.named_code import TwinError, check_name, load_named


class Forecaster(Protocol):
    """Predicts one parameter's next value from its last K0, all standardised by the twin.

    The twin calls `fit` once on history. After a drift it calls `fit` on a deep copy of the result, with the few
    examples since then, so a forecaster should refine what it knows rather than start over.
    """

    def fit(self, inputs: Floats, targets: Floats, /) -> object:
        """Learn from inputs of shape (examples, K0), oldest first, and targets of shape (examples,)."""

    def predict(self, inputs: Floats, /) -> Floats:
        """One prediction per row of `inputs`, each from its own row alone."""


ForecasterChoice: TypeAlias = str | Callable[[], Forecaster]


class LinearForecaster:
    """Ridge autoregression. Each fit is pulled towards the last, so a few examples cannot derail it."""

    def __init__(self, ridge: float = 1.0) -> None:
        self.ridge = ridge
        self.weights: Floats | None = None

    def fit(self, inputs: Floats, targets: Floats) -> None:
        design = np.column_stack([inputs, np.ones(len(inputs))])
        prior = np.zeros(design.shape[1]) if self.weights is None else self.weights
        gram = design.T @ design + self.ridge * np.eye(len(prior))
        self.weights = prior + np.linalg.solve(gram, design.T @ (targets - design @ prior))

    def predict(self, inputs: Floats) -> Floats:
        if self.weights is None:
            raise RuntimeError("Call fit() before predict().")
        return (inputs * self.weights[:-1]).sum(axis=1) + self.weights[-1]


def _lstm_forecaster() -> Forecaster:
    from isac_gym.twin.lstm import LstmForecaster  # loads torch

    return LstmForecaster()


FORECASTERS: dict[str, Callable[[], Forecaster]] = {"lstm": _lstm_forecaster, "linear": LinearForecaster}


def is_built_in_forecaster(choice: ForecasterChoice) -> bool:
    return isinstance(choice, str) and choice in FORECASTERS


def forecaster_factory(choice: ForecasterChoice) -> Callable[[], Forecaster]:
    """The class or factory behind a name, "module:Class" or "file.py:Class". No forecaster is made yet."""
    if callable(choice):
        return choice
    if not isinstance(choice, str):
        raise InputError(f"Unknown forecaster {choice!r}. Give a name, or a class with fit and predict.")
    check_name(choice, "forecaster", FORECASTERS)
    if choice in FORECASTERS:
        return FORECASTERS[choice]
    found = load_named(choice, "forecaster")
    has_methods = all(callable(getattr(found, method, None)) for method in ("fit", "predict"))
    if not callable(found) or (isinstance(found, type) and not has_methods):
        raise TwinError(f"{choice} is not a forecaster. Name a class with fit(inputs, targets) and predict(inputs).")
    return found  # type: ignore[no-any-return]


@contextmanager
def running_forecaster(choice: ForecasterChoice, seed: int) -> Iterator[None]:
    """A context for a user's named forecaster: the global random generators are seeded, and its errors name it."""
    if not isinstance(choice, str) or choice in FORECASTERS:
        yield
        return
    try:
        with seeded_globals(seed % 2**32, sources.is_installed):
            yield
    except TwinError:
        raise
    except (Exception, SystemExit) as error:
        raise TwinError(f"The forecaster {choice} failed: {describe(error)}") from error
