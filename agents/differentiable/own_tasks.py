"""Which of users' tasks `DifferentiableEnv` can play, and their extra cost on tensors."""

from collections.abc import Mapping, Sequence

import torch
from torch import Tensor

from isac_gym.episodes.builder import EpisodeBuilder
from isac_gym.network.delivery import DELIVERY_COLUMNS
from isac_gym.network.parameters import Network
from isac_gym.network.plan import PLAN_FIELDS
from isac_gym.support.errors import InputError, describe
from isac_gym.tasks import find_task
from isac_gym.tasks.base import Task
from isac_gym.tasks.extra_costs import ExtraCostError, PlanArrays
from isac_gym.tasks.provisioning import Provisioning
from isac_gym.world.base import WorldId


def differentiable_task(name: str, network: Network) -> Task:
    """Version 1 of a task, or an error if its reward cannot be computed in torch."""
    if not isinstance(find_task(name), Provisioning):
        raise InputError(f"DifferentiableEnv plays provisioning and its subclasses, and {name!r} is neither.")
    task = find_task(name, 1)
    if task.overrides_score:
        raise InputError(
            f"The task {task.name!r} overrides score, which has no gradient. For DifferentiableEnv and backprop, "
            "write the change as extra_cost. Or train with ppo."
        )
    if task.has_extra_cost:  # try it now, before any world is built
        ones = torch.ones(2, requires_grad=True)
        _called(task, network, PlanArrays(*[ones] * len(PLAN_FIELDS)), dict.fromkeys(DELIVERY_COLUMNS, ones))
    return task


def networks_of(builders: Sequence[EpisodeBuilder], sizes: Sequence[int]) -> tuple[list[Network], Tensor]:
    """The different networks of each scenario's first training worlds, and each world's place among them."""
    places: dict[Network, int] = {}
    of_worlds = [
        places.setdefault(builder.of_draw(WorldId("training", seed)).world.network, len(places))
        for builder, size in zip(builders, sizes, strict=True)
        for seed in range(size)
    ]
    return list(places), torch.tensor(of_worlds)


def extra_costs(
    task: Task, networks: Sequence[Network], places: Tensor, plans: PlanArrays, scores: Mapping[str, Tensor]
) -> Tensor:
    """The extra cost of each plan. `places` holds the place in `networks` of each one's network."""
    costs = torch.zeros_like(scores["reward"])
    for place in places.unique().tolist():
        own = places == place
        own_plans = PlanArrays._make(field[own] for field in plans)
        costs[own] = _called(task, networks[place], own_plans, {key: values[own] for key, values in scores.items()})
    if not costs.isfinite().all():
        raise ExtraCostError.of(task, "is not finite for some plan. Make it finite for every plan.")
    return costs


def _called(task: Task, network: Network, plans: PlanArrays, scores: Mapping[str, Tensor]) -> Tensor:
    """Call the task's `extra_cost` on tensors. It gets copies, so that it may change them in place."""
    info = {key: values.clone() for key, values in scores.items() if key != "reward"}
    try:
        returned = task.extra_cost(network, PlanArrays._make(field.clone() for field in plans), info)
        return torch.as_tensor(returned).to(scores["reward"].dtype).expand_as(scores["reward"])
    except Exception as error:
        raise ExtraCostError.of(
            task,
            f"does not run on torch tensors ({describe(error)}). For DifferentiableEnv and backprop, use what arrays "
            "and tensors share, such as arithmetic, abs() and .clip(). Or train with ppo.",
        ) from error
