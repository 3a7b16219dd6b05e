"""`evaluate` and `leaderboard`."""

import math
from collections.abc import Callable, Sequence
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from isac_gym.entrants.entries import Entrant, enter
from isac_gym.entrants.naming import REFERENCE
from isac_gym.episodes.builder import EpisodeBuilder
from isac_gym.episodes.pools import positive_whole
from isac_gym.evaluation import ranking, run_checks
from isac_gym.evaluation.choosing import bootstrap_sample, check_seeds, evaluation_seeds, open_builders
from isac_gym.evaluation.load_notices import episode_provenance, load_notices
from isac_gym.evaluation.provenance import versions
from isac_gym.evaluation.runner import Run
from isac_gym.evaluation.scheduling import Job, open_workers, run_jobs
from isac_gym.evaluation.store import RunStore
from isac_gym.evaluation.training_overlap import TrainingOverlap
from isac_gym.jobs.replaying import changed_score_notices, with_replays
from isac_gym.jobs.suites import DEFAULT_SUITE, find_suite
from isac_gym.network.plan import PLAN_FIELDS
from isac_gym.reports import tables
from isac_gym.reports.results import RESULTS_FORMAT, Results, check_folder, new_results
from isac_gym.scenarios.loading import ScenarioChoices
from isac_gym.support.errors import InputError, notify
from isac_gym.support.files import code_digest, digest
from isac_gym.support.first_start import compiling_alongside
from isac_gym.tasks import DEFAULT_TASK, find_task
from isac_gym.tasks.base import Task
from isac_gym.twin.choices import TwinChoices
from isac_gym.twin.detectors import DetectorChoice
from isac_gym.twin.forecasters import ForecasterChoice

_Runs = dict[tuple[str, str, int, int], Run]  # by scenario, policy, member and seed


def evaluate(policies: Any = REFERENCE, scenarios: ScenarioChoices | None = None, **options: Any) -> Results:
    """`leaderboard` for the policies that you name, on `paper` unless you name scenarios or a suite.

    Example:
        >>> import isac_gym
        >>> short = isac_gym.load_scenario("paper").replace(world={"windows": 20}, drift=[])
        >>> (row,) = isac_gym.evaluate("dt", short, seeds=2, forecaster="linear").rows
        >>> round(row["satisfaction"], 2)
        0.99
    """
    if scenarios is None and "suite" not in options:
        scenarios = "paper"
    return leaderboard(policies, scenarios, **options)


