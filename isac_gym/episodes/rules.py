"""A scenario's constants."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from isac_gym.episodes.actions import ActionRanges
from isac_gym.network.census import Censuses
from isac_gym.network.parameters import Coefficients, Network
from isac_gym.network.service import Objective
from isac_gym.support.arrays import Floats, Floats32
from isac_gym.twin.models import Parameters
from isac_gym.twin.twin import Trace


@dataclass(frozen=True)
class Observer:
    """Makes observations of an episode: none, until a task subclasses it. `typical` is the scenario's mean load."""

    typical: Parameters

    def observe(self, network: Network, trace: Trace, censuses: Censuses, history: int) -> Floats32:
        """A row before each played window and one after the last. Row k may use only `history + k` censuses."""
        return np.zeros((len(censuses) - history + 1, 0), np.float32)

    def to_physical(self, observation: Any) -> dict[str, float]:
        raise NotImplementedError("This task's Observer defines no to_physical().")


class Rules(NamedTuple):
    """A scenario's constants, the same for every seed and window, but for sites of different sizes: each has its own.

    Attributes:
        task: the task's name. It is empty, and the rules cannot be played, until a `Task` has filled in its part.
        setup_windows: κ, the windows' rent that acquiring a resource costs.
        task_class: makes any process that unpickles the rules import the task's module, and so register it.
    """

    network: Network
    objective: Objective
    actions: ActionRanges
    observations: Observer
    task: str = ""
    setup_windows: float = 0.0
    task_class: type | None = None

    @property
    def constants(self) -> tuple[Coefficients, Objective, Floats]:
        """What the kernels that score actions take."""
        return self.network.coefficients, self.objective, self.actions.bounds
