"""Finds out whether some rows of a series are among those that have `Signatures`.

It is a local sequence alignment, in three steps. Short runs of equal symbols suggest *alignments*, each of which is a
signed series and a shift in rows. The most promising alignments are scored row by row, as a log-likelihood ratio in
bits. A row is shared if it lies well inside a stretch whose score is beyond chance.

`benchmarks/training_rows_check.py` measures how often that misses a copy, or takes other data for one.
"""

from itertools import accumulate
from typing import NamedTuple

import numpy as np

from isac_gym.recordings.signatures import FEWEST_CHANGES, SYMBOLS, UNMEASURED, Changes, Signatures, is_coarse
from isac_gym.support.arrays import Array, Bools, Floats, Ints

# The score of a pair of symbols, indexed by their difference modulo 4. It is log2 of that difference's chance in a
# rounded copy (0.75, 0.235 and 0.015 at a distance of 0, 1 and 2), over its chance in other data of a similar shape
# (0.35, 0.47 and 0.18).
_BITS = np.array([1.1, -1.0, -3.6, -1.0])
_BITS_AT_OTHER_TIMES = 32  # the score needed: 30 equal symbols, which unrelated ones reach at one place in 10^15
_BITS_AT_SAME_TIME = 24  # lower, since far fewer alignments are tried at the same time
_SHARE_IF_REPEATING = 0.8  # a series that repeats has few different changes, so this share of all its bits will do
_BITS_TO_SWITCH = 12  # the cost of assuming that a shared stretch begins or ends
_BITS_INSIDE = 6  # a row is shared only if that is likelier than the opposite by this many bits
_CONTEXT_CHANGES, _MOST_CONTEXT_ROWS = 256, 4096  # the context that is read on each side of the rows in question
_RUN, _RUN_STRIDE = 8, 4  # the symbols in a run, and the distance between the runs that are indexed
_SPARE_HITS = 32  # a run suggests at most four times the usual number of alignments, plus this many
_NEARBY = np.arange(-24, 32)  # the changes round a run by which an alignment is first judged
_ALIGNMENTS_SCORED = 16


class _Excerpt(NamedTuple):
    """A series' changes in and around the rows in question. `symbols` has a row for each of the signatures' widths."""

    span: range
    rows: Ints
    symbols: Array
    weights: Floats

    def most_bits(self) -> Floats:
        """What each change would score in an exact copy."""
        return _BITS[0] * self.weights


class _Alignments(NamedTuple):
    """Suggested alignments, one per entry.

    A row's number plus `shift` is its number in the signed `series`. `change` is the excerpt's change that suggested
    the alignment.
    """

    series: Ints
    shift: Ints
    change: Ints


