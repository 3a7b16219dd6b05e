"""The fork server: a process that never loads users' code, and starts a child for each episode that needs such code.

Every child therefore begins in the same state, and no figure depends on what was played before. On Linux a child is a
fork, which spares it the imports. On other systems forking is unsafe, so a child is a new interpreter. A child is also
a new interpreter if its policy has its own copy of a module that the server imported for another policy.
"""

import atexit
import gc
import importlib
import io
import multiprocessing
import os
import pickle
import random
import signal
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
from numba.core import event

from isac_gym.entrants.isolation import GREETING, Answer, Request
from isac_gym.entrants.playing import clock_stopper
from isac_gym.support import sources
from isac_gym.support.compiled import kernel
from isac_gym.support.files import IMPORTED_CODE
from isac_gym.support.importing import around_imports
from isac_gym.support.parallel import follow_parent, kill_tree, liveness
from isac_gym.support.seeding import imported_torch

# Libraries that are slow to import and safe to fork. Once a child has needed one, the server imports it for the later
# children.
LIBRARIES = ("torch", "torch._dynamo", "stable_baselines3", "sb3_contrib", "river.drift")
_START_METHOD = "fork" if sys.platform == "linux" else "spawn"
_POLL_S = 0.1


@kernel
def _seed_compiled_code(seed: int) -> None:
    """Seed Numba's own random generators, which only compiled code can reach."""
    np.random.seed(seed)  # noqa: NPY002
    random.seed(seed)


def serve(parent: int) -> None:
    """Answer requests from standard input until it closes. What policies print goes to standard error."""
    parent_lives, requests, answers = liveness(parent), os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.argv[:] = [""]
    _seed_compiled_code(0)  # starts Numba once, for all the children
    wanted: list[str] = []
    at_start = set(sys.modules)
    with suppress(EOFError, BrokenPipeError, pickle.UnpicklingError):
        answers.write(b"\n" + GREETING + IMPORTED_CODE.encode() + b"\n")
        while True:
            answers.flush()
            request = pickle.load(requests)
            while wanted and _START_METHOD == "fork":
                with suppress(Exception):  # the child will say what is wrong
                    if sources.is_installed(sources.origin(wanted[-1].partition(".")[0]) or ""):
                        importlib.import_module(wanted[-1])
                wanted.pop()
            gc.freeze()
            method = _START_METHOD if _would_import_the_same(request, set(sys.modules) - at_start) else "spawn"
            ours = [requests.fileno(), answers.fileno()] if method == "fork" else []
            pickle.dump(_supervise(request, method, ours, wanted, parent_lives), answers)


def _would_import_the_same(request: Request, preloaded: set[str]) -> bool:
    """Whether a fork may inherit the `preloaded` modules, which the server imported for earlier children.

    It may if they are all installed libraries, and the request's import path has no other copy of any of them.
    """
    importlib.invalidate_caches()
    names = [name for name in preloaded if name.isidentifier() and name != "__mp_main__"]
    files = (getattr(sys.modules[name], "__dict__", {}).get("__file__") for name in names)
    path = [str(request.working_folder / entry) for entry in request.search_path]
    return all(map(sources.is_installed, filter(None, files))) and not sources.shadowed(names, path)


def _make_way_for_neighbours() -> list[str]:
    """Unload each library of which the import path has another copy, so that the user's code imports its own.

    `sources.SHARED_LIBRARIES` must stay loaded. Returns a notice for each of those that has another copy.
    """
    names = set(sources.shadowed(set(sys.modules) - {"__main__", "isac_gym", *sys.stdlib_module_names}, sys.path))
    for module in [module for module in sys.modules if module.partition(".")[0] in names - sources.SHARED_LIBRARIES]:
        del sys.modules[module]
    return [
        f"It has its own {name}, but was given the installed one, which it must share with isac-gym."
        for name in sorted(names & sources.SHARED_LIBRARIES)
    ]


