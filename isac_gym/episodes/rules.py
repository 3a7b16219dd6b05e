"""A scenario's constants."""

from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from isac_gym.episodes.actions import ActionRanges
from isac_gym.network.census import Censuses
from isac_gym.network.parameters import Coefficients, Network
from isac_gym.network.service import Objective
from isac_gym.support.arrays import Floats, Floats32
from isac_gym.support.errors import InputError
from isac_gym.twin.models import Parameters
from isac_gym.twin.twin import Trace


@dataclass(frozen=True)
class Observer:
    """The base of what makes a task's observations. This class itself observes nothing.

    `typical` is the scenario's mean load.
    """

    typical: Parameters

    def observe(self, network: Network, trace: Trace, censuses: Censuses, history: int) -> Floats32:
        """A row before each played window and one after the last. Row k may use only `history + k` censuses."""
        return np.zeros((len(censuses) - history + 1, 0), np.float32)

    def to_physical(self, observation: Any) -> dict[str, float]:
        raise NotImplementedError("This task's Observer defines no to_physical().")


class Rules(NamedTuple):
    """A scenario's constants, which are the same for every window and usually for every seed.

    Sites of different sizes each have their own rules, and so does each seed's draw in a family.

    Attributes:
        task: the task's name. It is empty, and the rules cannot be played, until a `Task` has filled in its part.
        setup_windows: κ, the cost of acquiring a resource, in windows of its rent.
        task_class: the task's class. A process that unpickles the rules imports its module, and so registers it.
        satisfaction: the service level that plans are to meet on average, or None if they are judged by reward.
        reference_is_given: whether the scenario sets Z_ref, which otherwise follows from its network and load.
    """

    network: Network
    objective: Objective
    actions: ActionRanges
    observations: Observer
    task: str = ""
    setup_windows: float = 0.0
    task_class: type | None = None
    satisfaction: float | None = None
    reference_is_given: bool = False

    @property
    def constants(self) -> tuple[Coefficients, Objective, Floats]:
        """What the kernels that score actions take."""
        return self.network.coefficients, self.objective, self.actions.bounds


def checked_level(satisfaction: Any) -> float:
    """A service level as a float, or an error if it is not a share above 0 and below 1."""
    if not isinstance(satisfaction, Real) or isinstance(satisfaction, bool) or not float(satisfaction) > 0:
        raise InputError(f"satisfaction must be a share above 0 and below 1, such as 0.99, not {satisfaction!r}.")
    if satisfaction == 1:
        raise InputError(
            "satisfaction=1 allows no shortfall, and demand is random, so no plan can be sure to reach it. Ask for "
            "less, such as 0.999."
        )
    if float(satisfaction) > 1:
        raise InputError(
            f"No plan can reach satisfaction={satisfaction}, which is a share of the demand. For 99%, give 0.99."
        )
    return float(str(satisfaction)) if isinstance(satisfaction, np.floating) else float(satisfaction)
