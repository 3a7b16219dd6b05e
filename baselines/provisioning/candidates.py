"""The amounts that a planner chooses among, what each would cost, and the plan that a choice stands for."""

from typing import NamedTuple

import numpy as np

from isac_gym.baselines.provisioning.expected_demand import ExpectedDemand, SpatialSpread
from isac_gym.baselines.provisioning.service_tables import ServiceTable, candidate_amounts
from isac_gym.episodes.rules import Rules
from isac_gym.network.parameters import Coefficients
from isac_gym.network.plan import Plan
from isac_gym.network.switching import Amounts, ap_setup, plan_of, with_full_bands
from isac_gym.support.arrays import Floats
from isac_gym.tasks.provisioning.episode import ProvisioningBriefing

FINE_RADII = 64
_FINENESS, _FURTHER_CHOICES = 2, 8


def service_value(rules: Rules) -> float:
    """What one service's full satisfaction is worth, in units of Z."""
    return max(rules.objective.shortfall_weight * rules.objective.reference_consumption / 2, 1e-9)


class Candidates(NamedTuple):
    """The candidate amounts for the coming window, with the demand that they are to serve.

    `rents` and `setups` are those of `amounts`, in units of Z. The set-ups are from what is held, and include κ.
    """

    net: Coefficients
    spatial: SpatialSpread
    demand: ExpectedDemand
    amounts: Amounts
    rents: Amounts
    setups: Amounts

    @classmethod
    def of(cls, briefing: ProvisioningBriefing) -> "Candidates":
        """The choices suit the coming window, and reach up to what is held, so that any part of it can be kept."""
        net, held = briefing.network.coefficients, briefing.holding
        spatial, demand, holding = (
            SpatialSpread.of(briefing),
            ExpectedDemand.forecast(briefing),
            Amounts.held_in(net, held),
        )
        amounts = Amounts._make(map(_extended_to, candidate_amounts(net, spatial, demand, _FINENESS), holding))
        if amounts.ap_capacity[-1] == holding.ap_capacity[0]:
            further = amounts.ap_capacity[-_FURTHER_CHOICES:]
            amounts = amounts._replace(ap_capacity=np.union1d(amounts.ap_capacity, with_full_bands(net, further)))
        rents, paid = amounts.rents(net), holding.rents(net)
        setups = (
            np.maximum(rents.subcarriers - paid.subcarriers, 0),
            np.maximum(rents.device_bands - paid.device_bands, 0),
            ap_setup(net, held.row, amounts.ap_capacity),  # type: ignore[arg-type]
        )
        return cls(
            net, spatial, demand, amounts, rents, Amounts._make(briefing.rules.setup_windows * s for s in setups)
        )

    def plan(self, table: ServiceTable, subcarriers: float, bands: int, capacity: int) -> Plan:
        """The plan for a choice, in which `bands` and `capacity` are places in `amounts`."""
        amounts = (subcarriers, self.amounts.device_bands[bands], self.amounts.ap_capacity[capacity])
        return Plan.from_row(
            plan_of(self.net, table.radius_m[bands, capacity], table.device_cap[bands, capacity], *amounts)
        )


def _extended_to(choices: Floats, held: Floats) -> Floats:
    further = np.floor(np.geomspace(choices[-1], held[0], _FURTHER_CHOICES)) if held[0] > choices[-1] else held
    return np.unique(np.concatenate([choices, further, held]))
