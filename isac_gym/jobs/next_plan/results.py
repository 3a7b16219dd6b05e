"""The documents that `plan` returns."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from isac_gym.baselines.provisioning.expected_service import expected_satisfaction, worst_satisfaction
from isac_gym.episodes.briefing import Briefing
from isac_gym.evaluation.run_checks import closed_form_faults
from isac_gym.lookahead.forecast import Ahead
from isac_gym.network import formulas, service
from isac_gym.network.plan import NOTHING, Plan
from isac_gym.reports.plans import LOW_SATISFACTION, RESOURCES
from isac_gym.tasks.provisioning.episode import ProvisioningBriefing
from isac_gym.twin.models import Parameters

PLAN_FORMAT, SITES_FORMAT = 1, 2
Result = dict[str, Any]
_KEYS = (
    *("format", "task", "scenario", "policy", "window_start", "windows_seen", "load", "plan", "holding"),
    *("expected_satisfaction", "worst_satisfaction", "forecast", "drift", "model", "emulated"),
)


class Decision(NamedTuple):
    """A plan, and what it was made from.

    Attributes:
        drifting: the drift flag of each of (λ, λ_U, μ, σ).
        last_scores: what the plan would have scored in the last window.
        model: the spatial model that a planner of the paper's kind chose.
        promise: the satisfaction that the planner itself expects, if it says.
        ahead: the forecast to judge the plan by, if that is not the briefing's.
    """

    plan: Plan
    briefing: Briefing
    drifting: list[bool]
    last_scores: dict[str, Any]
    notices: list[str]
    model: str | None = None
    promise: float | None = None
    ahead: Ahead | None = None


def empty_result(**known: Any) -> Result:
    """A result with every key in its place, and null where nothing is known."""
    return dict.fromkeys(_KEYS) | {"format": PLAN_FORMAT, "assumptions": [], "notices": []} | known


def described(decision: Decision, satisfaction: float | None) -> Result:
    """The part of a result that a decision gives. `satisfaction` is what was asked for, if anything."""
    plan, briefing, expected, worst = decision.plan, decision.briefing, decision.promise, None
    if isinstance(briefing, ProvisioningBriefing):
        ahead = decision.ahead or briefing.ahead
        expected = expected_satisfaction(briefing, ahead, plan) if expected is None else expected
        worst = min(worst_satisfaction(briefing, ahead, plan), expected)
    drifting = [name for name, flag in zip(Parameters._fields, decision.drifting, strict=True) if flag]
    return {
        "plan": vars(plan),
        "expected_satisfaction": expected,
        "worst_satisfaction": worst,
        "forecast": briefing.forecast._asdict(),
        "drift": {"independent": briefing.independent_drift, "joint": briefing.joint_drift, "parameters": drifting},
        "model": decision.model,
        "emulated": {
            **decision.last_scores,
            "gap": briefing.emulate(plan).gap,
            "snapshots": int(briefing.recent[-1].snapshots),
        },
        "notices": [*decision.notices, *_warnings(decision, satisfaction, expected)],
    }


def _warnings(decision: Decision, satisfaction: float | None, expected: float | None) -> Iterator[str]:
    if expected is not None and satisfaction is not None:
        if expected < satisfaction - 1e-6:
            yield f"No plan is expected to deliver {satisfaction:g}. This one comes nearest: {expected:.4f}."
    elif expected is not None and expected < LOW_SATISFACTION:
        yield f"This plan is expected to deliver only {expected:.3f}. --satisfaction asks for a given level."
    if decision.model:
        rules, plan = decision.briefing.rules, decision.plan
        served = decision.last_scores["satisfaction"] if expected is None else expected
        reward, idle = (
            service.reward(rules.objective, formulas.consumption(rules.network.coefficients, each.row), share)
            for each, share in ((plan, served), (NOTHING, 0.0))
        )
        if faults := closed_form_faults(reward, idle, plan.comm_probability):
            yield f"The paper's closed form degenerates here: {faults}. Plan with --task provisioning --policy mpc."


def sites_result(entries: list[Result], has_sizes: bool, notices: list[str]) -> Result:
    """The result for several sites. It totals their resources only if their real sizes are known (`has_sizes`)."""
    plans = [entry["plan"] for entry in entries if entry["plan"]]
    total = {name: sum(plan[name] for plan in plans) for name in RESOURCES} if has_sizes else None
    return {"format": SITES_FORMAT, "sites": entries, "total": total, "notices": notices}
