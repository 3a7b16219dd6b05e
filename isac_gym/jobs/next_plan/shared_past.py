"""Every site's rows before the window to plan, as a policy may read them in `briefing.load`."""

import dataclasses
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from isac_gym.jobs.next_plan.bad_rows import overflowed_rows
from isac_gym.recordings.load_table import LoadTable
from isac_gym.support.arrays import Floats
from isac_gym.world.load_record import BLOCK_ROWS, PAST_STEPS, FrozenRows, LoadRecord, packed

MOST_PLAYED_WINDOWS = 200
"""The most windows that a policy plays before the one to plan."""


def rows_before(table: LoadTable, step: int, most: int, columns: Any = slice(None)) -> Floats:
    """A copy of the table's last rows before a step, with NaN for those after its end."""
    first = max(step - most, 0)
    rows = table.values[first:step, columns]
    return np.concatenate([rows, np.full((step - first - len(rows), *rows.shape[1:]), np.nan)])


class SharedPast(NamedTuple):
    """The clock and the rows before a step. `clock` is the table without its values, and `rows` may be left out."""

    clock: LoadTable
    step: int
    rows: FrozenRows | None

    @classmethod
    def of(cls, table: LoadTable, step: int, bad_rows: dict[int, list[int]] | None) -> "SharedPast":
        """`bad_rows` has the steps to blank in each planned column, the last being -1. None leaves all rows out."""
        clock = dataclasses.replace(
            table, values=np.empty((0, 0)), times=table.times[: step + 1], notices=[], summary={}, combined=None
        )
        if bad_rows is None:
            return cls(clock, step, None)
        past = rows_before(table, step, PAST_STEPS + MOST_PLAYED_WINDOWS)
        for column, own in enumerate(past.T):
            bad = bad_rows[column] if column in bad_rows else overflowed_rows(own).tolist()
            own[[row for row in bad if -row <= len(own)]] = np.nan
        whole = len(past) - len(past) % BLOCK_ROWS
        blocks = tuple(packed(past[first : first + BLOCK_ROWS]) for first in range(0, whole, BLOCK_ROWS))
        return cls(clock, step, FrozenRows(blocks, past[whole:].tobytes(), past.shape[1]))

    @property
    def clock_step(self) -> int:
        """The step's number counted from time 0, which dropping old rows does not change."""
        last = len(self.clock.times) - 1
        return int(np.floor(self.clock.times[last] / self.clock.step + 0.25)) + self.step - last

    def record(self, site: str, played: int, density_per_unit: float) -> LoadRecord | None:
        """The record of a site's episode that plays this many windows before the step."""
        if self.rows is None:
            return None
        clock, start_of = self.clock, partial(_start_of, self.clock, self.step - played)
        length = pd.Timedelta(seconds=clock.step) if clock.in_seconds else clock.step
        return LoadRecord(site, clock.names, self.rows, self.rows.length - played, start_of, length, density_per_unit)


def _start_of(clock: LoadTable, first: int, step: int) -> Any:
    return clock.start_of(first + step)
