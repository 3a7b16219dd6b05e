"""The bootstrap: which episodes, or blocks of windows, each replicate counts, and how often.

A *unit* is what a replicate draws or leaves out as a whole: a site with all its episodes, a seed, or a block of a
position log's windows. Scenarios that have a unit in common give correlated results, so they form a
*cluster*, which is resampled together.
"""

import math
import zlib
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from isac_gym.evaluation.statistics import UPPER_QUANTILE, student_quantile
from isac_gym.support.arrays import Floats, Ints

REPLICATES = 2000


class Sample(NamedTuple):
    """One scenario's episodes, as the bootstrap sees them.

    Attributes:
        name: the scenario's name, which seeds the draws.
        units: the unit that each episode belongs to.
        log_windows: for a position log, the windows of its only episode. Otherwise None.
    """

    name: str
    units: tuple[Hashable, ...]
    log_windows: int | None = None

    @property
    def unit_count(self) -> int:
        """The number of units, which are the roughly independent pieces of the sample."""
        if self.log_windows:
            return max(1, round(self.log_windows / _block_length(self.log_windows)))
        return len(set(self.units))


def named_generator(name: str) -> np.random.Generator:
    """A random generator that is seeded by a name, and so gives the same draws in every process."""
    return np.random.default_rng(zlib.crc32(name.encode(errors="replace")))


class Stratum:
    """One scenario's replicates. Every policy is resampled with the same draws, so comparisons are paired.

    Attributes:
        weights: each episode's share of the scenario. Row 0 is the observed sample, and the others are replicates.
    """

    def __init__(self, counts: Ints, spread: float) -> None:
        """`counts` says how often each replicate draws each episode. `spread`, up to 1, scales their deviations."""
        counts = np.vstack([np.ones_like(counts[0]), counts])
        self._spread = spread
        self.weights = self._scaled(counts / counts.sum(axis=1, keepdims=True))

    def _scaled(self, rows: Floats) -> Floats:
        return np.asarray(rows[0] + self._spread * (rows - rows[0]))

    def resample(self, values: Floats) -> Floats:
        """Each episode's mean in each row of `weights`, from values of shape (episodes, windows)."""
        return np.broadcast_to(values.mean(axis=1), self.weights.shape)

    def mean(self, episodes: Floats) -> Floats:
        """The scenario's observed mean and then its replicates, from what `resample` gave."""
        return np.asarray((self.weights * episodes).sum(axis=1))

    def resample_group(self, values: Floats, stretch: float | None, rng: np.random.Generator) -> Floats:
        """`resample` for the mean of a group's members, from values of shape (members, episodes, windows).

        The replicates also cover the variation between members, such as that between training seeds. Each replicate is
        shifted by the members' deviations from their mean, times normal draws. The shift is scaled so that, widened by
        `stretch`, it alone would give Student's interval. Strata that get an equally seeded `rng` make the same draws.
        """
        each = np.array([self.resample(member) for member in values])
        members, mean = len(each), np.asarray(each.mean(axis=0))
        if members == 1 or not stretch:
            return mean
        draws = np.vstack([np.zeros(members), rng.standard_normal((REPLICATES, members))])
        scale = _student_over_normal(members - 1) / (stretch * math.sqrt(members * (members - 1)))
        return np.asarray(mean + scale * np.einsum("rm,mre->re", draws, each - mean))

    def cases(self, episodes: Floats) -> Floats:
        """The values over which a share of wins is counted: those of the observed episodes."""
        return np.asarray(episodes[0])


class BlockStratum(Stratum):
    """The replicates of a position log, which is one episode.

    They draw blocks of √windows consecutive windows, which wrap round at the end.
    """

    def __init__(self, block_starts: Ints, windows: int, spread: float) -> None:
        super().__init__(np.ones((REPLICATES, 1), dtype=int), spread)
        self._starts = block_starts
        self._length = _block_length(windows)

    def resample(self, values: Floats) -> Floats:
        length = self._length
        totals = np.cumsum(np.concatenate([[0.0], values[0], values[0, : length - 1]]))
        block_means = (totals[length:] - totals[:-length]) / length
        means = np.concatenate([values.mean(axis=1), block_means[self._starts].mean(axis=1)])
        return self._scaled(means[:, None])

    def cases(self, episodes: Floats) -> Floats:
        """The values over which a share of wins is counted: the replicates, since there is only one episode."""
        return episodes[1:]


