"""Detects look-ahead by an entrant: records which windows of its scored episode it has seen.

An entrant that sees a window before it plans for that window is shown as a bound, and is not ranked.
"""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Literal

import numpy as np

from isac_gym.episodes.episode import Episode

Mark = Literal["begun", "warm_up", "preview", "derived_table"]
_TRIED_FIRST = (
    "plays windows before the step that counts (on a copy of the env, in another env with the same seed, or by "
    "rewinding or resetting)"
)
_READINGS: dict[Mark, str] = {"preview": "calls preview()", "derived_table": "reads derived_table"}
_watched: ContextVar["tuple[Episode, Foresight] | None"] = ContextVar("watched", default=None)


class Foresight:
    """A record of what an entrant has seen of the episode that it is scored on.

    An env shares the record with all its copies. It is kept in files, since a copy may be in another process. A copy
    that outlives the episode records nothing.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._windows = folder / "windows"  # its size in bytes is the number of windows seen

    @property
    def begun(self) -> bool:
        """Whether the evaluation's own reset has returned."""
        return self.has("begun")

    def mark(self, name: Mark) -> None:
        with suppress(FileNotFoundError):
            (self._folder / name).touch()

    def unmark(self, name: Mark) -> None:
        (self._folder / name).unlink(missing_ok=True)

    def has(self, name: Mark) -> bool:
        return (self._folder / name).exists()

    @property
    def windows_seen(self) -> int:
        try:
            return self._windows.stat().st_size
        except FileNotFoundError:
            return 0

    def reach(self, windows: int) -> int:
        """Record that this many windows have been seen, and return how many had been before."""
        with suppress(FileNotFoundError), self._windows.open("ab") as stream:
            before = stream.tell()
            if windows > before:
                stream.truncate(windows)
            return before
        return 0

    def reasons(self, tried_first: bool) -> list[str]:
        """The reasons why the entrant is a bound, each worded to follow "it".

        `tried_first` says whether the entrant chose a plan after it had already played that plan's window.
        """
        return [_TRIED_FIRST] * tried_first + [text for mark, text in _READINGS.items() if self.has(mark)]

    @contextmanager
    def watching(self, episode: Episode) -> Iterator[None]:
        """Within this context, any env that is reset to `episode` writes to this record, whoever made the env."""
        token = _watched.set((episode, self))
        try:
            yield
        finally:
            _watched.reset(token)


def foresight_of(episode: Episode) -> Foresight | None:
    """The record that an env playing `episode` must write to, or None if no entrant is being scored on its windows."""
    if (watched := _watched.get()) and episode.world_id == watched[0].world_id:
        return watched[1] if np.array_equal(episode.censuses.table, watched[0].censuses.table, equal_nan=True) else None
    return None


@contextmanager
def recording_foresight() -> Iterator[Foresight]:
    """A new, empty record, in a temporary folder that lasts as long as the context."""
    with tempfile.TemporaryDirectory(prefix="isac-gym-", ignore_cleanup_errors=True) as folder:
        yield Foresight(Path(folder))
