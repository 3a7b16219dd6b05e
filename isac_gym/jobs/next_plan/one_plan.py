"""One plan with its explanation: for a site of a load history, or for any other world."""

import math
from typing import Any, NamedTuple

from isac_gym.baselines.provisioning.expected_service import carried_density, expected_satisfaction
from isac_gym.episodes.briefing import RECENT_CENSUSES
from isac_gym.episodes.builder import EpisodeBuilder
from isac_gym.jobs.next_plan.assumptions import assumed_of_service, assumed_of_site, assumed_of_world
from isac_gym.jobs.next_plan.planner import Planner
from isac_gym.jobs.next_plan.results import Decision, Result, described
from isac_gym.jobs.next_plan.site_briefings import SiteBriefings, census_ahead
from isac_gym.jobs.next_plan.site_history import SiteHistory
from isac_gym.jobs.next_plan.site_world import LATEST, SiteWorld
from isac_gym.lookahead.forecast import HIGH, LOW, MEDIAN
from isac_gym.network.plan import Plan
from isac_gym.recordings.loads.splits import RecordMaker
from isac_gym.reports.plans import SHOWN_STEPS, Outlook
from isac_gym.scenarios.schema import Scenario
from isac_gym.tasks import find_task
from isac_gym.tasks.provisioning.episode import ProvisioningBriefing, given_fields
from isac_gym.world.base import WorldId


class Planned(NamedTuple):
    """A result, and what its picture shows if one was asked for."""

    result: Result
    outlook: Outlook | None = None


class PlanJob(NamedTuple):
    """The settings that all sites of one `plan` share.

    Attributes:
        policy: the planner's `direct_policy`, or None if an episode must be played.
        draws: whether a picture was asked for.
    """

    scenario: Scenario
    planner: Planner
    policy: Any
    draws: bool


def plan_site(job: PlanJob, name: str, history: SiteHistory, records: RecordMaker | None, held: Plan | None) -> Planned:
    """The plan for a site of a load history. `records` has every site's rows, if the policy may read them."""
    scenario, planner, policy = job.scenario, job.planner, job.policy
    world = SiteWorld(scenario, name, history, records)
    builder = EpisodeBuilder(scenario, planner.twin, quiet=True, world=world)
    rules = (planner.task if policy else find_task("provisioning")).rules(builder)
    briefings = SiteBriefings(rules, scenario.twin, planner.twin.detector, world, history)
    if policy:
        decision = planner.from_briefings(policy, briefings, planner.task.first_holding(rules), held)
    else:
        (episode,) = planner.task.prepare_episodes(builder, [builder.episode(LATEST)])
        episode.ahead[-1] = census_ahead(world, history)  # the episode's own forecast does not widen after blank rows
        decision = planner.from_episode(builder, episode, held)
    ahead = history.aheads[-1]
    if decision.ahead and world.density_per_unit:
        ahead = decision.ahead.device_density_per_m2 / world.density_per_unit
    median, low, high = ahead[0, [MEDIAN, LOW, HIGH]].tolist()
    result = _result(job, decision, held, list(assumed_of_site(scenario, world)), history.notices) | {
        "windows_seen": history.steps,
        "load": {"last": history.last, "median": median, "low": low, "high": high},
    }
    if not job.draws:
        return Planned(result)
    level, carried = _carried(job, briefings.briefing(0, decision.plan), decision)
    recent, carried = history.values[-SHOWN_STEPS:].copy(), carried and carried / world.density_per_unit
    return Planned(result, Outlook("load", recent, history.bad_rows, ahead, carried, level))


def plan_world(job: PlanJob, seed: int, held: Plan | None) -> Planned:
    """The plan for the window after a position log, or after a seed's episode of a synthetic world."""
    planner, builder = job.planner, EpisodeBuilder(job.scenario, job.planner.twin, quiet=True)
    (episode,) = planner.task.prepare_episodes(builder, [builder.episode(WorldId("latest", seed))])
    decision = planner.from_episode(builder, episode, held)
    result = _result(job, decision, held, list(assumed_of_world(job.scenario)), list(builder.world.notices))
    result["windows_seen"] = len(episode.censuses)
    if not job.draws:
        return Planned(result)
    briefing, area_m2 = decision.briefing, builder.world.network.area_m2
    if not isinstance(briefing, ProvisioningBriefing):
        tallies = builder.tallies(episode, min(len(episode.censuses), RECENT_CENSUSES))
        briefing = ProvisioningBriefing(
            **given_fields(briefing), holding=decision.plan, unevenness=tallies.unevenness, last_tally=tallies
        )
    level, carried = _carried(job, briefing, decision)
    devices = episode.censuses.column("device_density_per_m2")[-SHOWN_STEPS:] * area_m2
    ahead = briefing.ahead.device_density_per_m2 * area_m2
    return Planned(result, Outlook("devices", devices, {}, ahead, carried * area_m2, level))


def _result(job: PlanJob, decision: Decision, held: Plan | None, assumed: list[str], notices: list[str]) -> Result:
    planner = job.planner
    start, by_policy = planner.task.holding_in(decision.briefing), planner.satisfaction is None
    assumed += assumed_of_service(job.scenario, by_policy, start is not None and (by_policy or held is not None))
    result = planner.empty_result(job.scenario, holding=start and vars(start), assumptions=assumed)
    result |= described(decision, planner.satisfaction)
    result["notices"] = notices + result["notices"]
    if start and not held:
        assumed.append(planner.assumed_holding)
        result["notices"].append(planner.assumed_holding)
    return result


def _carried(job: PlanJob, briefing: ProvisioningBriefing, decision: Decision) -> tuple[float, float]:
    """A satisfaction level, and the highest device density at which the plan still delivers it.

    The level is the one that was asked for. Otherwise it is the expected satisfaction, rounded down to at most 0.99.
    """
    ahead = decision.ahead or briefing.ahead
    level = (
        job.planner.satisfaction
        or math.floor(100 * min(expected_satisfaction(briefing, ahead, decision.plan), 0.99) + 1e-9) / 100
    )
    return level, carried_density(briefing, ahead, decision.plan, level)
