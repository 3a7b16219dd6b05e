"""A window's tally: what it takes to count service device by device and cell by cell.

Σ min(cap, x) over groups equals Σ clamp(cap − rank, 0, 1) over their members, where a member's rank is the number
that come before it in its group. So targets are put in order of distance, and each keeps two ranks: among its
device's targets counting outwards, and among its cell's counting inwards. Any radius then cuts off a prefix of each
list, and running totals at a few checkpoints leave little of that prefix to read.
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from isac_gym.network.census import thinned
from isac_gym.network.parameters import Network
from isac_gym.support import limits
from isac_gym.support.arrays import Array, Floats, Floats32, Ints
from isac_gym.support.compiled import formula, lean_kernel
from isac_gym.support.errors import InputError
from isac_gym.support.prefetching import prefetch

KEPT_DISTANCES = 2048
"""Up to this many targets, counting is exact. Beyond, each radius may be misplaced by 1/4096 of the targets and half
of one more, which moves satisfaction by under 5e-4."""

RINGS = 8
_CHECKPOINTS, _LEAST_BLOCK = 12, 256
_MOST_RANK, _GUIDE_STRIDE = limits.MOST_TARGETS_PER_CELL, 64
_DISTANCES, _OCCUPANCY, _DEVICE_RANKS, _DEVICE_TOTALS, _CELL_RANKS, _CELL_TOTALS, _GUIDES = range(7)


class TooManyToCount(InputError):
    """The world is beyond the limits of a tally."""


class Sighting(NamedTuple):
    """A window's devices and its targets in RoIs. A *place* is one cell in one snapshot.

    Attributes:
        places: of each device, from 0 to `snapshots` × cells − 1.
        owners: each target's nearest device.
        distances_m: from it.
    """

    snapshots: int
    places: Ints
    owners: Ints
    distances_m: Floats32


class Unevenness(NamedTuple):
    """Variances within a window, each ÷ what Poisson devices with Poisson targets would give. A row per window.

    Attributes:
        devices_per_cell: over cells and snapshots.
        targets_per_device: of those within D̂/8, 2 D̂/8, ..., D̂.
        targets_per_cell: of those beyond 0, D̂/8, ..., 7 D̂/8 of their devices.
    """

    devices_per_cell: Floats
    targets_per_device: Floats
    targets_per_cell: Floats


class RankedTargets(NamedTuple):
    """Each target's rank within its device or cell, in the order in which a radius reaches them.

    `totals` counts, at each checkpoint, the targets so far that are below each rank.
    """

    ranks: NDArray[np.uint16]
    totals: NDArray[np.int32]


class Tally(NamedTuple):
    """One window, ready for counting its service.

    `occupancy[i]` places held `fewest` + i devices. `guide_m` is every 64th distance, an index into `distances_m`.
    """

    density_per_m2: float
    devices: float
    fewest: float
    occupancy: NDArray[np.int32]
    distances_m: Floats32
    by_device: RankedTargets
    by_cell: RankedTargets
    guide_m: Floats32


class Tallies(NamedTuple):
    """Consecutive windows, packed for compiled code. Each column of `offsets` cuts one of the arrays that follow."""

    table: Floats
    offsets: Ints
    distances_m: Floats32
    occupancy: NDArray[np.int32]
    device_ranks: NDArray[np.uint16]
    device_totals: NDArray[np.int32]
    cell_ranks: NDArray[np.uint16]
    cell_totals: NDArray[np.int32]
    guides_m: Floats32

    @classmethod
    def joined(cls, parts: Sequence["Tallies"]) -> "Tallies":
        sizes = np.concatenate(
            [np.zeros((1, _GUIDES + 1), np.int64), *(np.diff(part.offsets, axis=0) for part in parts)]
        )
        table, _, *arrays = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
        return cls(table, sizes.cumsum(axis=0), *arrays)

    def stretch(self, start: int, stop: int) -> "Tallies":
        """Windows `start` to `stop` − 1, as a view."""
        first, last = self.offsets[start], self.offsets[stop]
        packed: Sequence[Array] = self[2:]
        arrays = [array[a:b] for array, a, b in zip(packed, first, last, strict=True)]
        return Tallies(self.table[start:stop], self.offsets[start : stop + 1] - first, *arrays)

    def copy(self) -> "Tallies":
        return Tallies._make(array.copy() for array in self)

    @property
    def unevenness(self) -> Unevenness:
        return Unevenness(*(self.table[:, part].copy() for part in (3, slice(4, 4 + RINGS), slice(4 + RINGS, None))))


@formula
def tally_at(tallies: Tallies, window: int) -> Tally:
    start, stop = tallies.offsets[window], tallies.offsets[window + 1]
    return Tally(
        tallies.table[window, 0],
        tallies.table[window, 1],
        tallies.table[window, 2],
        tallies.occupancy[start[_OCCUPANCY] : stop[_OCCUPANCY]],
        tallies.distances_m[start[_DISTANCES] : stop[_DISTANCES]],
        RankedTargets(
            tallies.device_ranks[start[_DEVICE_RANKS] : stop[_DEVICE_RANKS]],
            tallies.device_totals[start[_DEVICE_TOTALS] : stop[_DEVICE_TOTALS]],
        ),
        RankedTargets(
            tallies.cell_ranks[start[_CELL_RANKS] : stop[_CELL_RANKS]],
            tallies.cell_totals[start[_CELL_TOTALS] : stop[_CELL_TOTALS]],
        ),
        tallies.guides_m[start[_GUIDES] : stop[_GUIDES]],
    )


@formula
def _scan_up_to(values: Floats32, limit: np.float32) -> int:
    count = np.int32(0)
    for place in range(len(values)):
        count = np.int32(count + np.int32(values[place] <= limit))
    return np.int64(count)  # type: ignore[return-value]


@formula
def targets_up_to(tally: Tally, radius_m: float) -> int:
    """How many of the window's targets lie within a radius of their devices.

    Two short scans wait for memory twice, where a search would at every level.
    """
    limit_m, targets = np.float32(min(radius_m, 1e30)), len(tally.by_device.ranks)
    kept = _GUIDE_STRIDE * _scan_up_to(tally.guide_m, limit_m)
    kept += _scan_up_to(tally.distances_m[kept : kept + _GUIDE_STRIDE], limit_m)
    return kept if targets <= KEPT_DISTANCES else (kept * targets + KEPT_DISTANCES // 2) // KEPT_DISTANCES


@formula
def _block(targets: int) -> int:
    return max(_LEAST_BLOCK, targets // _CHECKPOINTS)


@formula
def _nearest_checkpoint(ranked: RankedTargets, reached: int) -> int:
    block = _block(len(ranked.ranks))
    return min((reached + block // 2) // block, len(ranked.ranks) // block)


@formula
def within_cap(ranked: RankedTargets, reached: int, cap: float) -> float:
    """How many of the first `reached` targets are served if each group serves at most `cap`."""
    if cap >= _MOST_RANK:
        return float(reached)
    whole, block = int(cap), _block(len(ranked.ranks))
    passed, below, up_to = _nearest_checkpoint(ranked, reached), 0, 0
    if passed:
        width = len(ranked.totals) // (len(ranked.ranks) // block)
        below = ranked.totals[(passed - 1) * width + min(whole, width - 1)]
        up_to = ranked.totals[(passed - 1) * width + min(whole + 1, width - 1)]
    rest, level = ranked.ranks[min(passed * block, reached) : max(passed * block, reached)], np.uint16(whole)
    rest_below = rest_up_to = np.int32(0)
    for place in range(len(rest)):  # narrow sums fill the vector registers
        rest_below = np.int32(rest_below + np.int32(rest[place] < level))
        rest_up_to = np.int32(rest_up_to + np.int32(rest[place] <= level))
    sign = 1 if reached >= passed * block else -1
    return below + sign * rest_below + (cap - whole) * (up_to - below + sign * (rest_up_to - rest_below))


@formula
def _prefetch_ranks(ranked: RankedTargets, reached: int) -> None:
    checkpoint = _nearest_checkpoint(ranked, reached) * _block(len(ranked.ranks))
    prefetch(ranked.ranks[min(checkpoint, reached) : max(checkpoint, reached)])


@formula
def prefetch_tally(tallies: Tallies, window: int, radius_m: float, depth: int) -> None:
    """Prefetch what counting within a radius will read, in four `depth`s from 0. Each needs those before it."""
    if depth == 0:
        prefetch(tallies.offsets[window])
        prefetch(tallies.offsets[window + 1])
        prefetch(tallies.table[window, :3])
        return
    tally = tally_at(tallies, window)
    if depth == 1:
        prefetch(tally.guide_m)
        prefetch(tally.occupancy)
    elif depth == 2:
        first = _GUIDE_STRIDE * _scan_up_to(tally.guide_m, np.float32(radius_m))
        prefetch(tally.distances_m[first : first + _GUIDE_STRIDE])
    else:
        reached = targets_up_to(tally, radius_m)
        _prefetch_ranks(tally.by_device, reached)
        _prefetch_ranks(tally.by_cell, len(tally.by_cell.ranks) - reached)


@lean_kernel
def _rank(groups: Ints, sizes: Ints, ranks: Array) -> None:
    """Fill in each target's rank within its group, and the groups' sizes, which start at 0."""
    for target in range(len(groups)):
        group = np.uint64(groups[target])
        ranks[target] = sizes[group]
        sizes[group] += 1


@lean_kernel
def _sum_ranks(ranks: Array, block: int, counts: Ints, totals: Array, reaches: Ints, pairs: Ints) -> None:
    """Fill in `totals` after each block, and the pairs of targets that share a group within each of `reaches`."""
    for passed in range(len(totals)):
        for rank in ranks[passed * block : (passed + 1) * block]:
            counts[rank] += 1
        for level in range(1, len(counts)):
            totals[passed, level] = totals[passed, level - 1] + counts[level - 1]
    total = done = 0
    for ring in range(len(reaches)):
        for rank in ranks[done : reaches[ring]]:
            total += rank
        pairs[ring], done = total, reaches[ring]


def _ranked(groups: Ints, group_count: int, reaches: Ints, pairs: Ints) -> RankedTargets:
    sizes, ranks = np.zeros(group_count, np.int64), np.empty(len(groups), np.uint16)
    _rank(groups, sizes, ranks)
    if (largest := int(sizes.max(initial=0))) > _MOST_RANK:
        raise TooManyToCount(
            f"A cell holds {largest:,} targets at once, and service is counted for up to {_MOST_RANK:,}. "
            "Use smaller cells, or fewer targets."
        )
    totals = np.zeros((len(ranks) // (block := _block(len(ranks))), largest + 1), np.int32)
    _sum_ranks(ranks, block, np.zeros(largest + 1, np.int64), totals, reaches, pairs)
    return RankedTargets(ranks, totals.ravel())


def _take_tally(network: Network, rings_m: Floats32, sighting: Sighting) -> tuple[Any, Ints, tuple[Array, ...]]:
    """One window's counts of devices, its targets and their pairs ring by ring, and its packed arrays."""
    # Positive floats sort as their bits do, so one sort of 64-bit keys brings the owners along.
    keys = sighting.distances_m.view(np.int32).astype(np.int64)
    keys <<= 32
    keys |= sighting.owners
    keys.sort()
    ordered_m, owners = (keys >> 32).astype(np.int32).view(np.float32), keys & (2**32 - 1)
    devices, in_place = len(sighting.places), np.bincount(sighting.places, None, sighting.snapshots * network.cells)
    within, device_pairs, beyond, cell_pairs = by_ring = np.zeros((4, RINGS), np.int64)
    within[:] = ordered_m.searchsorted(rings_m, "right")
    beyond[:-1], beyond[-1] = len(owners) - within[-2::-1], len(owners)
    by_cell = _ranked(sighting.places.take(owners[::-1]), len(in_place), beyond, cell_pairs)
    by_device = _ranked(owners, devices, within, device_pairs)
    kept_m, fewest = thinned(ordered_m, KEPT_DISTANCES), in_place.min()
    occupancy = np.bincount(in_place)[fewest:].astype(np.int32)
    arrays = (kept_m, occupancy, *by_device, *by_cell, kept_m[_GUIDE_STRIDE - 1 :: _GUIDE_STRIDE])
    return (sighting.snapshots, devices, fewest, in_place @ in_place), by_ring, arrays


