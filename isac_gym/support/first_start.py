"""What happens when kernels are not yet in the cache: a notice, and a second process to share the compiling."""

import gc
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from numba.core import event

from isac_gym.support.parallel import main_process, usable_cores, worker_variables

# `-c` puts the working folder on the path, so that is replaced before anything is imported.
_CALL = "import sys; sys.path[:] = sys.argv[2:]; import pkgutil; pkgutil.resolve_name(sys.argv[1])()"


def _announce(cache_path: str | None) -> None:
    """Say that kernels are compiling, unless this program or one of its workers has said so."""
    marker = Path(cache_path).parents[1] if cache_path else Path(tempfile.gettempdir())
    marker /= f"isac-gym-notice-{main_process()}"
    try:
        marker.touch(exist_ok=False)
    except OSError:
        if marker.exists():
            return
    when = "This happens only once." if cache_path else "They cannot be cached here, so this will happen again."
    print(f"isac-gym is compiling its kernels, which can take a minute. {when}", file=sys.stderr, flush=True)


class _Listener(event.Listener):
    """Announces compilation, starts the warm-up process, and pauses garbage collection while a kernel compiles.

    Numba calls it around each compilation, and never for a kernel that it finds in its cache.
    """

    def __init__(self) -> None:
        self.announced, self.paused_for = False, None
        self.warm_up: str | None = None
        self.process: subprocess.Popen[bytes] | None = None

    def on_start(self, event: Any) -> None:
        kernel = event.data["dispatcher"]
        if self.paused_for or not str(getattr(kernel, "__module__", "")).startswith("isac_gym."):
            return
        if not self.announced:
            self.announced = True
            _announce(kernel.stats.cache_path)
        if self.warm_up and not self.process and kernel.stats.cache_path and usable_cores() > 1:
            command, self.warm_up = [sys.executable, "-c", _CALL, self.warm_up, *map(str, sys.path)], None
            quiet: Any = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
            with suppress(OSError, TypeError, ValueError):  # it only saves time; an embedded Python has no executable
                self.process = subprocess.Popen(command, env=os.environ | worker_variables(), **quiet)
        if gc.isenabled():  # collecting would be a tenth of the compiler's time
            gc.disable()
            self.paused_for = kernel

    def on_end(self, event: Any) -> None:
        if event.data["dispatcher"] is self.paused_for:
            gc.enable()
            self.paused_for = None


_listener = _Listener()
event.register("numba:compile", _listener)


@contextmanager
def compiling_alongside(warm_up: str | None) -> Iterator[None]:
    """A context in which a second process shares the compiling, if there is any to do.

    `warm_up` is a "module:function" that calls the kernels that will be needed later. The second process runs it as
    soon as this one has to compile, so that those kernels reach the disk cache in time. This process compiles any that
    do not. A block that is nested in another has no effect.
    """
    if _listener.warm_up or _listener.process:
        yield
        return
    _listener.warm_up = warm_up
    try:
        yield
    finally:
        process, _listener.process, _listener.warm_up = _listener.process, None, None
        if process:
            process.kill()
            process.wait()
