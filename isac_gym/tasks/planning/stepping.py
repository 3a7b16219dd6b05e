"""Scores actions, one or a batch, through the same formulas. A non-finite action gives a NaN reward."""

import numpy as np

from isac_gym.episodes.actions import all_finite, decode_action
from isac_gym.network.parameters import Coefficients
from isac_gym.network.service import Objective, ScoreRow, score_window
from isac_gym.support.arrays import Floats, Floats32, Ints
from isac_gym.support.compiled import lean_kernel
from isac_gym.support.prefetching import prefetch

_Constants = tuple[Coefficients, Objective, Floats]
_Packed = tuple[Floats, Ints, Floats32]


@lean_kernel
def score_action(constants: _Constants, censuses: _Packed, window: int, action: Floats) -> ScoreRow:
    """The `SCORE_COLUMNS` of an action in one window."""
    if not all_finite(action):
        return np.nan, np.nan, np.nan, np.nan, np.nan, np.nan
    (net, objective, bounds), (table, offsets, distances_m) = constants, censuses
    return score_window(net, objective, decode_action(bounds, action), table, offsets, distances_m, window)


@lean_kernel
def score_actions(constants: _Constants, censuses: _Packed, windows: Ints, actions: Floats, scores: Floats) -> None:
    """Fill in a column of `scores` for each env, unless its window is negative because it is resetting."""
    _, offsets, distances_m = censuses
    for env in range(len(windows)):
        following = windows[min(env + 1, len(windows) - 1)]
        if following >= 0 and following != windows[env]:
            prefetch(distances_m[offsets[following] : offsets[following + 1]])
        if windows[env] >= 0:
            score = score_action(constants, censuses, windows[env], actions[env])
            for column in range(6):
                scores[column, env] = score[column]
