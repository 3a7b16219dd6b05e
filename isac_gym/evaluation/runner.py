"""The runner, which plays every experiment. Leaderboards, sweeps, the scorecard and `reproduce` give it their points.

It reuses stored runs, shares work between points, isolates users' code, and spreads the rest over workers.
"""

import math
from collections import deque
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import NamedTuple

from isac_gym.entrants.twins import Isolation, check_code_loads
from isac_gym.episodes.pools import positive_whole
from isac_gym.evaluation.points import PlayedPoint, Point, Recorder
from isac_gym.evaluation.run_checks import changed_file_error
from isac_gym.evaluation.runs import Run
from isac_gym.evaluation.scheduling import open_workers, run_jobs
from isac_gym.evaluation.shared_world import Job, PointFailure, RunRequest, SharedWorld
from isac_gym.evaluation.store import RunStore
from isac_gym.evaluation.training_overlap import TrainingOverlap
from isac_gym.support.errors import InputError, notify
from isac_gym.support.first_start import compiling_alongside
from isac_gym.twin.named_code import TwinError
from isac_gym.world.base import WorldId

Progress = Callable[[int, int], None]
_Outcomes = dict[tuple[int, int, int], Run | PointFailure]  # by point, entrant's place and seed


class _WorldKey(NamedTuple):
    """What runs must have in common to share a world."""

    fingerprint: str
    site: str | None
    seed: int


@dataclass
class RunOptions:
    """The options that say how an experiment is run. `leaderboard` describes each, and they are checked here."""

    out: str | PathLike[str] | None = None
    jobs: int = 1
    scheduler: str | None = None
    resume: bool = False
    time_limit: float | None = None
    progress: Progress | None = None

    def __post_init__(self) -> None:
        positive_whole("jobs", self.jobs)
        limit: object = self.time_limit
        if limit is not None:
            if not isinstance(limit, Real) or isinstance(limit, bool) or not 0 < float(limit) < math.inf:
                raise InputError(f"The time limit must be a number of seconds above 0, not {limit!r}.")
            self.time_limit = float(limit)
        if self.resume and self.out is None:
            raise InputError("There is nothing to resume without a folder. Add --out, or out= in Python.")

    @property
    def folder(self) -> Path | None:
        return None if self.out is None else Path(self.out).expanduser()

    @property
    def isolation(self) -> Isolation:
        return Isolation(self.time_limit, elsewhere=self.jobs > 1 or self.scheduler is not None)


class Experiment(NamedTuple):
    """The points as they were played, and how many stored runs of the user's own code were reused."""

    points: list[PlayedPoint]
    resumed_runs: int


def play_points(
    points: Sequence[Point], recorder: Recorder, options: RunOptions, tolerated: type[Exception] = TwinError
) -> Experiment:
    """Play every entrant of every point on each of its seeds.

    An entrant's failure is in its runs. A `tolerated` error in making or scoring an episode fails only its point,
    unless no point is left. Any other error is raised.
    """
    store = RunStore(options.folder, recorder.name, options.resume, options.time_limit)
    outcomes, requests_by_world = _stored_and_missing(points, store)
    if options.resume:
        runs = "run" if store.resumed == 1 else "runs"
        notify([f"Resuming: reused {store.resumed} stored {runs} of your own code."])

    jobs: deque[Job] = deque()
    for world, requests in requests_by_world.items():
        jobs.append(Job(SharedWorld(world.seed, recorder, options.isolation, tolerated), requests))
    _play_jobs(jobs, points, recorder, options, store, outcomes)

    played = _without_mixed_code([_played(number, point, outcomes) for number, point in enumerate(points)])
    if all(each.error for each in played):
        raise InputError(f"{played[0].point.name}, {played[0].error}")
    return Experiment(played, store.resumed)


def _stored_and_missing(
    points: Sequence[Point], store: RunStore
) -> tuple[_Outcomes, dict[_WorldKey, list[RunRequest]]]:
    """The runs that need no playing, and a request for each of the others, grouped by the world that it plays."""
    outcomes: _Outcomes = {}
    requests_by_world: dict[_WorldKey, list[RunRequest]] = {}
    for number, point in _in_sharing_order(points):
        for seed, builder in point.builders.items():
            site = builder.world.site_of(WorldId("evaluation", seed))
            world = _WorldKey(builder.fingerprints.world, site, seed)
            for place, entrant in enumerate(point.playing):
                run = Run({}, entrant.error) if entrant.error else store.load(builder, seed, entrant)
                if run:
                    outcomes[number, place, seed] = run
                else:
                    requests_by_world.setdefault(world, []).append(_request(number, point, place, seed))
    return outcomes, requests_by_world


