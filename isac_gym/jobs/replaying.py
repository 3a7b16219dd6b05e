"""Enters the policies of another leaderboard's output, by their stored plans."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from isac_gym.entrants.entries import Entrant, same_name_error
from isac_gym.entrants.replayed import WORLD_COLUMNS, StoredEpisode, StoredPlans
from isac_gym.episodes.builder import EpisodeBuilder
from isac_gym.evaluation.ranking import ScenarioRuns
from isac_gym.evaluation.run_checks import Notice
from isac_gym.evaluation.runs import TARGET
from isac_gym.network.plan import PLAN_FIELDS
from isac_gym.reports.results import Results, load_results
from isac_gym.support.errors import InputError, describe
from isac_gym.support.text import some_of
from isac_gym.tasks.base import Task
from isac_gym.twin.detectors import PAPER

_Episodes = Mapping[EpisodeBuilder, range]
_NO_SETTINGS = ("format", "name", "description", "file", "files")
_ROUNDING = 1e-3  # a share of the reward; another processor may round a target across the edge of its RoI


def with_replays(
    entrants: Sequence[Entrant], episodes: _Episodes, task: Task, out: str | PathLike[str] | None
) -> list[Entrant]:
    """The entrants, with each that names a folder of results replaced by the policies in it."""
    found, groups = list[Entrant](), {entrant.name for entrant in entrants if entrant.member}
    for entrant in entrants:
        if entrant.source is None or entrant.source.kind != "results":
            found.append(entrant)
            continue
        folder = Path(entrant.source.place)
        if entrant.name in groups:
            raise InputError(f"{folder} holds results, so it cannot be in the group {entrant.name!r}. Name it alone.")
        if out is not None and Path(out).expanduser().resolve() == folder:
            raise InputError(f"The new results would replace those in {folder}. Choose another --out.")
        found += _replayed_entrants(entrant.name, folder, episodes, task)
    names = [entrant.name for entrant in found if not entrant.member]
    if twice := [name for name in names if names.count(name) > 1]:
        raise same_name_error(twice[0])
    return found


def _replayed_entrants(label: str, folder: Path, episodes: _Episodes, task: Task) -> list[Entrant]:
    """An entrant called LABEL/POLICY for each policy and member in the folder, which must hold all the episodes."""
    results = load_results(folder)
    if results.kind != Results.kind:
        raise InputError(f"{folder} holds a {results.kind}, which has no plans to replay. Give a leaderboard's folder.")
    if results.task != task.name:
        raise InputError(f"{folder} holds plans for {results.task}, not {task.name}. Pass --task {results.task}.")
    try:
        theirs = {builder: _their_scenario(folder, results, builder, seeds) for builder, seeds in episodes.items()}
        return list(_entrants(label.rstrip("/\\"), results, episodes, theirs))
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"The results in {folder} are damaged ({describe(error)}). Ask for another copy.") from None


def _their_scenario(folder: Path, results: Results, builder: EpisodeBuilder, seeds: range) -> str:
    """The name that the stored results give to a scenario that is played here.

    The stored scenario must have the same settings and data, and its seeds must include `seeds`.
    """
    name, stored = builder.scenario.name, results.document["provenance"]["scenarios"]
    same = sorted(
        (each for each in stored if each["fingerprint"] == builder.fingerprint), key=lambda s: s["name"] != name
    )
    if not same:
        if not (namesakes := [each for each in stored if each["name"] == name]):
            played = some_of([each["name"] for each in stored], 10)
            raise InputError(f"{folder} has no plans for the scenario {name!r}. It has {played}: use --scenario.")
        keys = list(_differences(builder.scenario.model_dump(mode="json"), namesakes[0]["settings"]))
        source = "code or data" if builder.scenario.has_own_generator else "data"
        other = f"settings ({', '.join(keys)})" if keys else source
        raise InputError(f"{folder} played the scenario {name!r} with other {other}. Use its scenario file and data.")
    if missing := [seed for seed in seeds if seed not in same[0]["seeds"]]:
        raise InputError(
            f"{folder} has no plans for seed {missing[0]} of {name!r}. Pass --seeds {missing[0]}, which it played."
        )
    return str(same[0]["name"])


def _differences(ours: Mapping[str, Any], theirs: Mapping[str, Any], within: str = "") -> Iterator[str]:
    """The dotted keys whose values differ between two scenarios' settings.

    Keys that only one has are skipped, since an earlier release lacks some. So are names and paths, which differ
    anyway.
    """
    for key in (key for key in ours if key in theirs and key not in _NO_SETTINGS):
        if isinstance(ours[key], dict) and isinstance(theirs[key], dict):
            yield from _differences(ours[key], theirs[key], f"{within}{key}.")
        elif ours[key] != theirs[key]:
            yield within + key


def _entrants(
    label: str, results: Results, episodes: _Episodes, theirs: Mapping[EpisodeBuilder, str]
) -> Iterator[Entrant]:
    rows = {(row["scenario"], row["policy"]): row for row in results.rows}
    windows = results.windows if "member" in results.windows else results.windows.assign(member=0)
    played = dict(list(windows.groupby(["scenario", "policy", "member", "seed"])))
    for overall in results.overall:
        policy, members = overall["policy"], overall.get("members", 1)
        published = {
            builder.scenario.name: _published(rows[name, policy], windows, episodes[builder], builder.satisfaction)
            for builder, name in theirs.items()
            if rows[name, policy]["status"] != "failed"
        }
        for member in range(max(min(members, len(played)), 1)):
            stored = {
                (builder.scenario.name, seed): _stored(rows[name, policy], played.get((name, policy, member, seed)))
                for builder, name in theirs.items()
                for seed in episodes[builder]
            }
            aided = None if overall.get("aided") is None else bool(overall["aided"])
            plans = StoredPlans(stored, aided, "replayed" in overall, published, bool(overall.get("steered")))
            yield Entrant(f"{label}/{policy}", plans, notices=_notices(results, policy, theirs), member=member)


def _published(row: Mapping[str, Any], windows: pd.DataFrame, seeds: range, level: float | None) -> dict[str, float]:
    """The mean reward and regret that a stored row gives for these seeds.

    The row's means cover all its seeds, so the stored windows of the other seeds are subtracted from them. Regret is
    left out if the row was played at another service level, since it was then measured against another oracle.
    """
    keys = ("reward", "regret") if row.get(TARGET) == level else ("reward",)
    own = windows[(windows["scenario"] == row["scenario"]) & (windows["policy"] == row["policy"])]
    others = own[~own["seed"].isin(seeds)]
    kept = max(len(own) - len(others), 1)
    return {key: float(row[key] * len(own) - others[key].sum()) / kept for key in keys}


def changed_score_notices(entrants: Sequence[Entrant], all_runs: Sequence[ScenarioRuns]) -> Iterator[Notice]:
    """A notice for each replayed row whose plans do not score what its own leaderboard published."""
    stored = {entrant.name: entrant.spec for entrant in entrants if isinstance(entrant.spec, StoredPlans)}
    for played, (policy, plans) in product(all_runs, stored.items()):
        if played.errors[policy]:
            continue
        ours, theirs = played.figures(policy), plans.published[played.name]
        tolerance = _ROUNDING * abs(ours["reward"])
        if not all(abs(ours[key] - theirs[key]) <= tolerance for key in theirs):
            earned = " with a regret of ".join(f"{ours[key]:.4f}" for key in theirs)
            published = " and ".join(f"{value:.4f}" for value in theirs.values())
            text = (
                f"Its scores differ from the published ones. Its plans earn {earned}, where its results.json gives "
                f"{published} for these episodes. Its windows.parquet may come from another run, or a file was edited."
            )
            yield {"scenario": played.name, "policy": policy, "text": text}


def _stored(row: Mapping[str, Any], windows: pd.DataFrame | None) -> StoredEpisode | str:
    if row["status"] not in ("ranked", "missed", "bound", "failed"):
        raise ValueError(f"the status of {row['policy']} is {row['status']!r}")
    if row["status"] == "failed":
        return f"it failed where it was played: {row['error']}"
    if windows is None or sorted(windows["window"]) != list(range(1, len(windows) + 1)):
        return "its stored plans are not one for each window."
    windows = windows.sort_values("window")
    return StoredEpisode(
        windows[list(PLAN_FIELDS)].to_numpy(float).copy(order="C"),
        windows[list(WORLD_COLUMNS)].to_numpy(float),
        bool(row["status"] == "bound" or row["privileged"] or windows["privileged"].any()),
    )


def _notices(results: Results, policy: str, theirs: Mapping[EpisodeBuilder, str]) -> tuple[str, ...]:
    """The notices of a replayed policy.

    They repeat what its own leaderboard said of it on these scenarios. They also name its twin and its service level,
    if those differ from the ones played here.
    """
    texts = [
        f"Where it was played: {notice['text']}"
        for notice in results.document.get("notices", ())
        if notice["policy"] == policy and notice["scenario"] in (None, *theirs.values())
    ]
    ours, provenance = next(iter(theirs)).choices.names, results.document["provenance"]
    twin = {"forecaster": provenance["forecaster"], "detector": provenance.get("detector", PAPER)}
    if twin != ours:
        texts.append(
            "It planned with another twin: the {forecaster} forecaster and the {detector} detector.".format_map(twin)
        )
    level = results.overall[0].get(TARGET)
    if level != next(iter(theirs)).satisfaction:
        texts.append(f"It planned for a service level of {level}." if level else "It planned without a service level.")
    return tuple(texts)
