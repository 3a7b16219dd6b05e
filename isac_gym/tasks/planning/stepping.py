"""Scores actions, one or a batch, through the same formulas. A non-finite action gives a NaN reward."""

import numpy as np

from isac_gym.episodes.actions import all_finite, decode_action
from isac_gym.network.census import Censuses
from isac_gym.network.parameters import Coefficients
from isac_gym.network.service import Objective, ScoreRow, score_window
from isac_gym.support.arrays import Floats, Floats32, Ints
from isac_gym.support.compiled import kernel, lean_kernel

_FLOATS_PER_CACHE_LINE = 16


@lean_kernel
def score_action(
    net: Coefficients,
    objective: Objective,
    bounds: Floats,
    table: Floats,
    offsets: Ints,
    distances_m: Floats32,
    window: int,
    action: Floats,
) -> ScoreRow:
    if not all_finite(action):
        return np.nan, np.nan, np.nan, np.nan, np.nan, np.nan
    return score_window(net, objective, decode_action(bounds, action), table, offsets, distances_m, window)


@kernel
def _prefetch(offsets: Ints, distances_m: Floats32, windows: Ints) -> int:
    """Read the windows' profiles in order, which memory serves far faster than the searches' scattered reads."""
    seen, bits, total = np.full(257, -1), distances_m.view(np.int32), 0
    for window in windows:
        if window >= 0 and seen[window % 257] != window:
            seen[window % 257] = window
            for place in range(offsets[window], offsets[window + 1], _FLOATS_PER_CACHE_LINE):
                total += bits[np.uint64(place)]
    return total  # or the compiler would drop the reads


@lean_kernel
def _score_into(
    scores: Floats,
    net: Coefficients,
    objective: Objective,
    bounds: Floats,
    table: Floats,
    offsets: Ints,
    distances_m: Floats32,
    windows: Ints,
    actions: Floats,
) -> None:
    for env in range(len(windows)):
        if windows[env] >= 0:
            score = score_action(net, objective, bounds, table, offsets, distances_m, windows[env], actions[env])
            for column in range(6):
                scores[column, env] = score[column]


def score_actions(
    constants: tuple[Coefficients, Objective, Floats], censuses: Censuses, windows: Ints, actions: Floats
) -> Floats:
    """Shape (6, envs), in the order of `SCORE_COLUMNS`. A negative window is an env that is resetting: all 0."""
    scores = np.zeros((6, len(windows)))
    _prefetch(censuses.offsets, censuses.distances_m, windows)
    _score_into(scores, *constants, *censuses.arrays, windows, actions)
    return scores
