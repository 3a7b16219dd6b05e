"""Receding-horizon control: plan for many possible futures, play the first step, and plan again."""

from collections.abc import Callable
from itertools import pairwise, starmap
from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from isac_gym.baselines.provisioning.candidates import Candidates, service_value
from isac_gym.baselines.provisioning.expected_demand import SCORES, ExpectedDemand, quantiles_at, with_holding
from isac_gym.baselines.provisioning.forecast_checks import checked_ahead
from isac_gym.baselines.provisioning.service_tables import net_service
from isac_gym.baselines.steering import steered
from isac_gym.episodes.briefing import Briefing
from isac_gym.lookahead.forecast import HORIZON, Ahead
from isac_gym.network.plan import Plan
from isac_gym.network.switching import best_choice, value_of_holding
from isac_gym.support.arrays import Floats
from isac_gym.support.errors import InputError

_COARSE_RADII = 20
_NODES, _CHANCES = hermegauss(5)[0], hermegauss(5)[1] / np.sqrt(2 * np.pi)
_LEAST_RESOLVED, _MOST_PERSISTENCE = 0.15, 0.9  # shares of variance
_FEWEST_WINDOWS = 8
# Slots and subcarriers are chosen separately. If that loses more than this share of a service's worth, the subcarriers
# are chosen again for the chosen slots.
_LARGEST_MISMATCH = 0.02


class _Stage(NamedTuple):
    """A later window of the lattice. By the time it is planned, part of today's uncertainty about it is resolved.

    Attributes:
        resolved: the variance of the part that is resolved.
        nodes, chances: the values that this part may take, as normal scores, and their chances.
        demands: the forecast of the window at each node, as a row of densities.
    """

    resolved: float
    nodes: Floats
    chances: Floats
    demands: ExpectedDemand


def _single_node(demand: ExpectedDemand) -> _Stage:
    return _Stage(0.0, np.zeros(1), np.ones(1), ExpectedDemand(demand.density_per_m2[None], *demand[1:]))


def _stage(forecast: Ahead, ahead: int) -> _Stage:
    """The stage for the window that is `ahead` windows after the coming one.

    By the time that window is planned, its forecast will be as certain as the coming window's is now. So any variance
    beyond the coming window's counts as resolved.
    """
    density, demand = forecast.device_density_per_m2, ExpectedDemand.of(forecast, ahead)
    # Square roots even out the noise of counting.
    left, whole = (float(np.sqrt(density[row]) @ SCORES) ** 2 for row in (0, ahead))
    if whole - left <= _LEAST_RESOLVED * whole:
        return _single_node(demand)
    scores = np.sqrt(1 - left / whole) * _NODES[:, None] + np.sqrt(left / whole) * _NODES
    demands = ExpectedDemand(
        quantiles_at(demand.density_per_m2, scores.ravel()).reshape(scores.shape), _CHANCES, *demand[2:]
    )
    return _Stage(whole - left, _NODES, _CHANCES, demands)


def _transitions(stage: _Stage, following: _Stage) -> Floats:
    """The chance of each of the following window's nodes, given each of this one's."""
    kept = min(stage.resolved / following.resolved, _MOST_PERSISTENCE) if following.resolved else 0.0
    surprise = following.nodes - np.sqrt(kept) * stage.nodes[:, None]
    chances = following.chances * np.exp((following.nodes**2 - surprise**2 / (1 - kept)) / 2)
    return np.asarray(chances / chances.sum(axis=1, keepdims=True))


