"""Turns runs into the leaderboard's rows: per scenario, overall, and overall under other shortfall weights."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from isac_gym.evaluation import metrics, statistics
from isac_gym.evaluation.resampling import Bootstrap, Sample, Stratum, named_generator
from isac_gym.evaluation.runs import Run
from isac_gym.support.arrays import Floats
from isac_gym.tasks.base import Task

Row = dict[str, Any]
_LEAST_COST = 1e-9
_MEANS_WITH_INTERVALS = {"satisfaction": 1.0, "consumption": np.inf, "total_cost": np.inf}  # each with its upper limit


class ScenarioRuns:
    """Every policy's runs on one scenario, in seed order, beside the reference policy's.

    A group's runs come member after member. `replayed` names the policies that entered by their stored plans.
    """

    def __init__(
        self,
        task: Task,
        sample: Sample,
        runs: Mapping[str, Sequence[Run]],
        reference: Sequence[Run],
        replayed: Collection[str] = (),
    ) -> None:
        self.task, self.sample, self.name = task, sample, sample.name
        self.runs, self.reference, self.replayed = runs, reference, replayed
        self.errors = {policy: next((run.error for run in own if run.error), None) for policy, own in runs.items()}
        self._figures: dict[str, Row] = {}
        self._bootstrap = Bootstrap([sample])

    def privileged(self, policy: str) -> bool:
        return any(run.columns["privileged"][0] for run in self.runs[policy] if not run.error)

    def aided(self, policy: str) -> bool | None:
        """Whether our wrappers or planners do part of a learner's planning; None for a policy that is no learner."""
        return max((run.aided for run in self.runs[policy] if run.aided is not None), default=None)

    @property
    def has_percentages(self) -> bool:
        """Whether the oracle's cost is positive in every episode, so that other costs can be a percentage above it."""
        return all(run.error or run.columns["oracle_reward"].mean() < 0 for run in self.reference)

    def oracle_costs(self, stratum: Stratum) -> Floats:
        """Resampled episode costs of the oracle. A cost is a reward without its minus sign."""
        return np.maximum(stratum.resample(-metrics.stacked(self.reference, "oracle_reward")), _LEAST_COST)

    def members(self, policy: str) -> int:
        return len(self.runs[policy]) // len(self.reference)

    def figures(self, policy: str) -> Row:
        if policy not in self._figures:
            self._figures[policy] = metrics.figures(self.runs[policy], self.task, self.members(policy))
        return self._figures[policy]

    def regrets(
        self, stratum: Stratum, policy: str | None, weight: int | None = None, stretch: float | None = None
    ) -> Floats:
        """Resampled episode regrets of a policy, or of the reference policy if `policy` is None.

        `weight` asks for the regret under another shortfall weight. `stretch` is the bootstrap's, and matters only for
        a group.
        """
        values = metrics.regret_at(self.reference if policy is None else self.runs[policy], weight)
        return self._resampled(values, stratum, policy, stretch)

    def means(self, column: str, stratum: Stratum, policy: str, stretch: float | None) -> Floats:
        """A policy's observed mean of a column, and then its replicates."""
        return stratum.mean(self._resampled(metrics.stacked(self.runs[policy], column), stratum, policy, stretch))

    def _resampled(self, values: Floats, stratum: Stratum, policy: str | None, stretch: float | None) -> Floats:
        by_member = values.reshape(-1, len(self.reference), values.shape[1])
        return stratum.resample_group(by_member, stretch, named_generator(f"members of {policy}"))

    def beats_reference(self, policy: str, weight: int | None = None) -> float:
        """The share of episodes, or of a position log's replicates, with less regret than the reference's."""
        (stratum,), stretch = self._bootstrap.strata, self._bootstrap.stretch
        ours, theirs = (stratum.cases(self.regrets(stratum, name, weight, stretch)) for name in (policy, None))
        return statistics.chance_lower(ours, theirs)

    def rows(self) -> list[Row]:
        (stratum,), stretch = self._bootstrap.strata, self._bootstrap.stretch
        rows, scores = [], {}
        for policy, error in self.errors.items():
            row = {
                "scenario": self.name,
                **heading(policy, error, self.privileged(policy)),
                "seeds": len(self.reference),
                "members": self.members(policy),
                "aided": self.aided(policy),
                "replayed": policy in self.replayed,
                **dict.fromkeys(self.task.extra_means),
            }
            row |= dict.fromkeys([*metrics.FIGURES, *bounded("regret"), *bounded("relative_regret"), "beats_dt"])
            for name in ("cost_above_oracle", *_MEANS_WITH_INTERVALS):
                row |= bounded(name)
            if not error:
                regret = stratum.mean(self.regrets(stratum, policy, stretch=stretch))
                row |= bounded("regret", regret, stretch) | self.figures(policy) | self._intervals_of_means(policy)
                comparisons, scores[policy] = self._compared(policy, regret)
                row |= comparisons
            rows.append(row)
        ranked = [row for row in rows if row["status"] == "ranked"]
        for row in rows:
            row["on_frontier"] = row["status"] == "ranked" and not any(_dominates(other, row) for other in ranked)
        return self._ranked(rows, scores)

    def _compared(self, policy: str, regret: Floats) -> tuple[Row, Floats]:
        """A policy's figures beside the reference's and the oracle's, and the replicates that it is ranked by."""
        (stratum,), stretch = self._bootstrap.strata, self._bootstrap.stretch
        reference = stratum.mean(self.regrets(stratum, None))
        figures = bounded("relative_regret", relative(regret, reference, self.task), stretch)
        if self.has_percentages:
            figures |= bounded("cost_above_oracle", 100 * regret / stratum.mean(self.oracle_costs(stratum)), stretch)
        return figures | {"beats_dt": self.beats_reference(policy)}, regret

    def _ranked(self, rows: list[Row], scores: Mapping[str, Floats]) -> list[Row]:
        return in_order(rows, scores, self._bootstrap.stretch)

    def _intervals_of_means(self, policy: str) -> Row:
        """The intervals of satisfaction and the costs, each cut to the values that it can take."""
        (stratum,), stretch = self._bootstrap.strata, self._bootstrap.stretch
        ends: Row = {}
        for name, most in _MEANS_WITH_INTERVALS.items():
            mean = self.figures(policy)[name]
            low, high = statistics.interval(self.means(name, stratum, policy, stretch), stretch)
            # An extra cost may be a bonus, which can make the total cost negative.
            least = -np.inf if name == "total_cost" and self.task.has_extra_cost else 0.0
            if low is not None and high is not None:
                ends[f"{name}_low"] = min(max(low, least), mean)
                ends[f"{name}_high"] = max(min(high, most), mean)
        return ends


