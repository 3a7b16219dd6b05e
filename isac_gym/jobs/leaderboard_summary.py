"""Turns the played points of a leaderboard into its rows, notices, records and provenance."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd

from isac_gym.entrants.entries import Entrant
from isac_gym.evaluation import ranking, run_checks
from isac_gym.evaluation.by_setting import BY_SETTING, setting_rows
from isac_gym.evaluation.level_notices import level_notices
from isac_gym.evaluation.level_ranking import LevelRuns, overall_at_level
from isac_gym.evaluation.load_notices import load_notices, scenario_provenance
from isac_gym.evaluation.points import PlayedPoint
from isac_gym.evaluation.ranking import Row, ScenarioRuns
from isac_gym.evaluation.run_checks import Notice
from isac_gym.evaluation.runner import Experiment, RunOptions
from isac_gym.evaluation.runs import Run
from isac_gym.jobs.replaying import changed_score_notices
from isac_gym.network.plan import PLAN_FIELDS
from isac_gym.support.files import digest
from isac_gym.tasks.base import Task


class LeaderboardSummary:
    """One leaderboard: a point for each scenario, all played by the same policies.

    Attributes:
        all_runs: each scenario's runs, ready for ranking.
        level: the service level that they were played at, if any.
        other_weights: the shortfall weights at which the plans were scored again.
    """

    def __init__(self, task: Task, played: Sequence[PlayedPoint]) -> None:
        self._task, self._played = task, played
        self._entrants = _entrants(played[0])
        replayed = {entrant.name for entrant in self._entrants if entrant.replayed}
        self.level = played[0].point.builder.satisfaction
        self.other_weights = () if self.level else task.other_weights
        gather = partial(LevelRuns, self.level) if self.level else ScenarioRuns
        self.all_runs: list[ScenarioRuns] = [
            gather(task, each.sample, each.by_name, each.reference, replayed) for each in played
        ]

    def rows(self) -> list[Row]:
        return [row for runs in self.all_runs for row in runs.rows()]

    def overall(self, weight: int | None = None) -> list[Row]:
        if self.level:
            return overall_at_level(cast(list[LevelRuns], self.all_runs))
        return ranking.overall(self.all_runs, weight)

    def by_setting(self) -> dict[str, list[Row]]:
        """The document's entry for the figures of families by setting. It is empty if no family was played."""
        rows = [
            row
            for each, runs in zip(self._played, self.all_runs, strict=True)
            if each.point.builder.scenario.is_family
            for row in setting_rows(runs, [builder.draw or {} for builder in each.point.builders.values()])
        ]
        return {BY_SETTING: rows} if rows else {}

    def notices(self) -> list[Notice]:
        return run_checks.distinct(self._notices())

    def _notices(self) -> Iterator[Notice]:
        yield from run_checks.own_reward_notices(self._task)
        for each in self._played:
            yield from load_notices(each.point)
        for each in self._played:
            if not each.error:
                yield from run_checks.scenario_notices(each.point.name, each.reference, self._task)
        for runs in self.all_runs:
            if isinstance(runs, LevelRuns):
                yield from level_notices(runs)
            else:
                yield from run_checks.oracle_notices(runs.name, runs.runs, self._task)
                yield from run_checks.ratio_notices(runs)
        for runs in self.all_runs:
            yield from run_checks.episode_notices(runs.name, runs.runs)
        for place, entrant in enumerate(self._entrants):
            yield from run_checks.policy_notices(entrant, [run for each in self._played for run in each.runs[place]])
        yield from changed_score_notices(self._entrants, self.all_runs)

    def scenarios(self) -> list[dict[str, Any]]:
        """Each scenario's entry in the provenance."""
        return [
            scenario_provenance(
                each,
                setup_windows=None if each.error else self._setup_windows(each),
                lost_to_action_box=None if each.error else run_checks.lost_to_action_box(each.reference),
            )
            for each in self._played
        ]

    def _setup_windows(self, played: PlayedPoint) -> float | None:
        """The κ that the task charges, or None if a family's episodes differ in it."""
        charged = {self._task.rules(builder).setup_windows for builder in set(played.point.builders.values())}
        return charged.pop() if len(charged) == 1 else None

    def windows(self) -> pd.DataFrame:
        """A row for each scenario, policy, member, seed and window. A policy that failed has none."""
        frames = [
            pd.DataFrame({"scenario": played.name, "policy": policy, "seed": seed, "member": member, **run.columns})
            for played in self.all_runs
            for policy, runs in played.runs.items()
            if not played.errors[policy]
            for (member, seed), run in zip(np.ndindex(played.members(policy), len(played.reference)), runs, strict=True)
        ]
        return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame(columns=["scenario", "policy", "seed"])


def headline(task: Task, summaries: Sequence[LeaderboardSummary]) -> str:
    """The key of the figure that tables and charts open with.

    It is the task's own, or the cost above the oracle's at a service level. If some scenario cannot give percentages,
    relative regret takes its place, or total cost at a service level.
    """
    has_percentages = all(runs.has_percentages for summary in summaries for runs in summary.all_runs)
    if summaries[0].level:
        return "cost_above_oracle" if has_percentages else "total_cost"
    return task.headline if has_percentages else "relative_regret"


def experiment_provenance(task: Task, experiment: Experiment, options: RunOptions) -> dict[str, Any]:
    """What a leaderboard's and a sweep's provenance both say of the policies and of how they were run."""
    return {
        "environment": task.env_id,
        "policies": _fingerprints(experiment.points),
        "time_limit_s": options.time_limit,
        "resumed_runs": experiment.resumed_runs,
    }


def _entrants(played: PlayedPoint) -> Sequence[Entrant]:
    return cast(Sequence[Entrant], played.point.entrants)


def _fingerprints(played: Sequence[PlayedPoint]) -> dict[str, Any]:
    """Each policy's fingerprint, by name. A group's is the list of its members'."""
    members: dict[tuple[str, int], tuple[Entrant, list[Run]]] = {}
    for each in played:
        for entrant, runs in zip(_entrants(each), each.runs, strict=False):
            members.setdefault((entrant.name, entrant.member), (entrant, []))[1].extend(runs)
    found: dict[str, list[str | None]] = {}
    for entrant, runs in members.values():
        found.setdefault(entrant.name, []).append(_fingerprint(entrant, runs))
    return {name: each if len(each) > 1 else each[0] for name, each in found.items()}


def _fingerprint(entrant: Entrant, runs: Sequence[Run]) -> str | None:
    """A digest of the contents of the files that an entrant loaded, or of its stored plans. An object has none."""
    if entrant.replayed:
        return digest([run.columns[name].tolist() for run in runs if not run.error for name in PLAN_FIELDS])
    if (source := entrant.source) is None:
        return None
    module = source.place if source.kind == "module" else ""
    own = ("", module.partition(".")[0])
    files = [file for run in runs for file in run.files if file.by_user or file.module.partition(".")[0] in own]
    return digest(module, source.attribute, sorted({file.digest for file in files}))
