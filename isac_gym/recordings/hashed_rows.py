"""Reads signatures of version 1, which agents of earlier releases hold. `signatures` has the present version.

A signature of version 1 is a hash of 16 consecutive changes of a series. It covers the number of rows between the
changes, and the ratios between their values. A table has about 3,000 signatures, evenly spaced. They fail to recognise
a copy that is rounded, or a short part of a large table.
"""

import base64

import numpy as np

from isac_gym.support.arrays import Array, Bools, Floats, Ints

VERSION = 1
_SIGNATURE = np.dtype([("hash", "<u8"), ("row", "<u4"), ("stop", "<u4"), ("recurs", "?")])
"""The stored form of one signature.

`row` is where its changes begin, and `stop` is where the series' measured rows end. `recurs` marks a series in which
some changes come again exactly. The signatures of one series follow each other, in the order of their rows.
"""

_CHANGES = 16
_LEVELS_PER_LOG = 256  # a ratio counts to 0.4%
_OFF_ROUND_RATIOS = 0.37  # keeps a ratio of 1 away from the edge between two levels
_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)
_MOST_MISSES = 6  # so many signatures in a row may be spoilt by gaps within a shared stretch


class HashedRows:
    """The rows of a table, known by hashes of some of them. It has the methods of `SignedRows`."""

    def __init__(self, text: str) -> None:
        self._signatures = np.frombuffer(base64.b64decode(text, validate=True), _SIGNATURE)
        self._series = np.cumsum(np.diff(self._signatures["row"].astype(np.int64), prepend=-1) <= 0)
        self._by_hash = np.argsort(self._signatures["hash"])

    def can_compare(self, values: Floats, rows: range) -> bool:
        """Always False, since these signatures can miss a copy, so a no from `holds_any` proves nothing."""
        return False

    def holds_any(self, values: Floats, rows: range, same_time: Floats) -> bool:
        """Whether any of these rows of a series was signed. The arguments are those of `SignedRows.holds_any`.

        One matching signature suffices if it lies at its own time. At other times, two must agree on the shift.
        """
        if not len(self._signatures):
            return False
        firsts, lasts, hashes = _hashed_runs(values)
        runs, found = self._equal_hashes(hashes)
        signed = self._signatures[found]
        shifts = firsts[runs] - signed["row"]
        on_time = np.abs(same_time[firsts[runs]] - signed["row"]) < 0.5
        ambiguous = signed["recurs"] & (np.bincount(found)[found] > 1)
        for series, shift in set(zip(self._series[found].tolist(), shifts.tolist(), strict=True)):
            agree = (self._series[found] == series) & (shifts == shift)
            if not on_time[agree].any() and np.count_nonzero(agree & ~ambiguous) < 2:
                continue
            hits = dict(zip(found[agree].tolist(), lasts[runs[agree]].tolist(), strict=True))
            stretches = self._shared_stretches(series, shift, hits, len(values))
            if any(max(stretch.start, rows.start) < min(stretch.stop, rows.stop) for stretch in stretches):
                return True
        return False

    def _equal_hashes(self, hashes: Array) -> tuple[Ints, Ints]:
        """The pairs of a run and a signature that have the same hash."""
        in_order = self._signatures["hash"][self._by_hash]
        starts, stops = np.searchsorted(in_order, hashes), np.searchsorted(in_order, hashes, side="right")
        runs = np.flatnonzero(stops > starts)
        found = [place for run in runs for place in self._by_hash[starts[run] : stops[run]]]
        return np.repeat(runs, (stops - starts)[runs]), np.array(found, dtype=np.int64)

    def _shared_stretches(self, series: int, shift: int, hits: dict[int, int], length: int) -> list[range]:
        """The stretches of rows that are taken as shared with one signed series, at one shift.

        `hits` maps each signature that was found to its last row. A stretch runs from one hit to the next, or to an end
        of the signed series. It is broken where many signatures in a row were not found.
        """
        own = np.flatnonzero(self._series == series)
        starts = self._signatures["row"][own].astype(np.int64) + shift
        testable: Bools = (starts >= 0) & (starts + _CHANGES < length)
        stretches: list[range] = []
        first, stop, misses = shift, None, 0
        for signature, start in zip(own[testable].tolist(), starts[testable].tolist(), strict=True):
            if signature not in hits:
                misses += 1
                continue
            if misses > _MOST_MISSES:
                stretches += [] if stop is None else [range(first, stop)]
                first = start
            stop, misses = hits[signature] + 1, 0
        if stop is None or misses <= _MOST_MISSES:
            stop = int(self._signatures["stop"][own[0]]) + shift
        return [*stretches, range(first, stop)]


def _hashed_runs(values: Floats) -> tuple[Ints, Ints, Array]:
    """The first and the last row of each run of changes, and its hash. Zeros and gaps count alike."""
    rows = np.flatnonzero((values > 0) & (values != np.append(np.nan, values[:-1])))
    hashes = np.zeros(max(len(rows) - _CHANGES, 0), np.uint64)
    levels = np.floor(_LEVELS_PER_LOG * np.diff(np.log(values[rows])) + _OFF_ROUND_RATIOS).astype(np.int64)
    codes = (levels + (np.diff(rows) << 24)).astype(np.uint64)
    for place in range(_CHANGES):
        hashes = (hashes ^ codes[place : place + len(hashes)]) * _MULTIPLIER
        hashes ^= hashes >> np.uint64(29)
    return rows[: len(hashes)], rows[_CHANGES:], hashes
