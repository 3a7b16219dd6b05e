"""Signatures of recorded series: what a training folder keeps of its rows, so that they can be recognised elsewhere.

Each row at which a series changes gets a *symbol* of two bits: the logarithm of its ratio to the row before, divided by
a *width*, rounded down, modulo 4. The width is about half of what that logarithm differs by from one cycle to the next.
So the symbols follow the series' noise, and other data with the same daily shape gets unrelated ones. They depend on no
file name, layout or unit, most of them survive rounding, and they do not give the values away.

Stored agents hold signatures, so a change to them needs a new `VERSION`.
"""

import base64
import zlib
from typing import NamedTuple

import numpy as np
from scipy import fft

from isac_gym.support.arrays import Array, Bools, Floats, Ints

VERSION = 2
SYMBOLS = 4
UNCHANGED, UNMEASURED = SYMBOLS, SYMBOLS + 1
"""The codes that replace a symbol.

`UNCHANGED` is for a row that is 0 or repeats the one before, and `UNMEASURED` for a row that has no value.
"""

FEWEST_CHANGES = 8
"""A series with fewer different changes can never be recognised, so it gets no signature."""

_SMALLEST_CHANGE = 1e-9  # in the logarithm; anything less is a float's own rounding
_LAGS_TRIED = 8
_FEWEST_PAIRS = 8  # of changes one lag apart, to measure their difference by
_LEAST_NOISE = 0.02  # of a usual change; a series with less repeats itself
_ROUNDING_PER_STEP = 1 / np.sqrt(6)  # the standard deviation of a difference between two rounding errors
_MOST_ROUNDING = 0.5  # in widths; up to this, six symbols in ten survive
_HEADER = 3  # bytes before a series' symbols


class Changes(NamedTuple):
    """The rows at which a series changes, and the logarithm of each one's ratio to the last value above 0."""

    rows: Ints
    log_ratios: Floats

    @classmethod
    def of(cls, values: Floats) -> "Changes":
        positive = np.flatnonzero(values > 0)
        log_ratios = np.diff(np.log(values[positive]))
        changed = np.abs(log_ratios) > _SMALLEST_CHANGE
        return cls(positive[1:][changed], log_ratios[changed])

    def symbols(self, width: float) -> Array:
        return (np.floor(self.log_ratios / width) % SYMBOLS).astype(np.uint8)

    def weights(self) -> Floats:
        """How much each change counts as evidence. Equal changes, as small counts have, count as one together.

        Two are equal if they have the same ratio, follow the same ratio, and follow it by as many rows.
        """
        rows_since = np.diff(self.rows, prepend=0)
        kinds = np.column_stack([self.log_ratios, np.roll(self.log_ratios, 1), rows_since]) @ [1, np.pi, np.e]
        _, kind_of, counts = np.unique(kinds.round(8), return_inverse=True, return_counts=True)
        return np.asarray(1 / counts[kind_of])


class Signatures(NamedTuple):
    """The signatures of a table's series.

    Attributes:
        symbols: of shape (series, rows).
        widths: each series' width, a power of 2.
        repeats: whether a series repeats itself almost exactly, so that its values do not tell one time from another.
        coarse: whether a series is rounded so coarsely that a finer copy of it would get other symbols.
    """

    symbols: Array
    widths: Floats
    repeats: Bools
    coarse: Bools

    @classmethod
    def from_text(cls, text: str, rows: int) -> "Signatures":
        """Read what `signature_text` wrote for a table of so many rows. Damaged text raises a ValueError."""
        try:
            content = zlib.decompress(base64.b64decode(text, validate=True)) if text else b""
        except zlib.error as error:
            raise ValueError(error) from None
        table = np.frombuffer(content, np.int8).reshape(-1, _HEADER + rows)
        exponents, repeats, coarse = table[:, :_HEADER].T
        return cls(table[:, _HEADER:], 2.0**exponents, repeats != 0, coarse != 0)


def signature_text(table: Floats) -> str:
    """The signatures of a table of shape (rows, series). The text is empty if every series hardly changes."""
    signatures = [signature for values in table.T if (signature := _signature(values)) is not None]
    if not signatures:
        return ""
    return base64.b64encode(zlib.compress(np.concatenate(signatures).tobytes())).decode()


def _signature(values: Floats) -> Array | None:
    """One series' header and symbols."""
    changes = Changes.of(values)
    if len(changes.rows) < FEWEST_CHANGES or changes.weights().sum() < FEWEST_CHANGES:
        return None
    noise = _noise(changes, len(values))
    least_noise = _LEAST_NOISE * np.median(np.abs(changes.log_ratios))
    exponent = round(np.log2(max(noise, least_noise) / 2))
    symbols = np.where(np.isnan(values), UNMEASURED, UNCHANGED)
    symbols[changes.rows] = changes.symbols(2.0**exponent)
    header = [exponent, noise < least_noise, is_coarse(values, 2.0**exponent)]
    return np.concatenate([header, symbols]).astype(np.int8)


def _noise(changes: Changes, rows: int) -> float:
    """A series' noise: the median error of the best simple prediction of its changes.

    The predictions tried are no change at all, and the change of some lag earlier.
    """
    log_ratios = np.full(rows, np.nan)
    log_ratios[changes.rows] = changes.log_ratios
    errors = [np.median(np.abs(changes.log_ratios))]
    for lag in _most_alike_lags(np.nan_to_num(log_ratios)):
        differences = np.abs(log_ratios[lag:] - log_ratios[:-lag])
        differences = differences[~np.isnan(differences)]
        if len(differences) >= _FEWEST_PAIRS:
            errors.append(np.median(differences))
    return float(min(errors))


def _most_alike_lags(series: Floats) -> Ints:
    """The lags, up to half of a series' length, at which its autocorrelation is highest."""
    padded = fft.next_fast_len(2 * len(series), real=True)
    products = fft.irfft(np.abs(fft.rfft(series, padded)) ** 2, padded)
    lags = np.arange(1, len(series) // 2 + 1)
    correlations = products[lags] / (len(series) - lags)
    return lags[np.argsort(-correlations)[:_LAGS_TRIED]]


def is_coarse(values: Floats, width: float) -> bool:
    """Whether the values are rounded so coarsely that a finer copy would get too many other symbols of this width."""
    positive = values[values > 0]
    steps = np.diff(np.unique(positive))
    return not len(steps) or bool(_ROUNDING_PER_STEP * steps.min() / np.median(positive) > _MOST_ROUNDING * width)
