"""`sweep`, which plays a leaderboard at each value of one or two keys and joins them into one result."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from isac_gym.episodes.rules import checked_level
from isac_gym.evaluation.grid import LEVEL_KEY, GridPoint, grid_points
from isac_gym.evaluation.learning_curves import learning_curves
from isac_gym.evaluation.ranking import Row, ScenarioRuns, bounded
from isac_gym.evaluation.resampling import Bootstrap
from isac_gym.evaluation.run_checks import Notice, distinct
from isac_gym.evaluation.runner import Progress, RunOptions, play_points
from isac_gym.evaluation.runs import TARGET
from isac_gym.evaluation.scoring import PolicyRecorder
from isac_gym.jobs.leaderboard_summary import LeaderboardSummary, experiment_provenance, headline
from isac_gym.jobs.lineup import Lineup
from isac_gym.jobs.suites import DEFAULT_SUITE
from isac_gym.reports.results import Sweep, check_folder, publish
from isac_gym.scenarios.idle_settings import idle_setting_notices
from isac_gym.scenarios.loading import ScenarioChoices, load_scenarios
from isac_gym.support.errors import InputError
from isac_gym.support.text import is_number, label, some_of, value_text, values_text
from isac_gym.tasks import DEFAULT_TASK, find_task
from isac_gym.twin.choices import TwinChoices
from isac_gym.twin.detectors import DetectorChoice
from isac_gym.twin.forecasters import ForecasterChoice

_SAME_UNIT = 1e-9  # the relative difference between two values of Z_ref that is only rounding
_COMPARED = ("reward", "satisfaction", "total_cost")


def sweep(
    policies: Any = None,
    scenarios: ScenarioChoices | None = None,
    vary: Mapping[str, Any] | None = None,
    *,
    task: str = DEFAULT_TASK,
    suite: str | None = None,
    satisfaction: float | None = None,
    baselines: bool = False,
    seeds: int | None = None,
    out: str | PathLike[str] | None = None,
    forecaster: ForecasterChoice | None = None,
    detector: DetectorChoice | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    resume: bool = False,
    time_limit: float | None = None,
    progress: Progress | None = None,
) -> Sweep:
    """Play a leaderboard at each value of one or two keys, on the same seeds.

    Every key and value is checked before anything plays. A point that fails gets failed rows, and the others finish.

    Args:
        scenarios: as in `leaderboard`. Default: `paper`, unless you name a suite.
        vary: one or two keys, each with a list of its values. Two keys make a grid. A key is a scenario's, such as
            "network.cpu_price" or "drift.0.when.count", or else "forecaster", "detector" or "satisfaction". A dict in
            place of the list gives each value a name. Rows hold the service level as `target_satisfaction`.
        forecaster, detector: the twin's at every point. Default: "lstm" and "paper".

    The other arguments are `leaderboard`'s.

    Example:
        >>> import isac_gym
        >>> short = isac_gym.load_scenario("paper").replace(world={"windows": 20}, drift=[])
        >>> results = isac_gym.sweep("dt", short, {"network.cells": [3, 7]}, seeds=2, forecaster="linear")
        >>> [(row["network.cells"], round(row["satisfaction"], 2)) for row in results.rows]
        [(3, 0.99), (7, 0.99)]
    """
    options = RunOptions(out, jobs, scheduler, resume, time_limit, progress)
    chosen = find_task(task)
    lineup = Lineup(policies, chosen, suite or DEFAULT_SUITE, baselines, seeds, options)
    if scenarios is None:
        scenarios = lineup.suite.scenarios if suite else "paper"
    fixed = _set_options(vary, forecaster=forecaster, detector=detector, satisfaction=satisfaction)
    level = checked_level(fixed.pop(LEVEL_KEY)) if LEVEL_KEY in fixed else None
    grid = grid_points(load_scenarios(scenarios), vary, TwinChoices(**fixed, load_code=False), level)
    points = [point for each in grid for point in lineup.points(each.builders)]
    check_folder(options.folder, Sweep)
    curves, curve_notices = learning_curves(points[0].entrants, chosen)

    experiment = play_points(points, PolicyRecorder(chosen), options, tolerated=Exception)

    played = iter(experiment.points)
    summaries = [LeaderboardSummary(chosen, list(islice(played, len(each.builders)))) for each in grid]
    swept = _SweepSummary(grid, summaries)
    document = {
        "task": chosen.name,
        "headline": headline(chosen, summaries),
        "vary": swept.values,
        "rows": swept.rows,
        "overall": swept.overall(),
        "learning_curves": curves,
        "notices": [*swept.notices(), *curve_notices],
        "provenance": {"scenarios": swept.scenarios()} | experiment_provenance(chosen, experiment, options),
    }
    return publish(Sweep, document, swept.windows(), options.folder)


def _set_options(vary: Any, **options: Any) -> dict[str, Any]:
    """The options that were set for all points. None of them may be varied too."""
    given = {key: choice for key, choice in options.items() if choice is not None}
    for key in map(label, vary if isinstance(vary, Mapping) else ()):
        if key in given:
            raise InputError(f"The {key} is both set and varied. Add it to the values, and do not set it.")
    return given


class _SweepSummary:
    """The leaderboards of a sweep's grid, joined into one result.

    Attributes:
        values: each key's values, in order.
        rows: those of every leaderboard, with the point's values and number, and the change in reward.
    """

    def __init__(self, grid: Sequence[GridPoint], summaries: Sequence[LeaderboardSummary]) -> None:
        self._points = list(enumerate(zip(grid, summaries, strict=True)))
        self._first = summaries[0].all_runs
        self.values: dict[str, list[Any]] = {key: [] for key in grid[0].values}
        for each in grid:
            for key, value in each.values.items():
                if value not in self.values[key]:
                    self.values[key].append(value)
        self.rows = [
            {**each.values, **row, **change, "point": number}
            for number, (each, summary) in self._points
            for first, own in zip(self._first, summary.all_runs, strict=True)
            for row, change in _with_reward_changes(first, own)
        ]

    def overall(self) -> list[Row]:
        return [
            {**each.values, **row, "point": number}
            for number, (each, summary) in self._points
            for row in summary.overall()
        ]

    def scenarios(self) -> list[dict[str, Any]]:
        """An entry in the provenance for each scenario at each point."""
        return [
            {"point": number, "values": each.values, **builder.choices.names, **entry}
            for number, (each, summary) in self._points
            for builder, entry in zip(each.builders, summary.scenarios(), strict=True)
        ]

    def windows(self) -> pd.DataFrame:
        """The leaderboards' records, with each point's number and values. Values other than numbers become text."""
        is_numeric = {key: all(map(is_number, values)) for key, values in self.values.items()}
        frames = []
        for number, (each, summary) in self._points:
            columns = {key: value if is_numeric[key] else value_text(value) for key, value in each.values.items()}
            frames.append(summary.windows().assign(point=number, **columns))
        return pd.concat([frame for frame in frames if len(frame)] or frames, ignore_index=True)

    def notices(self) -> Iterator[Notice]:
        """The notices of all the points, each given once. A notice that only some points have names those points."""
        points_by_notice: dict[tuple[str | None, ...], list[str]] = {}
        for _, (each, summary) in self._points:
            notices = [*summary.notices(), *self._change_notices(summary), *_idle_key_notices(each)]
            for notice in distinct(notices):
                subject = (notice["scenario"], notice["policy"], notice["text"])
                points_by_notice.setdefault(subject, []).append(", ".join(map(value_text, each.values.values())))
        for (scenario, policy, text), points in points_by_notice.items():
            if len(points) < len(self._points):
                text = f"Where {', '.join(self.values)} is {some_of(points)}: {text}"
            yield {"scenario": scenario, "policy": policy, "text": text}
        for key in self.values:
            if self._changes_nothing(key):
                text = f"Varying {key} changed no reward, satisfaction or cost. Check that it bears on this task."
                yield {"scenario": None, "policy": None, "text": text}

    def _change_notices(self, summary: LeaderboardSummary) -> Iterator[Notice]:
        for first, own in zip(self._first, summary.all_runs, strict=True):
            if _has_failed(own):
                continue
            if _has_failed(first):
                text = "reward_change is null, because the first point failed."
            elif not _have_one_unit(first, own):
                text = (
                    "reward_change is null, because Z_ref differs from the first point's, and rewards are in units of "
                    "it. Compare satisfaction and total cost, or set reward.reference_consumption, which changes the "
                    "plans too."
                )
            else:
                continue
            yield {"scenario": own.name, "policy": None, "text": text}

    def _changes_nothing(self, key: str) -> bool:
        if key == TARGET:  # the level decides which policies are ranked, even if none reads it
            return False
        figures: dict[str, set[tuple[Any, ...]]] = {}
        for row in self.rows:
            others = values_text({name: row[name] for name in ("scenario", "policy", *self.values) if name != key})
            figures.setdefault(others, set()).add(tuple(row[name] for name in _COMPARED))
        has_figures = any(not row["error"] for row in self.rows)
        return has_figures and len(self.values[key]) > 1 and all(len(found) == 1 for found in figures.values())


def _idle_key_notices(point: GridPoint) -> Iterator[Notice]:
    for builder in point.builders:
        for text in idle_setting_notices(builder.scenario, point.values):
            yield {"scenario": builder.scenario.name, "policy": None, "text": text}


def _has_failed(runs: ScenarioRuns) -> bool:
    return bool(runs.reference[0].error)


def _have_one_unit(first: ScenarioRuns, own: ScenarioRuns) -> bool:
    """Whether each seed has the same Z_ref at both points."""
    pairs = zip(first.reference, own.reference, strict=False)
    units = np.array([[run.columns["reference_consumption"][0] for run in pair] for pair in pairs])
    return np.allclose(units[:, 0], units[:, 1], rtol=_SAME_UNIT, atol=0)


def _with_reward_changes(first: ScenarioRuns, own: ScenarioRuns) -> Iterator[tuple[Row, Row]]:
    """Each row of a point, and its policy's reward less that at the first point.

    A replicate draws each seed or site once for both points, so the difference is paired.
    """
    comparable = not _has_failed(first) and not _has_failed(own) and _have_one_unit(first, own)
    bootstrap = Bootstrap([first.sample._replace(name="first point"), own.sample._replace(name="this point")])
    for row in own.rows():
        policy = row["policy"]
        if not comparable or row["error"] or first.errors.get(policy, "absent"):
            yield row, bounded("reward_change")
            continue
        before, after = (
            runs.means("reward", stratum, policy, bootstrap.stretch)
            for runs, stratum in zip((first, own), bootstrap.strata, strict=True)
        )
        yield row, bounded("reward_change", after - before, bootstrap.stretch)