def _supervise(
    request: Request, method: str, ours: list[int], wanted: list[str], parent_lives: Callable[[], bool]
) -> Answer:
    """Run a request in a child process, enforce its time limit, and return its answer.

    The child sends three kinds of message. A string names a library that it imports, which is added to `wanted`. A pair
    is a reading of its timer: whether the timer runs, and the seconds spent. The last message is the `Answer`.
    """
    context: Any = multiprocessing.get_context(method)
    inbox, outbox = context.Pipe(duplex=False)
    child = context.Process(target=_play, args=(request, outbox, ours, os.getpid()))
    child.start()
    outbox.close()
    limit, deadline = request.time_limit or np.inf, np.inf
    late = Answer(error=f"it passed the time limit of {limit:g} s for an episode.")
    try:
        with suppress(EOFError, OSError):
            while parent_lives() and (child.is_alive() or inbox.poll()):
                if not inbox.poll(_POLL_S):
                    if time.monotonic() > deadline:
                        return late
                elif isinstance(message := inbox.recv(), Answer):
                    return late if message.elapsed_s > limit else message
                elif isinstance(message, str):
                    wanted.append(message)
                elif message[1] > limit:
                    return late
                else:
                    deadline = time.monotonic() + limit - message[1] if message[0] else np.inf
        child.join(1)
        return Answer(error=_cause_of_death(child.exitcode))
    finally:
        if child.is_alive():
            kill_tree(child.pid)
        with suppress(AttributeError, OSError):  # kill any processes that the child left behind
            os.killpg(child.pid, signal.SIGKILL)
        child.join()
        inbox.close()


def _cause_of_death(code: int | None) -> str:
    if code is None or code >= 0:
        return f"its process ended{'' if code is None else f' with exit code {code}'} before the episode did."
    return f"its process died of signal {-code} ({signal.strsignal(-code)}): it crashed, or ran out of memory."


class _Timer(event.Listener):
    """Measures the time that counts against a child's limit, and reports it to the server.

    It pauses while Numba compiles or a library loads, since the state of caches decides how long those take.
    """

    def __init__(self, outbox: Any) -> None:
        self._outbox, self._pauses, self._since, self.spent_s = outbox, 1, 0.0, 0.0

    def on_start(self, event: object = None) -> None:
        self._pauses += 1
        if self._pauses == 1:
            self.spent_s += time.monotonic() - self._since
            self._outbox.send((False, self.spent_s))

    def on_end(self, event: object = None) -> None:
        self._pauses -= 1
        if self._pauses == 0:
            self._since = time.monotonic()
            self._outbox.send((True, self.spent_s))

    pause, resume = on_start, on_end

    @contextmanager
    def paused(self) -> Iterator[None]:
        self.pause()
        try:
            yield
        finally:
            self.resume()


def _play(request: Request, outbox: Any, inherited: Sequence[int], server: int) -> None:
    """The child's main function: adopt the request's folder, import path and seed, do its work, and send the answer."""
    for descriptor in inherited:
        os.close(descriptor)
    with suppress(AttributeError):
        os.setsid()
    follow_parent(server)
    atexit._clear()
    call = pickle.loads(request.work)
    os.chdir(request.working_folder)
    sys.path[:] = request.search_path
    importlib.invalidate_caches()
    notices = _make_way_for_neighbours()
    seed = request.seed
    clock = _Timer(outbox)
    loading: list[str] = []
    versioned = {*sys.stdlib_module_names, *sys.modules, *LIBRARIES}

    def prepare_torch() -> None:
        if torch := imported_torch():
            torch.set_num_threads(1)  # or sums would round differently from one machine to the next
            torch.manual_seed(seed)  # on GPUs too

    @contextmanager
    def off_the_clock(library: str) -> Iterator[None]:
        outbox.send(library)
        loading.append(library)
        try:
            with clock.paused():
                yield
        finally:
            loading.pop()
        if library == "torch":
            prepare_torch()

    prepare_torch()
    _seed_compiled_code(seed)
    clock_stopper.set(clock.paused)
    with (
        around_imports(lambda name, path: name in LIBRARIES, off_the_clock),
        event.install_listener("numba:compiler_lock", clock),
        sources.importing_from_source(lambda module: bool(loading) or module.partition(".")[0] in versioned),
    ):
        clock.resume()
        value = call()
        _finish_output()
        clock.pause()
    outbox.send(Answer(value, None, clock.spent_s, notices))


def _finish_output() -> None:
    """Run exit handlers and flush files, as Python does on leaving, so that a policy's own logs are complete."""
    atexit._run_exitfuncs()
    for stream in [sys.stdout, sys.stderr, *(item for item in gc.get_objects() if issubclass(type(item), io.IOBase))]:
        with suppress(Exception):
            stream.flush()
