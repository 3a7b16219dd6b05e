"""The leaderboard's rows at a service level. Policies that meet the level are ranked by total cost; others follow."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from isac_gym.evaluation import metrics
from isac_gym.evaluation.ranking import Row, ScenarioRuns, bounded, in_order, mean_or_none, overall_heading
from isac_gym.evaluation.resampling import Bootstrap, Stratum
from isac_gym.evaluation.runs import TARGET
from isac_gym.support.arrays import Floats

_LEVEL_KEYS = ("meets_target", "violations", "steered", "oracle_gap")


class LevelRuns(ScenarioRuns):
    """Every policy's runs on one scenario that was played at a service level."""

    def __init__(self, level: float, *arguments: Any) -> None:
        """The other arguments are those of `ScenarioRuns`."""
        super().__init__(*arguments)
        self.level = level

    @property
    def has_percentages(self) -> bool:
        return all(run.error or run.columns["oracle_total_cost"].mean() > 0 for run in self.reference)

    @property
    def oracle_gap(self) -> float:
        """The percentage of its cost by which the oracle may be dearer than the best plans, as a mean over episodes."""
        return 100 * float(metrics.stacked(self.reference, "oracle_gap").mean())

    def level_figures(self, policy: str) -> Row:
        """A policy's values of `_LEVEL_KEYS`.

        It meets the level if its mean satisfaction over all its episodes does, without any tolerance.
        """
        runs = self.runs[policy]
        return {
            "meets_target": self.figures(policy)["satisfaction"] >= self.level,
            "violations": float((metrics.stacked(runs, "satisfaction") < self.level).mean()),
            "steered": any(run.steered for run in runs),
            "oracle_gap": self.oracle_gap,
        }

    def costs_above_oracle(self, stratum: Stratum, policy: str, stretch: float | None) -> Floats:
        """The percentage by which a policy's mean total cost exceeds the oracle's, and then its replicates."""
        oracle = stratum.mean(stratum.resample(metrics.stacked(self.reference, "oracle_total_cost")))
        return 100 * (self.means("total_cost", stratum, policy, stretch) / oracle - 1)

    def _compared(self, policy: str, regret: Floats) -> tuple[Row, Floats]:
        (stratum,), stretch = self._bootstrap.strata, self._bootstrap.stretch
        figures = self.level_figures(policy)
        if self.has_percentages:
            figures |= bounded("cost_above_oracle", self.costs_above_oracle(stratum, policy, stretch), stretch)
        return figures, self.means("total_cost", stratum, policy, stretch)

    def _ranked(self, rows: list[Row], scores: Mapping[str, Floats]) -> list[Row]:
        complete = [row | {TARGET: self.level} | {key: row.get(key) for key in _LEVEL_KEYS} for row in rows]
        return _ranked_at_level(complete, scores, self._bootstrap.stretch)


def overall_at_level(all_runs: Sequence[LevelRuns]) -> list[Row]:
    """The overall rows at a service level, from each policy's plain means over the scenarios.

    A policy is ranked only if it meets the level in every scenario. An interquartile mean would not do here, because a
    policy could earn its satisfaction in the episodes whose costs that mean trims away.
    """
    bootstrap = Bootstrap([played.sample for played in all_runs])
    pairs, stretch = list(zip(all_runs, bootstrap.strata, strict=True)), bootstrap.stretch
    means = ["regret", *all_runs[0].task.extra_means]
    rows, scores = [], {}
    for policy in all_runs[0].runs:
        row = overall_heading(all_runs, policy) | {TARGET: all_runs[0].level}
        row |= dict.fromkeys([*_LEVEL_KEYS, "missed_in", *bounded("relative_regret"), "beats_dt", *means])
        row |= bounded("cost_above_oracle") | bounded("total_cost") | bounded("satisfaction")
        rows.append(row)
        if row["error"]:
            continue
        for column in ("satisfaction", "total_cost"):
            scores[policy] = np.mean([played.means(column, stratum, policy, stretch) for played, stratum in pairs], 0)
            row |= bounded(column, scores[policy], stretch)
        if all(played.has_percentages for played in all_runs):
            scores[policy] = np.mean([played.costs_above_oracle(own, policy, stretch) for played, own in pairs], 0)
            row |= bounded("cost_above_oracle", scores[policy], stretch)
        row["satisfaction_high"] = row["satisfaction_high"] and min(row["satisfaction_high"], 1.0)

        each = {played.name: played.figures(policy) | played.level_figures(policy) for played in all_runs}
        row |= {key: mean_or_none([own[key] for own in each.values()]) for key in (*means, "violations", "oracle_gap")}
        row["missed_in"] = [name for name, own in each.items() if not own["meets_target"]]
        row["meets_target"] = not row["missed_in"]
        row["steered"] = any(own["steered"] for own in each.values())
    return _ranked_at_level(rows, scores, stretch)


def _ranked_at_level(rows: list[Row], costs: Mapping[str, Floats], stretch: float | None) -> list[Row]:
    """The rows that meet the level from the cheapest up, then those that miss it from the nearest down."""
    scores = dict(costs)
    for row in rows:
        if row["status"] == "ranked" and not row["meets_target"]:
            row["status"] = "missed"
            scores[row["policy"]] = np.array([-row["satisfaction"]])
    return in_order(rows, scores, stretch)
