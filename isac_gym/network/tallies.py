"""A window's *tally*: a compact record of its devices and targets, from which any plan's service can be counted.

Each device and each AP serves targets up to a cap, so the served targets are Σ min(cap, x) over such groups.
That equals Σ clamp(cap − rank, 0, 1) over the targets, where a target's *rank* is the number before it in its group.
So targets are put in order of distance from their devices, and each keeps two ranks.
One is among its device's targets, counting outwards. The other is among its cell's targets, counting inwards.
A radius then cuts off a prefix of each list, and running totals at a few checkpoints leave little of it to read.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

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
"""The evenly spaced radii, up to the RoI's, at which the unevenness of targets is measured."""

_CHECKPOINTS = 12  # in a list of ranks, about
_LEAST_BLOCK = 256  # targets between two checkpoints
_MOST_RANK = limits.MOST_TARGETS_PER_CELL
_GUIDE_STRIDE = 64  # distances for each entry of `Tally.guide_m`
_OWNER_BITS = 32  # of a sort key, whose upper half is a distance

# The columns of `Tallies.offsets`, one for each packed array.
_DISTANCES, _OCCUPANCY, _DEVICE_RANKS, _DEVICE_TOTALS, _CELL_RANKS, _CELL_TOTALS, _GUIDES = range(7)
_PACKED_ARRAYS = 7

# The columns of `Tallies.table`: three of a `Tally`'s numbers, and then the fields of `Unevenness`.
_DENSITY, _DEVICES, _FEWEST, _DEVICES_PER_CELL = range(4)
_TARGETS_PER_DEVICE = slice(4, 4 + RINGS)
_TARGETS_PER_CELL = slice(4 + RINGS, 4 + 2 * RINGS)


class TooManyToCount(InputError):
    """The world is beyond the limits of a tally."""


class Sighting(NamedTuple):
    """Every device that a window's snapshots show, and every target in a device's RoI. A tally is taken from this.

    A *place* is one cell in one snapshot. A device counts anew in each snapshot.

    Attributes:
        places: each device's place, from 0 to `snapshots` × cells − 1.
        owners: each target's nearest device, as an index into `places`.
        distances_m: each target's distance from that device.
    """

    snapshots: int
    places: Ints
    owners: Ints
    distances_m: Floats32


