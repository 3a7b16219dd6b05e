"""The forecaster interface, the fast linear forecaster, and the look-up by name."""

from collections.abc import Callable
from typing import Protocol, TypeAlias

import numpy as np

from isac_gym.support.arrays import Floats
from isac_gym.support.errors import InputError, suggest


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


def forecaster_factory(choice: ForecasterChoice) -> Callable[[], Forecaster]:
    if callable(choice):
        return choice
    if not isinstance(choice, str) or choice not in FORECASTERS:
        raise InputError(f"Unknown forecaster {choice!r}. {suggest(str(choice), FORECASTERS)}")
    return FORECASTERS[choice]
