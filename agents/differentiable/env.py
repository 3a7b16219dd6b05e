"""`DifferentiableEnv`, a batch of Provisioning-v1 envs that a policy can be backpropagated through."""

import math
from collections.abc import Callable
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import torch
from gymnasium.error import ResetNeeded
from torch import Tensor

from isac_gym.agents.differentiable import relaxation
from isac_gym.agents.differentiable.own_tasks import differentiable_task, extra_costs, networks_of
from isac_gym.agents.differentiable.relaxation import Constants
from isac_gym.agents.differentiable.worlds import WorldTables, training_tables
from isac_gym.envs.assignments import FixedSettings
from isac_gym.envs.options import checked_options, for_each_env, whole_option
from isac_gym.envs.sampling import check_pool
from isac_gym.episodes.actions import action_space, not_finite_error
from isac_gym.episodes.builder import EpisodeBuilder
from isac_gym.episodes.conditions import Conditions, from_row
from isac_gym.episodes.pools import positive_whole
from isac_gym.scenarios.loading import ScenarioChoices, load_scenarios
from isac_gym.support.arrays import Floats
from isac_gym.support.errors import InputError
from isac_gym.tasks.extra_costs import EXTRA_COST
from isac_gym.tasks.provisioning.v1.observations import at_other_weight, cover
from isac_gym.twin.choices import TwinChoices
from isac_gym.twin.detectors import DetectorChoice
from isac_gym.twin.forecasters import ForecasterChoice


class _Decision(NamedTuple):
    """What a step's reward depends on. Each field has a row for each env."""

    worlds: Tensor
    weights: Tensor
    rows: Tensor
    held: Tensor
    plan: Tensor
    actions: Tensor


def _checked_smoothing(value: Any) -> float:
    number = value.item() if isinstance(value, Tensor | np.ndarray) and math.prod(value.shape) == 1 else value
    if not isinstance(number, Real) or isinstance(number, bool) or not 0 <= float(number) <= 1:
        raise InputError(f"smoothing must be a number from 0 to 1, not {value!r}. Clip a schedule to that range.")
    return float(number)


def _checked_weights(value: Any) -> Floats:
    weights = np.asarray(value.detach() if isinstance(value, Tensor) else value)
    if weights.dtype.kind not in "iuf" or weights.ndim > 1 or not (np.isfinite(weights) & (weights > 0)).all():
        raise InputError(f"shortfall_weight must be None, a number above 0, or one for each env, not {value!r}.")
    return weights.astype(np.float64)


