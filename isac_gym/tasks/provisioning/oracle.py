"""The best sequence of plans for an episode whose every window is known.

Each pass is a dynamic programme over some choices of the three amounts in each window. The first ranges widely over
device bands and AP capacity, with subcarriers bought as needed. The second ranges widely over subcarriers. Later ones
move all three together, ever nearer to the best path so far.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from isac_gym.network import formulas
from isac_gym.network.parameters import Coefficients
from isac_gym.network.plan import Plan
from isac_gym.network.service import Objective
from isac_gym.network.switching import (
    Amounts,
    best_choice,
    capacity_rent,
    geometric_grid,
    plan_of,
    value_of_holding,
    with_full_bands,
)
from isac_gym.network.tallies import Tallies
from isac_gym.support.arrays import Floats
from isac_gym.tasks.provisioning.subregions import Resolution, best_services

_WIDE, _NEAR, _FINAL = Resolution(48, 2), Resolution(128, 4), Resolution(1024, 8)
_GROWTH = (1.04, 1.08, 1.04)  # of the wide passes' grids, in the order of `Amounts`
_LOCAL_STEPS = (0.03, 0.01, 0.003)  # a step, as a share of the amount
_MOST_REPEATS, _WORTH_REPEATING = 6, 3e-4  # in reward per window


def useful_amounts(net: Coefficients, objective: Objective, tallies: Tallies) -> tuple[float, float, float]:
    """For each of `Amounts`, a level beyond which no window gains enough to pay for more."""
    everything = objective.shortfall_weight * objective.reference_consumption / 2
    capacity = float(tallies.cell_ranks.max(initial=0)) + 1
    comm_probability = formulas.comm_probability_for(
        net, formulas.most_on_device(net, float(tallies.device_ranks.max(initial=0)) + 1)
    )
    most_devices = float((tallies.table[:, 2] + np.diff(tallies.offsets[:, 1]) - 1).max())
    subcarriers = formulas.subcarriers_needed(net, max(most_devices, 1.0), max(comm_probability, 0.02))
    bands = formulas.bands_needed(net, net.roi_radius_m, float(tallies.table[:, 0].max()), comm_probability) + 1
    by_aps = capacity_rent(net, capacity)
    return (
        min(subcarriers, everything / net.subcarrier_cost),
        min(bands, min(by_aps, everything) / net.device_band_cost),
        capacity,
    )


@dataclass(frozen=True)
class _PathSearch:
    """An episode's dynamic programme. A path is the amounts that are held in each window."""

    net: Coefficients
    objective: Objective
    setup_windows: float
    tallies: Tallies
    held: Amounts

    def best_path(
        self, choices: Sequence[Amounts], resolution: Resolution, subcarriers_as_needed: bool = False
    ) -> tuple[Floats, float]:
        """The best path among each window's `choices`, and its mean reward up to a constant.

        With `subcarriers_as_needed`, subcarriers are bought afresh in each window, without set-up.
        """
        net, worth = self.net, self.objective.shortfall_weight * self.objective.reference_consumption / 2
        price = net.subcarrier_cost / max(worth, 1e-12) if subcarriers_as_needed else 0.0
        rents = [amounts.rents(net) for amounts in (self.held, *choices)]
        if subcarriers_as_needed:
            rents = [rent._replace(subcarriers=np.zeros(1)) for rent in rents]
        prices = [[self.setup_windows * axis for axis in rent] for rent in rents]
        values: list[Floats] = []
        later, total = np.zeros(1), 0.0
        for window in reversed(range(len(choices))):
            services = best_services(net, self.tallies, window, choices[window], resolution, price).value
            value = worth * services - sum(np.ix_(*rents[window + 1])) + later
            total += (top := value.max())
            values.append((value - top).astype(np.float32))  # type: ignore[arg-type]
            later = value_of_holding(value - top, prices[window + 1], prices[window])
        path, held = np.empty((len(choices), 3)), [axis[0] for axis in prices[0]]
        for window, (amounts, price_axes) in enumerate(zip(choices, prices[1:], strict=True)):
            charges = [np.maximum(axis - paid, 0) for axis, paid in zip(price_axes, held, strict=True)]
            place = best_choice(values.pop(), charges)
            path[window] = [axis[index] for axis, index in zip(amounts, place, strict=True)]
            held = [axis[index] for axis, index in zip(price_axes, place, strict=True)]
        return path, float(total + later.item()) / (len(choices) * self.objective.reference_consumption)

    def choices_near(self, path: Floats, step: float) -> list[Amounts]:
        """Each window's choices for a local pass around a path.

        They are the window's own amounts, two steps either way, and the amounts of the windows before and after it.
        Those let a window hold the same as its neighbour.
        """
        padded = np.vstack([np.concatenate(self.held), path, path[-1]])
        strides = np.maximum(np.rint(step * path), 1)[..., None] * np.array([-2, -1, 1, 2])
        moved = np.maximum(np.rint(path)[..., None] + strides, 0)
        near = np.concatenate([moved, np.stack([padded[:-2], path, padded[2:]], axis=-1)], axis=-1)
        return [Amounts(np.unique(c), np.unique(i), with_full_bands(self.net, a)) for c, i, a in near]


def best_sequence(
    net: Coefficients, objective: Objective, setup_windows: float, tallies: Tallies, held: Plan
) -> Floats:
    """A plan for each window. Their mean reward is within 0.005 of the best possible."""
    search = _PathSearch(net, objective, setup_windows, tallies, Amounts.held_in(net, held))
    tops = useful_amounts(net, objective, tallies)
    subcarriers, bands, capacities = map(np.union1d, map(geometric_grid, tops, _GROWTH), search.held)
    wide = Amounts(subcarriers, bands, with_full_bands(net, capacities))
    path, _ = search.best_path([wide] * len(tallies.table), _WIDE, subcarriers_as_needed=True)
    path, _ = search.best_path([Amounts(subcarriers, row[1:2], row[2:]) for row in path], _WIDE)
    reward = -np.inf
    for step in _LOCAL_STEPS:
        for _ in range(_MOST_REPEATS):
            before, (path, reward) = reward, search.best_path(search.choices_near(path, step), _NEAR)
            if reward - before < _WORTH_REPEATING:
                break
    plans = []
    for window, row in enumerate(path):
        found = best_services(net, tallies, window, Amounts(*row[:, None]), _FINAL, 0.0)
        plans.append(plan_of(net, found.radius_m.item(), found.device_cap.item(), *row.tolist()))
    return np.array(plans)
