"""`compare_detectors`, which plays drift detectors on the same episodes and builds their scorecard."""

from collections.abc import Iterator, Sequence
from os import PathLike
from typing import Any

import pandas as pd

from isac_gym.evaluation import run_checks
from isac_gym.evaluation.choosing import check_seeds, evaluation_seeds, open_builders
from isac_gym.evaluation.load_notices import load_notices, scenario_provenance
from isac_gym.evaluation.metrics import stacked
from isac_gym.evaluation.points import PlayedPoint, Point
from isac_gym.evaluation.runner import Progress, RunOptions, play_points
from isac_gym.evaluation.runs import Run
from isac_gym.reports.results import Scorecard, check_folder, publish
from isac_gym.scenarios.loading import (
    ANY_TIME_SCENARIOS,
    ScenarioChoice,
    ScenarioChoices,
    is_built_in,
    load_scenario,
    several_choices,
)
from isac_gym.scenarios.schema import Scenario
from isac_gym.scorecard import figures
from isac_gym.scorecard.entries import NEVER, Entry, built_in_entries, enter_detectors, joined
from isac_gym.scorecard.runs import DetectorRecorder
from isac_gym.support.errors import InputError, suggest
from isac_gym.twin.choices import TwinChoices
from isac_gym.twin.forecasters import ForecasterChoice
from isac_gym.twin.refitting import REFITS

SCENARIOS = ("weekly", "auckland", *ANY_TIME_SCENARIOS)  # the first two have no drift


def compare_detectors(
    detectors: Any = None,
    scenarios: ScenarioChoices | None = None,
    baselines: bool = True,
    *,
    seeds: int | None = None,
    out: str | PathLike[str] | None = None,
    forecaster: ForecasterChoice = "lstm",
    refit: str | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    resume: bool = False,
    time_limit: float | None = None,
    progress: Progress | None = None,
) -> Scorecard:
    """Play drift detectors on the same episodes, and rank them by the error of the forecasts that they lead to.

    docs/drift.md defines the figures. A detector that fails gets a row with `status` "failed" and its reason, and the
    others still finish.

    Args:
        detectors: one or several of whatever `detector=` takes, or a dict of them by name.
        scenarios: one or several names, paths or Scenarios. Default: two without drift, and eight whose drifts begin
            at other windows for each seed. The guard is off, unless a scenario of your own turns it on.
        baselines: also enter `paper`, `cusum` and the controls: `never`, `always`, `periodic`, `random` and
            `true-dates`.
        seeds: evaluation seeds 0 to `seeds` − 1. Default: one for each site of a load history, or else 5.
        out: keep results here. Runs of built-in detectors that are already there are reused.
        refit: "paper" or "level" for every row, in place of the scenarios' `twin.refit`.
        jobs: local worker processes.
        scheduler: the address of a Dask scheduler, to use in place of `jobs`.
        resume: reuse runs of your own code too, unless its source has changed. You vouch for the data that it reads.
        time_limit: the seconds that the twin may take for an episode, with your own detector or forecaster.
        progress: called with (runs finished, runs in all).

    Example:
        >>> import isac_gym
        >>> drift = {"parameter": "targets_per_device", "when": {"at": [21]}, "how": {"factor": 2}}
        >>> doubling = isac_gym.Scenario(world={"windows": 60}, drift=[drift])
        >>> (row,) = isac_gym.compare_detectors("cusum", doubling, baselines=False, seeds=1, forecaster="linear").rows
        >>> row["found"], row["episode_error_ratio"] < 1
        (1.0, True)
    """
    options = RunOptions(out, jobs, scheduler, resume, time_limit, progress)
    check_seeds(seeds)
    if refit is not None and refit not in REFITS:
        raise InputError(f"Unknown refit {refit!r}. {suggest(str(refit), REFITS)}")
    entries = [] if detectors is None else enter_detectors(detectors, options.isolation)
    twin = TwinChoices(forecaster, load_code=False)
    chosen = [
        _for_scorecard(choice, refit) for choice in several_choices(SCENARIOS if scenarios is None else scenarios)
    ]
    if baselines:
        entries = joined(entries, built_in_entries(refits_differ=not all(each.twin.refit for each in chosen)))
    if not entries:
        raise InputError("There is no detector to compare. Name at least one, or keep the baselines.")
    check_folder(options.folder, Scorecard)
    never = next((entry for entry in entries if entry.is_built_in and entry.detector == NEVER), Entry(NEVER, NEVER))
    points = [
        Point(builder, evaluation_seeds(builder.world, seeds, True, builder.scenario.is_family), entries, never)
        for builder in open_builders(chosen, twin)
    ]

    played, resumed_runs = play_points(points, DetectorRecorder(options.isolation), options)

    cards = [figures.ScenarioCard(each.sample, each.by_name, each.reference) for each in played]
    document = {
        "rows": [row for each, card in zip(points, cards, strict=True) for row in _scenario_rows(each, card, entries)],
        "overall": figures.rows(cards, entries),
        "notices": run_checks.distinct(notice for each in played for notice in _notices(each)),
        "provenance": {
            "forecaster": twin.names["forecaster"],
            "scenarios": [scenario_provenance(each) for each in played],
            "time_limit_s": options.time_limit,
            "resumed_runs": resumed_runs,
        },
    }
    return publish(Scorecard, document, _records(cards), options.folder)


