"""The notices of a scenario that was played at a service level."""

from collections.abc import Iterator

from isac_gym.evaluation.level_ranking import LevelRuns
from isac_gym.evaluation.ranking import Row
from isac_gym.evaluation.run_checks import Notice
from isac_gym.evaluation.runs import Run

_WIDE_GAP = 1.0  # percent


def level_notices(played: LevelRuns) -> Iterator[Notice]:
    if played.reference[0].error:
        return
    for text in _scenario_texts(played):
        yield {"scenario": played.name, "policy": None, "text": text}
    for row in played.rows():
        for text in () if row["error"] else _policy_texts(played, row):
            yield {"scenario": played.name, "policy": row["policy"], "text": text}


def _scenario_texts(played: LevelRuns) -> Iterator[str]:
    if not played.has_percentages:
        yield (
            "cost_above_oracle is null, because the oracle's total cost is 0 or below in some episode, as a bonus can "
            "make it. Compare total cost."
        )
    if played.oracle_gap > _WIDE_GAP:
        yield (
            f"The oracle's plans cost {played.oracle_gap:.1f}% more than its lower bound, so cheaper ones may exist, "
            "and cost_above_oracle may be too low by as much. The bound is loose in short episodes."
        )


def _policy_texts(played: LevelRuns, row: Row) -> Iterator[str]:
    low, high = row["satisfaction_low"], row["satisfaction_high"]
    if low is not None and row["status"] != "bound" and low < played.level <= high:
        outcome = "miss" if row["meets_target"] else "meet"
        yield (
            f"The 95% interval of its satisfaction, {low:.5f} to {high:.5f}, straddles the level of {played.level}. "
            f"On other episodes it may {outcome} it."
        )
    task = played.task
    saving = max(_saving_beyond_bound(run, played.level) for run in played.runs[row["policy"]])
    if task.oracle_knows_reward and saving > task.oracle_tolerance:
        yield (
            f"It met the level in an episode for {saving:.4f} Z_ref less than the oracle's lower bound, beyond the "
            f"oracle's tolerance of {task.oracle_tolerance:g}. Every cost_above_oracle here may be too low."
        )


def _saving_beyond_bound(run: Run, level: float) -> float:
    """By how much a run that meets the level costs less than the oracle's lower bound, in units of Z_ref."""
    columns = run.columns
    if columns["satisfaction"].mean() < level:
        return 0.0
    bound = columns["oracle_total_cost"].mean() * (1 - columns["oracle_gap"][0])
    return float((bound - columns["total_cost"].mean()) / columns["reference_consumption"][0])
