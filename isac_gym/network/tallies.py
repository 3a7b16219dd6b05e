"""A window's tally: what it takes to count service device by device and cell by cell.

Σ min(cap, x) over groups equals Σ clamp(cap − rank, 0, 1) over their members, where a member's rank is the number
that come before it in its group. So targets are put in order of distance, and each keeps two ranks: among its
device's targets counting outwards, and among its cell's counting inwards. Any radius then cuts off a prefix of each
list, and running totals at a few checkpoints leave little of that prefix to read.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from isac_gym.network.census import count_up_to, thinned
from isac_gym.network.parameters import Network
from isac_gym.support import limits
from isac_gym.support.arrays import Array, Floats, Floats32, Ints
from isac_gym.support.compiled import formula, kernel
from isac_gym.support.errors import InputError
from isac_gym.support.prefetching import prefetch

KEPT_DISTANCES = 2048
"""Up to this many targets, counting is exact. Beyond, each radius may be misplaced by 1/4096 of the targets and half
of one more, which moves satisfaction by under 5e-4."""

RINGS = 8
_CHECKPOINTS, _LEAST_BLOCK = 12, 256
_MOST_RANK, _GUIDE_STRIDE = 2**16 - 1, 64
_DISTANCES, _CROWDS, _DEVICE_RANKS, _DEVICE_TOTALS, _CELL_RANKS, _CELL_TOTALS, _GUIDES = range(7)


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
    """Ranks in the order in which a radius reaches them. `totals` counts, at each checkpoint, those below each rank."""

    ranks: NDArray[np.uint16]
    totals: NDArray[np.int32]


class Tally(NamedTuple):
    """One window. `crowds[i]` places held `fewest` + i devices. `guide_m` is every 64th distance."""

    density_per_m2: float
    devices: float
    fewest: float
    crowds: NDArray[np.int32]
    distances_m: Floats32
    by_device: RankedTargets
    by_cell: RankedTargets
    guide_m: Floats32


class Tallies(NamedTuple):
    """Consecutive windows, packed for compiled code. Each column of `offsets` cuts one of the arrays that follow."""

    table: Floats
    offsets: Ints
    distances_m: Floats32
    crowds: NDArray[np.int32]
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
        tallies.crowds[start[_CROWDS] : stop[_CROWDS]],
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
    return int(count)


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
def _nearest_checkpoint(queue: RankedTargets, reached: int) -> int:
    block = _block(len(queue.ranks))
    return min((reached + block // 2) // block, len(queue.ranks) // block)


@formula
def within_cap(queue: RankedTargets, reached: int, cap: float) -> float:
    """How many of the first `reached` targets are served if each group serves at most `cap`."""
    if cap >= _MOST_RANK:
        return float(reached)
    whole, block = int(cap), _block(len(queue.ranks))
    passed, below, up_to = _nearest_checkpoint(queue, reached), 0, 0
    if passed:
        width = len(queue.totals) // (len(queue.ranks) // block)
        below = queue.totals[(passed - 1) * width + min(whole, width - 1)]
        up_to = queue.totals[(passed - 1) * width + min(whole + 1, width - 1)]
    rest, level = queue.ranks[min(passed * block, reached) : max(passed * block, reached)], np.uint16(whole)
    rest_below = rest_up_to = np.int32(0)
    for place in range(len(rest)):  # narrow sums fill the vector registers
        rest_below = np.int32(rest_below + np.int32(rest[place] < level))
        rest_up_to = np.int32(rest_up_to + np.int32(rest[place] <= level))
    sign = 1 if reached >= passed * block else -1
    return below + sign * rest_below + (cap - whole) * (up_to - below + sign * (rest_up_to - rest_below))


@formula
def _prefetch_queue(queue: RankedTargets, reached: int) -> None:
    checkpoint = _nearest_checkpoint(queue, reached) * _block(len(queue.ranks))
    prefetch(queue.ranks[min(checkpoint, reached) : max(checkpoint, reached)])


@formula
def prefetch_tally(tallies: Tallies, window: int, radius_m: float, depth: int) -> None:
    """What counting within a radius reads at each `depth` from 0 to 3. Each depth needs those before it."""
    if depth == 0:
        prefetch(tallies.offsets[window])
        prefetch(tallies.offsets[window + 1])
        prefetch(tallies.table[window, :3])
        return
    tally = tally_at(tallies, window)
    if depth == 1:
        prefetch(tally.guide_m)
        prefetch(tally.crowds)
    elif depth == 2:
        first = _GUIDE_STRIDE * _scan_up_to(tally.guide_m, np.float32(radius_m))
        prefetch(tally.distances_m[first : first + _GUIDE_STRIDE])
    else:
        reached = targets_up_to(tally, radius_m)
        _prefetch_queue(tally.by_device, reached)
        _prefetch_queue(tally.by_cell, len(tally.by_cell.ranks) - reached)


@formula
def _queue(groups: Array, size: int) -> tuple[RankedTargets, int]:
    """Also gives the size of the largest group."""
    ranks, seen, largest = np.empty(len(groups), np.uint16), np.zeros(size, np.int32), 0
    for place in range(len(groups)):
        group = np.uint64(groups[place])
        ranks[place] = min(seen[group], _MOST_RANK)
        seen[group] += 1
    for count in seen:
        largest = max(largest, int(count))
    block, width = _block(len(ranks)), min(largest, _MOST_RANK + 1) + 1
    totals, counts = np.zeros(len(ranks) // block * width, np.int32), np.zeros(width, np.int32)
    for passed in range(len(ranks) // block):
        for rank in ranks[passed * block : (passed + 1) * block]:
            counts[rank] += 1
        for level in range(1, width):
            totals[passed * width + level] = totals[passed * width + level - 1] + counts[level - 1]
    return RankedTargets(ranks, totals), largest


@formula
def _dispersions(ranks: Array, reaches: Ints, groups: int, into: Floats) -> None:
    """Variance ÷ mean of the groups' sizes in ever longer prefixes. A prefix's ranks sum to its pairs."""
    pairs, done = 0, 0
    for ring in range(RINGS):
        for rank in ranks[done : reaches[ring]]:
            pairs += rank
        done = reaches[ring]
        into[ring] = max(1 + 2 * pairs / done - done / groups, 0.0) if done else 1.0


@kernel
def _take(
    places: Ints, owners: Ints, ordered_m: Floats32, all_places: int, roi_radius_m: float
) -> tuple[Floats, tuple[Array, ...], int]:
    """`owners` are in order of distance. The row's first entry, λ, is left to the caller."""
    devices, targets = len(places), len(owners)
    in_place = np.zeros(all_places, np.int64)
    for place in places:
        in_place[place] += 1
    fewest, most, squares = devices, 0, 0.0
    for count in in_place:
        fewest, most, squares = min(fewest, int(count)), max(most, int(count)), squares + float(count) ** 2
    crowds = np.zeros(most - fewest + 1, np.int32)
    for count in in_place:
        crowds[count - fewest] += 1
    inwards = np.empty(targets, np.int64)
    for target in range(targets):
        inwards[target] = places[np.uint64(owners[targets - 1 - target])]
    (by_device, _), (by_cell, fullest) = _queue(owners, devices), _queue(inwards, all_places)

    row, within, beyond = np.ones(4 + 2 * RINGS), np.empty(RINGS, np.int64), np.full(RINGS, targets)
    row[1], row[2] = devices, fewest
    if devices:
        row[3] = max(squares / devices - devices / all_places, 0.0)
    for ring in range(RINGS):
        within[ring] = count_up_to(ordered_m, np.float32(roi_radius_m * (ring + 1) / RINGS))
    for ring in range(RINGS - 1):
        beyond[RINGS - 2 - ring] = targets - within[ring]
    _dispersions(by_device.ranks, within, devices, row[4 : 4 + RINGS])
    by_cell_inwards = np.empty(RINGS)
    _dispersions(by_cell.ranks, beyond, all_places, by_cell_inwards)
    for ring in range(RINGS):
        row[len(row) - 1 - ring] = by_cell_inwards[ring] / (1 + beyond[ring] / max(devices, 1))
    return row, (crowds, by_device.ranks, by_device.totals, by_cell.ranks, by_cell.totals), fullest


