"""One policy's figures on one scenario, from its per-window records."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from isac_gym.evaluation.runs import Run
from isac_gym.network.service import Objective, reward
from isac_gym.support.arrays import Array, Floats
from isac_gym.tasks.base import Task

MEANS = (
    "reward",
    "regret",
    "satisfaction",
    "comm_satisfaction",
    "sensing_satisfaction",
    "total_cost",
    "consumption",
    "consumption_comm",
    "consumption_device_sensing",
    "consumption_ap_sensing",
    "consumption_edge_cpu",
)
FIGURES = (
    *MEANS,
    "worst_regret",
    "worst_satisfaction",
    "recovery_windows",
    "unrecovered_drifts",
    "decision_ms",
)

_WORST_SHARE = 0.05
_BASELINE_WINDOWS, _SETTLED_WINDOWS, _RECOVERED_WITHIN = 32, 8, 0.01


def stacked(runs: Sequence[Run], column: str) -> Array:
    """One column of the runs, with shape (episodes, windows)."""
    return np.array([run.columns[column] for run in runs])


def task_means(runs: Sequence[Run], task: Task) -> dict[str, float | None]:
    """The means of the task's `extra_means` columns. None stands for one that could not be counted."""
    means = {column: float(stacked(runs, column).mean()) for column in task.extra_means}
    return {column: None if math.isnan(mean) else mean for column, mean in means.items()}


def regret_at(runs: Sequence[Run], weight: int | None) -> Floats:
    """Regret of the same plans under another shortfall weight, against the oracle for that weight."""
    if weight is None:
        return stacked(runs, "regret")
    best = stacked(runs, f"oracle_reward_at_w{weight}")
    if f"reward_at_w{weight}" in runs[0].columns:  # the task has a reward of its own
        return best - stacked(runs, f"reward_at_w{weight}")
    objective = Objective(stacked(runs, "reference_consumption"), weight)  # type: ignore[arg-type]
    rewards = reward(objective, stacked(runs, "consumption"), stacked(runs, "satisfaction"))  # type: ignore[arg-type]
    return best - rewards


def recoveries(satisfaction: Floats, drift_begins: Array) -> list[tuple[int, bool]]:
    """For each drift, (windows until recovery, whether it came before the next drift or the end).

    Recovery is the first window from which satisfaction, averaged over 8 windows, is within one point of its
    mean over the 32 windows before the first drift. Without recovery the whole stretch counts.
    """
    starts = np.flatnonzero(drift_begins).tolist()
    if not starts or starts[0] == 0:
        return []
    usual = satisfaction[max(starts[0] - _BASELINE_WINDOWS, 0) : starts[0]].mean()
    found = []
    for start, stop in pairwise([*starts, len(satisfaction)]):
        width = min(_SETTLED_WINDOWS, stop - start)
        ahead = np.convolve(satisfaction[start:stop], np.full(width, 1 / width), mode="valid")
        settled = np.flatnonzero(ahead >= usual - _RECOVERED_WITHIN)
        found.append((int(settled[0]), True) if len(settled) else (stop - start, False))
    return found


def figures(runs: Sequence[Run], task: Task, members: int = 1) -> dict[str, Any]:
    """A policy's figures. A group's runs come member after member, and each of its figures is their mean."""
    size = len(runs) // members
    each = [_member_figures(runs[first : first + size], task) for first in range(0, len(runs), size)]
    if members == 1:
        return each[0]
    columns = {key: [own[key] for own in each] for key in each[0]}
    return {key: None if None in values else float(np.mean(values)) for key, values in columns.items()}


def _member_figures(runs: Sequence[Run], task: Task) -> dict[str, Any]:
    regret, satisfaction = (np.sort(stacked(runs, column), axis=None) for column in ("regret", "satisfaction"))
    worst = math.ceil(_WORST_SHARE * len(regret))
    drifts = [found for run in runs for found in recoveries(run.columns["satisfaction"], run.columns["drift_begins"])]
    decision_s = float(np.median(stacked(runs, "decision_s")))
    return {
        **{column: float(stacked(runs, column).mean()) for column in MEANS},
        **task_means(runs, task),
        "worst_regret": float(regret[-worst:].mean()),
        "worst_satisfaction": float(satisfaction[:worst].mean()),
        "recovery_windows": float(np.mean([windows for windows, _ in drifts])) if drifts else None,
        "unrecovered_drifts": sum(not recovered for _, recovered in drifts),
        "decision_ms": None if math.isnan(decision_s) else 1e3 * decision_s,
    }
