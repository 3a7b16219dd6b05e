"""`plan`: the plan for the window that follows a recording."""

from typing import Any

from isac_gym.entrants.entries import decide, enter
from isac_gym.entrants.naming import REFERENCE
from isac_gym.entrants.playing import Turn
from isac_gym.episodes.arena import Arena
from isac_gym.network.plan import Plan
from isac_gym.scenarios.loading import ScenarioChoice
from isac_gym.twin.forecasters import ForecasterChoice
from isac_gym.twin.models import Parameters
from isac_gym.world.base import WorldId


def plan_next_window(
    scenario: ScenarioChoice, policy: Any = REFERENCE, *, seed: int = 0, forecaster: ForecasterChoice = "lstm"
) -> dict[str, Any]:
    """Take the twin through the whole recording, drifts and retraining included, and plan the window after it.

    `model` is the spatial model that the policy chose, if it is one of the paper's kind. `emulated` is what the
    plan would have delivered in the last recorded window. For a synthetic world, `seed` draws the points.
    """
    (entrant,) = enter(policy)
    arena = Arena(scenario, forecaster)
    episode = arena.episode(WorldId("latest", seed))
    decisions = decide(entrant, Turn(episode, arena.scenario, episode.windows + 1))
    plan, briefing = Plan.from_row(decisions.plans[-1].tolist()), episode.briefing(episode.windows)
    drifting = [name for name, flag in zip(Parameters._fields, episode.trace.flags[-1], strict=True) if flag]
    return {
        "format": 1,
        "scenario": arena.scenario.name,
        "policy": entrant.name,
        "windows_seen": len(episode.censuses),
        "plan": vars(plan),
        "forecast": briefing.forecast._asdict(),
        "drift": {"independent": briefing.independent_drift, "joint": briefing.joint_drift, "parameters": drifting},
        "model": decisions.model,
        "emulated": {
            **briefing.score(plan),
            "gap": briefing.emulate(plan).gap,
            "snapshots": int(briefing.recent[-1].snapshots),
        },
        "notices": [*arena.world.notices, *decisions.notices],
    }
