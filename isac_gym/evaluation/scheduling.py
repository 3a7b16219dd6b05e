"""Spreads runs over this process, local workers or a Dask cluster. All three follow the same loop."""

import threading
import warnings
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import contextmanager, suppress
from itertools import islice
from pickle import PicklingError
from typing import Any, NamedTuple

from isac_gym.entrants.isolation import stop_fork_server
from isac_gym.evaluation.runs import Run
from isac_gym.evaluation.shared_world import Job, PointFailure, RunRequest, play_some
from isac_gym.support.errors import InputError
from isac_gym.support.files import IMPORTED_CODE
from isac_gym.support.parallel import local_executor

_Finished = tuple[int, RunRequest, Run | PointFailure]  # a seed, a request and its outcome

_CONNECT_S = 10
_CALLS_PER_WORKER = 2  # one runs while the next is on its way
_FEWEST_DASK_CALLS = 64  # in flight, since a cluster may still be growing
_ONE_AT_A_TIME = threading.RLock()
# A worker hands in its runs this often, so a kill loses little. Sending a world there and back takes about 0.1 s.
_HAND_IN_EVERY_S = 5.0


class Workers(NamedTuple):
    """An executor, and how many calls to keep in flight on it. More would only hold episodes in memory."""

    executor: Executor
    width: int


@contextmanager
def open_workers(jobs: int, scheduler: str | None) -> Iterator[Workers]:
    """The workers of the Dask scheduler at an address, or else `jobs` local ones. One job runs in this process."""
    try:
        if scheduler is None:
            with local_executor(jobs) as executor:
                yield Workers(executor, 1 if jobs == 1 else _CALLS_PER_WORKER * jobs)
        else:
            with _dask_workers(scheduler) as workers:
                yield workers
    finally:
        stop_fork_server()


@contextmanager
def _dask_workers(scheduler: str) -> Iterator[Workers]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs Dask. Install the extra: pip install ".[cluster]".') from None
    try:
        client = Client(scheduler, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {scheduler} ({error}). Start one, or check the address."
        ) from None
    with client:
        threads = sum(client.nthreads().values())
        yield Workers(client.get_executor(pure=False), max(_FEWEST_DASK_CALLS, _CALLS_PER_WORKER * threads))
        with suppress(OSError):
            client.run(stop_fork_server, on_error="ignore")


def _on_worker(code: str, function: Any, *arguments: Any) -> Any:
    """Call a function on a worker, one at a time, since each borrows process-wide random generators and threads."""
    if code != IMPORTED_CODE:
        raise InputError("A worker runs another version of isac-gym. Install the same one everywhere, and restart it.")
    with _ONE_AT_A_TIME:
        return function(*arguments)


def submit(workers: Workers, function: Any, *arguments: Any) -> Future[Any]:
    """Have a worker call a function, provided that it runs this very code."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")  # Dask's advice, on every episode
        return workers.executor.submit(_on_worker, IMPORTED_CODE, function, *arguments)


def finished_calls(workers: Workers, calls: Iterable[tuple[Any, ...]]) -> Iterator[tuple[Any, Future[Any]]]:
    """Each call's label and its future, as they finish. A call is (its label, a function, its arguments)."""
    waiting = iter(calls)
    running: dict[Future[Any], Any] = {}
    while True:
        for label, *work in islice(waiting, workers.width - len(running)):
            running[submit(workers, *work)] = label
        if not running:
            return
        for future in _next_finished(running):
            yield running.pop(future), future


def _next_finished(running: Iterable[Future[Any]]) -> set[Future[Any]]:
    """Wait until some calls have ended, and return those. A dead worker or an unsendable object is an error."""
    done = wait(running, return_when=FIRST_COMPLETED).done
    for error in (future.exception() for future in done):
        if isinstance(error, BrokenExecutor):
            raise InputError("A worker process died, perhaps for lack of memory. Try fewer --jobs.")
        if isinstance(error, PicklingError):
            raise InputError(f"Your policy, forecaster or detector cannot go to a worker ({error}). Use one job.")
    return done


class _Failures:
    """The failures so far. A row reports only its first, so a failed entrant or point need not play the later seeds."""

    def __init__(self) -> None:
        # By point and entrant's place, which is None for the point as a whole. The values are (seed, outcome).
        self._first: dict[tuple[int, int | None], tuple[int, Run | PointFailure]] = {}

    def add(self, seed: int, request: RunRequest, outcome: Run | PointFailure) -> None:
        """Remember an outcome if it is a failure."""
        if outcome.error:
            place = None if isinstance(outcome, PointFailure) else request.place
            self._first.setdefault((request.point, place), (seed, outcome))

    def before(self, seed: int, request: RunRequest) -> Run | PointFailure | None:
        """The failure of the request's point or entrant on an earlier seed, if there was one."""
        for place in (None, request.place):
            failed_seed, outcome = self._first.get((request.point, place), (seed, None))
            if failed_seed < seed:
                return outcome
        return None


class _Schedule:
    """The jobs that wait and those that run. A job is taken out of `waiting`, so that a finished world is freed."""

    def __init__(self, waiting: deque[Job], workers: Workers) -> None:
        self.waiting = waiting
        self.running: dict[Future[Any], Job] = {}
        self._workers = workers
        self._failures = _Failures()

    @property
    def has_room(self) -> bool:
        return len(self.running) < self._workers.width

    @property
    def _idle_workers(self) -> int:
        """How many more calls could be in flight, if all waiting jobs were."""
        return self._workers.width - len(self.waiting) - len(self.running)

    def start_next(self) -> Iterator[_Finished]:
        """Give the next job to a worker. Requests that have failed on an earlier seed are yielded at once instead."""
        world, requests = self.waiting.popleft()
        to_play = []
        for request in requests:
            if failure := self._failures.before(world.seed, request):
                yield world.seed, request, failure
            else:
                to_play.append(request)
        if not to_play:
            return
        job = Job(world, to_play)
        seconds = 0.0 if self._workers.width == 1 else _HAND_IN_EVERY_S
        others_are_idle = self._idle_workers > 1
        self.running[submit(self._workers, play_some, job, seconds, others_are_idle)] = job

    def collect(self, future: Future[Any]) -> Iterator[_Finished]:
        """Yield the outcomes of a call that has ended. What it left unplayed goes first, split among idle workers."""
        job = self.running.pop(future)
        outcomes, unfinished_world = future.result()
        for request, outcome in zip(job.requests, outcomes, strict=False):
            self._failures.add(job.world.seed, request, outcome)
            yield job.world.seed, request, outcome
        if unfinished_world:
            rest = Job(unfinished_world, job.requests[len(outcomes) :])
            self.waiting.extendleft(reversed(rest.split(self._idle_workers)))


def run_jobs(waiting: deque[Job], workers: Workers) -> Iterator[_Finished]:
    """Yield each request with its seed and its outcome, as they finish. This empties `waiting`.

    A world stays with one worker, since it is slow to send. Its runs are shared out only when others would be idle.
    """
    schedule = _Schedule(waiting, workers)
    while schedule.waiting or schedule.running:
        while schedule.waiting and schedule.has_room:
            yield from schedule.start_next()
        for future in _next_finished(schedule.running):
            yield from schedule.collect(future)
