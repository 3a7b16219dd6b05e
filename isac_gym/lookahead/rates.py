"""Forecasts a rate, which is a count divided by an exposure, such as device sightings per area watched.

The series is cut into *epochs*, which grow longer as it does. At the start of each epoch the cycles are found anew, and
the regression is run again over the past.
"""

from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np

from isac_gym.lookahead.cycles import find_cycles
from isac_gym.lookahead.error_quantiles import standard_quantiles
from isac_gym.lookahead.features import feature_array
from isac_gym.lookahead.regression import PointForecasts, new_state, regress
from isac_gym.support.arrays import Floats

MEMORY = 4096
"""The most windows before an epoch that the regression learns from."""

_SHORTEST_EPOCH, _LONGEST_EPOCH, _EPOCH_SHARE = 4, 512, 5
_BATCH_ROWS = 128
# The offset is this share of the mean plus one count, so that an empty window has a moderate logarithm.
_OFFSET_SHARE = 0.05


def _epochs(first: int, stop: int) -> Iterator[tuple[int, int, int]]:
    """Yield (start, first, stop) for each epoch that overlaps the windows `first` to `stop` − 1.

    `start` is where the epoch begins. The other two bound the part of it that overlaps.
    """
    start = 1
    while start < stop:
        end = start + min(max(start // _EPOCH_SHARE, _SHORTEST_EPOCH), _LONGEST_EPOCH)
        if end > first:
            yield start, max(start, first), min(end, stop)
        start = end


class Rates(NamedTuple):
    """A series of rates from window `start` on. `values` are counts divided by `exposures`, or NaN if unmeasured."""

    values: Floats
    exposures: Floats
    start: int = 0

    @property
    def stop(self) -> int:
        return self.start + len(self.values)

    def before(self, window: int) -> "Rates":
        """A copy of as much of the past as the forecast before this window reads."""
        start = max(window - MEMORY - _LONGEST_EPOCH, self.start)
        kept = slice(start - self.start, window - self.start)
        return Rates(self.values[kept].copy(), self.exposures[kept].copy(), start)

    def _regress(self, start: int, stop: int, exposures: Floats, out: PointForecasts) -> None:
        """Run the regression for the epoch that begins at window `start`.

        `out` gets the forecasts that are made before each of the last `len(exposures)` windows up to `stop` − 1.
        """
        oldest = max(start - MEMORY, 0) - self.start
        measured = oldest + np.flatnonzero(np.isfinite(self.values[oldest : start - self.start]))
        read = slice(measured[0] if len(measured) else oldest, stop - 1 - self.start)
        settled = self.values[measured] if len(measured) else np.zeros(1)
        offset = float(_OFFSET_SHARE * settled.mean() + 1 / self.exposures[oldest : start - self.start].mean())
        logs = np.log(self.values[read] + offset)
        cycles = find_cycles(logs[: start - self.start - read.start])
        level = float(np.log(settled[: max(cycles.short, _SHORTEST_EPOCH)] + offset).mean())
        regress(new_state(cycles, level, offset), logs, self.exposures[read], exposures, out)

    def point_forecasts(self, exposures: Floats) -> Iterator[tuple[PointForecasts, slice]]:
        """Yield the regression's forecasts in batches, each with the rows of `exposures` that it is for.

        A batch is a few epochs, so that memory stays small. `exposures` has a row for each forecast wanted, and the
        last forecast is made after the last window. A row holds the exposures expected in the windows ahead, of which
        there may be up to `HORIZON`.
        """
        wanted = self.stop + 1 - len(exposures)
        for _, group in groupby(_epochs(wanted, self.stop + 1), lambda epoch: (epoch[1] - wanted) // _BATCH_ROWS):
            epochs = list(group)
            begin, end = epochs[0][1], epochs[-1][2]
            points = PointForecasts.empty(end - begin, exposures.shape[1])
            for start, first, stop in epochs:
                part = PointForecasts(*(table[first - begin : stop - begin] for table in points))
                self._regress(start, stop, exposures[first - wanted : stop - wanted], part)
            yield points, slice(begin - wanted, end - wanted)

    def next_values(self, exposures: Floats) -> Floats:
        """The point forecast of the coming window, for each row of `exposures`."""
        return np.concatenate([p.rates(p.forecasts["centre"][:, 0]) for p, _ in self.point_forecasts(exposures)])

    def quantiles(self, exposures: Floats) -> Floats:
        """The rate's quantiles, shape (*exposures.shape, len(LEVELS)). A quantile that is under half a count is 0."""
        parts = []
        for points, _ in self.point_forecasts(exposures):
            made = points.forecasts[..., None]
            parts.append(points.rates(made["centre"] + made["scale"] * standard_quantiles(feature_array(points))))
        quantiles = np.concatenate(parts)
        return np.where(quantiles * exposures[..., None] < 0.5, 0.0, quantiles)
