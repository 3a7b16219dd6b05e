"""Spreads runs over this process, local workers or a Dask cluster. All three follow the same loop."""

import threading
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

from isac_gym.entrants.entries import Entrant
from isac_gym.entrants.isolation import stop_host
from isac_gym.episodes.arena import Arena
from isac_gym.episodes.cache import EpisodeCache
from isac_gym.evaluation.runner import Run, play, prepare
from isac_gym.support.errors import InputError, describe
from isac_gym.support.files import IMPORTED_CODE
from isac_gym.support.parallel import local_executor

_CONNECT_S = 10
_ONE_AT_A_TIME = threading.RLock()


class Job(NamedTuple):
    """The entrants that have yet to play one episode."""

    arena: Arena
    seed: int
    entrants: Sequence[Entrant]


class Workers(NamedTuple):
    executor: Executor
    width: int  # tasks in flight; more would only hold episodes in memory


@contextmanager
def open_workers(jobs: int, scheduler: str | None) -> Iterator[Workers]:
    if scheduler is None:
        try:
            with local_executor(jobs) as executor:
                yield Workers(executor, 1 if jobs == 1 else 2 * jobs)
        finally:
            stop_host()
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
            client.run(stop_host, on_error="ignore")


def _on_worker(code: str, task: Any, *arguments: Any) -> Any:
    """Tasks borrow process-wide state (random generators, torch's threads), so a threaded worker takes turns."""
    if code != IMPORTED_CODE:
        raise InputError("A worker runs another version of isac-gym. Install the same one everywhere, and restart it.")
    with _ONE_AT_A_TIME:
        return task(*arguments)


def run_jobs(jobs: Sequence[Job], workers: Workers) -> Iterator[tuple[Job, Entrant, Run]]:
    """Yield each run as it finishes. An episode is built once, then played by each entrant as its own task.

    A row reports its first failure, so an entrant that has failed is spared the scenario's later seeds.
    """
    cache = EpisodeCache()
    waiting: deque[tuple[Job, Entrant | None, tuple[Any, ...]]] = deque(
        (job, None, (prepare, cache, job.arena, job.seed)) for job in jobs
    )
    running: dict[Future[Any], tuple[Job, Entrant | None]] = {}
    failures: dict[tuple[Arena, str], tuple[int, Run]] = {}
    while waiting or running:
        while waiting and len(running) < workers.width:
            job, entrant, task = waiting.popleft()
            if entrant and (failure := failures.get((job.arena, entrant.name))) and failure[0] < job.seed:
                yield job, entrant, failure[1]
            else:
                running[workers.executor.submit(_on_worker, IMPORTED_CODE, *task)] = job, entrant
        for future in wait(running, return_when=FIRST_COMPLETED).done:
            job, entrant = running.pop(future)
            error = future.exception()
            if isinstance(error, BrokenExecutor):
                raise InputError("A worker process died, perhaps for lack of memory. Try fewer --jobs.")
            if entrant is None:
                match = future.result()
                waiting.extendleft((job, entrant, (play, match, entrant)) for entrant in reversed(job.entrants))
                continue
            run = Run({}, describe(error)) if error else future.result()
            if run.error:
                failures.setdefault((job.arena, entrant.name), (job.seed, run))
            yield job, entrant, run