class DifferentiableEnv(FixedSettings):
    """A batch of `Provisioning-v1` envs in torch, whose rewards and observations have gradients in the actions.

    It is for training, and plays training worlds only. Demand does not depend on the plan, so a policy can be trained
    by backpropagating through replayed episodes, as in Alvo, Russo and Kanoria (arXiv:2306.11246). Gradients reach
    earlier actions through what is held.

    Its score is a relaxation of the real one: counts are not rounded, and service is interpolated from tables. Judge a
    policy with `evaluate`, which uses the real env. Tensors have `dtype`, or are float64 once the actions are.

    Args:
        scenario: one scenario or several. An episode is drawn from all their worlds alike. Each world of a family
            has its own network.
        num_envs: the size of the batch.
        worlds: the training episodes of each scenario. They take about 5 kB for each window.
        forecaster, detector: the twin's, as in the env. The forecaster "linear" builds worlds twice as fast.
        task: "provisioning", or a subclass of it that `register_task` added. Its `extra_cost` gets tensors, in which
            the plan's counts are fractions. A task that overrides `score` is refused.
        dtype: `torch.float32`, or `torch.float64` for a policy in double precision.

    Attributes:
        info: the scores of the last `step` or `rollout` by name, each shaped like its rewards, with their gradients.
            They are those of the real env's info, such as "satisfaction", and "total_cost": consumption + κ × set-up,
            with any extra cost. "reference_consumption" is Z_ref. Write a constrained loss from these.
        shortfall_weight: None, for the scenario's w. Assign a number, or an array with one for each env, to have that
            w in the rewards and observations from then on.
        single_observation_space, single_action_space, observation_names: those of one `Provisioning-v1` env.
        smoothing: from 0, the default, to 1, where AP bands are bought in fractions. The rent of whole bands gives the
            reward many local optima, so training does best if it starts at 1 and ends at 0.
        num_envs: assigning another ends the episodes, so reset next. Assigning any other argument raises `InputError`.
    """

    smoothing = 0.0
    shortfall_weight: Any = None

    def __init__(
        self,
        scenario: ScenarioChoices = "paper",
        num_envs: int = 1,
        worlds: int = 16,
        forecaster: ForecasterChoice = "lstm",
        detector: DetectorChoice = "paper",
        task: str = "provisioning",
        dtype: torch.dtype = torch.float32,
    ) -> None:
        self._fix_settings()
        if dtype not in (torch.float32, torch.float64):
            raise InputError(f"dtype must be torch.float32 or torch.float64, not {dtype!r}.")
        self.dtype = dtype
        self.info: dict[str, Tensor] = {}
        self.num_envs = num_envs
        positive_whole("worlds", worlds)
        scenarios = load_scenarios(scenario)
        builders = [EpisodeBuilder(each, TwinChoices(forecaster, detector), tallied=True) for each in scenarios]
        self._task = differentiable_task(task, builders[0].world.network)
        sizes = [check_pool(builder, "training", worlds) for builder in builders]
        tables = training_tables(self._task, builders, sizes)
        if self._task.has_extra_cost:
            self._networks, self._network_of_world = networks_of(builders, sizes)
        self.observation_names = self._task.observation_names
        self.single_observation_space, self.single_action_space = self._task.observation_space(), action_space()
        self._tables: Any = WorldTables.from_arrays([torch.from_numpy(array) for array in tables.arrays])
        self._scenario_weights = Constants.of(torch.from_numpy(tables.constants)).objective.shortfall_weight.numpy()
        self._lengths, self._stops = tables.lengths, np.cumsum(tables.lengths)
        by_row = Constants.of(torch.from_numpy(np.repeat(tables.constants, tables.lengths, axis=0)))
        self._all_units = relaxation.units_of(by_row.net, torch.from_numpy(tables.needs))
        self._rng, self._started = np.random.default_rng(), False
        self._fix_settings(
            scenario=scenarios,
            worlds=worlds,
            forecaster=forecaster,
            detector=detector,
            task=task,
            split="training",
            dtype=dtype,
        )

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "smoothing":
            value = _checked_smoothing(value)
        if name == "shortfall_weight" and value is not None:
            value = _checked_weights(value)
        if name == "num_envs":
            value = positive_whole("num_envs", value)
            if value != vars(self).get("num_envs"):
                self._started = False
        super().__setattr__(name, value)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Tensor:
        """Start each env at a random window of a random world, holding what window 1 would. Returns the observations.

        The options `world` and `window` choose them, with one number or a list. Worlds are numbered from 0 through the
        scenarios in turn, and windows from 1.
        """
        given = checked_options(options)
        self._check_scenario()
        if whole_option("seed", seed, 0, 2**63 - 1) is not None:
            self._rng = np.random.default_rng(seed)
        worlds = self._chosen("world", given, 0, np.full(self.num_envs, len(self._lengths) - 1))
        windows = self._chosen("window", given, 1, self._lengths[worlds])
        self._worlds, self._rows = worlds, (self._stops - self._lengths)[worlds] + windows - 1
        self._held, self._started = self._tables.first_holdings[worlds].to(self.dtype), True
        return self._observe()

    def step(self, actions: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Play one window in each env. Returns the observations, rewards and truncations.

        An env whose episode is truncated starts another at its window 1, and the observation is the new episode's.
        """
        decision, truncations = self._decide(actions)
        self.info = self._scores(decision)
        return self._observe(), self.info.pop("reward"), torch.from_numpy(truncations)

    def detach(self) -> Tensor:
        """Cut the gradients' path to the steps so far, and return the observations. Call it after each `backward()`."""
        self._check_started()
        self._held = self._held.detach()
        return self._observe()

    def rollout(self, policy: Callable[[Tensor], Tensor], windows: int) -> Tensor:
        """Call `detach`, then play a policy for some windows. Returns the rewards, of shape (windows, envs).

        It gives what a loop over `step` does, but is quicker, as it scores all the windows at once.
        """
        if not callable(policy):
            raise InputError(f"policy must be a function from observations to actions, not {type(policy).__name__}.")
        observations, decisions = self.detach(), []
        for _ in range(positive_whole("windows", windows)):
            decisions.append(self._decide(policy(observations))[0])
            observations = self._observe()
        scores = self._scores(_Decision(*map(torch.cat, zip(*decisions, strict=True))))
        self.info = {name: values.view(windows, self.num_envs) for name, values in scores.items()}
        return self.info.pop("reward")

    @property
    def holding_value(self) -> Tensor:
        """For each env, the reward that it would cost to acquire what is held: κ times its rent, over Z_ref."""
        self._check_started()
        net, objective, setup_windows = Constants.of(self._tables.constants[self._worlds])
        return setup_windows * relaxation.rent(net, self._held) / objective.reference_consumption  # type: ignore[no-any-return]

    @property
    def conditions(self) -> list[Conditions]:
        """For each world, its settings and mean loads by dotted key. In a family they are what its seed drew."""
        return [from_row(row) for row in self._tables.conditions.tolist()]

    def _chosen(self, name: str, options: Any, lowest: int, highest: Any) -> Any:
        """A reset option for each env. Where it is not given, it is drawn."""
        chosen = self._rng.integers(lowest, highest + 1)
        for env, value in enumerate(for_each_env(name, options.get(name), self.num_envs)):
            if value is not None:
                chosen[env] = whole_option(name, value, lowest, highest[env])
        return chosen

    def _check_started(self) -> None:
        if not self._started:
            raise ResetNeeded("The episodes have not begun. Call reset() first.")

    def _observe(self) -> Tensor:
        rows = torch.from_numpy(self._rows)
        self._units = self._all_units.index_select(0, rows)
        known = self._tables.observations.index_select(0, rows)
        if self.shortfall_weight is not None:
            own_weights = self._scenario_weights[self._worlds]
            known = torch.from_numpy(at_other_weight(known.numpy(), own_weights, self._weights()))
        return torch.cat([known, cover(self._held, self._units)], dim=1)  # type: ignore[arg-type, list-item]

    def _weights(self) -> Floats:
        """Each env's w in its present world."""
        if self.shortfall_weight is None:
            return np.asarray(self._scenario_weights[self._worlds])
        weights = _checked_weights(self.shortfall_weight)  # a subclass may have bypassed `__setattr__`
        if weights.size not in (1, self.num_envs):
            raise InputError(f"shortfall_weight has {weights.size} numbers. Give one, or {self.num_envs}.")
        return np.full(self.num_envs, weights)

    def _decide(self, actions: Tensor) -> tuple[_Decision, Any]:
        """Move each env on by a window, and return what was decided in it and which episodes ended."""
        self._check_started()
        if not isinstance(actions, Tensor) or actions.shape != (self.num_envs, 6):
            given = f"of shape {tuple(actions.shape)}" if isinstance(actions, Tensor) else type(actions).__name__
            raise InputError(f"The actions must be a torch tensor of shape ({self.num_envs}, 6), not {given}.")
        if not math.isfinite(actions.detach().abs().max()):
            raise not_finite_error()
        actions = actions.to(torch.promote_types(actions.dtype, self._held.dtype))
        smoothing = _checked_smoothing(self.smoothing)  # a subclass may have bypassed `__setattr__`
        plan = relaxation.amounts(self._units, self._held, actions, smoothing)
        worlds, weights, rows = map(torch.from_numpy, (self._worlds, self._weights(), self._rows))
        decision = _Decision(worlds, weights.to(actions.dtype), rows, self._held, plan, actions)
        self._held, self._rows = plan, self._rows + 1
        if (ended := self._rows == self._stops[self._worlds]).any():
            self._worlds = np.where(ended, self._rng.integers(len(self._lengths), size=self.num_envs), self._worlds)
            self._rows = np.where(ended, (self._stops - self._lengths)[self._worlds], self._rows)
            self._held = torch.where(torch.from_numpy(ended)[:, None], self._tables.first_holdings[self._worlds], plan)
        return decision, ended

    def _scores(self, decision: _Decision) -> dict[str, Tensor]:
        """The reward, and the keys of `info`."""
        (worlds, weights, rows, held, plan, actions), tables = decision, self._tables
        constants = Constants.of(tables.constants[worlds].to(actions.dtype))
        constants = constants._replace(objective=constants.objective._replace(shortfall_weight=weights))
        scored = relaxation.scored(constants, tables.curves, rows, tables.needs[rows], held, plan, actions)
        scores = scored.scores
        if self._task.has_extra_cost:
            places = self._network_of_world[worlds]
            costs = extra_costs(self._task, self._networks, places, scored.plans(constants.net), scores)
            scores = scores | {"reward": scores["reward"] - costs, EXTRA_COST: costs}
        return scores | {
            "total_cost": self._task.total_costs(constants, scores),  # type: ignore[arg-type]
            "reference_consumption": constants.objective.reference_consumption,
        }
