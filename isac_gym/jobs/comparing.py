"""`evaluate` and `leaderboard`."""

import math
from collections.abc import Callable, Sequence
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from isac_gym.entrants.entries import Entrant, enter
from isac_gym.entrants.naming import REFERENCE, registered_policies
from isac_gym.episodes.arena import Arena
from isac_gym.episodes.pools import positive_whole
from isac_gym.evaluation import caveats, ranking
from isac_gym.evaluation.provenance import versions
from isac_gym.evaluation.runner import OTHER_WEIGHTS, Run
from isac_gym.evaluation.scheduling import Job, open_workers, run_jobs
from isac_gym.evaluation.store import RunStore
from isac_gym.reports import tables
from isac_gym.reports.results import RESULTS_FORMAT, Results, check_folder
from isac_gym.scenarios.loading import ScenarioChoices, builtin_scenarios, load_scenarios
from isac_gym.support.errors import InputError, notify
from isac_gym.support.files import code_digest, digest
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
    resume: bool = False,
    time_limit: float | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Results:
    """Play every policy on the same episodes, and rank them by regret.

    Args:
        policies: one or several of whatever `make_policy` takes, or a dict of them by name. Default: all that
            are registered. A class or factory is made anew for each episode; an instance is reused.
        scenarios: one or several names, paths or Scenarios. Default: all built-in ones.
        seeds: evaluation seeds 0 to `seeds` − 1. A position log is played once.
        out: keep results here. Runs of built-in policies and stored agents that are already there are reused.
        jobs: local worker processes.
        scheduler: the address of a Dask scheduler, to use in place of `jobs`.
        resume: reuse runs of your own code too, unless its source has changed. You vouch for the data that it reads.
        time_limit: the seconds that a policy may take for an episode, loading included.
        progress: called with (runs finished, runs in all).

    A policy that fails gets a row with `status` "failed" and its reason, and the others still finish.
    """
    if positive_whole("seeds", seeds) > _MOST_SEEDS:
        raise InputError(f"seeds is a count, and may be at most {_MOST_SEEDS:,}, not {seeds:,}.")
    positive_whole("jobs", jobs)
    if time_limit is not None:
        if not isinstance(time_limit, Real) or isinstance(time_limit, bool) or not 0 < time_limit < math.inf:
            raise InputError(f"The time limit must be a number of seconds above 0, not {time_limit!r}.")
        time_limit = float(time_limit)
    if resume and out is None:
        raise InputError("There is nothing to resume without a folder. Add --out, or out= in Python.")
    elsewhere = jobs > 1 or scheduler is not None
    entrants = enter(registered_policies() if policies is None else policies, time_limit, elsewhere)
    arenas = _open_arenas(builtin_scenarios() if scenarios is None else scenarios, forecaster)
    folder = None if out is None else check_folder(Path(out))
    # Figures are relative to dt, so it plays even when it is not listed or is timed: then under a name nobody has.
    reference = enter(REFERENCE)[0]
    reference = next((e for e in entrants if e.source == reference.source and not time_limit), None) or (
        reference._replace(name="")
    )
    playing = entrants if reference.name else [*entrants, reference]
    seed_lists = {arena: range(1 if arena.world.single_episode else seeds) for arena in arenas}

    store, runs, jobs_left = RunStore(folder, resume), _Runs(), []
    episodes = [(arena, seed) for arena in arenas for seed in seed_lists[arena]]
    for arena, seed in episodes:
        stored = {entrant.name: store.load(arena, seed, entrant) for entrant in playing}
        runs |= {(arena.scenario.name, name, seed): run for name, run in stored.items() if run}
        if missing := [entrant for entrant in playing if not stored[entrant.name]]:
            jobs_left.append(Job(arena, seed, missing))
    reused, total = len(runs), len(runs) + sum(len(job.entrants) for job in jobs_left)
    if resume:
        notify([f"Resuming: reused {store.resumed} stored run{'s' * (store.resumed != 1)} of your own code."])
    report = progress or (lambda done, total: None)
    report(reused, total)
    with open_workers(min(jobs, max(total - reused, 1)), scheduler) as workers:
        for job, entrant, run in run_jobs(jobs_left, workers):
            store.save(job.arena, job.seed, entrant._replace(name=entrant.name or REFERENCE), run)
            runs[job.arena.scenario.name, entrant.name, job.seed] = run
            report(len(runs), total)

    by_entrant = {e.name: [runs[arena.scenario.name, e.name, seed] for arena, seed in episodes] for e in entrants}
    for name, own in by_entrant.items():
        if path := caveats.changed_file(own):
            mixed = Run({}, f"{path} changed between its episodes. Play it again, and leave the file alone meanwhile.")
            runs |= {key: mixed for key in runs if key[1] == name}
    contests = [_contest(arena, seed_lists[arena], entrants, reference, runs) for arena in arenas]
    notices = [
        *(notice for contest in contests for notice in caveats.scenario_notices(contest.name, contest.reference)),
        *(notice for entrant in entrants for notice in caveats.policy_notices(entrant, by_entrant[entrant.name])),
    ]
    notify(map(tables.notice_text, notices))
    provenance = _provenance(seed_lists, contests, forecaster) | {
        "policies": {entrant.name: _fingerprint(entrant, by_entrant[entrant.name]) for entrant in entrants},
        "time_limit_s": time_limit,
        "resumed_runs": store.resumed,
    }
    document = {
        "format": RESULTS_FORMAT,
        "rows": [row for contest in contests for row in contest.rows()],
        "overall": ranking.overall(contests),
        "weights": [{"shortfall_weight": w, "overall": ranking.overall(contests, w)} for w in OTHER_WEIGHTS],
        "notices": notices,
        "provenance": provenance,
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


def _fingerprint(entrant: Entrant, runs: Sequence[Run]) -> str | None:
    """Of what was loaded, wherever it lay. An object in memory has none."""
    if (source := entrant.source) is None:
        return None
    module = source.place if source.kind == "module" else ""
    own = ("", module.partition(".")[0])
    files = [file for run in runs for file in run.files if file.by_user or file.module.partition(".")[0] in own]
    return digest(module, source.attribute, sorted({file.digest for file in files}))


def _provenance(
    seed_lists: dict[Arena, range], contests: Sequence[ranking.Contest], forecaster: ForecasterChoice
) -> dict[str, Any]:
    return {
        "environment": "isac_gym/Planning-v0",
        "forecaster": forecaster if isinstance(forecaster, str) else getattr(forecaster, "__name__", "custom"),
        "code": code_digest(),
        "versions": versions(),
        "scenarios": [
            {
                "name": arena.scenario.name,
                "seeds": list(seeds),
                "fingerprint": arena.fingerprint,
                **arena.rules.objective._asdict(),
                "lost_to_action_box": caveats.lost_to_action_box(contest.reference),
                "notices": list(arena.world.notices),
                "settings": arena.scenario.model_dump(mode="json"),
            }
            for (arena, seeds), contest in zip(seed_lists.items(), contests, strict=True)
        ],
    }
