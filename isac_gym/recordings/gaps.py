"""What counts as a long gap, and as too little demand to rank on, in recordings of either kind."""

import math

import numpy as np

from isac_gym.support.arrays import Bools, Floats, Ints

HISTORY_SHARE = 4
"""A recording must be this many times as long as the history that the twin learns from."""
LONG_GAP_STEPS = 48
"""No episode is played across more steps in a row than this without a measurement."""
SHORT_GAP_STEPS = 6
"""A gap of up to this many steps is always filled and played."""


def runs(flags: Bools) -> tuple[Ints, Ints]:
    """Where each run of true flags starts, and its length."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return edges[::2], edges[1::2] - edges[::2]


def in_long_runs(flags: Bools, longest: int) -> Bools:
    """The flags that belong to a run of more than `longest`."""
    _, lengths = runs(flags)
    found = np.zeros_like(flags)
    found[flags] = np.repeat(lengths > longest, lengths)
    return found


def held_over_gaps(values: Floats) -> Floats:
    """The values with each NaN replaced by the last one measured, or before any was, by the first."""
    measured = ~np.isnan(values)
    return values[np.maximum.accumulate(np.where(measured, np.arange(len(values)), measured.argmax()))]


def least_busy_windows(busy: Bools, windows: int) -> int:
    """The least number of an episode's `windows` that must hold demand.

    It is a tenth of them, or half the recording's own share of `busy` windows if that is less, and at least 1.
    """
    return max(1, math.ceil(windows * min(0.1, float(busy.mean()) / 2)))
