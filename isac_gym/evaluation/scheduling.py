"""Spreads runs over this process, local workers or a Dask cluster. All three follow the same loop."""

import math
import threading
import warnings
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import contextmanager, suppress
from itertools import islice
from pickle import PicklingError
from typing import Any, NamedTuple

from isac_gym.entrants.entries import Entrant
from isac_gym.entrants.isolation import stop_fork_server
from isac_gym.episodes.builder import EpisodeBuilder
from isac_gym.episodes.cache import EpisodeCache
from isac_gym.evaluation.runner import PreparedEpisode, Run, play_each, prepare
from isac_gym.support.errors import InputError, describe
from isac_gym.support.files import IMPORTED_CODE
from isac_gym.support.parallel import local_executor
from isac_gym.tasks.base import Task

_CONNECT_S = 10
_ONE_AT_A_TIME = threading.RLock()


class Job(NamedTuple):
    """The entrants that have yet to play one episode."""

    builder: EpisodeBuilder
    seed: int
    entrants: Sequence[Entrant]


class Workers(NamedTuple):
    executor: Executor
    width: int  # calls in flight; more would only hold episodes in memory


@contextmanager
def open_workers(jobs: int, scheduler: str | None) -> Iterator[Workers]:
    if scheduler is None:
        try:
            with local_executor(jobs) as executor:
                yield Workers(executor, 1 if jobs == 1 else 2 * jobs)
        finally:
            stop_fork_server()
        return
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
            if isinstance(error := future.exception(), PicklingError):
                raise InputError(f"Your policy, forecaster or detector cannot go to a worker ({error}). Use one job.")
            yield running.pop(future), future


def _next_finished(running: Iterable[Future[Any]]) -> set[Future[Any]]:
    done = wait(running, return_when=FIRST_COMPLETED).done
    if any(isinstance(future.exception(), BrokenExecutor) for future in done):
        raise InputError("A worker process died, perhaps for lack of memory. Try fewer --jobs.")
    return done


def _split_for_workers(entrants: Sequence[Entrant], ways: int) -> list[Sequence[Entrant]]:
    """The entrants that play in each call. An episode is slow to send, so our own quick policies share calls."""
    ours = [e for e in entrants if e.replayed or (e.source and not e.source.may_run_users_code and not e.time_limit)]
    alone = [[entrant] for entrant in entrants if not any(entrant is own for own in ours)]
    return [*alone, *(ours[first::ways] for first in range(min(ways, len(ours))))]


def run_jobs(jobs: Sequence[Job], workers: Workers, task: Task) -> Iterator[tuple[Job, Entrant, Run]]:
    """Yield each run as it finishes. An episode is built once, and then sent to those who play it.

    A row reports its first failure, so an entrant that has failed is spared the scenario's later seeds.
    """
    cache, ways = EpisodeCache(), math.ceil(workers.width / max(len(jobs), 1))
    waiting: deque[tuple[Job, PreparedEpisode | None, Sequence[Entrant]]] = deque((job, None, ()) for job in jobs)
    running: dict[Future[Any], tuple[Job, Sequence[Entrant]]] = {}
    failures: dict[tuple[EpisodeBuilder, str], tuple[int, Run]] = {}
    while waiting or running:
        while waiting and len(running) < workers.width:
            job, prepared, entrants = waiting.popleft()
            playing = []
            for entrant in entrants:
                if (failure := failures.get((job.builder, entrant.name))) and failure[0] < job.seed:
                    yield job, entrant, failure[1]
                else:
                    playing.append(entrant)
            if prepared is None or playing:
                work = (play_each, prepared, playing) if prepared else (prepare, cache, job.builder, job.seed, task)
                running[submit(workers, *work)] = job, playing
        for future in _next_finished(running):
            job, entrants = running.pop(future)
            error = future.exception()
            if not entrants:
                prepared = future.result()
                waiting.extendleft((job, prepared, share) for share in reversed(_split_for_workers(job.entrants, ways)))
                continue
            runs = [Run({}, describe(error))] * len(entrants) if error else future.result()
            for entrant, run in zip(entrants, runs, strict=True):
                if run.error:
                    failures.setdefault((job.builder, entrant.name), (job.seed, run))
                yield job, entrant, run