def _dispersions(members: Ints, pairs: Ints, groups: Ints) -> Floats:
    """Variance ÷ mean of the sizes of groups, from their members and the pairs that share one; 1 without members."""
    ratios = 1 + 2 * pairs / np.maximum(members, 1) - members / np.maximum(groups, 1)[:, None]
    return np.where(members > 0, np.maximum(ratios, 0.0), 1.0)


def check_countable(targets: float) -> None:
    """Refuse an episode with more targets than its tallies may hold."""
    if targets > limits.MOST_TALLIED_TARGETS:
        raise TooManyToCount(
            f"An episode holds {targets:,.0f} targets, and service is counted for up to "
            f"{limits.MOST_TALLIED_TARGETS:,}. Use fewer windows, cells or targets."
        )


def take_tallies(network: Network, sightings: Iterable[Sighting]) -> Tallies:
    """The tallies of consecutive windows."""
    rings_m = (network.roi_radius_m * np.arange(1, RINGS + 1) / RINGS).astype(np.float32)
    counts, by_ring, windows = zip(*(_take_tally(network, rings_m, sighting) for sighting in sightings), strict=True)
    snapshots, devices, fewest, squares = np.transpose(counts)
    within, device_pairs, beyond, cell_pairs = np.transpose(by_ring, (1, 0, 2))
    places, divisor = snapshots * network.cells, np.maximum(devices, 1)
    columns = (
        devices / (snapshots * network.area_m2),
        devices,
        fewest,
        np.where(devices > 0, np.maximum(squares / divisor - devices / places, 0.0), 1.0),
        _dispersions(within, device_pairs, devices),
        (_dispersions(beyond, cell_pairs, places) / (1 + beyond / divisor[:, None]))[:, ::-1],
    )
    offsets = np.cumsum(
        [[0] * (_GUIDES + 1), *([len(array) for array in window] for window in windows)], axis=0, dtype=np.int64
    )
    table = np.ascontiguousarray(np.column_stack(columns))
    return Tallies(table, offsets, *(np.concatenate(arrays) for arrays in zip(*windows, strict=True)))
