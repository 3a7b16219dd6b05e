"""The runs that play one world, and the work that they share. This is what a worker does.

A world's devices and targets are drawn and counted once. Each twin follows it once.
Each point of the experiment is then prepared once for all its entrants.
"""

import time
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

from isac_gym.entrants.twins import Isolation, Traced, trace_of
from isac_gym.episodes.briefing import RECENT_CENSUSES
from isac_gym.episodes.builder import EpisodeBuilder
from isac_gym.episodes.cache import EpisodeCache
from isac_gym.evaluation.points import AnyEntrant, Recorder
from isac_gym.evaluation.provenance import libraries_digest
from isac_gym.evaluation.runs import Run
from isac_gym.network.tallies import Tallies
from isac_gym.support.errors import InputError, describe, print_traceback_if_debugging
from isac_gym.twin.named_code import TwinError
from isac_gym.world.base import Realisation, WorldId


class RunRequest(NamedTuple):
    """A run that has yet to be played.

    Attributes:
        point, place: the number of its point in the experiment, and of its entrant in the point's `playing`.
        twin_key: equal for requests whose twins make the same record of a world.
    """

    point: int
    place: int
    builder: EpisodeBuilder
    entrant: AnyEntrant
    is_reference: bool
    twin_key: Hashable


class PointFailure(NamedTuple):
    """Stands for a run whose episode could not be made or scored, so that no entrant of its point has a figure."""

    error: str


class SharedWorld:
    """One seed's world, with all that has been worked out for it so far. It travels between workers.

    Args:
        tolerated: the errors that fail only their point. Any other is raised.
    """

    def __init__(self, seed: int, recorder: Recorder, isolation: Isolation, tolerated: type[Exception]) -> None:
        self.seed = seed
        self.tolerated = tolerated
        self._recorder = recorder
        self._isolation = isolation
        self._world_id = WorldId("evaluation", seed)
        self._cache = EpisodeCache()
        self._realisation: Realisation | None = None
        self._tallies: dict[WorldId, Tallies] = {}
        self._traces: dict[Hashable, Traced | TwinError] = {}
        self._prepared: Any = None
        self._prepared_point: int | None = None
        self._libraries: set[str] = set()

    def lacks(self, request: RunRequest) -> Hashable | None:
        """A key for the first piece of shared work that a request still needs, or None if it can play."""
        if self._realisation is None:
            return "world"
        if request.twin_key not in self._traces:
            return "trace", request.twin_key
        return None if request.point == self._prepared_point else ("point", request.point)

    def prepare(self, request: RunRequest) -> None:
        """Do the shared work that a request lacks, so that every entrant of its point can play."""
        builder = request.builder.of_episode(self._world_id)
        traced = self._traced(builder, request.twin_key)
        episode = builder.assemble(self._world_id, self._drawn(builder), traced.trace)
        self._prepared = self._recorder.prepare(builder.keeping_tallies_in(self._tallies), episode, self._prepared)
        self._prepared_point = request.point
        self._libraries.add(libraries_digest())

    def play(self, request: RunRequest) -> Run:
        """Play one entrant at the point that was prepared last. If the reference fails, that is raised."""
        run = self._recorder.play(self._prepared, request.entrant)
        if run.error and request.is_reference:
            raise _reference_error(request, run.error)
        traced = self._traced(request.builder, request.twin_key)
        libraries = sorted({*self._libraries, libraries_digest()})
        return run._replace(libraries=libraries, twin_files=traced.files, twin_elapsed_s=traced.elapsed_s)

    def _drawn(self, builder: EpisodeBuilder) -> Realisation:
        """The world's censuses. It is drawn at the first call, which also takes its tallies if they will be read."""
        if self._realisation is None:
            drawn = builder.world.realise(self._world_id, RECENT_CENSUSES if self._recorder.reads_tallies else None)
            if drawn.tallies is not None:
                self._tallies[self._world_id] = drawn.tallies
            self._realisation = drawn._replace(tallies=None)
        return self._realisation

    def _traced(self, builder: EpisodeBuilder, twin_key: Hashable) -> Traced:
        """A twin's forecasts and flags on this world, worked out once.

        A failure is kept too, so that a twin that hangs is not tried again for each of its points.
        """
        if twin_key not in self._traces:
            try:
                self._traces[twin_key] = self._follow(builder)
            except TwinError as error:
                self._traces[twin_key] = error
        traced = self._traces[twin_key]
        if isinstance(traced, TwinError):
            raise traced
        return traced

    def _follow(self, builder: EpisodeBuilder) -> Traced:
        """Run the builder's twin through the world, unless the episode cache has its record."""
        if cached := self._cache.load(builder, self._world_id):
            self._realisation = self._realisation or cached.realisation
            return Traced(cached.trace)
        realisation, detector = self._drawn(builder), builder.choices.detector
        request = builder.trace_request(realisation, self._world_id, detector)
        traced = trace_of(builder, request, detector, self._isolation)
        self._cache.save(builder, builder.assemble(self._world_id, realisation, traced.trace))
        return traced


def _reference_error(request: RunRequest, reason: str) -> InputError:
    builder = request.builder
    text = f"The reference {request.entrant.name} cannot play {builder.scenario.name} ({reason})."
    if builder.choices.are_built_in:
        return InputError(f"{text} Check the scenario's units.")
    return TwinError(f"{text} Check the forecaster, the detector and the scenario's units.")


class Job(NamedTuple):
    """Runs that are left to play in one world. Those of one point are adjacent."""

    world: SharedWorld
    requests: Sequence[RunRequest]

    def split(self, ways: int) -> list["Job"]:
        """This job, divided into at most `ways` jobs. Requests that lack the same shared work stay together."""
        if ways <= 1:
            return [self]
        together: dict[Hashable, list[RunRequest]] = {}
        for number, request in enumerate(self.requests):
            together.setdefault(self.world.lacks(request) or number, []).append(request)
        groups = list(together.values())
        shares = (groups[first::ways] for first in range(min(ways, len(groups))))
        return [Job(self.world, [request for group in share for request in group]) for share in shares]


def play_some(job: Job, seconds: float, others_are_idle: bool) -> tuple[list[Run | PointFailure], SharedWorld | None]:
    """Play a job's requests in order, at least one, until the time is up.

    Returns their outcomes, and the world if any requests are left. If `others_are_idle`, it returns as soon as it has
    prepared a point, so that they can help.
    """
    world, deadline = job.world, time.monotonic() + seconds
    outcomes: list[Run | PointFailure] = []
    failures: dict[int, PointFailure] = {}
    for request in job.requests:
        if request.point in failures:
            outcomes.append(failures[request.point])
            continue
        if outcomes and time.monotonic() >= deadline:
            return outcomes, world
        try:
            if world.lacks(request):
                world.prepare(request)
                if others_are_idle and request is not job.requests[-1]:
                    return outcomes, world
            outcomes.append(world.play(request))
        except world.tolerated as error:
            print_traceback_if_debugging()
            failures[request.point] = PointFailure(f"seed {world.seed}: {describe(error)}")
            outcomes.append(failures[request.point])
    return outcomes, None