def overall(all_runs: Sequence[ScenarioRuns], weight: int | None = None) -> list[Row]:
    """The overall rows, ranked by relative regret: a policy's regret ÷ the reference's in the same episode.

    The ranking figure is the interquartile mean of that ratio over scenarios and seeds. The rows also hold the
    interquartile mean of the cost above the oracle's, and plain means over the scenarios. Those two are left out if
    `weight` asks for another shortfall weight.
    """
    bootstrap = Bootstrap([played.sample for played in all_runs])
    strata, stretch = bootstrap.strata, bootstrap.stretch
    shares = [stratum.weights for stratum in strata]
    rows, scores = [], {}
    means = [] if weight else ["regret", "satisfaction", *all_runs[0].task.extra_means]
    for policy in all_runs[0].runs:
        row = overall_heading(all_runs, policy)
        row |= dict.fromkeys([*bounded("relative_regret"), "beats_dt", *means])
        row |= {} if weight else bounded("cost_above_oracle")
        if not row["error"]:
            ratios, percentages = [], []
            for played, stratum in zip(all_runs, strata, strict=True):
                episodes = played.regrets(stratum, policy, weight, stretch)
                ratios.append(relative(episodes, played.regrets(stratum, None, weight), played.task))
                percentages.append(100 * episodes / played.oracle_costs(stratum))
            scores[policy] = statistics.interquartile_mean(ratios, shares)
            row |= bounded("relative_regret", scores[policy], stretch)
            if not weight and all(played.has_percentages for played in all_runs):
                row |= bounded("cost_above_oracle", statistics.interquartile_mean(percentages, shares), stretch)
            row["beats_dt"] = float(np.mean([played.beats_reference(policy, weight) for played in all_runs]))
            figures = [played.figures(policy) for played in all_runs]
            row |= {key: mean_or_none([own[key] for own in figures]) for key in means}
        rows.append(row)
    return in_order(rows, scores, stretch)


