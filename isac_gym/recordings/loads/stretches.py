"""Chooses the stretch of a load history that an episode plays: one that was measured, and that holds demand."""

import numpy as np

from isac_gym.recordings.gaps import LONG_GAP_STEPS, SHORT_GAP_STEPS, in_long_runs, least_busy_windows
from isac_gym.recordings.loads.splits import FilledLoad
from isac_gym.recordings.loads.table import LoadTable
from isac_gym.support.arrays import Bools, Ints
from isac_gym.support.errors import InputError

# A step is idle at up to this share of the mean, where a window of the paper's world has about one sighting.
_IDLE = 1e-3


class NoStretchError(InputError):
    """Gaps or idle steps leave a part of a load history nothing to play."""


class Stretches:
    """The runs of `history` + `windows` consecutive steps of a load history that an episode can play.

    A stretch is playable if it touches no long gap, if half of its played windows were measured, and if both its
    history and its played windows hold demand. A gap is long if it exceeds a tenth of the windows. That limit is kept
    between `SHORT_GAP_STEPS` and `LONG_GAP_STEPS`.

    Args:
        steps: only stretches within these count, and nothing after them is looked at.
        mean: the usual load, against which a step counts as idle. By default it is the load history's own mean.
        held: whether gaps hold the last measured value, and are not interpolated.
    """

    def __init__(
        self,
        table: LoadTable,
        load: FilledLoad,
        history: int,
        windows: int,
        steps: range | None = None,
        mean: float | None = None,
        held: bool = False,
    ) -> None:
        steps = steps or range(len(load.values))
        self._filled = "filled with the last measured value" if held else "interpolated"
        load = load._replace(values=load.values[: steps.stop], measured=load.measured[: steps.stop])
        self._table, self._load = table, load
        self._length, self._within = history + windows, np.arange(steps.stop) >= steps.start
        self._longest = min(max(windows // 10, SHORT_GAP_STEPS), LONG_GAP_STEPS)
        self._idle = load.measured & (load.values <= _IDLE * (mean or load.values.mean()))
        busy = load.measured & ~self._idle

        def count(flags: Bools, start: int, stop: int) -> Ints:
            """For each stretch, the flags among its steps `start` to `stop` − 1."""
            before, stretches = np.cumsum(np.append(0, flags)), len(flags) - self._length + 1
            return before[stop : stop + stretches] - before[start : start + stretches]

        unbroken = count(in_long_runs(~load.measured, self._longest), 0, self._length) == 0
        self._measured = unbroken & (2 * count(load.measured, history, self._length) >= windows)
        self._busy = (count(busy, history, self._length) >= least_busy_windows(busy, windows)) & (
            count(busy, 0, history) > 0
        )
        self._starts = np.flatnonzero(self._measured & self._busy)
        measured, busy, absent = self._measured[steps.start :], self._busy[steps.start :], ~load.measured & self._within
        self.notices = [
            f"Episodes avoid {np.count_nonzero(unfit):,} of the {len(unfit):,} stretches of {self._length:,} steps, "
            f"which {reason}."
            for unfit, reason in ((~measured, self._gaps), (measured & ~busy, self._idleness))
            if unfit.any()
        ]
        if measured.all() and absent.any():
            self.notices.append(f"The longest gap is {table.longest_run(absent)}. Episodes play it as {self._filled}.")

    def starts(self, first: int, stop: int) -> Ints:
        """The first step of each playable stretch within steps `first` to `stop` − 1."""
        starts = self._starts
        return starts[np.searchsorted(starts, first) : np.searchsorted(starts, stop - self._length, side="right")]

    def start(self, first: int, stop: int, place: float) -> int:
        """The first step of a stretch within steps `first` to `stop` − 1. `place`, in [0, 1), says which."""
        if len(starts := self.starts(first, stop)):
            return int(starts[int(place * len(starts))])
        measured = self._measured[first : stop - self._length + 1]
        reasons = [self._gaps] * (not measured.all()) + [self._idleness] * bool(measured.any())
        raise NoStretchError(
            f"The load history has nothing to play in its steps {first + 1:,} to {stop:,}: all stretches of "
            f"{self._length:,} steps there {'; or they '.join(reasons)}. Training and evaluation each need one in "
            "their part, which is half the file unless demand.train_until or demand.evaluate_between says otherwise. "
            "Choose a part without that, or lower world.windows and world.history_windows."
        )

    @property
    def _gaps(self) -> str:
        absent = ~self._load.measured & self._within
        longest = self._table.longest_run(absent) if absent.any() else "none"
        return f"touch a gap of over {self._longest} steps or are mostly {self._filled} (the longest gap is {longest})"

    @property
    def _idleness(self) -> str:
        idle = self._idle & self._within
        longest = f" (the longest idle run is {self._table.longest_run(idle)})" if idle.any() else ""
        return f"hold next to no demand{longest}"