def _for_scorecard(choice: ScenarioChoice, refit: str | None) -> Scenario:
    """A scenario with the guard off, unless it is the user's own and turns it on."""
    scenario = load_scenario(choice)
    guard = bool(scenario.twin.guard) and not is_built_in(choice)
    return scenario.replace(twin={"guard": guard, "refit": refit or scenario.twin.refit})


def _scenario_rows(point: Point, card: figures.ScenarioCard, entries: Sequence[Entry]) -> list[figures.Row]:
    settings = point.builder.scenario.twin
    refits = {entry.name: entry.refit or settings.refit_with(entry.detector) for entry in entries}
    return [
        {"scenario": card.name, **row, "refit": refits[row["detector"]], "seeds": len(card.never)}
        for row in figures.rows([card], entries)
    ]


def _notices(played: PlayedPoint) -> Iterator[run_checks.Notice]:
    builder, never = played.point.builder, played.reference
    yield from load_notices(played.point)
    if played.error:
        return
    texts = [text for run in never for text in run.notices]
    scenario = builder.scenario
    if builder.guarded:
        texts.append("Its guard is on, so the forecast adapts even with `never`, and the detector decides less.")
    may_hide_drifts = scenario.is_recorded or scenario.has_own_generator
    if may_hide_drifts and not any(run.columns["drift_begins"].any() for run in never):
        texts.append("No drift is marked in its episodes, so every alarm counts as false, even at a real change.")
    if _dates_are_fixed(never):
        texts.append(
            "Its drifts begin at the same windows in every episode, so a detector that counts windows can seem to find "
            "them. Draw them per seed with when = { random = n }, or with a longer demand.evaluate_between."
        )
    yield from ({"scenario": scenario.name, "policy": None, "text": text} for text in texts)


def _dates_are_fixed(runs: Sequence[Run]) -> bool:
    dates = stacked(runs, "drift_begins")
    return bool(len(runs) > 1 and dates.any() and (dates == dates[0]).all())


def _records(cards: Sequence[figures.ScenarioCard]) -> pd.DataFrame:
    frames = [
        pd.DataFrame({"scenario": card.name, "detector": detector, "seed": seed, **run.columns}).assign(
            gain=run.columns["reward"] - never.columns["reward"]
        )
        for card in cards
        for detector, runs in card.runs.items()
        if not card.errors[detector]
        for seed, (run, never) in enumerate(zip(runs, card.never, strict=True))
    ]
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame(columns=["scenario", "detector", "seed"])
