"""Local worker processes."""

import multiprocessing
import os
import pickle
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import Any, TypeVar

T = TypeVar("T")
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_MAIN_PROCESS = "ISAC_GYM_MAIN_PROCESS"
# loky restarts a worker as leaking once it is 300 MB larger than after its first task. If that task finds its episode
# in the cache, torch and most kernels are loaded later, which alone comes to about that. So we allow 1 GB.
_ROOM_FOR_LIBRARIES = {"LOKY_MAX_MEMORY_LEAK_SIZE": str(10**9)}


def main_process() -> str:
    """A name for the running program, which its main process and its workers share. No later program has the same."""
    import psutil

    with suppress(psutil.Error):
        process = psutil.Process((multiprocessing.parent_process() or multiprocessing.current_process()).pid)
        return os.environ.get(_MAIN_PROCESS) or f"{process.pid}-{process.create_time():.0f}"
    return str(os.getpid())


def worker_variables() -> dict[str, str]:
    """The environment variables that a worker process gets in addition to ours."""
    return {**_ONE_THREAD, _MAIN_PROCESS: main_process()}


class SerialExecutor(Executor):
    """Runs each task at once, in this process."""

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        future: Future[Any] = Future()
        future.set_result(fn(*args, **kwargs))
        return future


def submit_as_it_is(executor: Executor, call: Callable[[], T]) -> Future[T]:
    """Submit a call, with its arguments as they are at this moment.

    An executor pickles later, in a thread of its own, and fails if an argument changes meanwhile. This function pickles
    at once, so the caller can go on using the arguments.
    """
    import cloudpickle

    return executor.submit(_call_pickled, cloudpickle.dumps(call))


def _call_pickled(call: bytes) -> Any:
    return pickle.loads(call)()


def usable_cores() -> int:
    """The number of cores that workers may use, within affinity and container limits.

    It is 1 in a daemon process, which may not have children.
    """
    import loky

    return 1 if multiprocessing.current_process().daemon else int(loky.cpu_count())


def liveness(pid: int) -> Callable[[], bool]:
    """A function that tells whether the process that now has this `pid` is still running.

    Watching `os.getppid` would not do, because on Windows it never changes.
    """
    import psutil

    try:
        process = psutil.Process(pid)
    except psutil.NoSuchProcess:
        return lambda: False

    def lives() -> bool:
        with suppress(psutil.NoSuchProcess):
            return bool(process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
        return False

    return lives


def kill_tree(pid: int) -> None:
    """Kill a child of this process, and its descendants."""
    import psutil

    with suppress(psutil.Error):
        root = psutil.Process(pid)
        for process in [root, *root.children(recursive=True)]:
            with suppress(psutil.Error):
                process.kill()


def follow_parent(parent: int) -> None:
    """Make this worker ignore Ctrl-C, and exit when its parent ends, even if the parent is killed outright."""
    parent_lives = liveness(parent)

    def watch() -> None:
        while parent_lives():
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def local_executor(jobs: int) -> AbstractContextManager[Executor]:
    """A pool of `jobs` processes, or this process alone for one job."""
    return SerialExecutor() if jobs == 1 else worker_processes(jobs)


@contextmanager
def worker_processes(jobs: int) -> Iterator[Executor]:
    """A pool of further processes. They are loky's, which need no `__main__` guard in the user's script."""
    import loky

    room = {name: os.environ.get(name, size) for name, size in _ROOM_FOR_LIBRARIES.items()}
    executor = loky.ProcessPoolExecutor(
        jobs, initializer=follow_parent, initargs=(os.getpid(),), env=room | worker_variables()
    )
    try:
        yield executor
    finally:
        executor.shutdown(kill_workers=True)
