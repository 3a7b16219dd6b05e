"""Finds the cycles in a series: a short one such as a day, and a multiple of it such as a week."""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from isac_gym.support.arrays import Floats
from isac_gym.support.compiled import lean_kernel

_SCALES = (1, 4, 16, 64)  # windows over which a change is taken; a long, noisy cycle shows only at the larger scales
_PEAKS_TRIED = 3  # of each scale's autocorrelation
_CLIP = 3.0  # changes are clipped at this many times their mean size, so that a burst or a jump counts for little
_CHANCE = 5.0  # by luck, a period explains a share of variance of up to this over the number of independent changes
_CERTAINTY = 15.0  # like `_CHANCE`, but for the luckiest of all the periods tried
_NEARLY_AS_GOOD = 0.6  # a divisor of the best period that has this share of its merit is taken as the true period
# This share is enough for a divisor that is as a day to a week, so that the days can learn from each other.
_WORTH_SPLITTING = 0.3
_LEAST_SPLIT, _MOST_MULTIPLE = 5, 8
_REMEMBERED_SERIES = 64  # the twin's guard and the look-ahead ask about the same ones, for each epoch of an episode


class Cycles(NamedTuple):
    """Periods in windows. `short` is 1 without a cycle, and `long` is `short` without a second one."""

    short: int
    long: int


@lean_kernel
def _cross_predict(changes: Floats, period: int, predicted: Floats) -> tuple[float, int]:
    """Predict each change by the mean of the other changes in its phase of the period, and write it to `predicted`.

    `predicted` must start as zeros. A change of 0 is unknown. Returns the share of the changes' variance that the
    predictions explain, and 1 + how many changes were predicted.
    """
    length = len(changes)
    for phase in range(period):
        total, count = 0.0, 0
        for index in range(phase, length, period):
            total, count = total + changes[index], count + (changes[index] != 0)
        for index in range(phase, length, period):
            if count > 1 and changes[index] != 0:
                predicted[index] = (total - changes[index]) / (count - 1)
    product, own, theirs, compared = 0.0, 1e-300, 1e-300, 1
    for index in range(length):
        product += changes[index] * predicted[index]
        own += changes[index] * changes[index]
        theirs += predicted[index] * predicted[index]
        compared += predicted[index] != 0
    return (product / own) * (product / theirs) if product > 0 else 0.0, compared


def _merit(changes: dict[int, Floats], period: int, chance: float) -> float:
    """The share of variance that a period explains beyond what luck would, summed over the scales."""
    merits = []
    for scale, values in changes.items():
        explained, compared = _cross_predict(values, period, np.zeros(len(values)))
        merits.append(max(explained - chance * scale * (1 + period / len(values)) / compared, 0.0))
    return sum(merits)


def _unexplained(changes: Floats, period: int) -> Floats:
    _cross_predict(changes, period, predicted := np.zeros(len(changes)))
    return changes - predicted


def _changes(series: Floats, scale: int) -> Floats:
    """The series' changes at a scale: the sum of each `scale` values, less the sum of the `scale` values before.

    The changes are clipped and centred. A change is 0 where too few of its values are known.
    """
    sums = np.concatenate([[0.0], np.cumsum(filled(series) - series[0])])
    counts = np.concatenate([[0], np.cumsum(np.isfinite(series))])
    known = counts[2 * scale :] - counts[: -2 * scale] > scale
    changes = sums[2 * scale :] - 2 * sums[scale:-scale] + sums[: -2 * scale]
    most = _CLIP * np.abs(changes[known]).sum() / max(known.sum(), 1)
    changes = np.clip(changes, -most, most)
    centred: Floats = np.where(known, changes - changes[known].sum() / max(known.sum(), 1), 0.0)
    return centred


def _autocorrelation_peaks(changes: Floats, longest: int) -> list[int]:
    spectrum = np.fft.rfft(changes, 1 << (2 * len(changes)).bit_length())
    alike = np.fft.irfft(spectrum * spectrum.conj())[: longest + 2]
    peaks = 2 + np.flatnonzero((alike[2:-1] > alike[1:-2]) & (alike[2:-1] >= alike[3:]))
    lags: list[int] = peaks[np.argsort(-alike[peaks], kind="stable")[:_PEAKS_TRIED]].tolist()
    return lags


def filled(series: Floats) -> Floats:
    """The series with each NaN interpolated, or at either end replaced by the nearest value."""
    known = np.flatnonzero(np.isfinite(series))
    values: Floats = np.interp(np.arange(len(series)), known, series[known])
    return values


def find_cycles(series: Floats) -> Cycles:
    """The short and the long period of a series, in which NaN is unknown.

    A period is chosen by how well each change in the series is predicted by the changes at the same phase of the other
    cycles.
    """
    return _cycles_of(np.asarray(series, np.float64).tobytes())


@lru_cache(maxsize=_REMEMBERED_SERIES)
def _cycles_of(values: bytes) -> Cycles:
    series = np.frombuffer(values).copy()
    known = np.flatnonzero(np.isfinite(series))
    if len(known) < 2 * _CHANCE:
        return Cycles(1, 1)
    series = series[known[0] : known[-1] + 1]
    changes = {scale: _changes(series, scale) for scale in _SCALES if len(series) >= 2 * _CHANCE * scale}
    longest = 2 * len(series) // 3

    @cache
    def merit(period: int) -> float:
        return _merit(changes, period, _CHANCE)

    def refined(period: int) -> int:
        while (better := max((period, max(period - 1, 2), min(period + 1, longest)), key=merit)) != period:
            period = better
        return period

    lags = {lag for values in changes.values() for lag in _autocorrelation_peaks(values, longest)}
    best = refined(max(sorted(lags), key=merit, default=2))
    if _merit(changes, best, _CERTAINTY) == 0:
        return Cycles(1, 1)
    parts = sorted({round(best / count) for count in range(1, 4 * _MOST_MULTIPLE)} - {0, 1})
    short = refined(next(part for part in parts if merit(part) >= _NEARLY_AS_GOOD * merit(best)))
    day = max((max(round(short / count), 2) for count in range(_LEAST_SPLIT, _MOST_MULTIPLE + 1)), key=merit)
    if day > _MOST_MULTIPLE and merit(day) >= _WORTH_SPLITTING * merit(short):
        short = refined(day)
    rest = {scale: _unexplained(values, short) for scale, values in changes.items()}
    multiples = range(2 * short, min(_MOST_MULTIPLE * short, len(series) - short) + 1, short)
    long = max(multiples, key=lambda period: _merit(rest, period, _CHANCE), default=short)
    return Cycles(short, long if _merit(rest, long, _CERTAINTY / 2) > 0 else short)
