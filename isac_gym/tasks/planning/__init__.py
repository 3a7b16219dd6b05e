"""Planning, the paper's problem: service is scored on means, and a plan is free to change.

This module holds the task's class. `observations` and `actions` give its spaces, `stepping` scores actions in the envs,
and `oracle` finds each window's best plan.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from isac_gym.episodes.actions import ActionRanges
from isac_gym.episodes.briefing import Briefing
from isac_gym.episodes.builder import EpisodeBuilder
from isac_gym.episodes.episode import Episode
from isac_gym.episodes.rules import Rules
from isac_gym.network.census import Censuses
from isac_gym.network.plan import Plan
from isac_gym.network.service import SCORE_COLUMNS, score_plans
from isac_gym.network.tallies import Tallies, TooManyToCount
from isac_gym.scenarios.loading import builtin_scenarios
from isac_gym.support.arrays import Array, Floats, Floats32, Ints
from isac_gym.tasks.base import BatchStepper, Scorer, Scores, Stepper, Task, delivered
from isac_gym.tasks.extra_costs import with_extra_cost
from isac_gym.tasks.planning.actions import ranges_for_peak
from isac_gym.tasks.planning.observations import OBSERVATION_NAMES, PlanningObserver, observation_space
from isac_gym.tasks.planning.oracle import oracle_plan, oracle_plans
from isac_gym.tasks.planning.stepping import score_action, score_actions

_USUAL_PENALTY = 0.02  # w (1 − satisfaction) of good plans. Means are far easier to meet than each device's demand.
_LEAST_SERVING_WEIGHT = 2.0  # below about this, it pays to leave targets untracked


class _Stepper(Stepper):
    def __init__(self, episode: Episode) -> None:
        self._observations, self._history = episode.observations, episode.history
        self._constants, self._censuses = episode.rules.constants, episode.censuses.arrays

    def advance(self, step: int, action: Floats, held: Floats) -> tuple[Floats32, float, dict[str, Any]]:
        reward, satisfaction, comm, sensing, consumption, cost = score_action(
            self._constants, self._censuses, self._history + step, action
        )
        info = {
            "satisfaction": satisfaction,
            "comm_satisfaction": comm,
            "sensing_satisfaction": sensing,
            "consumption": consumption,
            "cost": cost,
        }
        return self._observations[step + 1].copy(), reward, info


class _BatchStepper(BatchStepper):
    def __init__(self, episodes: Sequence[Episode]) -> None:
        super().__init__(episodes)
        self._constants = episodes[0].rules.constants
        self._censuses = Censuses.joined([e.censuses.stretch(e.history - 1, len(e.censuses)) for e in episodes])

    def advance(self, following: Ints, actions: Floats, held: Floats) -> Floats:
        scores = np.zeros((len(SCORE_COLUMNS), len(following)))
        score_actions(self._constants, self._censuses.arrays, following, actions, scores)
        return scores


def _tallies_if_countable(builder: EpisodeBuilder, episode: Episode, windows: int) -> Tallies | None:
    """The last windows' tallies, or None for a world too large to count one by one, which this task can still score."""
    try:
        return builder.tallies(episode, windows)
    except TooManyToCount:
        return None


def _delivered(rules: Rules, tallies: Tallies | None, plans: Floats) -> Floats:
    if tallies is None:
        return np.full(len(plans), np.nan)
    return delivered(rules, tallies, rules.actions.lowest, plans)["satisfaction"]


class Planning(Task):
    """The task `planning`. Subclass it to add an `extra_cost`."""

    name, observation_names, extra_means = "planning", OBSERVATION_NAMES, ("delivered_satisfaction",)
    scenarios, own_policies = tuple(builtin_scenarios()), ("ppo", "sac")
    reads_tallies = True
    other_weights = (1, 2, 5, 10, 20, 50)
    stepper, batch_stepper = _Stepper, _BatchStepper

    def observation_space(self) -> "Box[np.float32]":
        return observation_space()

    def observer(self, builder: EpisodeBuilder) -> PlanningObserver:
        return PlanningObserver(builder.rules.observations.typical)

    def action_ranges(self, builder: EpisodeBuilder) -> ActionRanges:
        return ranges_for_peak(builder.world.network, builder.world.peak_load)

    def notices(self, means: Mapping[str, float | None]) -> list[str]:
        text = "It holds too many targets to count one by one, so delivered satisfaction is missing."
        return [text] if means["delivered_satisfaction"] is None else []

    def score(self, episode: Episode, plans: Floats) -> dict[str, Array]:
        scores = score_plans(episode.rules.network, episode.rules.objective, plans, episode.played)
        return with_extra_cost(self, episode.rules.network, plans, dict(zip(SCORE_COLUMNS, scores.T, strict=True)))

    def scorer(self, builder: EpisodeBuilder, episode: Episode) -> Scorer:
        return partial(self._score_both_ways, episode, _tallies_if_countable(builder, episode, episode.windows))

    def score_last_window(self, builder: EpisodeBuilder, episode: Episode, briefing: Briefing, plan: Plan) -> Scores:
        (share,) = _delivered(episode.rules, _tallies_if_countable(builder, episode, 1), np.array([plan.row])).tolist()
        return {**briefing.score(plan), "delivered_satisfaction": None if np.isnan(share) else share}

    def _score_both_ways(self, episode: Episode, tallies: Tallies | None, plans: Floats) -> dict[str, Array]:
        return {**self.score(episode, plans), "delivered_satisfaction": _delivered(episode.rules, tallies, plans)}

    def weight_for_level(self, level: float) -> float:
        return max(_USUAL_PENALTY / (1 - level), _LEAST_SERVING_WEIGHT)

    def oracle_plans(self, episode: Episode) -> Floats:
        return oracle_plans(episode.rules.network, episode.rules.objective, episode.played)

    def oracle_plan(self, briefing: Briefing, preview: Any) -> Plan:
        return oracle_plan(briefing.network, briefing.rules.objective, preview.census)


TASK = Planning()
