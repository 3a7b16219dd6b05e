"""Bootstrap intervals, the interquartile mean and ranks with ties. Knows nothing of networks."""

import math
from collections.abc import Mapping, Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from isac_gym.support.arrays import Floats

REPLICATES = 2000
_UPPER = 0.975
_EQUAL = 1e-12


class Stratum:
    """One scenario's resampling plan. Every policy is resampled with the same draws, so comparisons are paired.

    Seeds are resampled whole. A recording is one episode, so blocks of √windows consecutive windows are
    resampled instead, wrapping round at the end.

    Attributes:
        units: how many roughly independent pieces there are to resample.
    """

    def __init__(self, episodes: int, windows: int, recorded: bool, rng: np.random.Generator) -> None:
        self._recorded = recorded
        self._block = math.ceil(math.sqrt(windows))
        self.units = max(1, round(windows / self._block)) if recorded else episodes
        self._draws = rng.integers(windows if recorded else episodes, size=(REPLICATES, self.units))

    def resample(self, values: Floats) -> Floats:
        """Episode means from values of shape (episodes, windows). Row 0 is observed; the rest are replicates."""
        means = values.mean(axis=1)
        if not self._recorded:
            return np.vstack([means, means[self._draws]])
        totals = np.cumsum(np.concatenate([[0.0], values[0], values[0, : self._block - 1]]))
        blocks = (totals[self._block :] - totals[: -self._block]) / self._block
        return np.concatenate([means, blocks[self._draws].mean(axis=1)])[:, None]

    def resample_group(self, values: Floats, stretch: float | None, rng: np.random.Generator) -> Floats:
        """`resample` for the mean of a group's members, from values of shape (members, episodes, windows).

        Members vary too, as trainings do. Each replicate moves by their deviations times normal draws, scaled so that
        after `stretch` this part alone would give Student's interval. An equally seeded `rng` ties strata together.
        """
        each = np.array([self.resample(member) for member in values])
        if len(each) == 1 or not stretch:
            return np.asarray(each.mean(axis=0))
        draws = np.vstack([np.zeros(len(each)), rng.standard_normal((REPLICATES, len(each)))])
        scale = stdtrit(len(each) - 1, _UPPER) / (ndtri(_UPPER) * stretch * math.sqrt(len(each) * (len(each) - 1)))
        return np.asarray(each.mean(axis=0) + scale * np.einsum("rm,mre->re", draws, each - each.mean(axis=0)))

    def chance_lower(self, ours: Floats, theirs: Floats) -> float:
        """The share of paired episodes (for a recording, of replicates) in which ours is lower; ties count half."""
        difference = (ours - theirs)[1:] if self._recorded else (ours - theirs)[0]
        return float(np.mean((difference < -_EQUAL) + 0.5 * (np.abs(difference) <= _EQUAL)))


def interquartile_mean(strata: Sequence[Floats]) -> Floats:
    """Row by row, the mean of the middle half of all episodes, with each stratum weighing the same in total."""
    values = np.hstack(strata)
    weights = np.concatenate([np.full(s.shape[1], 1 / (s.shape[1] * len(strata))) for s in strata])
    order = np.argsort(values, axis=1)
    reached = np.clip(np.cumsum(weights[order], axis=1), 0.25, 0.75)
    middle = np.diff(reached, axis=1, prepend=0.25)
    return (np.take_along_axis(values, order, axis=1) * middle).sum(axis=1) / middle.sum(axis=1)


def widening(strata: Sequence[Stratum]) -> float | None:
    """How much to stretch a percentile interval, or None if some stratum has nothing to resample.

    With n units the bootstrap understates spread by √((n − 1)/n), and uses the normal quantile where
    Student's belongs. At 5 seeds a plain 95% interval covers about 83%. Across strata only the middle
    half enters the interquartile mean, so a third of the pooled degrees of freedom is credited.
    """
    fewest = min(stratum.units for stratum in strata)
    if fewest < 2:
        return None
    freedom = max(fewest - 1, (fewest - 1) * len(strata) / 3)
    return math.sqrt(fewest / (fewest - 1)) * float(stdtrit(freedom, _UPPER) / ndtri(_UPPER))


def interval(statistic: Floats, stretch: float | None) -> tuple[float, float] | tuple[None, None]:
    """The 95% interval of a statistic whose entry 0 is observed and whose other entries are replicates."""
    if stretch is None:
        return None, None
    low, middle, high = np.quantile(statistic[1:], [1 - _UPPER, 0.5, _UPPER])
    return float(statistic[0] - stretch * (middle - low)), float(statistic[0] + stretch * (high - middle))


class Standing(NamedTuple):
    rank: int
    tied_with: list[str]


def standings(statistics: Mapping[str, Floats], stretch: float | None) -> dict[str, Standing]:
    """Lower is better. Two policies tie when the interval of their paired difference holds 0.

    A policy's rank is one more than the number that beat it without a tie, and never better than the rank of
    one with a better score.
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