class SignedRows:
    """A search index over a table's signatures, which tells whether rows of another series are among its rows."""

    def __init__(self, signatures: Signatures) -> None:
        self._signatures = signatures
        self._widths, self._width_of = np.unique(signatures.widths, return_inverse=True)
        keys, places = [np.empty(0, np.int64)], [np.empty(0, np.int64)]
        for series in np.flatnonzero(~signatures.repeats):
            symbols = signatures.symbols[series]
            rows = np.flatnonzero(symbols < SYMBOLS)
            own_keys = _run_keys(symbols[rows], self._width_of[series])
            keys.append(own_keys[::_RUN_STRIDE])
            places.append(series * len(symbols) + rows[: len(own_keys) : _RUN_STRIDE])
        order = np.argsort(np.concatenate(keys), kind="stable")
        self._keys = np.concatenate(keys)[order]
        self._places = np.concatenate(places)[order]

    def can_compare(self, values: Floats, rows: range) -> bool:
        """Whether `holds_any` can be trusted when it says no: both sides change enough, and are fine enough."""
        if self._signatures.coarse.all():
            return False
        excerpt = self._excerpt(values, rows)
        width = float(np.median(self._signatures.widths))
        around = values[excerpt.span.start : excerpt.span.stop]
        return bool(excerpt.most_bits().sum() >= _BITS_AT_SAME_TIME) and not is_coarse(around, width)

    def holds_any(self, values: Floats, rows: range, same_time: Floats) -> bool:
        """Whether any of these `rows` of the series `values` is among the signed rows.

        `same_time` gives, for each row of `values`, the number that a row of the same time has in the signed table.
        """
        excerpt = self._excerpt(values, rows)
        if not len(self._widths) or len(excerpt.rows) < FEWEST_CHANGES:
            return False
        searches = (
            (self._at_same_time(excerpt, same_time), _BITS_AT_SAME_TIME),
            (self._from_equal_runs(excerpt), _BITS_AT_OTHER_TIMES),
        )
        for alignments, least_bits in searches:
            for series, shift in self._most_promising(excerpt, alignments):
                shared = self._shared_rows(excerpt, series, shift, least_bits)
                if ((rows.start <= shared) & (shared < rows.stop)).any():
                    return True
        return False

    def _excerpt(self, values: Floats, rows: range) -> _Excerpt:
        start = max(rows.start - _MOST_CONTEXT_ROWS, 0)
        stop = min(rows.stop + _MOST_CONTEXT_ROWS, len(values))
        changes = Changes.of(values[start:stop])
        before, until = np.searchsorted(start + changes.rows, [rows.start, rows.stop])
        kept = slice(max(before - _CONTEXT_CHANGES, 0), until + _CONTEXT_CHANGES)
        changes = Changes(start + changes.rows[kept], changes.log_ratios[kept])
        span = range(changes.rows.min(initial=rows.start), changes.rows.max(initial=rows.stop - 1) + 1)
        return _Excerpt(span, changes.rows, np.array([changes.symbols(w) for w in self._widths]), changes.weights())

    def _at_same_time(self, excerpt: _Excerpt, same_time: Floats) -> _Alignments:
        """The alignments that equal times suggest.

        They pair each signed series with each part of the excerpt whose time the signed table covers.
        """
        series_count, signed_rows = self._signatures.symbols.shape
        there = np.rint(same_time[excerpt.rows]).astype(np.int64)
        changes = np.flatnonzero((there >= 0) & (there < signed_rows))[:: len(_NEARBY) // 2]
        shifts = there[changes] - excerpt.rows[changes]
        series = np.repeat(np.arange(series_count), len(changes))
        return _Alignments(series, np.tile(shifts, series_count), np.tile(changes, series_count))

    def _from_equal_runs(self, excerpt: _Excerpt) -> _Alignments:
        """An alignment wherever a run of the excerpt's symbols is in the index."""
        keys = np.array([_run_keys(symbols, width) for width, symbols in enumerate(excerpt.symbols)])
        firsts = np.searchsorted(self._keys, keys.ravel())
        hits = np.searchsorted(self._keys, keys.ravel(), side="right") - firsts
        hits = np.minimum(hits, _SPARE_HITS + 4 * len(self._keys) // SYMBOLS**_RUN)
        nth_hit = np.arange(hits.sum()) - np.repeat(np.cumsum(hits) - hits, hits)
        series, signed_row = np.divmod(
            self._places[np.repeat(firsts, hits) + nth_hit], self._signatures.symbols.shape[1]
        )
        changes = np.repeat(np.arange(keys.size) % keys.shape[1], hits)
        return _Alignments(series, signed_row - excerpt.rows[changes], changes)

    def _most_promising(self, excerpt: _Excerpt, alignments: _Alignments) -> list[tuple[int, int]]:
        """The series and shift of the different alignments that score best near the place that suggested them."""
        series, shift, change = (column[:, None] for column in alignments)
        nearby = change + _NEARBY
        exists = (nearby >= 0) & (nearby < len(excerpt.rows))
        bits = (self._bits(excerpt, series, shift, np.where(exists, nearby, 0)) * exists).sum(axis=1)
        best_first = np.argsort(-bits, kind="stable")
        different = dict.fromkeys(zip(series[best_first, 0].tolist(), shift[best_first, 0].tolist(), strict=True))
        return list(different)[:_ALIGNMENTS_SCORED]

    def _bits(self, excerpt: _Excerpt, series: Ints | int, shift: Ints | int, changes: Ints) -> Floats:
        """The evidence that each of these changes is the signed one that it is aligned with. Arguments broadcast."""
        table = self._signatures.symbols
        signed_rows = excerpt.rows[changes] + shift
        within = np.clip(signed_rows, 0, table.shape[1] - 1)
        theirs = table[series, within]
        ours = excerpt.symbols[self._width_of[series], changes]
        comparable = (signed_rows == within) & (theirs < SYMBOLS)
        return np.asarray(_BITS[(ours - theirs) % SYMBOLS] * excerpt.weights[changes] * comparable)

    def _shared_rows(self, excerpt: _Excerpt, series: int, shift: int, least_bits: float) -> Ints:
        """The rows of the excerpt that one alignment shows to be signed."""
        signed = self._signatures.symbols[series]
        bits = np.zeros(len(excerpt.span))
        bits[excerpt.rows - excerpt.span.start] = self._bits(excerpt, series, shift, np.arange(len(excerpt.rows)))
        rows = np.array(excerpt.span)
        overlap = (rows + shift >= 0) & (rows + shift < len(signed))
        rows, bits = rows[overlap], bits[overlap]
        if self._signatures.repeats[series]:
            least_bits = min(least_bits, _SHARE_IF_REPEATING * excerpt.most_bits()[np.isin(excerpt.rows, rows)].sum())
        beyond_chance = _best_stretch_through(bits) >= least_bits
        if not beyond_chance.any():
            return rows[:0]
        return rows[beyond_chance & _well_inside(bits) & (signed[rows + shift] != UNMEASURED)]


def _run_keys(symbols: Array, width_number: int) -> Ints:
    """A number for each run of consecutive symbols. Runs of different widths get different numbers."""
    runs = np.lib.stride_tricks.sliding_window_view(symbols.astype(np.int64), _RUN)
    return np.asarray(runs @ SYMBOLS ** np.arange(_RUN) + width_number * SYMBOLS**_RUN)


def _best_stretch_through(bits: Floats) -> Floats:
    """For each row, the highest sum over a stretch of rows that holds it."""
    totals = np.cumsum(np.append(0, bits))
    lowest_before = np.minimum.accumulate(totals[:-1])
    highest_after = np.maximum.accumulate(totals[:0:-1])[::-1]
    return np.asarray(highest_after - lowest_before)


def _well_inside(bits: Floats) -> Bools:
    """Whether each row is clearly shared, by the Viterbi algorithm on two states: shared and not shared.

    A shared stretch thus runs on over a few spoilt rows and up to the end of the signed table, but not into other data.
    """

    def carry(advantage: float, row_bits: float) -> float:
        return min(max(advantage + row_bits, -_BITS_TO_SWITCH), _BITS_TO_SWITCH)

    from_before = list(accumulate(bits[:-1].tolist(), carry, initial=0.0))
    from_after = list(accumulate(bits[:0:-1].tolist(), carry, initial=0.0))[::-1]
    return np.asarray(bits + from_before + from_after >= _BITS_INSIDE)
