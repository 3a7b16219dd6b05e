"""The oracle at a service level: the cheapest sequence of plans found whose mean satisfaction reaches the level.

The task's own oracle minimises cost + w Z_ref (1 − satisfaction), so w is the constraint's Lagrange multiplier. The
search finds two weights whose sequences lie on either side of the level, and splices those. Each weight also gives a
lower bound: no sequence that reaches the level S costs less than the least of cost + w Z_ref (S − satisfaction).
That bound is as exact as the task's oracle is.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np

from isac_gym.episodes.episode import Episode
from isac_gym.support.arrays import Floats
from isac_gym.support.errors import InputError
from isac_gym.tasks.base import Task
from isac_gym.tasks.splicing import ScoredPlans, cheapest_splice, nearby_plans

_SMALL_GAP = 0.003  # of the cost. The search ends once it is this near to its lower bound.
_MOST_WEIGHTS = 16
_HIGHEST_WEIGHT = 1e9  # a level that needs more is taken to be out of reach
_LEAST_STEP, _LARGEST_STEP = 1.15, 10.0  # of the weight, as a factor, until the level lies between two weights
_ABOVE_ROUNDING = 1e-12  # the oracle passes the level by this, so that its mean meets it in any order of summing
_SHORT_EPISODE = 48  # windows
_MOST_REFINEMENTS = 6
_FURTHER_WEIGHTS = (0.5, 0.7, 1.4, 2.0, 4.0, 16.0)  # as multiples of the weight at which the two sequences tie


class LevelSolution(NamedTuple):
    """The oracle's plan in each window, and the share of their cost by which they may be dearer than the best."""

    plans: Floats
    gap: float


def oracle_at_level(task: Task, episode: Episode) -> LevelSolution:
    """The solution for `episode.rules.satisfaction`. It is searched for once, and kept with the episode."""
    key = f"oracle at {episode.rules.satisfaction!r}"
    if key not in episode.solved:
        episode.solved[key] = _Search(task, episode).solve()
    return cast(LevelSolution, episode.solved[key])


