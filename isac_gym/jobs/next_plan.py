"""`plan`: the plan for the window that follows a recording."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from isac_gym.entrants.entries import decide, enter_one
from isac_gym.entrants.playing import PlayRequest
from isac_gym.episodes.builder import EpisodeBuilder
from isac_gym.network.plan import PLAN_FIELDS, Plan
from isac_gym.scenarios.loading import ScenarioChoice
from isac_gym.support.errors import InputError, notify
from isac_gym.support.files import read_json
from isac_gym.tasks import TASKS, find_task
from isac_gym.twin.forecasters import ForecasterChoice
from isac_gym.twin.models import Parameters
from isac_gym.world.base import WorldId

PLAN_FORMAT = 1
_NOTHING = Plan(0, 1, 0, 0, 0, 0)


def plan_next_window(
    scenario: ScenarioChoice,
    policy: Any = None,
    *,
    seed: int = 0,
    forecaster: ForecasterChoice = "lstm",
    task: str | None = None,
    holding: Plan | Mapping[str, Any] | str | PathLike[str] | None = None,
    satisfaction: float | None = None,
) -> dict[str, Any]:
    """Take the twin through the whole recording, drifts and retraining included, and plan the window after it.

    `model` is the spatial model that the policy chose, if it is one of the paper's kind. `emulated` is what the
    plan would have delivered in the last recorded window. For a synthetic world, `seed` draws the points.

    Args:
        policy: by default `dt` for planning, and `mpc` for provisioning.
        task: "planning" by default, or "provisioning", which the next two imply.
        holding: what is held now: a Plan, an earlier result of this function, or a file with its JSON.
        satisfaction: in place of a policy, the cheapest plan that is expected to deliver this.
    """
    provisions = holding is not None or satisfaction is not None
    chosen = find_task(task or next(name for name in TASKS if not provisions or find_task(name).has_holding))
    if provisions and not chosen.has_holding:
        raise InputError("A holding or a satisfaction belongs to provisioning. Use --task provisioning, or drop it.")
    held, assured = None if holding is None else _read_holding(holding), None
    if satisfaction is not None:
        if policy is not None:
            raise InputError("A satisfaction chooses the plan by itself. Drop either it or the policy.")
        from isac_gym.baselines.provisioning.satisfaction import SatisfactionPlanner

        assured = SatisfactionPlanner(satisfaction, with_setup=held is not None)
    entrant = enter_one(chosen.default_policy if policy is None else policy)
    builder = EpisodeBuilder(scenario, forecaster)
    (episode,) = chosen.prepare_episodes(builder, [builder.episode(WorldId("latest", seed))])

    notices, own_notices, model, expected = list(builder.world.notices), [], None, None
    if assured:
        briefing = chosen.briefing(episode, episode.windows, held or _NOTHING)
        plan, expected = assured.plan_and_promise(briefing)
        assumed = "none was assumed, and set-up played no part in the choice"
        if expected < assured.satisfaction - 1e-6:
            own_notices.append(
                f"No plan is expected to deliver {satisfaction:g}. This one comes nearest: {expected:.4f}."
            )
    else:
        decisions = decide(
            entrant, PlayRequest(episode, builder.scenario, episode.windows + 1, held, builder.forecaster_name)
        )
        before, plan = (Plan.from_row(row) for row in decisions.plans[-2:].tolist())
        briefing, model = chosen.briefing(episode, episode.windows, held or before), decisions.model
        notices += decisions.notices
        assumed = f"it was taken to be {entrant.name}'s own plan for the last window"
    start = chosen.holding_in(briefing)
    if start and not held:
        own_notices.append(f"No holding was given, so {assumed}. --holding gives what is really held.")
    notify(own_notices)
    drifting = [name for name, flag in zip(Parameters._fields, episode.trace.flags[-1], strict=True) if flag]
    return {
        "format": PLAN_FORMAT,
        "task": chosen.name,
        "scenario": builder.scenario.name,
        "policy": f"satisfaction {satisfaction:g}" if assured else entrant.name,
        "windows_seen": len(episode.censuses),
        "plan": vars(plan),
        "holding": start and vars(start),
        "expected_satisfaction": expected,
        "forecast": briefing.forecast._asdict(),
        "drift": {"independent": briefing.independent_drift, "joint": briefing.joint_drift, "parameters": drifting},
        "model": model,
        "emulated": {
            **chosen.score_last_window(builder, episode, briefing, plan),
            "gap": briefing.emulate(plan).gap,
            "snapshots": int(briefing.recent[-1].snapshots),
        },
        "notices": notices + own_notices,
    }


def _read_holding(holding: Any) -> Plan:
    if isinstance(holding, Plan):
        return holding
    source = "The holding"
    if isinstance(holding, str | PathLike):
        if not (path := Path(holding).expanduser()).is_file():
            raise InputError(f"There is no file {path}. Give one that holds the output of `isac-gym plan --json`.")
        if not path.stat().st_size:
            raise InputError(f"{path} is empty. Redirecting into the file that --holding reads empties it first.")
        source, holding = str(path), read_json(path, PLAN_FORMAT)
    fields = holding.get("plan", holding) if isinstance(holding, Mapping) else None
    if not isinstance(fields, Mapping) or set(fields) != set(PLAN_FIELDS):
        raise InputError(f"{source} has no plan with {', '.join(PLAN_FIELDS)}. Give the output of `plan --json`.")
    try:
        return Plan(**fields)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
