"""Calls a task's `extra_cost`, checks what it returns, and takes it off the reward."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from isac_gym.network.parameters import Network
from isac_gym.network.plan import PLAN_FIELDS
from isac_gym.support.arrays import Array, Floats
from isac_gym.support.errors import InputError, describe

if TYPE_CHECKING:
    from isac_gym.tasks.base import Task

EXTRA_COST = "extra_cost"
"""The key of `info`, and of a leaderboard's rows, that holds the extra cost in units of reward."""

_ROUNDING = 1e-6  # NumPy may round an entry differently in a long array than in a short one


class PlanArrays(NamedTuple):
    """Several plans, as `extra_cost` gets them. Each of `Plan`'s fields is an array with an entry for each plan."""

    subregion_radius_m: Any
    comm_probability: Any
    comm_subcarriers: Any
    device_bands: Any
    ap_bands: Any
    edge_cpu_hz: Any


class ExtraCostError(InputError):
    """A task's `extra_cost` gave no usable number for some plans."""

    @classmethod
    def of(cls, task: "Task", problem: str) -> "ExtraCostError":
        return cls(f"The extra_cost of the task {task.name!r} {problem}")


def with_extra_cost(task: "Task", network: Network, plans: Floats, scores: Mapping[str, Array]) -> dict[str, Array]:
    """The scores of plans, with the task's extra cost as a further column and taken off the reward."""
    if not task.has_extra_cost:
        return dict(scores)
    costs = _checked_costs(task, network, plans, scores)
    if len(plans) > 1:
        _check_entries_are_independent(task, network, plans, scores, costs)
    return {**scores, "reward": scores["reward"] - costs, EXTRA_COST: costs}


def _checked_costs(task: "Task", network: Network, plans: Floats, scores: Mapping[str, Array]) -> Floats:
    # The user's code gets copies, so that it cannot alter a plan or a score.
    info = {key: values.copy() for key, values in scores.items() if key != "reward"}
    try:
        returned = task.extra_cost(network, PlanArrays(*np.array(plans.T, dtype=np.float64)), info)
        costs = np.asarray(returned)
    except Exception as error:
        raise ExtraCostError.of(
            task, f"failed ({describe(error)}). It gets arrays, so use NumPy's functions, and np.where in place of if."
        ) from error
    if costs.dtype.kind not in "biuf" or costs.shape not in ((), (len(plans),)):
        found = f"an array of shape {costs.shape}" if costs.dtype.kind in "biuf" else f"a {type(returned).__name__}"
        raise ExtraCostError.of(task, f"returned {found}. Return a number, or an array like each field of its plan.")
    costs = np.full(len(plans), costs, dtype=np.float64)
    if not np.isfinite(costs).all():
        first = np.argmin(np.isfinite(costs))
        plan = ", ".join(f"{name} = {value:g}" for name, value in zip(PLAN_FIELDS, plans[first], strict=True))
        raise ExtraCostError.of(task, f"is {costs[first]} for the plan with {plan}. Make it finite for every plan.")
    return costs


def _check_entries_are_independent(
    task: "Task", network: Network, plans: Floats, scores: Mapping[str, Array], costs: Floats
) -> None:
    """Refuse an `extra_cost` whose value for one plan depends on the other plans in the array.

    The entries are windows on a leaderboard, but envs in a batch, so such a cost would differ between the two.
    """
    dearest = [int(np.argmax(np.abs(costs)))]
    alone = _checked_costs(task, network, plans[dearest], {key: values[dearest] for key, values in scores.items()})
    if abs(alone[0] - costs[dearest[0]]) > _ROUNDING * max(abs(alone[0]), 1):
        raise ExtraCostError.of(
            task,
            "gives a plan another cost alone than among others. It must treat each entry of its arrays by itself, and "
            "draw no random numbers. For a cost that spans windows, override score.",
        )
