"""Signatures of a recorded series, by which its rows are recognised in another file.

A signature is a hash of 16 consecutive changes of a series: of the rows between them, and of the ratios between their
values. So it depends on no file name, layout, label or unit, and it does not give the values away. Stored agents hold
signatures, so a change to the hash needs a new `VERSION`.
"""

import base64

import numpy as np

from isac_gym.support.arrays import Array, Floats, Ints

VERSION = 1
_SIGNATURE = np.dtype([("hash", "<u8"), ("row", "<u4"), ("stop", "<u4"), ("recurs", "?")])
"""`row` is where the changes begin, and `stop` where the series' measured rows end. `recurs` marks a series that
repeats itself exactly, whose values therefore do not tell one time from another."""

_CHANGES, _FEWEST_DIFFERENT = 16, 5
_LEVELS_PER_LOG = 256  # a ratio counts to 0.4%, so that most signatures survive an export's rounding
_OFF_ROUND_RATIOS = 0.37  # keeps a ratio of 1 away from the edge between two levels
_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)
_MOST_SIGNATURES, _FEWEST_PER_SERIES = 3072, 4  # about 70 kB for a table


def _changes(values: Floats) -> tuple[Ints, Array]:
    """The row at which each run of changes begins, and the run as whole numbers. Zeros and gaps count alike."""
    rows = np.flatnonzero((values > 0) & (values != np.append(np.nan, values[:-1])))
    if len(rows) <= _CHANGES:
        return rows[:0], np.empty((0, _CHANGES), np.uint64)
    levels = np.floor(_LEVELS_PER_LOG * np.diff(np.log(values[rows])) + _OFF_ROUND_RATIOS).astype(np.int64)
    codes = (levels + (np.diff(rows) << 24)).astype(np.uint64)
    return rows[:-_CHANGES], np.lib.stride_tricks.sliding_window_view(codes, _CHANGES)


def _hashes(runs: Array) -> Array:
    hashes = np.zeros(len(runs), np.uint64)
    for codes in runs.T:
        hashes = (hashes ^ codes) * _MULTIPLIER
        hashes ^= hashes >> np.uint64(29)
    return hashes


def sign(table: Floats) -> Array:
    """Signatures from evenly spaced places in each column. A column that hardly changes has none."""
    most = max(_MOST_SIGNATURES // table.shape[1], _FEWEST_PER_SERIES)
    signatures = []
    for values in table.T:
        rows, runs = _changes(values)
        if not len(rows):
            continue
        chosen = np.unique(np.linspace(0, len(rows) - 1, min(most, 2 * len(rows) // _CHANGES + 2), dtype=int))
        different = 1 + np.count_nonzero(np.diff(np.sort(runs[chosen])), axis=1)
        chosen, hashes = chosen[different >= _FEWEST_DIFFERENT], _hashes(runs)
        recurs = np.isin(hashes, hashes[chosen]).sum() > len(np.unique(hashes[chosen]))
        stop = np.flatnonzero(~np.isnan(values))[-1] + 1
        signatures += [(hashes[place], rows[place], stop, recurs) for place in chosen]
    return np.array(signatures, _SIGNATURE)


def signed_rows(signatures: Array, values: Floats, same_time: Floats) -> range:
    """The rows of a series that lay in the signed table. They may reach beyond its ends.

    `same_time` gives each row's number in the signed table, going by its time. One signature at its own time
    suffices. At other times, as after a change of time zone, two must agree on the shift.
    """
    rows, runs = _changes(values)
    hashes = _hashes(runs)
    places = np.flatnonzero(np.isin(hashes, signatures["hash"]))
    by_hash = np.sort(signatures, order="hash")
    starts, stops = (np.searchsorted(by_hash["hash"], hashes[places], side) for side in ("left", "right"))  # type: ignore[call-overload]
    rows = np.repeat(rows[places], stops - starts)
    found = by_hash[[place for start, stop in zip(starts, stops, strict=True) for place in range(start, stop)]]
    shifts = rows - found["row"]
    counts = np.abs(same_time[rows] - found["row"]) < 0.5
    if not counts.any():
        _, shift_of, agreeing = np.unique(shifts, return_inverse=True, return_counts=True)
        counts = (agreeing[shift_of] > 1) & ~found["recurs"]
    return range(shifts[counts].min(), (shifts + found["stop"])[counts].max()) if counts.any() else range(0)


def to_text(signatures: Array) -> str:
    return base64.b64encode(signatures.tobytes()).decode()


def from_text(text: str) -> Array:
    return np.frombuffer(base64.b64decode(text, validate=True), _SIGNATURE)