def leaderboard(
    policies: Any = None,
    scenarios: ScenarioChoices | None = None,
    *,
    task: str = DEFAULT_TASK,
    suite: str = DEFAULT_SUITE,
    baselines: bool = False,
    seeds: int | None = None,
    out: str | PathLike[str] | None = None,
    forecaster: ForecasterChoice = "lstm",
    detector: DetectorChoice = "paper",
    jobs: int = 1,
    scheduler: str | None = None,
    resume: bool = False,
    time_limit: float | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Results:
    """Play every policy on the same episodes, and rank them by regret.

    Args:
        policies: one or several of whatever `make_policy` takes, or a dict of them by name. Default: all that
            are registered. A class or factory is made anew for each episode; an instance is reused. In a dict, a
            list is a group, which enters as one row; so is a pattern of training folders, or a folder of them.
            Another leaderboard's `out` folder enters all its policies, whose stored plans are scored again.
        scenarios: one or several names, paths or Scenarios. Default: the task's own.
        task: "planning", "provisioning", or one that `register_task` added.
        suite: "synthetic", or "real" for other defaults: the Auckland scenarios, a few policies, and a seed per site.
        baselines: enter the suite's built-in policies beside `policies`.
        seeds: evaluation seeds 0 to `seeds` − 1; 5 by default. A position log is played once.
        out: keep results here. Runs of built-in policies and stored agents that are already there are reused.
        forecaster, detector: the twin's, as in the env. `compare_detectors` ranks several detectors.
        jobs: local worker processes.
        scheduler: the address of a Dask scheduler, to use in place of `jobs`.
        resume: reuse runs of your own code too, unless its source has changed. You vouch for the data that it reads.
        time_limit: the seconds that a policy may take for an episode, loading included.
        progress: called with (runs finished, runs in all).

    A policy that fails gets a row with `status` "failed" and its reason, and the others still finish.

    Example:
        >>> import isac_gym
        >>> short = isac_gym.load_scenario("paper").replace(world={"windows": 20}, drift=[])
        >>> results = isac_gym.leaderboard(["dt", "mpc"], short, task="provisioning", seeds=2, forecaster="linear")
        >>> [(row["rank"], row["policy"]) for row in results.overall]
        [(1, 'mpc'), (2, 'dt')]
    """
    check_seeds(seeds)
    positive_whole("jobs", jobs)
    if time_limit is not None:
        if not isinstance(time_limit, Real) or isinstance(time_limit, bool) or not 0 < time_limit < math.inf:
            raise InputError(f"The time limit must be a number of seconds above 0, not {time_limit!r}.")
        time_limit = float(time_limit)
    if resume and out is None:
        raise InputError("There is nothing to resume without a folder. Add --out, or out= in Python.")
    chosen, elsewhere = find_task(task), jobs > 1 or scheduler is not None
    defaults = find_suite(suite, chosen)
    entrants = [] if policies is None else enter(policies, time_limit, elsewhere)
    twin = TwinChoices(forecaster, detector)
    builders = open_builders(defaults.scenarios if scenarios is None else scenarios, twin)
    seed_lists = {builder: evaluation_seeds(builder.world, seeds, defaults.seed_per_site) for builder in builders}
    entrants = with_replays(entrants, seed_lists, chosen, out)
    if baselines or policies is None:
        built_in = defaults.policies_for([builder.scenario for builder in builders])
        entrants = _joined(entrants, enter(built_in, time_limit, elsewhere))
    folder = None if out is None else check_folder(Path(out), Results)
    # Figures are relative to dt, so it plays even when it is not listed or is timed: then under a name nobody has.
    reference = enter(REFERENCE)[0]
    groups = {entrant.name for entrant in entrants if entrant.member}
    reference = next(
        (e for e in entrants if e.name not in groups and e.source == reference.source and not time_limit), None
    ) or (reference._replace(name=""))
    playing = entrants if reference.name else [*entrants, reference]

    store, runs, jobs_left = RunStore(folder, resume, chosen.name), _Runs(), []
    episodes = [(builder, seed) for builder in builders for seed in seed_lists[builder]]
    for builder, seed in episodes:
        runs |= {_key(builder, e, seed): run for e in playing if (run := store.load(builder, seed, e))}
        if missing := [entrant for entrant in playing if _key(builder, entrant, seed) not in runs]:
            jobs_left.append(Job(builder, seed, [e.for_episode(builder.scenario.name, seed) for e in missing]))
    reused, total = len(runs), len(runs) + sum(len(job.entrants) for job in jobs_left)
    if resume:
        notify([f"Resuming: reused {store.resumed} stored run{'s' * (store.resumed != 1)} of your own code."])
    overlap, report = TrainingOverlap(builders), progress or (lambda done, total: None)
    report(reused, total)
    with open_workers(min(jobs, max(total - reused, 1)), scheduler) as workers, compiling_alongside(chosen.warm_up):
        for job, entrant, run in run_jobs(jobs_left, workers, chosen):
            run = overlap.judged(job.builder, job.seed, run)
            store.save(job.builder, job.seed, entrant._replace(name=entrant.name or REFERENCE), run)
            runs[_key(job.builder, entrant, job.seed)] = run
            report(len(runs), total)

    by_entrant = [(e, [runs[_key(builder, e, seed)] for builder, seed in episodes]) for e in entrants]
    for entrant, own in by_entrant:
        if path := run_checks.changed_file(own):
            runs |= {key: run_checks.mixed_run(path) for key in runs if key[1] == entrant.name}
    all_runs = [_scenario_runs(chosen, builder, seed_lists[builder], entrants, reference, runs) for builder in builders]
    notices = [
        *(notice for builder in builders for notice in load_notices(builder, len(seed_lists[builder]))),
        *(
            notice
            for played in all_runs
            for notice in run_checks.scenario_notices(played.name, played.reference, chosen)
        ),
        *(notice for played in all_runs for notice in run_checks.oracle_notices(played.name, played.runs, chosen)),
        *(notice for played in all_runs for notice in run_checks.episode_notices(played.name, played.runs)),
        *(notice for entrant, own in by_entrant for notice in run_checks.policy_notices(entrant, own)),
        *changed_score_notices(entrants, all_runs),
    ]
    notices = [notice for place, notice in enumerate(notices) if notice not in notices[:place]]  # as a group's repeat
    notify(map(tables.notice_text, notices))
    provenance = _provenance(seed_lists, all_runs, twin, chosen) | {
        "policies": _fingerprints(by_entrant),
        "time_limit_s": time_limit,
        "resumed_runs": store.resumed,
    }
    document = {
        "format": RESULTS_FORMAT,
        "task": chosen.name,
        "headline": chosen.headline,
        "rows": [row for played in all_runs for row in played.rows()],
        "overall": ranking.overall(all_runs),
        "weights": [{"shortfall_weight": w, "overall": ranking.overall(all_runs, w)} for w in chosen.other_weights],
        "notices": notices,
        "provenance": provenance,
    }
    results = new_results(Results, document, _records(all_runs))
    if folder:
        results.save(folder)
    return results


def _joined(own: list[Entrant], built_in: list[Entrant]) -> list[Entrant]:
    """The user's entrants, then the built-in ones that are not among them."""
    added = [entrant for entrant in built_in if not any(entrant.source == each.source for each in own)]
    if taken := sorted({entrant.name for entrant in own} & {entrant.name for entrant in added}):
        raise InputError(f"A built-in policy is called {taken[0]!r} too. Give yours another name.")
    return own + added


def _key(builder: EpisodeBuilder, entrant: Entrant, seed: int) -> tuple[str, str, int, int]:
    return builder.scenario.name, entrant.name, entrant.member, seed


def _scenario_runs(
    task: Task, builder: EpisodeBuilder, seeds: range, entrants: Sequence[Entrant], reference: Entrant, runs: _Runs
) -> ranking.ScenarioRuns:
    name = builder.scenario.name
    reference_runs = [runs[_key(builder, reference, seed)] for seed in seeds]
    if error := next((run.error for run in reference_runs if run.error), None):
        raise InputError(f"The reference policy {REFERENCE} cannot play {name} ({error}). Check the scenario's units.")
    by_policy: dict[str, list[Run]] = {}
    for entrant in entrants:
        by_policy.setdefault(entrant.name, []).extend(runs[_key(builder, entrant, seed)] for seed in seeds)
    replayed = {entrant.name for entrant in entrants if entrant.replayed}
    sample = bootstrap_sample(builder, seeds, len(reference_runs[0].columns["window"]))
    return ranking.ScenarioRuns(task, sample, by_policy, reference_runs, replayed)


def _records(all_runs: Sequence[ranking.ScenarioRuns]) -> pd.DataFrame:
    frames = [
        pd.DataFrame({"scenario": played.name, "policy": policy, "seed": seed, "member": member, **run.columns})
        for played in all_runs
        for policy, runs in played.runs.items()
        if not played.errors[policy]
        for (member, seed), run in zip(np.ndindex(played.members(policy), len(played.reference)), runs, strict=True)
    ]
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame(columns=["scenario", "policy", "seed"])


def _fingerprints(by_entrant: Sequence[tuple[Entrant, Sequence[Run]]]) -> dict[str, Any]:
    """Each policy's fingerprint, by name. A group's is the list of its members'."""
    found: dict[str, list[str | None]] = {}
    for entrant, runs in by_entrant:
        found.setdefault(entrant.name, []).append(_fingerprint(entrant, runs))
    return {name: each if len(each) > 1 else each[0] for name, each in found.items()}


def _fingerprint(entrant: Entrant, runs: Sequence[Run]) -> str | None:
    """A digest of the files that an entrant loaded, wherever they lay, or of its stored plans. An object has none."""
    if entrant.replayed:
        return digest([run.columns[name].tolist() for run in runs if not run.error for name in PLAN_FIELDS])
    if (source := entrant.source) is None:
        return None
    module = source.place if source.kind == "module" else ""
    own = ("", module.partition(".")[0])
    files = [file for run in runs for file in run.files if file.by_user or file.module.partition(".")[0] in own]
    return digest(module, source.attribute, sorted({file.digest for file in files}))


def _provenance(
    seed_lists: dict[EpisodeBuilder, range],
    all_runs: Sequence[ranking.ScenarioRuns],
    twin: TwinChoices,
    task: Task,
) -> dict[str, Any]:
    return {
        "environment": task.env_id,
        **twin.names,
        "code": code_digest(),
        "versions": versions(),
        "scenarios": [
            {
                "name": builder.scenario.name,
                "seeds": list(seeds),
                "fingerprint": builder.fingerprint,
                **builder.rules.objective._asdict(),
                **episode_provenance(builder, played.reference),
                "setup_windows": task.rules(builder).setup_windows,
                "lost_to_action_box": run_checks.lost_to_action_box(played.reference),
                "notices": list(builder.world.notices),
                "settings": builder.scenario.model_dump(mode="json"),
            }
            for (builder, seeds), played in zip(seed_lists.items(), all_runs, strict=True)
        ],
    }