def _take_tally(network: Network, sighting: Sighting) -> tuple[Floats, tuple[Array, ...]]:
    # Positive floats sort as their bits do, so one sort of 64-bit keys brings the owners along.
    keys = np.sort(sighting.distances_m.view(np.int32).astype(np.int64) << 32 | sighting.owners)
    ordered_m = (keys >> 32).astype(np.int32).view(np.float32)
    all_places = sighting.snapshots * network.cells
    row, arrays, fullest = _take(sighting.places, keys & (2**32 - 1), ordered_m, all_places, network.roi_radius_m)
    if fullest > _MOST_RANK:
        raise TooManyToCount(
            f"A cell holds {fullest:,} targets at once, and service is counted for up to {_MOST_RANK:,}. "
            "Use smaller cells, or fewer targets."
        )
    row[0] = len(sighting.places) / (sighting.snapshots * network.area_m2)
    kept_m = thinned(ordered_m, KEPT_DISTANCES)
    return row, (kept_m, *arrays, kept_m[_GUIDE_STRIDE - 1 :: _GUIDE_STRIDE])


def take_tallies(network: Network, sightings: Iterable[Sighting], targets: float = 0) -> Tallies:
    """`targets`, their number in all if it is known, lets too large an episode be refused before any work."""
    if targets > limits.MOST_TALLIED_TARGETS:
        raise TooManyToCount(
            f"An episode holds {targets:,.0f} targets, and service is counted for up to "
            f"{limits.MOST_TALLIED_TARGETS:,}. Use fewer windows, cells or targets."
        )
    rows, windows = zip(*(_take_tally(network, sighting) for sighting in sightings), strict=True)
    offsets = np.cumsum(
        [[0] * (_GUIDES + 1), *([len(array) for array in window] for window in windows)], axis=0, dtype=np.int64
    )
    return Tallies(np.array(rows), offsets, *(np.concatenate(arrays) for arrays in zip(*windows, strict=True)))
