"""Takes each window's plan from one of several sequences, so as to reach a mean satisfaction at the least cost.

That is a knapsack problem with a cost for switching. A dynamic programme solves it, over the last plan and the
satisfaction so far, which is rounded into bins.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from isac_gym.episodes.rules import Rules
from isac_gym.network import formulas
from isac_gym.network.delivery import setup_cost, total_cost
from isac_gym.network.plan import Plan
from isac_gym.network.switching import ap_purchase
from isac_gym.support.arrays import Floats, Ints

_STEPS_IN_ALL = 2_000_000
"""About how many partial sequences are tried in an episode. A shorter one can then have finer bins."""
_FEWEST_BINS, _MOST_BINS = 16, 4096
_FACTORS = (0.0, 0.5, 0.7, 0.85, 0.93, 0.97, 0.99, 1.01, 1.03, 1.08, 1.2, 1.5)  # of an amount, in `nearby_plans`
_RADIUS, _COMM_PROBABILITY, _SUBCARRIERS, _DEVICE_BANDS, _AP_BANDS, _CPU = range(6)  # places in a plan's row


class ScoredPlans(NamedTuple):
    """A plan for each window, with each window's total cost, that cost without set-up, and its satisfaction."""

    plans: Floats
    costs: Floats
    rents: Floats
    satisfactions: Floats

    @property
    def cost(self) -> float:
        return float(self.costs.mean())

    @property
    def satisfaction(self) -> float:
        return float(self.satisfactions.mean())


def nearby_plans(rules: Rules, plans: Floats) -> Iterator[Floats]:
    """Yield variants of a sequence of plans.

    Each changes one thing in every window: the subcarriers, the AP's capacity, or whether devices sense at all.
    """
    net = rules.network.coefficients
    subcarriers, ap_bands, cpu_hz = plans[:, [_SUBCARRIERS, _AP_BANDS, _CPU]].T
    for others in [*(np.rint(factor * subcarriers) for factor in _FACTORS), subcarriers - 1, subcarriers + 1]:
        changed = plans.copy()
        changed[:, _SUBCARRIERS] = np.maximum(others, 0)
        yield changed

    capacity = np.array(list(map(partial(formulas.ap_capacity, net), ap_bands, cpu_hz)))
    per_band = formulas.ap_capacity(net, 1.0, np.inf)
    whole = [np.ceil(capacity) - 1, np.floor(capacity) + 1, *((ap_bands + more) * per_band for more in (-1, 0, 1))]
    for others in [*(factor * capacity for factor in _FACTORS), *whole]:
        changed = plans.copy()
        changed[:, [_AP_BANDS, _CPU]] = [ap_purchase(net, max(each, 0.0)) for each in others]
        yield changed

    changed = plans.copy()
    changed[:, [_RADIUS, _COMM_PROBABILITY, _DEVICE_BANDS]] = (0, 1, 0)
    yield changed


def cheapest_splice(
    rules: Rules, held: Plan, sequences: Sequence[ScoredPlans], level: float, price: float
) -> Floats | None:
    """The cheapest splice that was found with a mean satisfaction of at least `level`, or None.

    Args:
        held: the plan before the first window.
        price: what a unit of satisfaction is worth, in Z. It decides between partial sequences in one bin.
    """
    plans = np.stack([each.plans for each in sequences], axis=1)  # by window, sequence and field
    rents = np.column_stack([each.rents for each in sequences])
    gains = np.column_stack([each.satisfactions for each in sequences])
    windows, choices = gains.shape
    bins = int(np.clip(_STEPS_IN_ALL / (windows * choices**2), _FEWEST_BINS, _MOST_BINS))
    most_to_come = gains.max(axis=1).sum() - gains.max(axis=1).cumsum()

    # The partial sequences that are kept: their cost, their satisfaction, and their last plan's place in `before`.
    cost, gained, last = np.zeros(1), np.zeros(1), np.zeros(1, np.int64)
    before = np.array([held.row])
    kept_by_window: list[Ints] = []
    for window in range(windows):
        setups = setup_cost(rules.network.coefficients, before.T[:, :, None], plans[window].T[:, None])  # type: ignore[arg-type]
        cost = total_cost(cost[:, None] + rents[window], np.asarray(setups)[last], rules.setup_windows).ravel()
        gained = (gained[:, None] + gains[window]).ravel()
        hopeful = np.flatnonzero(gained + most_to_come[window] >= level * windows)
        if not len(hopeful):
            return None
        if window == windows - 1:
            kept = hopeful[[cost[hopeful].argmin()]]
        else:
            values = cost[hopeful] - price * gained[hopeful]
            kept = hopeful[_least_in_each_bin(values, gained[hopeful], hopeful % choices, bins)]
        kept_by_window.append(kept)
        cost, gained, last, before = cost[kept], gained[kept], kept % choices, plans[window]

    chosen, place = np.empty(windows, np.int64), 0
    for window in reversed(range(windows)):
        place, chosen[window] = divmod(int(kept_by_window[window][place]), choices)
    return np.asarray(plans[np.arange(windows), chosen])


def _least_in_each_bin(values: Floats, gained: Floats, last: Ints, bins: int) -> Ints:
    """The index of the least value in each group of partial sequences with the same last plan and satisfaction bin."""
    width = np.ptp(gained) / (bins - 1) or 1.0
    groups = last * bins + np.rint((gained - gained.min()) / width).astype(np.int64)
    in_order = np.argsort(values, kind="stable")
    return in_order[np.unique(groups[in_order], return_index=True)[1]]