def _play_jobs(
    jobs: deque[Job],
    points: Sequence[Point],
    recorder: Recorder,
    options: RunOptions,
    store: RunStore,
    outcomes: _Outcomes,
) -> None:
    """Play the jobs on the workers. Each run is stored and added to `outcomes` as soon as it ends."""
    missing = sum(len(job.requests) for job in jobs)
    total = len(outcomes) + missing
    report_progress = options.progress or (lambda done, total: None)
    overlap = TrainingOverlap([point.builder for point in points])
    worker_count = min(options.jobs, max(missing, 1))
    with open_workers(worker_count, options.scheduler) as workers:
        if missing:
            _check_twins_load(points, options.isolation)
        report_progress(len(outcomes), total)
        with compiling_alongside(recorder.warm_up):
            for seed, request, outcome in run_jobs(jobs, workers):
                if isinstance(outcome, Run):
                    outcome = overlap.judged(request.builder, seed, outcome)
                    store.save(request.builder, seed, request.entrant, outcome)
                outcomes[request.point, request.place, seed] = outcome
                report_progress(len(outcomes), total)


def _check_twins_load(points: Sequence[Point], isolation: Isolation) -> None:
    """Refuse a forecaster or detector that cannot be loaded, before any world is drawn."""
    twins = {_twin_identity(point): point.builder.choices for point in points}
    for choices in twins.values():
        check_code_loads(choices, isolation)


def _in_sharing_order(points: Sequence[Point]) -> Iterator[tuple[int, Point]]:
    """The points with their numbers. Those that share an oracle are adjacent, since a world keeps only its last."""
    by_oracle: dict[Hashable, list[tuple[int, Point]]] = {}
    for number, point in enumerate(points):
        oracle = (point.builder.fingerprints.oracle, point.builder.satisfaction)
        by_oracle.setdefault(oracle, []).append((number, point))
    for sharing in by_oracle.values():
        yield from sharing


def _twin_identity(point: Point) -> tuple[Hashable, ...]:
    """The point's forecaster and detector, each by its name or as the very object."""
    choices = point.builder.choices
    return tuple(choice if isinstance(choice, str) else id(choice) for choice in (choices.forecaster, choices.detector))


def _request(number: int, point: Point, place: int, seed: int) -> RunRequest:
    """The request that the entrant at `place` play one seed of the point with this number."""
    builder = point.builders[seed]
    entrant = point.playing[place].for_episode(point.name, seed)
    twin_key = (builder.fingerprints.trace, _twin_identity(point))
    return RunRequest(number, place, builder, entrant, place == point.reference_place, twin_key)


def _played(number: int, point: Point, outcomes: _Outcomes) -> PlayedPoint:
    """The point with its runs in order. It has failed as a whole if any of its episodes has."""
    runs: list[list[Run]] = [[] for _ in point.playing]
    for seed in point.seeds:
        for place, own in enumerate(runs):
            outcome = outcomes[number, place, seed]
            if isinstance(outcome, PointFailure):
                return _failed(point, outcome.error)
            own.append(outcome)
    return PlayedPoint(point, runs)


def _failed(point: Point, error: str) -> PlayedPoint:
    return PlayedPoint(point, [[Run({}, error)] * len(point.seeds) for _ in point.playing], error)


def _without_mixed_code(played: Sequence[PlayedPoint]) -> list[PlayedPoint]:
    """The points, with a failure for each entrant or twin whose files changed between its episodes.

    A mean over those episodes would belong to neither version of the code.
    """
    by_entrant: dict[Hashable, list[Run]] = {}
    by_twin: dict[Hashable, list[Run]] = {}
    for each in played:
        for entrant, runs in zip(each.point.playing, each.runs, strict=True):
            by_entrant.setdefault((entrant.name, entrant.identity), []).extend(runs)
            by_twin.setdefault(_twin_identity(each.point), []).extend(runs)
    entrant_errors = {key: changed_file_error(run.files for run in runs) for key, runs in by_entrant.items()}
    twin_errors = {key: changed_file_error(run.twin_files for run in runs) for key, runs in by_twin.items()}

    checked = []
    for each in played:
        if twin_error := twin_errors[_twin_identity(each.point)]:
            checked.append(_failed(each.point, twin_error))
            continue
        kept = []
        for entrant, runs in zip(each.point.playing, each.runs, strict=True):
            error = entrant_errors[entrant.name, entrant.identity]
            kept.append([Run({}, error)] * len(runs) if error else runs)
        checked.append(PlayedPoint(each.point, kept, each.error))
    return checked
