"""Intervals from bootstrap replicates, the interquartile mean and ranks with ties. Knows nothing of networks."""

from collections.abc import Mapping, Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from isac_gym.support.arrays import Floats

UPPER_QUANTILE = 0.975
_EQUAL = 1e-12


def chance_lower(ours: Floats, theirs: Floats) -> float:
    """The share of paired values in which ours is lower. Ties count half."""
    difference = ours - theirs
    return float(np.mean((difference < -_EQUAL) + 0.5 * (np.abs(difference) <= _EQUAL)))


def interquartile_mean(strata: Sequence[Floats], weights: Sequence[Floats]) -> Floats:
    """Row by row, the mean of the middle half of all episodes, with each stratum weighing the same in total.

    `weights` are shaped like `strata`, and give each episode's share of its stratum.
    """
    values = np.hstack(strata)
    order = np.argsort(values, axis=1)
    shares = np.take_along_axis(np.hstack(weights), order, axis=1) / len(strata)
    reached = np.clip(np.cumsum(shares, axis=1), 0.25, 0.75)
    middle = np.diff(reached, axis=1, prepend=0.25)
    return (np.take_along_axis(values, order, axis=1) * middle).sum(axis=1) / middle.sum(axis=1)


def interval(statistic: Floats, stretch: float | None) -> tuple[float, float] | tuple[None, None]:
    """The 95% interval of a statistic whose entry 0 is observed and whose other entries are replicates."""
    if stretch is None:
        return None, None
    low, middle, high = np.quantile(statistic[1:], [1 - UPPER_QUANTILE, 0.5, UPPER_QUANTILE])
    return float(statistic[0] - stretch * (middle - low)), float(statistic[0] + stretch * (high - middle))


def student_quantile(freedom: float) -> float:
    """How many standard errors a 95% interval reaches to either side, with these degrees of freedom."""
    return float(stdtrit(freedom, UPPER_QUANTILE))


class Standing(NamedTuple):
    rank: int
    tied_with: list[str]


def standings(statistics: Mapping[str, Floats], stretch: float | None) -> dict[str, Standing]:
    """Each policy's rank and ties, from its observed score and replicates. A lower score is better.

    Two policies tie when the interval of their paired difference holds 0. A policy's rank is one more than the number
    of policies that beat it without a tie. It is never better than the rank of a policy with a better score.
    """
    names = list(statistics)
    beaten_by, ties = dict.fromkeys(names, 0), {name: list[str]() for name in names}
    for position, first in enumerate(names):
        for second in names[position + 1 :]:
            difference = statistics[first] - statistics[second]
            low, high = interval(difference, stretch or 0.0)
            assert low is not None and high is not None
            if low <= _EQUAL and high >= -_EQUAL:
                ties[first].append(second)
                ties[second].append(first)
            else:
                beaten_by[first if low > 0 else second] += 1
    in_order = sorted(names, key=lambda name: statistics[name][0])
    ranks = accumulate((beaten_by[name] + 1 for name in in_order), max)
    return {name: Standing(rank, ties[name]) for name, rank in zip(in_order, ranks, strict=True)}
