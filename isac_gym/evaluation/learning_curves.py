"""The learning curves of groups of training folders, each as one mean with a band."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from isac_gym.entrants.naming import CURVE_TABLE
from isac_gym.evaluation.points import AnyEntrant
from isac_gym.evaluation.run_checks import Notice
from isac_gym.evaluation.runs import TARGET
from isac_gym.evaluation.statistics import student_quantile
from isac_gym.support.arrays import Floats
from isac_gym.support.errors import InputError, describe
from isac_gym.tasks.base import Task

LEVEL_MEASURES = ("total_cost", "satisfaction", "multiplier")
"""What the curve of an agent for a service level shows."""
_NEEDED = ("steps", "reward", "oracle_reward")


def curve_column(policy: str, measure: str = "reward") -> str:
    """The column of a learning curve that holds a planner's figure."""
    return f"{policy.replace('-', '_')}_{measure}"


def mean_curve(name: str, members: Sequence[pd.DataFrame], task: Task) -> dict[str, Any]:
    """The members' mean regret against training steps, with its 95% Student interval if there are several.

    At a service level, each of `LEVEL_MEASURES` takes the place of regret.
    The curve covers the steps that all members have trained. A member that was measured at other steps is interpolated.
    """
    first, last = max(own["steps"].min() for own in members), min(own["steps"].max() for own in members)
    if first > last:
        raise InputError("its members' curves have no steps in common.")
    level, *other_levels = {own[TARGET].iloc[-1] if TARGET in own else None for own in members}
    if other_levels:
        raise InputError("its members were not trained for one service level.")
    steps = np.unique(np.concatenate([own["steps"] for own in members]))
    steps = steps[(first <= steps) & (steps <= last)]
    ends = pd.DataFrame([own.iloc[-1] for own in members]).dropna(axis="columns").mean()
    planners = [policy for policy in task.curve_baselines if curve_column(policy) in ends]
    best = float(ends["oracle_reward"])
    curve = {"policy": name, "members": len(members), "steps": steps.tolist()}

    if level is None:
        regrets = [np.interp(steps, own["steps"], own["oracle_reward"] - own["reward"]) for own in members]
        lines = {policy: best - float(ends[curve_column(policy)]) for policy in planners}
        return curve | _with_band("regret", regrets) | {"oracle_reward": best, "planners": lines}
    for measure in LEVEL_MEASURES:
        curve |= _with_band(measure, [np.interp(steps, own["steps"], own[measure]) for own in members])
    figures = {
        policy: {measure: float(ends[curve_column(policy, measure)]) for measure in ("total_cost", "satisfaction")}
        for policy in (*planners, "oracle")
    }
    return curve | {TARGET: float(level), "oracle_reward": best, "planners": figures}


def _with_band(measure: str, by_member: Sequence[Floats]) -> dict[str, list[float] | None]:
    """A measure's mean over the members, and the ends of its interval if there are several."""
    mean, count = np.mean(by_member, axis=0), len(by_member)
    low = high = None
    if count > 1:
        margin = student_quantile(count - 1) * np.std(by_member, axis=0, ddof=1) / np.sqrt(count)
        low, high = (mean - margin).tolist(), (mean + margin).tolist()
    return {measure: mean.tolist(), f"{measure}_low": low, f"{measure}_high": high}


def learning_curves(entrants: Sequence[AnyEntrant], task: Task) -> tuple[list[dict[str, Any]], list[Notice]]:
    """Each group's entry in `learning_curves`, and a notice for each group whose curves cannot be averaged."""
    groups: dict[str, list[Path | None]] = {}
    for entrant in entrants:
        source = entrant.source
        table = Path(source.place) / CURVE_TABLE if source and source.kind == "agent" else None
        groups.setdefault(entrant.name, []).append(table if table and table.is_file() else None)
    curves = []
    notices: list[Notice] = []
    for name, tables in groups.items():
        if len(tables) < 2 or not any(tables):
            continue
        try:
            curves.append(mean_curve(name, _read_all(tables), task))
        except InputError as error:
            notices.append({"scenario": None, "policy": name, "text": f"Its learning curve is not drawn: {error}"})
    return curves, notices


def _read_all(tables: Sequence[Path | None]) -> list[pd.DataFrame]:
    if None in tables:
        raise InputError(f"{tables.count(None)} of its {len(tables)} members have no {CURVE_TABLE}.")
    return [_read(table) for table in tables if table]


def _read(path: Path) -> pd.DataFrame:
    try:
        curve = pd.read_csv(path, dtype=float).dropna(how="all")
    except (OSError, ValueError) as error:
        raise InputError(f"{path} is not as `train` wrote it ({describe(error)}).") from None
    needed = [*_NEEDED, *LEVEL_MEASURES, "oracle_total_cost", "oracle_satisfaction"] if TARGET in curve else _NEEDED
    is_whole = len(curve) and set(needed) <= set(curve) and np.isfinite(curve.to_numpy()).all()
    if not is_whole or not (np.diff(curve["steps"]) > 0).all():
        raise InputError(f"{path} is not as `train` wrote it: it needs finite {', '.join(needed)}, in order of steps.")
    return curve