class Unevenness(NamedTuple):
    """How unevenly demand is spread within each window, with a row for each window.

    Each figure is a variance, divided by the variance that Poisson devices with Poisson targets would give.

    Attributes:
        devices_per_cell: that of a cell's devices, over cells and snapshots.
        targets_per_device: that of a device's targets within D̂/8, 2 D̂/8, ..., D̂.
        targets_per_cell: that of a cell's targets beyond 0, D̂/8, ..., 7 D̂/8 of their devices.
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
        """The windows of several parts, one part after another."""
        sizes = np.concatenate([np.diff(part.offsets, axis=0) for part in parts])
        table, _, *arrays = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
        return cls(table, _offsets(sizes), *arrays)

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
        columns = (_DEVICES_PER_CELL, _TARGETS_PER_DEVICE, _TARGETS_PER_CELL)
        return Unevenness(*(self.table[:, column].copy() for column in columns))


@formula
def tally_at(tallies: Tallies, window: int) -> Tally:
    """One window's tally, as views of the packed arrays."""
    start, stop = tallies.offsets[window], tallies.offsets[window + 1]
    return Tally(
        tallies.table[window, _DENSITY],
        tallies.table[window, _DEVICES],
        tallies.table[window, _FEWEST],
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
    """How many of the values are at most the limit."""
    count = np.int32(0)
    for place in range(len(values)):
        count = np.int32(count + np.int32(values[place] <= limit))
    return np.int64(count)  # type: ignore[return-value]


@formula
def targets_up_to(tally: Tally, radius_m: float) -> int:
    """How many of the window's targets lie within a radius of their devices.

    It scans the guide and then one stretch of distances. A binary search would wait for memory at every level.
    """
    limit_m, targets = np.float32(min(radius_m, 1e30)), len(tally.by_device.ranks)
    kept = _GUIDE_STRIDE * _scan_up_to(tally.guide_m, limit_m)
    kept += _scan_up_to(tally.distances_m[kept : kept + _GUIDE_STRIDE], limit_m)
    return kept if targets <= KEPT_DISTANCES else (kept * targets + KEPT_DISTANCES // 2) // KEPT_DISTANCES


@formula
def _block(targets: int) -> int:
    """The number of targets between two checkpoints."""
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
    """Ask the processor to load the part of a tally that counting within a radius will read.

    Call it with each `depth` from 0 to 3 in turn, since each finds its addresses in what the earlier ones loaded.
    """
    if depth == 0:
        prefetch(tallies.offsets[window])
        prefetch(tallies.offsets[window + 1])
        prefetch(tallies.table[window, :_DEVICES_PER_CELL])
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


class _Rings(NamedTuple):
    """For each of `RINGS` radii, the targets that it reaches, and the pairs of those that share a device or a cell."""

    targets: Ints
    pairs: Ints


class _CountedWindow(NamedTuple):
    """What is counted in one window, before the windows are packed together.

    Attributes:
        fewest: the fewest devices in any place.
        squares: the sum over the places of their devices squared.
        within: the targets within each radius of their devices, from the smallest radius up, paired by device.
        beyond: the targets beyond each radius, from 7 D̂/8 down to 0, paired by cell.
        arrays: the window's part of each packed array of `Tallies`.
    """

    snapshots: int
    devices: int
    fewest: int
    squares: int
    within: _Rings
    beyond: _Rings
    arrays: tuple[Array, ...]


def _ranked(groups: Ints, group_count: int, reaches: Ints) -> tuple[RankedTargets, _Rings]:
    """The ranks of targets that belong to these groups, and the pairs among the first so many for each of `reaches`."""
    sizes = np.zeros(group_count, np.int64)
    ranks = np.empty(len(groups), np.uint16)
    _rank(groups, sizes, ranks)
    largest = int(sizes.max(initial=0))
    if largest > _MOST_RANK:
        raise TooManyToCount(
            f"A cell holds {largest:,} targets at once, and service is counted for up to {_MOST_RANK:,}. "
            "Use smaller cells, or fewer targets."
        )
    block = _block(len(ranks))
    totals = np.zeros((len(ranks) // block, largest + 1), np.int32)
    pairs = np.zeros(RINGS, np.int64)
    _sum_ranks(ranks, block, np.zeros(largest + 1, np.int64), totals, reaches, pairs)
    return RankedTargets(ranks, totals.ravel()), _Rings(reaches, pairs)


def _nearest_first(sighting: Sighting) -> tuple[Floats32, Ints]:
    """The targets' distances in rising order, and the device of each.

    Positive floats sort as their bits do, so one sort of 64-bit keys brings the devices along.
    """
    keys = sighting.distances_m.view(np.int32).astype(np.int64)
    keys <<= _OWNER_BITS
    keys |= sighting.owners
    keys.sort()
    distances_m = (keys >> _OWNER_BITS).astype(np.int32).view(np.float32)
    owners = keys & (2**_OWNER_BITS - 1)
    return distances_m, owners


def _targets_beyond(targets_within: Ints, targets: int) -> Ints:
    """The targets beyond each radius from 7 D̂/8 down to 0, given those within each from D̂/8 up to D̂."""
    beyond = np.full(RINGS, targets)
    beyond[:-1] -= targets_within[-2::-1]
    return beyond


def _take_tally(network: Network, rings_m: Floats32, sighting: Sighting) -> _CountedWindow:
    """Count one window's devices by place, and rank its targets by device and by cell."""
    devices = len(sighting.places)
    places = sighting.snapshots * network.cells
    devices_by_place = np.bincount(sighting.places, minlength=places)
    fewest = devices_by_place.min()
    occupancy = np.bincount(devices_by_place)[fewest:].astype(np.int32)

    distances_m, owners = _nearest_first(sighting)
    targets_within = distances_m.searchsorted(rings_m, "right")
    places_farthest_first = sighting.places.take(owners[::-1])
    by_cell, beyond = _ranked(places_farthest_first, places, _targets_beyond(targets_within, len(owners)))
    by_device, within = _ranked(owners, devices, targets_within)

    kept_m = thinned(distances_m, KEPT_DISTANCES)
    guide_m = kept_m[_GUIDE_STRIDE - 1 :: _GUIDE_STRIDE]
    arrays = (kept_m, occupancy, by_device.ranks, by_device.totals, by_cell.ranks, by_cell.totals, guide_m)
    squares = int(devices_by_place @ devices_by_place)
    return _CountedWindow(sighting.snapshots, devices, fewest, squares, within, beyond, arrays)


def _dispersions(members: Ints, pairs: Ints, groups: Ints) -> Floats:
    """Variance ÷ mean of the sizes of groups, from their members and the pairs that share one; 1 without members."""
    ratios = 1 + 2 * pairs / np.maximum(members, 1) - members / np.maximum(groups, 1)[:, None]
    return np.where(members > 0, np.maximum(ratios, 0.0), 1.0)


def _table(network: Network, windows: Sequence[_CountedWindow]) -> Floats:
    """`Tallies.table`, with a row for each window."""
    snapshots = np.array([window.snapshots for window in windows])
    devices = np.array([window.devices for window in windows])
    squares = np.array([window.squares for window in windows])
    within, device_pairs = np.stack([window.within for window in windows], axis=1)
    beyond, cell_pairs = np.stack([window.beyond for window in windows], axis=1)
    places = snapshots * network.cells
    divisor = np.maximum(devices, 1)

    table = np.empty((len(windows), _TARGETS_PER_CELL.stop))
    table[:, _DENSITY] = devices / (snapshots * network.area_m2)
    table[:, _DEVICES] = devices
    table[:, _FEWEST] = [window.fewest for window in windows]
    table[:, _DEVICES_PER_CELL] = np.where(devices > 0, np.maximum(squares / divisor - devices / places, 0.0), 1.0)
    table[:, _TARGETS_PER_DEVICE] = _dispersions(within, device_pairs, devices)
    poisson_dispersions = 1 + beyond / divisor[:, None]  # of a cell's targets, if its devices and theirs were Poisson
    table[:, _TARGETS_PER_CELL] = (_dispersions(beyond, cell_pairs, places) / poisson_dispersions)[:, ::-1]
    return table


def _offsets(sizes: Ints) -> Ints:
    """`Tallies.offsets`, from the length of each window's part of each packed array."""
    return np.concatenate([np.zeros((1, _PACKED_ARRAYS), np.int64), sizes.cumsum(axis=0)])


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
    windows = [_take_tally(network, rings_m, sighting) for sighting in sightings]
    sizes = np.array([[len(array) for array in window.arrays] for window in windows], np.int64)
    packed = [np.concatenate(parts) for parts in zip(*(window.arrays for window in windows), strict=True)]
    return Tallies(_table(network, windows), _offsets(sizes), *packed)
