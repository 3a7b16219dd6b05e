"""Divides a load table's steps between training and evaluation."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from isac_gym.recordings.gaps import held_over_gaps
from isac_gym.recordings.load_history import LoadHistory
from isac_gym.recordings.load_table import LoadTable
from isac_gym.recordings.settings import DemandSettings
from isac_gym.support.errors import InputError
from isac_gym.world.load_record import BLOCK_ROWS, PAST_STEPS, FrozenRows, LoadRecord, packed


class SplitTable:
    """A load table, with the steps that training may use and those that evaluation plays, at all sites alike.

    Attributes:
        offset: the table's row that is step 0 here. Without `train_until`, one series starts where it is measured.
        steps: how many there are.
        training_steps: those before this one are for training.
        evaluation: the steps that evaluation may play.
        sealed: whether `train_until` is set, so that no later row may bear on anything before it.
        drifts: the steps where the scenario says that a drift begins.
    """

    def __init__(self, table: LoadTable, demand: DemandSettings) -> None:
        self.table, self.sealed, self.devices_per_unit = table, demand.train_until is not None, demand.devices_per_unit
        self.offset, self.steps = 0, len(table.times)
        if not self.sealed and table.combined:
            times = table.combined.times
            self.offset, self.steps = int(np.searchsorted(table.times, times[0])), len(times)
        self.training_steps = self.steps // 2
        if demand.train_until is not None:
            self.training_steps = int(np.clip(self._step("train_until", demand.train_until, True) + 1, 0, self.steps))
        self.evaluation = range(self.training_steps, self.steps)
        if demand.evaluate_between:
            first, last = map(partial(self._step, "evaluate_between"), demand.evaluate_between, (False, True))
            self._check_evaluation(first, last)
            self.evaluation = range(first, max(min(last + 1, self.steps), first))
        self.drifts = sorted({self._step("drift_begins", when, False) for when in demand.drift_begins})
        self._blocks: dict[int, bytes] = {}

    def start_of(self, step: int) -> Any:
        return self.table.start_of(self.offset + step)

    def history(self, site: str) -> LoadHistory:
        """A site's load at every step. Gaps are interpolated, or if `sealed` hold the last value before them."""
        table, kept = self.table, slice(self.offset, self.offset + self.steps)
        if table.combined and not self.sealed:
            return table.combined
        values = table.values[kept, table.index(site)]
        if not len(known := np.flatnonzero(measured := ~np.isnan(values))):
            raise InputError("The load history has no measured value.")
        filled = held_over_gaps(values) if self.sealed else np.interp(np.arange(len(values)), known, values[known])
        return LoadHistory(filled, measured, table.notices, table.summary, table.times[kept], table.in_seconds)

    def training_table(self) -> LoadTable:
        """The training steps of every site, as a table of their own."""
        kept = slice(self.offset, self.offset + self.training_steps)
        return replace(self.table, values=self.table.recorded(kept), times=self.table.times[kept], combined=None)

    def record(self, site: str, played: range, density_per_unit: float) -> LoadRecord:
        """What an episode that plays these steps keeps of the table. It shares whole blocks with other episodes."""
        table, first, stop = self.table, self.offset + played.start, self.offset + played.stop
        blocks = range(max(first - PAST_STEPS, 0) // BLOCK_ROWS, stop // BLOCK_ROWS)
        for block in set(blocks) - self._blocks.keys():
            self._blocks[block] = packed(table.recorded(slice(block * BLOCK_ROWS, (block + 1) * BLOCK_ROWS)))
        tail = table.recorded(slice(blocks.stop * BLOCK_ROWS, stop)).tobytes()
        rows = FrozenRows(tuple(self._blocks[block] for block in blocks), tail, len(table.names))
        times = table.times[first : stop + 1].copy()
        clock = LoadTable((), np.empty((0, 0)), times, table.step, table.in_seconds, [], {}, table.zone)
        step = pd.Timedelta(seconds=table.step) if table.in_seconds else table.step
        earlier_rows = first - blocks.start * BLOCK_ROWS
        return LoadRecord(site, table.names, rows, earlier_rows, clock.start_of, step, density_per_unit)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_blocks": {}}

    def _step(self, key: str, when: str | float, end_of_day: bool) -> int:
        try:
            return self.table.step_at(when, end_of_day) - self.offset
        except InputError as error:
            raise InputError(f"demand.{key}: {error}") from None

    def _check_evaluation(self, first: int, last: int) -> None:
        if last < first:
            raise InputError("demand.evaluate_between ends before it starts. Give the earlier time first.")
        if first < self.training_steps:
            until = "demand.train_until" if self.sealed else "the file's first half, unless demand.train_until is set"
            raise InputError(
                f"demand.evaluate_between starts at {self.start_of(first)}, but must follow training, whose last step "
                f"starts at {self.start_of(self.training_steps - 1)} ({until}). Start it later, or end training sooner."
            )
