"""Divides a load table's steps between training and evaluation."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from isac_gym.recordings.gaps import held_over_gaps
from isac_gym.recordings.loads.steps import Steps
from isac_gym.recordings.loads.table import LoadTable
from isac_gym.recordings.loads.wall_clock import WallClock
from isac_gym.recordings.settings import DemandSettings
from isac_gym.support.arrays import Bools, Floats
from isac_gym.support.errors import InputError
from isac_gym.world.load_record import BLOCK_ROWS, PAST_STEPS, FrozenRows, LoadRecord, packed


class FilledLoad(NamedTuple):
    """A site's load at every step, and where it was measured and not filled in."""

    values: Floats
    measured: Bools


def instant_in(clock: WallClock, key: str, when: Any, end_of_day: bool) -> float:
    """The instant that a key of `[demand]` gives."""
    try:
        return clock.instant_of(when, end_of_day)
    except InputError as error:
        raise InputError(f"demand.{key}: {error}") from None


def _step_in(steps: Steps, key: str, when: Any, end_of_day: bool) -> int:
    return steps.step_holding(instant_in(steps.clock, key, when, end_of_day))


def training_steps(steps: Steps, demand: DemandSettings) -> int:
    """How many of these steps are for training: up to the one that holds `train_until`, or else the first half."""
    if demand.train_until is None:
        return len(steps.starts) // 2
    return int(np.clip(_step_in(steps, "train_until", demand.train_until, True) + 1, 0, len(steps.starts)))


class RecordMaker:
    """Makes the `LoadRecord` of each episode from a table. The records share its rows, in whole blocks."""

    def __init__(self, table: LoadTable) -> None:
        self.table, self._blocks = table, dict[int, bytes]()

    def record(self, site: str, played: range, density_per_unit: float) -> LoadRecord:
        """The record of an episode that plays these steps of the table."""
        table, first, stop = self.table, played.start, played.stop
        blocks = range(max(first - PAST_STEPS, 0) // BLOCK_ROWS, stop // BLOCK_ROWS)
        for block in set(blocks) - self._blocks.keys():
            self._blocks[block] = packed(table.recorded(slice(block * BLOCK_ROWS, (block + 1) * BLOCK_ROWS)))
        tail = table.recorded(slice(blocks.stop * BLOCK_ROWS, stop)).tobytes()
        rows = FrozenRows(tuple(self._blocks[block] for block in blocks), tail, len(table.names))
        steps = Steps(table.clock, table.starts, table.step).between(first, stop + 1)
        step = pd.Timedelta(seconds=table.step) if table.in_seconds else table.step
        earlier_rows = first - blocks.start * BLOCK_ROWS
        return LoadRecord(site, table.names, rows, earlier_rows, steps.start_of, step, density_per_unit)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_blocks": {}}


class SplitTable:
    """A load table, with the steps that training may use and those that evaluation plays, at all sites alike.

    Attributes:
        table: the load table. Without `train_until` and `sites`, it is cut to run from the first measured step to the
            last.
        training_steps: how many steps, from the first on, are for training.
        evaluation: the steps that evaluation may play.
        sealed: whether `train_until` is set, so that no later row may affect anything before it.
        gaps_are_known: whether the table is a built-in data set, whose gaps need no notice.
        drifts: the steps where the scenario says that a drift begins.
    """

    def __init__(self, table: LoadTable, demand: DemandSettings) -> None:
        self.demand = demand
        self.sealed, self.devices_per_unit = demand.train_until is not None, demand.devices_per_unit
        self.has_sites, self.gaps_are_known = demand.sites, demand.dataset is not None
        self._offset = 0 if self.sealed or demand.sites else table.measured_span().start
        self._records = self._training_records = RecordMaker(table)
        if not (self.sealed or demand.sites):
            table = table.between(self._offset, table.measured_span().stop)
        self.table, self.steps, self.training_steps = table, len(table.starts), training_steps(table, demand)
        self.evaluation = range(self.training_steps, self.steps)
        if demand.evaluate_between:
            first = _step_in(table, "evaluate_between", demand.evaluate_between[0], False)
            last = _step_in(table, "evaluate_between", demand.evaluate_between[1], True)
            self._check_evaluation(first, last)
            self.evaluation = range(first, max(min(last + 1, self.steps), first))
        self.drifts = sorted({_step_in(table, "drift_begins", when, False) for when in demand.drift_begins})
        if self.sealed and len(known := self._known_in_training()) < len(table.names):
            self._training_records = RecordMaker(table.between(0, self.training_steps).of_sites(known))

    def load(self, site: str) -> FilledLoad:
        """A site's load. Gaps are interpolated, or if `sealed` hold the last value before them."""
        values = self.table.values[:, column := self.table.index(site)]
        if not (measured := ~np.isnan(values)).any():
            raise InputError("The load history has no measured value.")
        return FilledLoad(held_over_gaps(values) if self.sealed else self.table.interpolated(column), measured)

    def training_table(self) -> LoadTable:
        """The training steps as a table of their own. If `sealed`, it lacks the sites that only come later."""
        table = self.table.between(0, self.training_steps)
        table = replace(table, values=table.recorded(slice(None)), estimates=None, partial=None)
        return table.of_sites(self._known_in_training()) if self.sealed else table

    def span(self, steps: range) -> tuple[float, float]:
        """The instants at which these steps begin and end."""
        times = Steps(self.table.clock, self.table.starts, self.table.step).between(steps.start, steps.stop + 1).times
        return float(times[0]), float(times[-1])

    def record(self, site: str, played: range, density_per_unit: float) -> LoadRecord:
        records = self._training_records if played.stop <= self.training_steps else self._records
        return records.record(site, range(self._offset + played.start, self._offset + played.stop), density_per_unit)

    def _known_in_training(self) -> list[int]:
        known = np.flatnonzero(~np.isnan(self.table.values[: self.training_steps]).all(axis=0)).tolist()
        return known or list(range(len(self.table.names)))

    def _check_evaluation(self, first: int, last: int) -> None:
        if last < first:
            raise InputError("demand.evaluate_between ends before it starts. Give the earlier time first.")
        if first < self.training_steps:
            until = "demand.train_until" if self.sealed else "the file's first half, unless demand.train_until is set"
            start, last_trained = self.table.start_of(first), self.table.start_of(self.training_steps - 1)
            raise InputError(
                f"demand.evaluate_between starts at {start}, but must follow training, whose last step starts at "
                f"{last_trained} ({until}). Start it later, or end training sooner."
            )
