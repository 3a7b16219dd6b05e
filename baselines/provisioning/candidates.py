"""The amounts that a planner chooses among, what each would cost, and the plan that a choice stands for."""

from typing import NamedTuple

import numpy as np

from isac_gym.baselines.provisioning.expected_demand import ExpectedDemand, SpatialSpread
from isac_gym.baselines.provisioning.expected_shares import expected_comm
from isac_gym.baselines.provisioning.service_tables import (
    ServiceTable,
    candidate_amounts,
    table_with_enough_subcarriers,
)
from isac_gym.episodes.rules import Rules
from isac_gym.lookahead.forecast import Ahead
from isac_gym.network.parameters import Coefficients
from isac_gym.network.plan import Plan
from isac_gym.network.switching import Amounts, ap_setup, plan_of, with_full_bands
from isac_gym.support.arrays import Floats
from isac_gym.tasks.provisioning.episode import ProvisioningBriefing

_RADII, _FINENESS, _FURTHER_CHOICES = 64, 2, 8
_WORTH_IN_RENTS = 3.0


def service_value(rules: Rules) -> float:
    """What one service's full satisfaction is worth, in units of Z."""
    return max(rules.objective.shortfall_weight * rules.objective.reference_consumption / 2, 1e-9)


class Candidates(NamedTuple):
    """The candidate amounts for the coming window, with the demand that they are to serve and their service.

    `rents` and `setups` are the costs of `amounts`, in units of Z. A set-up is the cost of acquiring that amount from
    what is held, and includes κ. `worth` is the worth of one service's full satisfaction, in the same units.
    """

    net: Coefficients
    spatial: SpatialSpread
    demand: ExpectedDemand
    amounts: Amounts
    rents: Amounts
    setups: Amounts
    table: ServiceTable
    worth: float

    @classmethod
    def of(cls, briefing: ProvisioningBriefing, ahead: Ahead, worth: float | None = None) -> "Candidates":
        """The candidates for a briefing, under the forecast `ahead`.

        The amounts suit the coming window, and reach up to what is held, so that any part of it can be kept. `worth` is
        the worth of a service's full satisfaction. By default it is far more than the service's rent.
        """
        net, held = briefing.network.coefficients, briefing.holding
        spatial, demand, holding = SpatialSpread.of(briefing), ExpectedDemand.of(ahead), Amounts.held_in(net, held)
        amounts = Amounts._make(map(_extended_to, candidate_amounts(net, spatial, demand, _FINENESS), holding))
        if amounts.ap_capacity[-1] == holding.ap_capacity[0]:
            further = amounts.ap_capacity[-_FURTHER_CHOICES:]
            amounts = amounts._replace(ap_capacity=np.union1d(amounts.ap_capacity, with_full_bands(net, further)))
        if worth is None:
            rents = amounts.rents(net)
            worth = _WORTH_IN_RENTS * float(rents.subcarriers[-1] + rents.ap_capacity[-1])
        stretched, table = table_with_enough_subcarriers(net, spatial, demand, amounts, worth, _RADII)
        if stretched is not amounts:
            amounts = amounts._replace(subcarriers=np.union1d(stretched.subcarriers, holding.subcarriers))
            table = table._replace(comm=expected_comm(net, spatial, demand, amounts.subcarriers, table.usual_cap))
        rents, paid = amounts.rents(net), holding.rents(net)
        setups = (
            np.maximum(rents.subcarriers - paid.subcarriers, 0),
            np.maximum(rents.device_bands - paid.device_bands, 0),
            ap_setup(net, held.row, amounts.ap_capacity),  # type: ignore[arg-type]
        )
        charged = Amounts._make(briefing.rules.setup_windows * setup for setup in setups)
        return cls(net, spatial, demand, amounts, rents, charged, table, worth)

    def comm(self, subcarriers: Floats, bands: int, capacity: int) -> Floats:
        """The expected comm satisfaction at each number of `subcarriers`.

        Devices have the sensing slots of the table's entry at the places `bands` and `capacity`.
        """
        return expected_comm(self.net, self.spatial, self.demand, subcarriers, self.table.device_cap[bands, capacity])

    def plan(self, subcarriers: float, bands: int, capacity: int) -> Plan:
        """The plan for a choice, in which `bands` and `capacity` are places in `amounts`."""
        amounts = (subcarriers, self.amounts.device_bands[bands], self.amounts.ap_capacity[capacity])
        subregion = self.table.radius_m[bands, capacity], self.table.device_cap[bands, capacity]
        return Plan.from_row(plan_of(self.net, *subregion, *amounts))


def _extended_to(choices: Floats, held: Floats) -> Floats:
    further = np.floor(np.geomspace(choices[-1], held[0], _FURTHER_CHOICES)) if held[0] > choices[-1] else held
    return np.unique(np.concatenate([choices, further, held]))
