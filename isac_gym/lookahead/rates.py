"""Forecasts one counted rate. From time to time its cycles are found anew, and the regression relearns the past."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from isac_gym.lookahead.cycles import find_cycles
from isac_gym.lookahead.error_quantiles import standard_quantiles
from isac_gym.lookahead.regression import PointForecasts, regress
from isac_gym.support.arrays import Floats

MEMORY = 4096
"""The windows before an epoch that it learns from."""

_SHORTEST_EPOCH, _LONGEST_EPOCH, _EPOCH_SHARE = 4, 512, 5
_OFFSET_SHARE = 0.05  # of the mean; with one count, it keeps the logarithm tame in empty windows


def _epochs(first: int, stop: int) -> Iterator[tuple[int, int, int]]:
    """The start of each epoch that holds any of these windows, and the first and the stop of those in it."""
    start = 1
    while start < stop:
        end = start + min(max(start // _EPOCH_SHARE, _SHORTEST_EPOCH), _LONGEST_EPOCH)
        if end > first:
            yield start, max(start, first), min(end, stop)
        start = end


class Rates(NamedTuple):
    """Counts divided by their `exposures`, from window `start` on. NaN where nothing was measured."""

    values: Floats
    exposures: Floats
    start: int = 0

    @property
    def stop(self) -> int:
        return self.start + len(self.values)

    def before(self, window: int) -> "Rates":
        start = max(window - MEMORY - _LONGEST_EPOCH, self.start)
        kept = slice(start - self.start, window - self.start)
        return Rates(self.values[kept].copy(), self.exposures[kept].copy(), start)

    def outlines(self, exposures: Floats) -> Iterator[tuple[PointForecasts, slice]]:
        """For each epoch: the regression's forecasts, and which rows they are.

        `exposures` has a row for each forecast wanted, the last being made after the last window. It holds those
        expected in the windows ahead.
        """
        wanted = self.stop + 1 - len(exposures)
        for start, first, stop in _epochs(wanted, self.stop + 1):
            oldest = max(start - MEMORY, 0) - self.start
            measured = oldest + np.flatnonzero(np.isfinite(self.values[oldest : start - self.start]))
            read = slice(measured[0] if len(measured) else oldest, stop - 1 - self.start)
            settled = self.values[measured] if len(measured) else np.zeros(1)
            offset = float(_OFFSET_SHARE * settled.mean() + 1 / self.exposures[oldest : start - self.start].mean())
            logs, rows = np.log(self.values[read] + offset), slice(first - wanted, stop - wanted)
            cycles = find_cycles(logs[: start - self.start - read.start])
            level = float(np.log(settled[: max(cycles.short, _SHORTEST_EPOCH)] + offset).mean())
            yield regress(logs, self.exposures[read], exposures[rows], offset, level, *cycles), rows

    def next_values(self, exposures: Floats) -> Floats:
        """The point forecast of the coming window, for each row of `exposures`."""
        parts = [outline.rates(outline.centres[:, 0]) for outline, _ in self.outlines(exposures)]
        return np.concatenate(parts)

    def quantiles(self, exposures: Floats) -> Floats:
        """Shape (*exposures.shape, len(LEVELS)). One that is under half a count is 0."""
        parts = []
        for outline, _ in self.outlines(exposures):
            errors = outline.scales[..., None] * standard_quantiles(outline.clues)
            parts.append(outline.rates(outline.centres[..., None] + errors))
        quantiles = np.concatenate(parts)
        return np.where(quantiles * exposures[..., None] < 0.5, 0.0, quantiles)
