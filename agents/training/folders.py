"""Guards a training folder: only one run writes to it at a time, and its files change together or not at all."""

import errno
import shutil
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from isac_gym.entrants.naming import AGENT_FILE
from isac_gym.support.errors import InputError
from isac_gym.support.files import PARTIAL_SUFFIX, writable_folder

_LOCK, _STAGING = ".train.lock", f".checkpoint{PARTIAL_SUFFIX}"
_WAIT_S = 0.5  # for the lock; `check_not_in_use` holds it only for a moment
_NO_SPACE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def _is_out_of_space(error: BaseException | None) -> bool:
    """Whether an error means that the disk is full.

    `tempfile`, which torch's import calls, reports a full disk as the lack of a usable folder.
    """
    return isinstance(error, OSError) and (error.errno in _NO_SPACE or "No usable temporary" in str(error))


def check_not_in_use(folder: Path) -> None:
    """Refuse a folder that another run is training into. It creates nothing."""
    if (folder / _LOCK).is_file():
        with _locked(folder):
            pass


@contextmanager
def training_into(folder: Path) -> Iterator[None]:
    """Create the folder and keep other runs out of it. A full disk meanwhile is an `InputError`."""
    try:
        with _locked(writable_folder(folder)), _quiet_log_writer():
            yield
    except OSError as error:
        if not _is_out_of_space(error):
            raise
        if (folder / AGENT_FILE).exists():
            fix = "The last checkpoint is intact. Free some space or move the folder, and continue with --resume."
        else:
            fix = "Nothing was stored. Free some space or choose another --out, and train again."
        raise InputError(f"Training into {folder} ran out of disk space ({error.strerror}). {fix}") from None


@contextmanager
def _quiet_log_writer() -> Iterator[None]:
    """Keep TensorBoard's thread from printing a traceback for a full disk. Training gets that error anyway."""
    usual = threading.excepthook

    def report(failure: threading.ExceptHookArgs) -> None:
        if not (type(failure.thread).__module__.startswith("tensorboard.") and _is_out_of_space(failure.exc_value)):
            usual(failure)

    threading.excepthook = report
    try:
        yield
    finally:
        threading.excepthook = usual


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Hold the folder's lock, or raise `InputError` if another run holds it.

    The operating system frees the lock when a run is killed. The lock file that then stays behind blocks nothing.
    """
    lock = FileLock(folder / _LOCK)
    try:
        lock.acquire(timeout=_WAIT_S)
    except Timeout:
        raise InputError(f"Another run is training into {folder}. Let it finish, or choose another --out.") from None
    try:
        yield
    finally:
        with suppress(OSError):  # filelock notices if the file that it waited for has been removed
            (folder / _LOCK).unlink()
        lock.release()


@contextmanager
def staging(folder: Path) -> Iterator[Path]:
    """Yield an empty folder, whose files replace those in `folder` only if the block finishes.

    The caller must hold the folder's lock.
    """
    scratch = folder / _STAGING
    shutil.rmtree(scratch, ignore_errors=True)  # a killed run may have left one
    scratch.mkdir()
    try:
        yield scratch
        # agent.json is moved last, since it marks the agent as complete.
        for path in sorted(scratch.iterdir(), key=lambda path: path.name == AGENT_FILE):
            path.replace(folder / path.name)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