class _Search:
    """The search for one episode's oracle at a service level.

    A *sequence* is a plan for each window. A *price* is a weight times Z_ref: what a unit of satisfaction costs in Z.
    """

    def __init__(self, task: Task, episode: Episode) -> None:
        self._task = task
        self._episode = episode
        self._level = cast(float, episode.rules.satisfaction)
        self._unit = episode.rules.objective.reference_consumption
        self._by_weight: dict[float, ScoredPlans] = {}
        self._splices: list[ScoredPlans] = []

    def solve(self) -> LevelSolution:
        self._search_weights()
        if self._gap() > _SMALL_GAP and (bracket := self._bracket()):
            self._splice(bracket, bracket)
            if self._gap() > _SMALL_GAP and self._episode.windows <= _SHORT_EPISODE:
                self._refine(bracket)
        return LevelSolution(self._cheapest().plans, self._gap())

    def _search_weights(self) -> None:
        weight = self._task.weight_for_level(self._level)
        while True:
            self._try_weight(weight)
            if not any(map(self._meets_level, self._by_weight.values())):
                self._check_within_reach(weight)
            elif self._is_settled() or len(self._by_weight) >= _MOST_WEIGHTS:
                return
            weight = self._next_weight(weight)
            if weight in self._by_weight:
                return

    def _try_weight(self, weight: float) -> None:
        self._by_weight[weight] = self._scored(self._task.oracle_plans(self._episode.at_weight(weight)))

    def _check_within_reach(self, weight: float) -> None:
        if weight > _HIGHEST_WEIGHT:
            most = max(found.satisfaction for found in self._by_weight.values())
            raise InputError(
                f"No plans were found that reach satisfaction={self._level!r}. The oracle reaches {most:.6f} at "
                f"most in seed {self._episode.world_id.seed}. Ask for less."
            )

    def _is_settled(self) -> bool:
        """Whether a sequence that was found, or a splice of two, should cost little more than the lower bound."""
        cost = self._cheapest().cost
        if bracket := self._bracket():
            cost = min(cost, self._mixed_cost(bracket))
        return cost - self._lower_bound() <= _SMALL_GAP / 2 * abs(cost)

    def _next_weight(self, last_weight: float) -> float:
        """The next weight to try: the one at which the two sequences around the level would tie.

        Until there is a sequence on each side, it is a step that aims just past the level.
        """
        if bracket := self._bracket():
            return max(_price_between(*bracket), 0.0) / self._unit
        last = self._by_weight[last_weight]
        # Shortfall falls roughly as 1/w.
        step = (1 - last.satisfaction) / (1 - self._level)
        if self._meets_level(last):
            return last_weight * max(step / _LEAST_STEP, 1 / _LARGEST_STEP)
        is_slow = len(self._by_weight) > _MOST_WEIGHTS / 2
        return last_weight * (_LARGEST_STEP if is_slow else min(step * _LEAST_STEP, _LARGEST_STEP))

    def _bracket(self) -> tuple[ScoredPlans, ScoredPlans] | None:
        """A sequence under the level and one that meets it: the pair whose mixture would meet it most cheaply."""
        found = self._by_weight.values()
        short = [each for each in found if not self._meets_level(each)]
        pairs = [(under, enough) for under in short for enough in filter(self._meets_level, found)]
        return min(pairs, key=self._mixed_cost, default=None)

    def _mixed_cost(self, pair: tuple[ScoredPlans, ScoredPlans]) -> float:
        """The cost of the mixture of two sequences that just meets the level."""
        under, enough = pair
        return under.cost + _price_between(under, enough) * (self._level - under.satisfaction)

    def _splice(self, sequences: Sequence[ScoredPlans], bracket: tuple[ScoredPlans, ScoredPlans]) -> None:
        rules = self._episode.rules
        held, level = self._task.first_holding(rules), self._level + 2 * _ABOVE_ROUNDING
        plans = cheapest_splice(rules, held, sequences, level, _price_between(*bracket))
        if plans is not None:
            self._splices.append(self._scored(plans))

    def _refine(self, bracket: tuple[ScoredPlans, ScoredPlans]) -> None:
        """Splice again, among more sequences: those of further weights, and small changes to the best ones.

        In a short episode, splices of only two sequences are too coarse to end close to the level.
        """
        for factor in _FURTHER_WEIGHTS:
            self._try_weight(factor * _price_between(*bracket) / self._unit)
        starts = list(self._by_weight.values())
        for _ in range(_MOST_REFINEMENTS):
            cheapest = self._cheapest()
            near = [plans for each in (cheapest, *bracket) for plans in nearby_plans(self._episode.rules, each.plans)]
            distinct = np.unique([*near, *(each.plans for each in (cheapest, *starts))], axis=0)
            self._splice(list(map(self._scored, distinct)), bracket)
            if self._cheapest() is cheapest or self._gap() <= _SMALL_GAP:
                return

    def _scored(self, plans: Floats) -> ScoredPlans:
        task, rules = self._task, self._episode.rules
        scores = task.checked_score(self._episode, plans)
        costs = task.total_costs(rules, scores, with_extra_cost=task.oracle_knows_reward)
        return ScoredPlans(plans, costs, costs - rules.setup_windows * scores.get("setup", 0.0), scores["satisfaction"])

    def _meets_level(self, sequence: ScoredPlans) -> bool:
        return sequence.satisfaction >= min(self._level + _ABOVE_ROUNDING, 1.0)

    def _cheapest(self) -> ScoredPlans:
        enough = filter(self._meets_level, [*self._by_weight.values(), *self._splices])
        return min(enough, key=lambda sequence: sequence.cost)

    def _lower_bound(self) -> float:
        """The Lagrangian lower bound on the cost of meeting the level, at the best of the weights tried.

        The task's oracle is not exact. So at each weight, the best of all the sequences found is taken as the optimum.
        """
        found = [*self._by_weight.values(), *self._splices]
        return max(
            min(each.cost + weight * self._unit * (self._level - each.satisfaction) for each in found)
            for weight in self._by_weight
        )

    def _gap(self) -> float:
        cost = self._cheapest().cost
        return 0.0 if math.isclose(cost, 0) else max((cost - self._lower_bound()) / abs(cost), 0.0)


def _price_between(under: ScoredPlans, enough: ScoredPlans) -> float:
    """The price of satisfaction at which two sequences are equally good."""
    return (enough.cost - under.cost) / (enough.satisfaction - under.satisfaction)
