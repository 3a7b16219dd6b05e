"""A load history's series as its files hold them, before a scenario averages or combines them."""

from contextlib import suppress
from pathlib import PurePath

from isac_gym.recordings.loads.pipeline import table_of_series
from isac_gym.recordings.loads.splits import SplitTable
from isac_gym.support.errors import InputError
from isac_gym.world.base import RecordedSeries


def source_series(split: SplitTable) -> RecordedSeries:
    table, demand = split.table, split.demand
    if demand.step:
        with suppress(InputError):  # the series have different steps, so only the scenario's serves them all
            table, _ = table_of_series(demand.replace(step=None), None)
    if table is split.table and "series" in table.summary:  # several were combined
        table, _ = table_of_series(demand, None)
    return RecordedSeries(
        PurePath(split.table.summary["files"][0]["file"]).name,
        table.names,
        table.values,
        table.times,
        table.starts,
        table.step,
        lambda row: str(table.start_of(row)),
    )
