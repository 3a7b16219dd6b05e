"""`compare_detectors`."""

from collections.abc import Callable, Iterator, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from isac_gym.episodes.builder import EpisodeBuilder
from isac_gym.episodes.cache import EpisodeCache
from isac_gym.episodes.pools import positive_whole
from isac_gym.evaluation import run_checks
from isac_gym.evaluation.choosing import bootstrap_sample, check_seeds, evaluation_seeds, open_builders
from isac_gym.evaluation.load_notices import episode_provenance, load_notices
from isac_gym.evaluation.metrics import stacked
from isac_gym.evaluation.provenance import versions
from isac_gym.evaluation.runner import Run
from isac_gym.evaluation.scheduling import finished_calls, open_workers
from isac_gym.evaluation.store import DetectorRunStore
from isac_gym.reports import tables
from isac_gym.reports.results import SCORECARD_FORMAT, Scorecard, check_folder, new_results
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
from isac_gym.scorecard.runs import play_detectors
from isac_gym.support.errors import InputError, notify, suggest
from isac_gym.support.files import code_digest
from isac_gym.twin.choices import TwinChoices
from isac_gym.twin.forecasters import ForecasterChoice
from isac_gym.twin.refitting import REFITS
from isac_gym.world.base import WorldId

SCENARIOS = ("weekly", "auckland", *ANY_TIME_SCENARIOS)  # the first two have no drift
_Runs = dict[tuple[str, str, int], Run]  # by scenario, detector and seed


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
    progress: Callable[[int, int], None] | None = None,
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
        progress: called with (runs finished, runs in all).

    Example:
        >>> import isac_gym
        >>> drift = {"parameter": "targets_per_device", "when": {"at": [21]}, "how": {"factor": 2}}
        >>> doubling = isac_gym.Scenario(world={"windows": 60}, drift=[drift])
        >>> (row,) = isac_gym.compare_detectors("cusum", doubling, baselines=False, seeds=1, forecaster="linear").rows
        >>> row["found"], row["episode_error_ratio"] < 1
        (1.0, True)
    """
    check_seeds(seeds)
    positive_whole("jobs", jobs)
    if refit is not None and refit not in REFITS:
        raise InputError(f"Unknown refit {refit!r}. {suggest(str(refit), REFITS)}")
    entries = [] if detectors is None else enter_detectors(detectors, jobs > 1 or scheduler is not None)
    twin = TwinChoices(forecaster)
    chosen = [
        _for_scorecard(choice, refit) for choice in several_choices(SCENARIOS if scenarios is None else scenarios)
    ]
    if baselines:
        entries = joined(entries, built_in_entries(refits_differ=not all(each.twin.refit for each in chosen)))
    if not entries:
        raise InputError("There is no detector to compare. Name at least one, or keep the baselines.")
    folder = None if out is None else check_folder(Path(out), Scorecard)
    seed_lists = {builder: evaluation_seeds(builder.world, seeds, True) for builder in open_builders(chosen, twin)}
    # Gains are relative to never, so it plays even when it is not listed: then under a name that nobody has.
    never = next((entry for entry in entries if entry.is_built_in and entry.detector == NEVER), Entry("", NEVER))
    playing = entries if never.name else [*entries, never]
    runs = _play(seed_lists, playing, DetectorRunStore(folder), jobs, scheduler, progress or (lambda *_: None))

    cards = []
    for builder, own_seeds in seed_lists.items():
        name = builder.scenario.name
        by_name = {entry.name: [runs[name, entry.name, seed] for seed in own_seeds] for entry in playing}
        listed = {entry.name: by_name[entry.name] for entry in entries}
        sample = bootstrap_sample(builder, own_seeds, len(by_name[never.name][0].columns["window"]))
        cards.append(figures.ScenarioCard(sample, listed, by_name[never.name]))
    by_scenario = list(zip(seed_lists, cards, strict=True))
    notices = [notice for each in by_scenario for notice in _notices(*each)]
    notices = [notice for place, notice in enumerate(notices) if notice not in notices[:place]]
    notify(map(tables.notice_text, notices))
    document = {
        "format": SCORECARD_FORMAT,
        "kind": Scorecard.kind,
        "rows": [row for each in by_scenario for row in _scenario_rows(*each, entries)],
        "overall": figures.rows(cards, entries),
        "notices": notices,
        "provenance": {
            "forecaster": twin.names["forecaster"],
            "code": code_digest(),
            "versions": versions(),
            "scenarios": [_provenance(*each) for each in by_scenario],
        },
    }
    results = new_results(Scorecard, document, _records(cards))
    if folder:
        results.save(folder)
    return results


def _for_scorecard(choice: ScenarioChoice, refit: str | None) -> Scenario:
    """A scenario with the guard off, unless it is the user's own and turns it on."""
    scenario = load_scenario(choice)
    guard = bool(scenario.twin.guard) and not is_built_in(choice)
    return scenario.replace(twin={"guard": guard, "refit": refit or scenario.twin.refit})


