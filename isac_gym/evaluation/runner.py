"""The one runner. Leaderboards, sweeps, the scorecard and `reproduce` each give it a list of points.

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


@dataclass
class RunOptions:
    """How an experiment is run. `leaderboard` describes each. They are checked when this is made."""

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
    outcomes: _Outcomes = {}
    requests_by_world: dict[tuple[str, str | None, int], list[RunRequest]] = {}
    for number, point in _in_sharing_order(points):
        for seed, builder in point.builders.items():
            site = builder.world.site_of(WorldId("evaluation", seed))
            for place, entrant in enumerate(point.playing):
                run = Run({}, entrant.error) if entrant.error else store.load(builder, seed, entrant)
                if run:
                    outcomes[number, place, seed] = run
                else:
                    world = (builder.fingerprints.world, site, seed)
                    requests_by_world.setdefault(world, []).append(_request(number, point, place, seed))
    if options.resume:
        runs = "run" if store.resumed == 1 else "runs"
        notify([f"Resuming: reused {store.resumed} stored {runs} of your own code."])

    report = options.progress or (lambda done, total: None)
    missing = sum(map(len, requests_by_world.values()))
    total = len(outcomes) + missing
    jobs = deque(
        Job(SharedWorld(seed, recorder, options.isolation, tolerated), requests)
        for (_, _, seed), requests in requests_by_world.items()
    )
    overlap = TrainingOverlap([point.builder for point in points])
    with open_workers(min(options.jobs, max(missing, 1)), options.scheduler) as workers:
        twins = {_twin_identity(point): point.builder.choices for point in points} if missing else {}
        for choices in twins.values():
            check_code_loads(choices, options.isolation)
        report(len(outcomes), total)
        with compiling_alongside(recorder.warm_up):
            for seed, request, outcome in run_jobs(jobs, workers):
                if isinstance(outcome, Run):
                    outcome = overlap.judged(request.builder, seed, outcome)
                    store.save(request.builder, seed, request.entrant, outcome)
                outcomes[request.point, request.place, seed] = outcome
                report(len(outcomes), total)

    played = _without_mixed_code([_played(number, point, outcomes) for number, point in enumerate(points)])
    if all(each.error for each in played):
        raise InputError(f"{played[0].point.name}, {played[0].error}")
    return Experiment(played, store.resumed)


def _in_sharing_order(points: Sequence[Point]) -> Iterator[tuple[int, Point]]:
    """The points with their numbers. Those that share an oracle are adjacent, since a world keeps only its last."""
    by_oracle: dict[Hashable, list[tuple[int, Point]]] = {}
    for number, point in enumerate(points):
        by_oracle.setdefault((point.builder.fingerprints.oracle, point.builder.satisfaction), []).append(
            (number, point)
        )
    for sharing in by_oracle.values():
        yield from sharing


def _twin_identity(point: Point) -> tuple[Hashable, ...]:
    """The point's forecaster and detector, each by its name or as the very object."""
    choices = point.builder.choices
    return tuple(choice if isinstance(choice, str) else id(choice) for choice in (choices.forecaster, choices.detector))


def _request(number: int, point: Point, place: int, seed: int) -> RunRequest:
    builder = point.builders[seed]
    entrant = point.playing[place].for_episode(point.name, seed)
    twin_key = (builder.fingerprints.trace, _twin_identity(point))
    return RunRequest(number, place, builder, entrant, place == point.reference_place, twin_key)


def _played(number: int, point: Point, outcomes: _Outcomes) -> PlayedPoint:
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
    """Fail each entrant and twin whose files changed between its episodes. Their mean would be nobody's figure."""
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
