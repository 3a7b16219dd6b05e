"""Which policies a leaderboard or a sweep plays, and on which seeds."""

from collections.abc import Sequence
from typing import Any

from isac_gym.entrants.entries import Entrant, enter
from isac_gym.entrants.naming import REFERENCE
from isac_gym.episodes.builder import EpisodeBuilder
from isac_gym.evaluation.choosing import check_seeds, evaluation_seeds
from isac_gym.evaluation.points import Point
from isac_gym.evaluation.runner import RunOptions
from isac_gym.jobs.replaying import with_replays
from isac_gym.jobs.suites import find_suite
from isac_gym.support.errors import InputError
from isac_gym.tasks import check_importable
from isac_gym.tasks.base import Task


class Lineup:
    """The policies and seeds that were asked for, with the suite's defaults. The arguments are `leaderboard`'s."""

    def __init__(
        self, policies: Any, task: Task, suite: str, baselines: bool, seeds: int | None, options: RunOptions
    ) -> None:
        check_seeds(seeds)
        if options.isolation.elsewhere:
            check_importable(task)
        self.suite = find_suite(suite, task)
        self._task, self._seeds, self._options = task, seeds, options
        self._own = [] if policies is None else self._enter(policies)
        self._with_built_in = baselines or policies is None

    def points(self, builders: Sequence[EpisodeBuilder]) -> list[Point]:
        """The points of one leaderboard: each of these scenarios, played by the same policies."""
        seeds = {
            builder: evaluation_seeds(builder.world, self._seeds, self.suite.seed_per_site, builder.scenario.is_family)
            for builder in builders
        }
        entrants = with_replays(self._own, seeds, self._task, self._options.out)
        if self._with_built_in:
            built_in = self.suite.policies_for([builder.scenario for builder in builders])
            entrants = _joined(entrants, self._enter(built_in))
        reference = _reference(entrants)
        return [Point(builder, seeds[builder], entrants, reference) for builder in builders]

    def _enter(self, policies: Any) -> list[Entrant]:
        return enter(policies, self._options.time_limit, self._options.isolation.elsewhere)


def _joined(own: list[Entrant], built_in: list[Entrant]) -> list[Entrant]:
    """The user's entrants, then the built-in ones that are not among them."""
    added = [entrant for entrant in built_in if not any(entrant.source == each.source for each in own)]
    if taken := sorted({entrant.name for entrant in own} & {entrant.name for entrant in added}):
        raise InputError(f"A built-in policy is called {taken[0]!r} too. Give yours another name.")
    return own + added


def _reference(entrants: Sequence[Entrant]) -> Entrant:
    """The entrant for dt, to which figures are relative. A listed dt is reused, unless it has a time limit."""
    (unlisted,) = enter(REFERENCE)
    listed = (entrant for entrant in entrants if entrant.source == unlisted.source and not entrant.time_limit)
    return next(listed, unlisted)