class MpcPlanner:
    """Stochastic dynamic programming over a lattice of futures drawn from the twin's forecast ahead.

    Each later window has up to five forecasts that it might get by the time it is planned. In each case the planner
    acts on that forecast alone. So it neither counts on hindsight, nor ignores that it will learn more. Everything
    comes from the briefing. Nothing is remembered between calls, unless the planner is steered to a service level as a
    `SteeredPolicy` is.

    Args:
        horizon: the windows to plan for, the coming one included. By default it is 2 κ + 4 and at least 8, or 1 if
            κ is 0. Windows beyond the look-ahead's 12 are taken to be like the mean of those.
        look_ahead: a function from the briefing to an `Ahead`, which is then planned for in place of `briefing.ahead`.

    Example:
        >>> import isac_gym
        >>> short = isac_gym.load_scenario("paper").replace(world={"windows": 20}, drift=[])
        >>> from isac_gym.baselines import MpcPlanner
        >>> planners = {"far-sighted": MpcPlanner(), "short-sighted": MpcPlanner(horizon=1)}
        >>> isac_gym.evaluate(planners, short, task="provisioning", seeds=1, forecaster="linear").rows[0]["policy"]
        'far-sighted'
    """

    def __init__(self, horizon: int | None = None, look_ahead: Callable[[Briefing], Ahead] | None = None) -> None:
        if horizon is not None and horizon not in range(1, HORIZON + 1):
            raise InputError(f"horizon must be a whole number from 1 to {HORIZON}, not {horizon!r}.")
        if look_ahead is not None and not callable(look_ahead):
            raise InputError(
                f"look_ahead is a function from a briefing to an Ahead, not a {type(look_ahead).__name__}."
            )
        self.horizon, self.look_ahead = horizon, look_ahead

    def forecast(self, briefing: Briefing) -> Ahead:
        """The quantiles that it plans for."""
        return briefing.ahead if self.look_ahead is None else checked_ahead(self.look_ahead(briefing), briefing)

    @steered
    def plan(self, briefing: Briefing) -> Plan:
        """The first step of the best sequence of plans. It needs a briefing of the task `provisioning`."""
        ahead, kappa = self.forecast(with_holding(briefing)), briefing.rules.setup_windows
        candidates = Candidates.of(with_holding(briefing), ahead, service_value(briefing.rules))
        horizon = self.horizon or (max(int(2 * kappa) + 4, _FEWEST_WINDOWS) if kappa else 1)
        later_comm, later_sensing = _later_values(candidates, ahead, kappa, horizon)
        table = candidates.table
        comm_now, sensing_now = _window_values(candidates, table.comm, table.sensing - table.slot_cost)
        bands, capacity = best_choice(sensing_now + later_sensing, candidates.setups[1:])

        # The table's subcarriers are for the usual slots. Those just chosen may need many more, or fewer.
        choices, later = candidates.amounts.subcarriers, later_comm - candidates.setups.subcarriers
        usual = (comm_now + later).argmax()
        own = candidates.worth * candidates.comm(choices, bands, capacity) - candidates.rents.subcarriers + later
        mismatched = own.max() - own[usual] > _LARGEST_MISMATCH * candidates.worth
        return candidates.plan(choices[own.argmax() if mismatched else usual], bands, capacity)


def _window_values(candidates: Candidates, comm: Floats, net_sensing: Floats) -> tuple[Floats, Floats]:
    """The value of each candidate in one window, which is the worth of its service less its rent.

    It returns two tables: one by subcarriers, and one by (device bands, AP capacity). Communication and sensing
    interact only through the sensing slots, whose cost is in `net_sensing`. So the two are optimised separately.
    """
    worth, rents = candidates.worth, candidates.rents
    sensing = worth * net_sensing
    sensing -= rents.device_bands[:, None] + rents.ap_capacity
    return worth * comm - rents.subcarriers, sensing


def _later_values(candidates: Candidates, ahead: Ahead, kappa: float, horizon: int) -> tuple[Floats, Floats]:
    """What holding each candidate after the coming window is expected to earn until the horizon."""
    net, spatial, demand, amounts = candidates[:4]
    prices = [kappa * rents for rents in candidates.rents]
    stages = [_single_node(demand), *(_stage(ahead, row) for row in range(1, min(horizon, HORIZON)))]
    values = [
        _window_values(candidates, *net_service(net, spatial, stage.demands, amounts, candidates.worth, _COARSE_RADII))
        for stage in stages[1:]
    ]
    transitions, parts = list(starmap(_transitions, pairwise(stages))), []
    for part, axes in enumerate((prices[:1], prices[1:])):
        by_stage, later = [nodes[part] for nodes in values], np.zeros(1)
        if horizon > HORIZON:
            mean = np.mean([_expected(s.chances, own) for s, own in zip(stages[1:], by_stage, strict=True)], 0)
            later = value_of_holding((horizon - HORIZON) * mean, axes, axes)
        for chances, own in zip(transitions[::-1], by_stage[::-1], strict=True):
            later = _expected(chances, value_of_holding(own + later, axes, axes))
        parts.append(later[0])
    return parts[0], parts[1]


def _expected(chances: Floats, by_node: Floats) -> Floats:
    """The expectation of `by_node` under `chances`, equal to `np.tensordot(chances, by_node, 1)`.

    `value_of_holding` stores its last two axes swapped. This follows that layout, so that no array is copied.
    """
    if by_node.ndim == 2:
        return chances @ by_node
    stored = by_node.swapaxes(1, 2)
    return (chances @ stored.reshape(len(stored), -1)).reshape(chances.shape[:-1] + stored.shape[1:]).swapaxes(-1, -2)
