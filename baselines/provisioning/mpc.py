"""Receding-horizon control: plan for many possible futures, play the first step, and plan again."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from isac_gym.baselines.provisioning.candidates import FINE_RADII, Candidates, service_value
from isac_gym.baselines.provisioning.expected_demand import SCORES, ExpectedDemand, quantiles_at, with_holding
from isac_gym.baselines.provisioning.service_tables import ServiceTable, service_table
from isac_gym.episodes.briefing import Briefing
from isac_gym.lookahead.forecast import HORIZON
from isac_gym.network.plan import Plan
from isac_gym.network.switching import best_choice, value_of_holding
from isac_gym.support.arrays import Floats
from isac_gym.support.errors import InputError

_COARSE_RADII = 20
_NODES, _CHANCES = hermegauss(5)[0], hermegauss(5)[1] / np.sqrt(2 * np.pi)
_LEAST_RESOLVED, _MOST_PERSISTENCE = 0.15, 0.9  # shares of variance
_FEWEST_WINDOWS = 8


class _Stage(NamedTuple):
    """A later window of the lattice. By the time it is planned, part of today's uncertainty about it is resolved.

    Attributes:
        resolved: the variance of that part.
        nodes, chances: how it may turn out, as normal scores.
        demands: the forecast that each would leave.
    """

    resolved: float
    nodes: Floats
    chances: Floats
    demands: list[ExpectedDemand]


def _stage(briefing: Briefing, ahead: int) -> _Stage:
    """The stage that many windows on. Whatever exceeds the coming window's variance will be resolved by then."""
    density, demand = briefing.ahead.device_density_per_m2, ExpectedDemand.forecast(briefing, ahead)
    # Square roots even out the noise of counting.
    left, whole = (float(np.sqrt(density[row]) @ SCORES) ** 2 for row in (0, ahead))
    if whole - left <= _LEAST_RESOLVED * whole:
        return _Stage(0.0, np.zeros(1), np.ones(1), [demand])
    scores = np.sqrt(1 - left / whole) * _NODES[:, None] + np.sqrt(left / whole) * _NODES
    demands = [ExpectedDemand(row, _CHANCES, *demand[2:]) for row in quantiles_at(density[ahead], scores)]
    return _Stage(whole - left, _NODES, _CHANCES, demands)


def _transitions(stage: _Stage, following: _Stage) -> Floats:
    """The chance of each of the following window's nodes, given each of this one's."""
    kept = min(stage.resolved / following.resolved, _MOST_PERSISTENCE) if following.resolved else 0.0
    surprise = following.nodes - np.sqrt(kept) * stage.nodes[:, None]
    chances = following.chances * np.exp((following.nodes**2 - surprise**2 / (1 - kept)) / 2)
    return np.asarray(chances / chances.sum(axis=1, keepdims=True))


class MpcPlanner:
    """Stochastic dynamic programming over a lattice of futures drawn from the twin's forecast ahead.

    Each later window has up to five forecasts that it might get, and in each the planner acts on that forecast
    alone, so it neither counts on hindsight nor ignores that it will learn more. Everything comes from the briefing,
    and nothing is remembered between calls.

    Args:
        horizon: the windows to plan for, the coming one included. By default 8, or up to 12 where κ is large.
    """

    def __init__(self, horizon: int | None = None) -> None:
        if horizon is not None and horizon not in range(1, HORIZON + 1):
            raise InputError(f"horizon must be a whole number from 1 to {HORIZON}, not {horizon!r}.")
        self.horizon = horizon

    def plan(self, briefing: Briefing) -> Plan:
        candidates, worth, kappa = (
            Candidates.of(with_holding(briefing)),
            service_value(briefing.rules),
            briefing.rules.setup_windows,
        )
        prices = [kappa * rents for rents in candidates.rents]
        sensing_rents = candidates.rents.device_bands[:, None] + candidates.rents.ap_capacity

        def values(demand: ExpectedDemand, radii: int) -> tuple[Floats, Floats, ServiceTable]:
            table = service_table(candidates.net, candidates.spatial, demand, candidates.amounts, worth, radii)
            return (
                worth * table.comm - candidates.rents.subcarriers,
                worth * (table.sensing - table.slot_cost) - sensing_rents,
                table,
            )

        # Subcarriers and sensing meet only through the slots, whose cost the table carries, so they are solved apart.
        horizon = self.horizon or (min(max(int(2 * kappa) + 4, _FEWEST_WINDOWS), HORIZON) if kappa else 1)
        now = _Stage(0.0, np.zeros(1), np.ones(1), [candidates.demand])
        stages = [now, *(_stage(briefing, ahead) for ahead in range(1, horizon))]
        later_comm, later_sensing = np.zeros((1, 1)), np.zeros((1, 1, 1))
        for before, stage in zip(stages[-2::-1], stages[:0:-1], strict=True):
            comm, sensing, _ = zip(*(values(demand, _COARSE_RADII) for demand in stage.demands), strict=True)
            chances = _transitions(before, stage)
            later_comm = chances @ value_of_holding(comm + later_comm, prices[:1], prices[:1])
            later_sensing = np.tensordot(chances, value_of_holding(sensing + later_sensing, prices[1:], prices[1:]), 1)
        comm_now, sensing_now, table = values(candidates.demand, FINE_RADII)
        (subcarriers,) = best_choice(comm_now + later_comm[0], candidates.setups[:1])
        bands, capacity = best_choice(sensing_now + later_sensing[0], candidates.setups[1:])
        return candidates.plan(table, candidates.amounts.subcarriers[subcarriers], bands, capacity)
