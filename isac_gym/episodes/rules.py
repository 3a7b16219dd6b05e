"""A scenario's constants."""

from typing import NamedTuple

from isac_gym.episodes.actions import ActionRanges
from isac_gym.episodes.observations import ObservationScales
from isac_gym.network.parameters import Coefficients, Network
from isac_gym.network.service import Objective
from isac_gym.support.arrays import Floats


class Rules(NamedTuple):
    """A scenario's constants, the same for every seed and window.

    Attributes:
        task: the name of the task that these are the rules of.
        setup_windows: κ, the windows' rent that acquiring a resource costs.
    """

    network: Network
    objective: Objective
    actions: ActionRanges
    observations: ObservationScales
    task: str = "planning"
    setup_windows: float = 0.0

    @property
    def constants(self) -> tuple[Coefficients, Objective, Floats]:
        """What the kernels that score actions take."""
        return self.network.coefficients, self.objective, self.actions.bounds
