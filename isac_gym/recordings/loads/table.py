"""A load history as a table with a column for each site, in which gaps stay gaps."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from isac_gym.lookahead.cycles import filled
from isac_gym.recordings.gaps import runs
from isac_gym.recordings.loads.steps import Steps
from isac_gym.support.arrays import Bools, Floats
from isac_gym.support.errors import InputError, suggest
from isac_gym.support.text import label


@dataclass(frozen=True, eq=False)
class LoadTable(Steps):
    """The load of each site at each step, from the file's first row to its last. One series is one site.

    Attributes:
        names: each site's label as the file spells it, in file order.
        values: (steps, sites), in the file's units. NaN where unmeasured.
        last_row: the instant of the latest row that was read.
        estimates, partial: for several series combined, shaped like `values`: the load once each series' gaps are
            filled, and whether any was filled at that step.
    """

    names: tuple[str, ...]
    values: Floats
    notices: list[str]
    summary: dict[str, Any]
    estimates: Floats | None = None
    partial: Bools | None = None
    last_row: float = np.nan

    def between(self, first: int, stop: int) -> Self:
        """The table of the steps from `first` to `stop` − 1. Those after its end are unmeasured."""

        def cut(rows: Any, beyond: float) -> Any:
            if rows is None or stop <= len(rows):
                return rows if rows is None else rows[first:stop]
            return np.pad(rows[first:], ((0, stop - max(len(rows), first)), (0, 0)), constant_values=beyond)

        parts = {"values": np.nan, "estimates": np.nan, "partial": True}
        return replace(super().between(first, stop), **{key: cut(getattr(self, key), parts[key]) for key in parts})

    def of_sites(self, columns: Any) -> Self:
        """The table of some columns, given by their indices."""
        if len(columns) == len(self.names):
            return self
        return replace(self, names=tuple(self.names[column] for column in columns), values=self.values[:, columns])

    def index(self, site: str) -> int:
        """A site's column."""
        if site in self.names:
            return self.names.index(site)
        if len(alike := [place for place, name in enumerate(self.names) if label(name) == label(site)]) != 1:
            raise InputError(f"There is no site {site!r}. {suggest(site, self.names)}")
        return alike[0]

    def recorded(self, steps: slice) -> Floats:
        """A copy of these rows of `values`, with NaN also where one of the series behind a value was filled in."""
        values = self.values[steps].astype(np.float64, order="C")
        return values if self.partial is None else np.where(self.partial[steps], np.nan, values)

    def measured_span(self) -> range:
        """For a table of one site, the steps from the first that has a value, or an estimate, to the last."""
        known = np.flatnonzero(~np.isnan(self.values if self.estimates is None else self.estimates))
        return range(known[0], known[-1] + 1)

    def interpolated(self, column: int) -> Floats:
        """A site's load with its gaps interpolated, and held level before its first value and after its last."""
        return filled((self.values if self.estimates is None else self.estimates)[:, column])

    def longest_run(self, flags: Bools) -> str:
        """The longest run of flagged steps, as text for a message."""
        starts, lengths = runs(flags)
        first, length = int(starts[lengths.argmax()]), int(lengths.max())
        start, end = self.start_of(first), self.start_of(first + length - 1)
        return f"{length:,} steps, from {start} to {end}" if length > 1 else f"1 step, at {start}"
