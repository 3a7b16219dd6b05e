"""Runs a user's code in a process of its own, by way of a fork server that is started when first needed.

In that process, the folder of a user's file comes after the standard library on the import path. NumPy, Numba and
Gymnasium are always the installed ones. Starting the process takes seconds outside Linux, or if a policy has its own
copy of a library that another policy loaded. Built-in policies and training folders get a process of their own only
with a time limit.
"""

import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from isac_gym.support import sources
from isac_gym.support.errors import InputError
from isac_gym.support.files import IMPORTED_CODE
from isac_gym.support.parallel import kill_tree, worker_variables

# The command that starts the fork server. The server is a plain subprocess, because a Dask worker may not have
# multiprocessing children, and because such a child would run the user's main script again.
_START = (
    "import sys; sys.path[:] = sys.argv[2:]; from isac_gym.entrants.fork_server import serve; serve(int(sys.argv[1]))"
)
GREETING = b"isac-gym server "


class Request(NamedTuple):
    """A message to the fork server. `work` is a pickled function, which only the server's child unpickles."""

    work: bytes
    seed: int
    time_limit: float | None
    search_path: list[str]
    working_folder: Path


class Answer(NamedTuple):
    """The result of a call in its own process: its `value`, or in `error` why there is none.

    `elapsed_s` is the time that counts against the time limit.
    """

    value: Any = None
    error: str | None = None
    elapsed_s: float = 0.0
    notices: Sequence[str] = ()


class _ForkServer:
    """This process's connection to its fork server."""

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self._process: Any = None

    def ask(self, request: Request) -> Answer:
        with self.lock:
            try:
                if self._process is None or self._process.poll() is not None:
                    self._start()
                pickle.dump(request, self._process.stdin)
                self._process.stdin.flush()
                answer: Answer = pickle.load(self._process.stdout)
                return answer
            except (EOFError, BrokenPipeError, pickle.UnpicklingError):
                self.stop()
                return Answer(error="the process that watched over it died. Is there enough memory?")
            except BaseException:
                self.stop()
                raise

    def _start(self) -> None:
        self.stop()
        self._process = subprocess.Popen(
            [sys.executable, "-c", _START, str(os.getpid()), *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={"PYTHONHASHSEED": "0", **os.environ, **worker_variables()},
            start_new_session=True,  # Ctrl-C is for us to handle
        )
        greeting = next((line for line in self._process.stdout if line.startswith(GREETING)), None)
        if greeting is None:
            raise InputError(f"{sys.executable} could not start a process for your code. Its reason is printed above.")
        if greeting.split()[-1].decode() != IMPORTED_CODE:
            raise InputError("isac-gym's own files have changed since it was imported. Restart Python, or the workers.")

    def stop(self) -> None:
        process, self._process = self._process, None
        if process is not None:
            if process.poll() is None:
                kill_tree(process.pid)
            with suppress(OSError):
                process.communicate()


_server = _ForkServer()


def call_in_own_process(call: Callable[[], Any], seed: int, time_limit: float | None, folder: Path | None) -> Answer:
    """Call one of isac-gym's functions in a new process.

    If the process dies or passes the time limit, the answer's `error` says so.

    Args:
        seed: seeds torch's and Numba's global generators in that process.
        folder: the folder of a user's file, from which the call may import other modules.
    """
    return _server.ask(Request(pickle.dumps(call), seed, time_limit, sources.search_path(folder), Path.cwd()))


def stop_fork_server() -> None:
    """Free the fork server's memory, unless another thread is using it."""
    if _server.lock.acquire(blocking=False):
        try:
            _server.stop()
        finally:
            _server.lock.release()