def _play(
    seed_lists: dict[EpisodeBuilder, range],
    entries: Sequence[Entry],
    store: DetectorRunStore,
    jobs: int,
    scheduler: str | None,
    report: Callable[[int, int], None],
) -> _Runs:
    runs, calls, cache = _Runs(), [], EpisodeCache()
    for builder, seeds in seed_lists.items():
        for seed in seeds:
            missing = []
            for entry in entries:
                stored = store.load(builder, seed, entry.detector, entry.refit) if entry.is_built_in else None
                if run := Run({}, entry.error) if entry.error else stored:
                    runs[builder.scenario.name, entry.name, seed] = run
                else:
                    missing.append(entry)
            if missing:
                work = (play_detectors, cache, builder, WorldId("evaluation", seed), missing)
                calls.append(((builder, seed, missing), *work))
    total = len(entries) * sum(map(len, seed_lists.values()))
    report(len(runs), total)
    with open_workers(min(jobs, max(len(calls), 1)), scheduler) as workers:
        for (builder, seed, missing), future in finished_calls(workers, calls):
            for entry, run in zip(missing, future.result(), strict=True):
                if entry.is_built_in:
                    store.save(builder, seed, entry.detector, entry.refit, run)
                runs[builder.scenario.name, entry.name, seed] = run
            report(len(runs), total)
    for entry in entries:
        own = [key for key in runs if key[1] == entry.name]
        if path := run_checks.changed_file([runs[key] for key in own]):
            runs |= dict.fromkeys(own, run_checks.mixed_run(path))
    return runs


def _scenario_rows(builder: EpisodeBuilder, card: figures.ScenarioCard, entries: Sequence[Entry]) -> list[figures.Row]:
    refits = {entry.name: entry.refit or builder.scenario.twin.refit_with(entry.detector) for entry in entries}
    return [
        {"scenario": card.name, **row, "refit": refits[row["detector"]], "seeds": len(card.never)}
        for row in figures.rows([card], entries)
    ]


def _notices(builder: EpisodeBuilder, card: figures.ScenarioCard) -> Iterator[run_checks.Notice]:
    yield from load_notices(builder, len(card.never))
    texts = [text for run in card.never for text in run.notices]
    scenario = builder.scenario
    if builder.guarded:
        texts.append("Its guard is on, so the forecast adapts even with `never`, and the detector decides less.")
    if scenario.is_recorded and not any(run.columns["drift_begins"].any() for run in card.never):
        texts.append("No drift is marked in its episodes, so every alarm counts as false, even at a real change.")
    if _dates_are_fixed(card.never):
        texts.append(
            "Its drifts begin at the same windows in every episode, so a detector that counts windows can seem to find "
            "them. Draw them per seed with when = { random = n }, or with a longer demand.evaluate_between."
        )
    yield from ({"scenario": card.name, "policy": None, "text": text} for text in texts)


def _dates_are_fixed(runs: Sequence[Run]) -> bool:
    dates = stacked(runs, "drift_begins")
    return bool(len(runs) > 1 and dates.any() and (dates == dates[0]).all())


def _provenance(builder: EpisodeBuilder, card: figures.ScenarioCard) -> dict[str, Any]:
    return {
        "name": card.name,
        "seeds": list(range(len(card.never))),
        "fingerprint": builder.fingerprint,
        **builder.rules.objective._asdict(),
        **episode_provenance(builder, card.never),
        "setup_windows": builder.scenario.reward.setup_windows,
        "notices": list(builder.world.notices),
        "settings": builder.scenario.model_dump(mode="json"),
    }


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
