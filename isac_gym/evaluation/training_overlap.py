"""Makes a bound of a learner that plays recorded rows on which it trained."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from isac_gym.episodes.builder import EpisodeBuilder
from isac_gym.evaluation.runner import Run
from isac_gym.evaluation.training_data import TrainingData, read_training_data, with_sum
from isac_gym.recordings.signatures import from_text, signed_rows
from isac_gym.support.files import digest
from isac_gym.world.base import RecordedSeries, World, WorldId

UNKNOWN_TRAINING = (
    "Nothing records which rows it trained on, so it was assumed to have seen none that these episodes play. A folder "
    "from `isac-gym train` keeps that record."
)


class _SeenRows(NamedTuple):
    """The rows of a recording that were trained on: in each series where there are any, and in the sum of all."""

    by_series: dict[str, range]
    in_sum: range


class TrainingOverlap:
    """Compares each run's episode with what the run's learner trained on."""

    def __init__(self, builders: Sequence[EpisodeBuilder]) -> None:
        self._scenarios = [builder.scenario for builder in builders]
        self._series = cache(_series_of)
        self._records: dict[str, list[TrainingData] | None] = {}
        self._seen: dict[tuple[EpisodeBuilder, str, float], _SeenRows] = {}

    def judged(self, builder: EpisodeBuilder, seed: int, run: Run) -> Run:
        """The run without its `trainings`: as a bound if it overlaps them, and with notices of what is not known."""
        trainings, run = run.trainings, run._replace(trainings=None)
        if run.error or trainings is None or not builder.scenario.is_recorded:
            return run
        known = [self._read(training) for training in trainings]
        if None in known or (not known and run.aided is not None):
            run = run._replace(notices=[*run.notices, UNKNOWN_TRAINING])
        for record in (record for records in known for record in records or ()):
            overlaps, text = self._compare(builder, WorldId("evaluation", seed), record)
            if overlaps:
                run = run._replace(columns=run.columns | {"privileged": np.ones_like(run.columns["privileged"])})
            if text:
                run = run._replace(episode_notices=[*run.episode_notices, text])
        return run

    def _read(self, training: Mapping[str, Any]) -> list[TrainingData] | None:
        if (key := digest(training)) not in self._records:
            self._records[key] = read_training_data(training, self._scenarios)
        return self._records[key]

    def _compare(self, builder: EpisodeBuilder, world_id: WorldId, record: TrainingData) -> tuple[bool, str]:
        """Whether the episode plays rows of the record, and what there is to say of that."""
        series, site = self._series(builder.world), builder.world.site_of(world_id)
        played = series.rows_within(builder.world.played_span(world_id))
        if (key := (builder, record.signatures, record.start)) not in self._seen:
            self._seen[key] = _find(record, series)
        seen = self._seen[key]
        overlapping = [name for name, rows in seen.by_series.items() if _overlap(rows, played)]
        if site in overlapping or (site is None and overlapping) or _overlap(seen.in_sum, played):
            return True, (
                f"It is a bound, and is not ranked: it trained on rows that are played here ({record}). Evaluate on "
                "later rows, with demand.train_until or demand.evaluate_between."
            )
        if overlapping:
            return False, f"It did not train on every site played here, but on others at the same times ({record})."
        if _may_overlap(record, series, played):
            return False, (
                f"It trained on data with the same name and times ({record}), whose values cannot be compared with "
                "these. It was assumed to be other data."
            )
        return False, ""


def _series_of(world: World) -> RecordedSeries:
    return world.recorded_series()


def _find(record: TrainingData, series: RecordedSeries) -> _SeenRows:
    signatures, same_time = from_text(record.signatures), (series.wall_times - record.start) / record.step
    found = [signed_rows(signatures, values, same_time) for values in with_sum(series.values).T]
    by_series = {name: rows for name, rows in zip(series.names, found, strict=False) if rows}
    return _SeenRows(by_series, range(0) if by_series else found[-1])  # one large series can pass for the sum


def _overlap(one: range, other: range) -> bool:
    return max(one.start, other.start) < min(one.stop, other.stop)


def _may_overlap(record: TrainingData, series: RecordedSeries, played: range) -> bool:
    """Whether names and times agree, where the values are at another step or change too seldom to be signed."""
    comparable = record.signatures and np.isclose(record.step, series.step)
    alike = record.source == series.source or set(record.sites) & set(series.names)
    first, last = series.wall_times[[played.start, played.stop - 1]]
    return bool(alike and not comparable and record.start <= last and first < record.start + record.rows * record.step)