class Bootstrap:
    """The replicates of one scenario, or of several for their overall figures.

    Attributes:
        strata: one for each sample, in their order.
        stretch: how much to widen a percentile interval, or None if some scenario has only one unit. It is set
            for the scenario with the fewest units. A cluster with more units needs less widening, so the deviations of
            its replicates are scaled down to make up for it.
    """

    def __init__(self, samples: Sequence[Sample]) -> None:
        clusters = _clusters(samples)
        self.stretch = _widening(samples, len(clusters))
        by_name: dict[str, Stratum] = {}
        for cluster in clusters:
            own_stretch = _widening(cluster, len(clusters))
            spread = own_stretch / self.stretch if own_stretch and self.stretch else 1.0
            strata = _draw_blocks(cluster, spread) if cluster[0].log_windows else _draw_units(cluster, spread)
            by_name |= {sample.name: stratum for sample, stratum in zip(cluster, strata, strict=True)}
        self.strata = [by_name[sample.name] for sample in samples]


def _clusters(samples: Sequence[Sample]) -> list[list[Sample]]:
    """The samples in groups that share no unit with each other. Each group is in the order of its names."""
    clusters: list[list[Sample]] = []
    for sample in samples:
        units = set(sample.units)
        linked = [cluster for cluster in clusters if any(units.intersection(other.units) for other in cluster)]
        joined = [sample, *(other for cluster in linked for other in cluster)]
        clusters = [cluster for cluster in clusters if cluster not in linked]
        clusters.append(sorted(joined, key=lambda each: each.name))
    return clusters


def _draw_units(cluster: Sequence[Sample], spread: float) -> list[Stratum]:
    """A stratum for each sample of a cluster, resampled by units.

    Each replicate draws from the units of all these samples at once, and a sample counts the drawn units that it has.
    """
    units = dict.fromkeys(unit for sample in cluster for unit in sample.units)
    places = {unit: place for place, unit in enumerate(units)}
    rng = named_generator("\n".join(sample.name for sample in cluster))
    draws = rng.integers(len(units), size=(REPLICATES, len(units)))
    unit_counts = np.array([np.bincount(replicate, minlength=len(units)) for replicate in draws])
    strata = []
    for sample in cluster:
        counts = unit_counts[:, [places[unit] for unit in sample.units]]
        # A replicate may draw none of a small scenario's units. It then gets one of them at random.
        for replicate in np.flatnonzero(~counts.any(axis=1)):
            chosen = sample.units[rng.integers(len(sample.units))]
            counts[replicate] = [unit == chosen for unit in sample.units]
        strata.append(Stratum(counts, spread))
    return strata


def _draw_blocks(cluster: Sequence[Sample], spread: float) -> list[Stratum]:
    """A stratum for each position log of a cluster, resampled by blocks of windows.

    Each replicate starts its blocks at the same places in all these logs, as shares of their lengths.
    """
    lengths = [sample.log_windows or 1 for sample in cluster]
    blocks = [sample.unit_count for sample in cluster]
    rng = named_generator("\n".join(sample.name for sample in cluster))
    starts = rng.integers(max(lengths), size=(REPLICATES, max(blocks)))
    return [
        BlockStratum(starts[:, :count] * windows // max(lengths), windows, spread)
        for windows, count in zip(lengths, blocks, strict=True)
    ]


def _block_length(windows: int) -> int:
    return math.ceil(math.sqrt(windows))


def _widening(samples: Sequence[Sample], clusters: int) -> float | None:
    """The factor by which to stretch a percentile interval, or None if some sample has only one unit.

    With n units the bootstrap understates spread by √((n − 1)/n), and uses the normal quantile where Student's belongs.
    At 5 seeds a plain 95% interval covers about 83%. The factor corrects both faults.

    Independent clusters of scenarios pool their degrees of freedom. Only a third of the pooled degrees is credited,
    because only the middle half of the episodes enters the interquartile mean.
    """
    fewest_units = min(sample.unit_count for sample in samples)
    if fewest_units < 2:
        return None
    freedom = (fewest_units - 1) * max(1, clusters / 3)
    return math.sqrt(fewest_units / (fewest_units - 1)) * _student_over_normal(freedom)


def _student_over_normal(freedom: float) -> float:
    return float(student_quantile(freedom) / ndtri(UPPER_QUANTILE))
