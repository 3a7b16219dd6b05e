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

_CONNECT_S = 10
_ONE_AT_A_TIME = threading.RLock()
# A worker hands in its runs this often, so a kill loses little. Sending a world there and back takes about 0.1 s.
_HAND_IN_EVERY_S = 5.0


class Workers(NamedTuple):
    executor: Executor
    width: int  # calls in flight; more would only hold episodes in memory


@contextmanager
def open_workers(jobs: int, scheduler: str | None) -> Iterator[Workers]:
    try:
        if scheduler is None:
            with local_executor(jobs) as executor:
                yield Workers(executor, 1 if jobs == 1 else 2 * jobs)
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
        yield Workers(client.get_executor(pure=False), max(64, 2 * sum(client.nthreads().values())))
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
    waiting, running = iter(calls), dict[Future[Any], Any]()
    while True:
        for label, *work in islice(waiting, workers.width - len(running)):
            running[submit(workers, *work)] = label
        if not running:
            return
        for future in _next_finished(running):
            yield running.pop(future), future


def _next_finished(running: Iterable[Future[Any]]) -> set[Future[Any]]:
    done = wait(running, return_when=FIRST_COMPLETED).done
    for error in (future.exception() for future in done):
        if isinstance(error, BrokenExecutor):
            raise InputError("A worker process died, perhaps for lack of memory. Try fewer --jobs.")
        if isinstance(error, PicklingError):
            raise InputError(f"Your policy, forecaster or detector cannot go to a worker ({error}). Use one job.")
    return done


class _Failures:
    """The failures so far. A row reports only its first, so a failed entrant or point is spared the later seeds."""

    def __init__(self) -> None:
        self._first: dict[tuple[int, int | None], tuple[int, Run | PointFailure]] = {}

    def add(self, seed: int, request: RunRequest, outcome: Run | PointFailure) -> None:
        if outcome.error:
            place = None if isinstance(outcome, PointFailure) else request.place
            self._first.setdefault((request.point, place), (seed, outcome))

    def before(self, seed: int, request: RunRequest) -> Run | PointFailure | None:
        for place in (None, request.place):
            failed_seed, outcome = self._first.get((request.point, place), (seed, None))
            if failed_seed < seed:
                return outcome
        return None


def run_jobs(waiting: deque[Job], workers: Workers) -> Iterator[tuple[int, RunRequest, Run | PointFailure]]:
    """Yield each request with its seed and its outcome, as they finish.

    Jobs are taken out of `waiting`, so that a finished world is freed.
    A world stays with one worker, since it is slow to send. Only when others would be idle are its runs shared out.
    """
    running: dict[Future[Any], Job] = {}
    failures = _Failures()
    seconds = 0.0 if workers.width == 1 else _HAND_IN_EVERY_S
    while waiting or running:
        while waiting and len(running) < workers.width:
            world, requests = waiting.popleft()
            left = []
            for request in requests:
                if failure := failures.before(world.seed, request):
                    yield world.seed, request, failure
                else:
                    left.append(request)
            if left:
                others_are_idle = len(waiting) + len(running) + 1 < workers.width
                running[submit(workers, play_some, Job(world, left), seconds, others_are_idle)] = Job(world, left)
        for future in _next_finished(running):
            job = running.pop(future)
            outcomes, returned = future.result()
            for request, outcome in zip(job.requests, outcomes, strict=False):
                failures.add(job.world.seed, request, outcome)
                yield job.world.seed, request, outcome
            if returned:
                rest = Job(returned, job.requests[len(outcomes) :])
                waiting.extendleft(reversed(rest.split(workers.width - len(waiting) - len(running))))
