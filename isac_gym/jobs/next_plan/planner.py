"""Asks a policy for the next window's plan, either from briefings alone or by playing an episode to its end."""

import copy
from collections.abc import Callable
from typing import Any, NamedTuple

from isac_gym.baselines.provisioning.forecast_checks import checked_ahead
from isac_gym.baselines.provisioning.mpc import MpcPlanner
from isac_gym.baselines.provisioning.satisfaction import SatisfactionPlanner
from isac_gym.entrants.entries import Entrant, enter_one
from isac_gym.entrants.naming import make_policy
from isac_gym.entrants.notices import collecting_notes
from isac_gym.entrants.playing import PlayRequest
from isac_gym.episodes.briefing import Briefing
from isac_gym.episodes.builder import EpisodeBuilder
from isac_gym.episodes.conditions import excursion_notices, excursions
from isac_gym.episodes.episode import Episode
from isac_gym.jobs.next_plan.results import Decision, Result, empty_result
from isac_gym.jobs.next_plan.site_briefings import SiteBriefings
from isac_gym.jobs.next_plan.site_history import LEAD_IN_WINDOWS
from isac_gym.lookahead.forecast import Ahead
from isac_gym.network.plan import NOTHING, Plan
from isac_gym.scenarios.schema import Scenario
from isac_gym.support.errors import InputError, describe
from isac_gym.tasks import TASKS, find_task
from isac_gym.tasks.base import Task
from isac_gym.tasks.provisioning import Provisioning
from isac_gym.twin.choices import TwinChoices


