"""Scores actions, one or a batch, through the same formulas. A non-finite action gives a NaN reward."""

import math

import numpy as np

from isac_gym.envs.actions import decode_action
from isac_gym.network.parameters import Coefficients
from isac_gym.network.service import Objective, ScoreRow, score_window
from isac_gym.support.arrays import Floats, Floats32, Ints
from isac_gym.support.compiled import formula, kernel


@formula
def _finite(action: Floats) -> bool:
    finite = True
    for entry in range(len(action)):
        finite &= math.isfinite(action[entry])
    return finite


@kernel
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
    if not _finite(action):
        return np.nan, np.nan, np.nan, np.nan, np.nan, np.nan
    return score_window(net, objective, decode_action(bounds, action), table, offsets, distances_m, window)


@kernel
def score_actions(
    net: Coefficients,
    objective: Objective,
    bounds: Floats,
    table: Floats,
    offsets: Ints,
    distances_m: Floats32,
    windows: Ints,
    actions: Floats,
) -> Floats:
    """Shape (6, envs), in the order of `SCORE_COLUMNS`. A negative window is an env that is resetting: all 0."""
    scores = np.zeros((6, len(windows)))
    for env in range(len(windows)):
        if windows[env] >= 0:
            score = score_action(net, objective, bounds, table, offsets, distances_m, windows[env], actions[env])
            for column in range(6):
                scores[column, env] = score[column]
    return scores