def overall_heading(all_runs: Sequence[ScenarioRuns], policy: str) -> Row:
    """The keys of an overall row that describe its policy, such as its status and members. It holds no figure."""
    first = all_runs[0]
    error = next((f"{each.name}: {each.errors[policy]}" for each in all_runs if each.errors[policy]), None)
    row = heading(policy, error, any(played.privileged(policy) for played in all_runs))
    return row | {"members": first.members(policy), "aided": first.aided(policy), "replayed": policy in first.replayed}


def mean_or_none(values: Sequence[float | None]) -> float | None:
    return None if None in values else float(np.mean(values))  # type: ignore[arg-type]


def relative(regret: Floats, reference: Floats, task: Task) -> Floats:
    """A policy's regret ÷ the reference policy's.

    The divisor is at least the oracle's tolerance, so that the ratio stays finite.

    Where a task changes the built-in reward, the reference's regret can be negative. The result is then 1 + (regret −
    reference)/|reference|, so that less is still better and the reference still has 1.
    """
    if task.has_own_reward:
        return 1 + (regret - reference) / np.maximum(np.abs(reference), task.oracle_tolerance)
    return np.where(regret == reference, 1.0, regret / np.maximum(reference, task.oracle_tolerance))


def heading(name: str, error: str | None, privileged: bool, key: str = "policy") -> Row:
    """The keys that every row has, with its name under `key`."""
    status = "failed" if error else "bound" if privileged else "ranked"
    return {
        key: name,
        "status": status,
        "error": error,
        "privileged": privileged,
        "rank": None,
        "tied_with": [],
    }


def bounded(name: str, statistic: Floats | None = None, stretch: float | None = None) -> Row:
    """A row's keys `name`, `name_low` and `name_high`: a figure and the ends of its 95% interval.

    `statistic` holds the observed value and then its replicates. Without it, all three values are None.
    """
    values = (
        (None, None, None) if statistic is None else (float(statistic[0]), *statistics.interval(statistic, stretch))
    )
    return dict(zip((name, f"{name}_low", f"{name}_high"), values, strict=True))


def _dominates(one: Row, other: Row) -> bool:
    gains = (one["satisfaction"] - other["satisfaction"], other["total_cost"] - one["total_cost"])
    return bool(min(gains) >= 0 and max(gains) > 0)


def in_order(rows: list[Row], scores: Mapping[str, Floats], stretch: float | None, key: str = "policy") -> list[Row]:
    """The rows in the order of a table, with ranks and ties filled in.

    Ranked rows come first, from the lowest score up. The unranked ones follow.
    """
    ranked = {row[key]: row for row in rows if row["status"] == "ranked"}
    for name, standing in statistics.standings({name: scores[name] for name in ranked}, stretch).items():
        ranked[name] |= standing._asdict()
    order = ("ranked", "missed", "bound", "failed")
    return sorted(rows, key=lambda row: (order.index(row["status"]), scores.get(row[key], [0.0])[0]))
