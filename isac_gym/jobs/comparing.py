"""`evaluate` and `leaderboard`."""

from collections.abc import Callable, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from isac_gym.entrants.entries import Entrant, enter
from isac_gym.entrants.naming import REFERENCE, registered_policies
from isac_gym.episodes.arena import Arena
from isac_gym.episodes.pools import positive_whole
from isac_gym.evaluation import ranking
from isac_gym.evaluation.provenance import versions
from isac_gym.evaluation.runner import OTHER_WEIGHTS, Run
from isac_gym.evaluation.scheduling import Job, open_workers, run_jobs
from isac_gym.evaluation.store import RunStore
from isac_gym.reports.results import RESULTS_FORMAT, Results, check_folder
from isac_gym.scenarios.loading import ScenarioChoices, builtin_scenarios, load_scenarios
from isac_gym.support.errors import InputError
from isac_gym.support.files import code_digest
from isac_gym.twin.forecasters import ForecasterChoice

_Runs = dict[tuple[str, str, int], Run]  # by scenario, policy and seed
_MOST_SEEDS = 10_000


def evaluate(policies: Any = REFERENCE, scenarios: ScenarioChoices = "paper", **options: Any) -> Results:
    """`leaderboard` for the policies that you name, on `paper` unless you name scenarios."""
    return leaderboard(policies, scenarios, **options)


def leaderboard(
    policies: Any = None,
    scenarios: ScenarioChoices | None = None,
    *,
    seeds: int = 5,
    out: str | PathLike[str] | None = None,
    forecaster: ForecasterChoice = "lstm",
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Results:
    """Play every policy on the same episodes, and rank them by regret.

    Args:
        policies: one or several of whatever `make_policy` takes, or a dict of them by name. Default: all that
            are registered. A class or factory is made anew for each episode; an instance is reused.
        scenarios: one or several names, paths or Scenarios. Default: all built-in ones.
        seeds: evaluation seeds 0 to `seeds` − 1. A position log is played once.
        out: keep results here. Runs already there are reused if nothing that they depend on has changed.
        jobs: local worker processes.
        scheduler: the address of a Dask scheduler, to use in place of `jobs`.
        progress: called with (runs finished, runs in all).

    A policy that fails gets a row with `status` "failed" and its reason, and the others still finish.
    """
    if positive_whole("seeds", seeds) > _MOST_SEEDS:
        raise InputError(f"seeds is a count, and may be at most {_MOST_SEEDS:,}, not {seeds:,}.")
    positive_whole("jobs", jobs)
    entrants = enter(registered_policies() if policies is None else policies)
    arenas = _open_arenas(builtin_scenarios() if scenarios is None else scenarios, forecaster)
    folder = None if out is None else check_folder(Path(out))
    # Figures are relative to dt, so it plays even when it is not listed: then under a name nobody can take.
    reference = enter(REFERENCE)[0]
    reference = next((e for e in entrants if e.fingerprint == reference.fingerprint), reference._replace(name=""))
    playing = entrants if reference.name else [*entrants, reference]
    seed_lists = {arena: range(1 if arena.world.single_episode else seeds) for arena in arenas}

    store, runs, jobs_left = RunStore(folder), _Runs(), []
    episodes = [(arena, seed) for arena in arenas for seed in seed_lists[arena]]
    for arena, seed in episodes:
        stored = {entrant.name: store.load(arena, seed, entrant) for entrant in playing}
        runs |= {(arena.scenario.name, name, seed): run for name, run in stored.items() if run}
        if missing := [entrant for entrant in playing if not stored[entrant.name]]:
            jobs_left.append(Job(arena, seed, missing))
    reused, total = len(runs), len(runs) + sum(len(job.entrants) for job in jobs_left)
    report = progress or (lambda done, total: None)
    report(reused, total)
    with open_workers(min(jobs, max(total - reused, 1)), scheduler) as workers:
        for job, entrant, run in run_jobs(jobs_left, workers):
            store.save(job.arena, job.seed, entrant._replace(name=entrant.name or REFERENCE), run)
            runs[job.arena.scenario.name, entrant.name, job.seed] = run
            report(len(runs), total)

    contests = [_contest(arena, seed_lists[arena], entrants, reference, runs) for arena in arenas]
    document = {
        "format": RESULTS_FORMAT,
        "rows": [row for contest in contests for row in contest.rows()],
        "overall": ranking.overall(contests),
        "weights": [{"shortfall_weight": w, "overall": ranking.overall(contests, w)} for w in OTHER_WEIGHTS],
        "provenance": _provenance(seed_lists, entrants, forecaster),
    }
    results = Results(document, _records(contests))
    if folder:
        results.save(folder)
    return results


def _open_arenas(scenarios: ScenarioChoices, forecaster: ForecasterChoice) -> list[Arena]:
    arenas: dict[str, Arena] = {}
    for scenario in load_scenarios(scenarios):
        arena = Arena(scenario, forecaster)
        if arenas.setdefault(arena.scenario.name, arena).fingerprint != arena.fingerprint:
            raise InputError(f"Two different scenarios are called {arena.scenario.name!r}. Give each its own name.")
    return list(arenas.values())


def _contest(
    arena: Arena, seeds: range, entrants: Sequence[Entrant], reference: Entrant, runs: _Runs
) -> ranking.Contest:
    name = arena.scenario.name
    reference_runs = [runs[name, reference.name, seed] for seed in seeds]
    if error := next((run.error for run in reference_runs if run.error), None):
        raise InputError(f"The reference policy {REFERENCE} cannot play {name} ({error}). Check the scenario's units.")
    by_policy = {entrant.name: [runs[name, entrant.name, seed] for seed in seeds] for entrant in entrants}
    return ranking.Contest(name, arena.world.single_episode, by_policy, reference_runs)


def _records(contests: Sequence[ranking.Contest]) -> pd.DataFrame:
    frames = [
        pd.DataFrame({"scenario": contest.name, "policy": policy, "seed": seed, **run.columns})
        for contest in contests
        for policy, runs in contest.runs.items()
        if not contest.errors[policy]
        for seed, run in enumerate(runs)
    ]
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame(columns=["scenario", "policy", "seed"])


def _provenance(
    seed_lists: dict[Arena, range], entrants: Sequence[Entrant], forecaster: ForecasterChoice
) -> dict[str, Any]:
    return {
        "environment": "isac_gym/Planning-v0",
        "forecaster": forecaster if isinstance(forecaster, str) else getattr(forecaster, "__name__", "custom"),
        "code": code_digest(),
        "versions": versions(),
        "policies": {entrant.name: entrant.fingerprint for entrant in entrants},
        "scenarios": [
            {
                "name": arena.scenario.name,
                "seeds": list(seeds),
                "fingerprint": arena.fingerprint,
                **arena.rules.objective._asdict(),
                "notices": list(arena.world.notices),
                "settings": arena.scenario.model_dump(mode="json"),
            }
            for arena, seeds in seed_lists.items()
        ],
    }
