"""The cheapest plan that is expected to deliver a given satisfaction."""

from numbers import Real

import numpy as np

from isac_gym.baselines.provisioning.candidates import Candidates
from isac_gym.baselines.provisioning.expected_demand import with_holding
from isac_gym.episodes.briefing import Briefing
from isac_gym.network.plan import Plan
from isac_gym.support.errors import InputError

MOST_SATISFACTION = 0.999  # the forecast says too little about rarer windows
_MOST_DOUBLINGS = 3


class SatisfactionPlanner:
    """Plays the cheapest plan that is expected to deliver `satisfaction` in the coming window.

    The expectation is over the twin's forecast, so the satisfaction is met on average and not in every window.

    Args:
        with_setup: count κ × set-up from what is held as part of the cost.
    """

    def __init__(self, satisfaction: float, with_setup: bool = True) -> None:
        if not isinstance(satisfaction, float | Real) or not 0 < satisfaction <= MOST_SATISFACTION:
            raise InputError(
                f"satisfaction must be above 0 and at most {MOST_SATISFACTION}, such as 0.99, not {satisfaction!r}."
            )
        self.satisfaction, self.with_setup = float(satisfaction), with_setup

    def plan(self, briefing: Briefing) -> Plan:
        return self.plan_and_promise(briefing)[0]

    def plan_and_promise(self, briefing: Briefing) -> tuple[Plan, float]:
        """The plan and its expected satisfaction, which falls short only if no candidate reaches what was asked."""
        candidates = Candidates.of(with_holding(briefing), briefing.ahead)  # the scenario's weight plays no part
        table, worth = candidates.table, candidates.worth
        costs = [
            rents + self.with_setup * setups for rents, setups in zip(candidates.rents, candidates.setups, strict=True)
        ]
        wanted = 2 * self.satisfaction - (table.sensing - table.slot_cost)
        total = np.interp(wanted, np.maximum.accumulate(table.comm), costs[0]) + costs[1][:, None] + costs[2]
        total += 1e6 * worth * np.maximum(wanted - table.comm[-1], 0)
        bands, capacity = map(int, np.unravel_index(total.argmin(), total.shape))

        # With the slots settled, the subcarriers can be counted exactly.
        for room in 1.5 * 2.0 ** np.arange(_MOST_DOUBLINGS + 1):
            subcarriers = np.unique(np.rint(np.linspace(0, room * candidates.amounts.subcarriers[-1], 2048)))
            comm = candidates.comm(subcarriers, bands, capacity)
            expected = (comm + table.sensing[bands, capacity]) / 2
            if expected[-1] >= self.satisfaction or comm[-1] > 1 - 1e-4:
                break
        enough = int(np.argmax(expected >= min(self.satisfaction, expected[-1])))
        return candidates.plan(subcarriers[enough], bands, capacity), float(expected[enough])
