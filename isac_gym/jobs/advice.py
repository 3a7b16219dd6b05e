"""`plan`: the plan for the window that follows a recording."""

from typing import Any

from isac_gym.entrants.entries import enter
from isac_gym.entrants.naming import REFERENCE
from isac_gym.episodes.arena import Arena
from isac_gym.evaluation.runner import decide
from isac_gym.scenarios.loading import ScenarioChoice
from isac_gym.twin.forecasters import ForecasterChoice
from isac_gym.twin.models import IndependentModel, JointModel, Parameters
from isac_gym.world.base import WorldId

_MODEL_NAMES = {JointModel: "joint", IndependentModel: "independent"}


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
    plan, planner = decide(entrant.spec, episode, episode.windows)
    briefing, chooser = episode.briefing(episode.windows), getattr(planner, "spatial_model", None)
    drifting = [name for name, flag in zip(Parameters._fields, episode.trace.flags[-1], strict=True) if flag]
    return {
        "format": 1,
        "scenario": arena.scenario.name,
        "policy": entrant.name,
        "windows_seen": len(episode.censuses),
        "plan": vars(plan),
        "forecast": briefing.forecast._asdict(),
        "drift": {"independent": briefing.independent_drift, "joint": briefing.joint_drift, "parameters": drifting},
        "model": _MODEL_NAMES.get(type(chooser(briefing))) if chooser else None,
        "emulated": {
            **briefing.score(plan),
            "gap": briefing.emulate(plan).gap,
            "snapshots": int(briefing.recent[-1].snapshots),
        },
        "notices": list(arena.world.notices),
    }