class Planner(NamedTuple):
    """What chooses the plan for a task: the policy in `entrant`, or the cheapest plan that meets `satisfaction`."""

    task: Task
    entrant: Entrant
    satisfaction: float | None
    twin: TwinChoices

    @classmethod
    def of(
        cls, policy: Any, task: str | None, satisfaction: float | None, has_holding: bool, twin: TwinChoices
    ) -> "Planner":
        provisions = has_holding or satisfaction is not None
        chosen = find_task(task or next(name for name in TASKS if not provisions or find_task(name).has_holding))
        if provisions and not chosen.has_holding:
            raise InputError(
                "A holding or a satisfaction belongs to provisioning. Use --task provisioning, or drop it."
            )
        if satisfaction is not None:
            if policy is not None:
                raise InputError("A satisfaction chooses the plan by itself. Drop either it or the policy.")
            satisfaction = SatisfactionPlanner(satisfaction).satisfaction
        entrant = enter_one(chosen.default_policy if policy is None else policy)
        if entrant.error:
            raise InputError(f"The policy gave no plan: {entrant.error}")
        return cls(chosen, entrant, satisfaction, twin)

    def empty_result(self, scenario: Scenario, **known: Any) -> Result:
        name = self.entrant.name if self.satisfaction is None else f"satisfaction {self.satisfaction:g}"
        return empty_result(task=self.task.name, scenario=scenario.name, policy=name, **known)

    @property
    def assumed_holding(self) -> str:
        """What is assumed where no holding is given, as a notice."""
        assumed = f"it was taken to be {self.entrant.name}'s own plan for the last window"
        if self.satisfaction is not None:
            assumed = "none was assumed, and set-up played no part in the choice"
        return f"No holding was given, so {assumed}. --holding gives what is really held."

    def direct_policy(self) -> MpcPlanner | SatisfactionPlanner | None:
        """The policy itself if it can plan from briefings alone, or None if it must play an episode.

        `MpcPlanner` and `SatisfactionPlanner` need no episode, since they remember nothing and read no twin. Code that
        the user names by its file is never loaded here: it plays an episode in a process of its own.
        """
        spec, source = self.entrant.spec, self.entrant.source
        scores_by_briefing = isinstance(self.task, Provisioning) and not self.task.has_own_reward
        if not scores_by_briefing or (source and source.may_run_users_code):
            return None
        if self.satisfaction is not None:
            return SatisfactionPlanner(self.satisfaction)
        if not (source or isinstance(spec, MpcPlanner) or (isinstance(spec, type) and issubclass(spec, MpcPlanner))):
            return None
        with collecting_notes():  # drop its notices, which it gives again if it plays an episode
            policy = _naming_errors(lambda: make_policy(spec))
        return policy if isinstance(policy, MpcPlanner) else None

    def may_read_load(self, direct_policy: Any) -> bool:
        """Whether the policy may read `briefing.load`. If not, workers are spared the table of all sites."""
        plain_mpc = type(direct_policy) is MpcPlanner and direct_policy.look_ahead is None
        return self.satisfaction is None and not plain_mpc

    def from_briefings(self, policy: Any, briefings: SiteBriefings, first: Plan, held: Plan | None) -> Decision:
        """The decision of a `direct_policy`.

        If `held` is None, a policy first plays `LEAD_IN_WINDOWS` windows from the holding `first`, so that it holds a
        plan of its own.
        """
        promise = ahead = None
        with collecting_notes() as notices:
            if self.satisfaction is not None:
                briefing = briefings.briefing(0, held or NOTHING)
                plan, promise = SatisfactionPlanner(self.satisfaction, held is not None).plan_and_promise(briefing)
            else:
                plan = held or first
                for back in range(0 if held else LEAD_IN_WINDOWS, -1, -1):
                    briefing = briefings.briefing(back, plan)
                    if not back and policy.look_ahead is not None:
                        policy = _allowing_for_held_level(policy, briefings)
                    plan = _naming_errors(lambda: policy.plan(briefing))  # noqa: B023
                ahead = policy.forecast(briefing)
        named = [f"{self.entrant.name}: {notice}" for notice in dict.fromkeys(notices)]
        return Decision(
            plan,
            briefing,
            briefings.drifting,
            briefing.score(plan),
            named,
            None,
            promise,
            None if ahead is briefing.ahead else ahead,
        )

    def from_episode(self, builder: EpisodeBuilder, episode: Episode, held: Plan | None) -> Decision:
        """The plan for the window after an episode that the task has prepared."""
        task, entrant, model, promise, notices = self.task, self.entrant, None, None, []
        if self.satisfaction is not None:
            briefing = task.briefing(episode, episode.windows, held or NOTHING)
            plan, promise = SatisfactionPlanner(self.satisfaction, held is not None).plan_and_promise(briefing)
        else:
            twin, world = builder.choices.built_in(), builder.world if builder.scenario.demand else None
            request = PlayRequest(episode, builder.scenario, episode.windows + 1, held, twin, world)
            if (decisions := entrant.play(request)).error:
                raise InputError(f"The policy gave no plan: {decisions.error}")
            before, plan = (Plan.from_row(row) for row in decisions.plans[-2:].tolist())
            briefing, model = task.briefing(episode, episode.windows, held or before), decisions.model
            outside = excursion_notices(excursions(decisions.trainings or (), episode, task.has_holding))
            texts = dict.fromkeys([*entrant.notices, *decisions.notices, *outside])
            notices = [f"{entrant.name}: {text}" for text in texts]
        scores = task.score_last_window(builder, episode, briefing, plan)
        return Decision(plan, briefing, episode.trace.flags[-1].tolist(), scores, notices, model, promise)


def _allowing_for_held_level(policy: MpcPlanner, briefings: SiteBriefings) -> MpcPlanner:
    """A copy of a planner that has its own forecast, with that forecast widened to include the load's recent level."""
    own_look_ahead = policy.look_ahead
    assert own_look_ahead is not None

    def look_ahead(briefing: Briefing) -> Ahead:
        ahead = own_look_ahead(briefing)
        return ahead if ahead is briefing.ahead else briefings.widened(checked_ahead(ahead, briefing))

    allowing = copy.copy(policy)
    allowing.look_ahead = look_ahead
    return allowing


def _naming_errors(call: Callable[[], Any]) -> Any:
    try:
        return call()
    except Exception as error:
        raise InputError(f"The policy gave no plan: {describe(error)}") from error
