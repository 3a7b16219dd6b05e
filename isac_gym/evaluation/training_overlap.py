"""Finds learners that are evaluated on recorded rows on which they trained, and marks them as unranked bounds."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from isac_gym.episodes.builder import EpisodeBuilder
from isac_gym.evaluation.runs import Run
from isac_gym.evaluation.training_data import TrainingData, read_training_data, with_sum
from isac_gym.support.arrays import Floats
from isac_gym.support.files import digest
from isac_gym.world.base import World, WorldId

_OTHER_SITES_COMPARED = 32  # only the busiest are compared, since they decide a notice and not a rank

UNKNOWN_TRAINING = (
    "Nothing records which rows it trained on, so it was assumed to have seen none that these episodes play. A folder "
    "from `isac-gym train` keeps that record."
)


class _PlayedTable:
    """The recording that a world plays.

    Attributes:
        by_name: each series' values, from the busiest down.
        total: their sum, or None if there is only one.
    """

    def __init__(self, world: World) -> None:
        self.series = series = world.recorded_series()
        busiest_first = np.argsort(-np.nansum(series.values, axis=0), kind="stable")
        self.by_name = {series.names[column]: series.values[:, column] for column in busiest_first}
        self.total = with_sum(series.values)[:, -1].copy() if len(series.names) > 1 else None


class TrainingOverlap:
    """Compares each run's episode with what the run's learner trained on."""

    def __init__(self, builders: Sequence[EpisodeBuilder]) -> None:
        self._scenarios = [builder.scenario for builder in builders]
        self._table = cache(_PlayedTable)
        self._records: dict[str, list[TrainingData] | None] = {}

    def judged(self, builder: EpisodeBuilder, seed: int, run: Run) -> Run:
        """The run after comparing its episode with the learner's training rows, and with `trainings` cleared.

        It is marked as a bound if the two overlap. It gets a notice wherever the comparison leaves a doubt.
        """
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
        """Whether the episode plays rows of the record, and the text of a notice about that, which may be empty."""
        table, site = self._table(builder.world), builder.world.site_of(world_id)
        played = table.series.rows_within(builder.world.played_span(world_id))
        known, same_time = record.known_rows(), (table.series.wall_times - record.start) / record.step

        def was_seen(values: Floats) -> bool:
            return known.holds_any(values, played, same_time)

        own = [table.by_name[site]] if site in table.by_name else list(table.by_name.values())
        others = [values for name, values in table.by_name.items() if site in table.by_name and name != site]
        bound = (
            f"It is a bound, and is not ranked: it trained on rows that are played here ({record}). Evaluate on later "
            "rows, with demand.train_until or demand.evaluate_between."
        )
        if any(map(was_seen, own)):
            return True, bound
        sum_was_seen = table.total is not None and was_seen(table.total)
        share_times = same_time[played.stop - 1] >= 0 and same_time[played.start] < record.rows
        # The other sites alone can account for a sum that was seen.
        if (sum_was_seen or share_times) and any(map(was_seen, others[:_OTHER_SITES_COMPARED])):
            return False, f"It did not train on every site played here, but on others at the same times ({record})."
        if sum_was_seen:
            return True, bound
        share_names = record.source == table.series.source or not table.by_name.keys().isdisjoint(record.sites)
        if share_times and share_names:
            same_step = np.isclose(record.step, table.series.step)
            if not (same_step and known.can_compare(own[0], played)):
                return False, (
                    f"It trained on data with the same name and times ({record}), whose values cannot be compared "
                    "with these. It was assumed to be other data."
                )
        return False, ""
