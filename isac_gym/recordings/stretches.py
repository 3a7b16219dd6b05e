"""Chooses the stretch of a load history that an episode plays: one that was measured, and that holds demand."""

import numpy as np

from isac_gym.recordings.gaps import LONG_GAP_STEPS, SHORT_GAP_STEPS, in_long_runs, least_busy_windows
from isac_gym.recordings.load_history import LoadHistory
from isac_gym.support.arrays import Bools, Ints
from isac_gym.support.errors import InputError

_IDLE = 1e-3  # of the mean; such a load leaves a window of the paper's world about one sighting


class Stretches:
    """The runs of `history` + `windows` consecutive steps of a load history that an episode can play.

    One is playable if it touches no long gap, half of it was measured, and it holds demand both before and after
    its first window. A gap is long from a tenth of the windows, within `SHORT_GAP_STEPS` and `LONG_GAP_STEPS`.
    """

    def __init__(self, load: LoadHistory, history: int, windows: int) -> None:
        self._load, self._length = load, history + windows
        self._longest = min(max(windows // 10, SHORT_GAP_STEPS), LONG_GAP_STEPS)
        self._idle = load.measured & (load.values <= _IDLE * load.values.mean())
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
        self.notices = [
            f"Episodes avoid {np.count_nonzero(unfit):,} of the {len(unfit):,} stretches of {self._length:,} steps, "
            f"which {reason}."
            for unfit, reason in ((~self._measured, self._gaps), (self._measured & ~self._busy, self._idleness))
            if unfit.any()
        ]
        if self._measured.all() and not load.measured.all():
            self.notices.append(f"The longest gap is {load.longest(~load.measured)}. Episodes play it as interpolated.")

    def start(self, first: int, stop: int, place: float) -> int:
        """The first step of a stretch within steps `first` to `stop` − 1. `place`, in [0, 1), says which."""
        last = stop - self._length
        starts = self._starts[np.searchsorted(self._starts, first) : np.searchsorted(self._starts, last, side="right")]
        if len(starts):
            return int(starts[int(place * len(starts))])
        measured = self._measured[first : last + 1]
        reasons = [self._gaps] * (not measured.all()) + [self._idleness] * bool(measured.any())
        raise InputError(
            f"The load history has nothing to play in its steps {first + 1:,} to {stop:,}: all stretches of "
            f"{self._length:,} steps there {'; or they '.join(reasons)}. Training needs one in the first half, and "
            "evaluation one in the second. Cut the file to a part without that, or lower world.windows and "
            "world.history_windows."
        )

    @property
    def _gaps(self) -> str:
        absent = ~self._load.measured
        longest = self._load.longest(absent) if absent.any() else "none"
        return f"touch a gap of over {self._longest} steps or are mostly interpolated (the longest gap is {longest})"

    @property
    def _idleness(self) -> str:
        longest = f" (the longest idle run is {self._load.longest(self._idle)})" if self._idle.any() else ""
        return f"hold next to no demand{longest}"
