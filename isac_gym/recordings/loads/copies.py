"""Finds the readings that are copies of others, as a careless export or a join with another table makes them."""

import numpy as np
import pandas as pd

from isac_gym.recordings.loads.column_titles import names_sources
from isac_gym.recordings.loads.readings import LabelColumn, Readings, crossed
from isac_gym.recordings.settings import DemandSettings
from isac_gym.support.arrays import Bools

STRAY_SHARE = 0.05
"""The share of a series' steps that may have a second row by accident."""
_REPEATED_HOUR_STEPS = 12  # the steps of five minutes in the hour that a clock change repeats
_LEAST_TIMES, _LEAST_VALUES, _NEARLY_ALL = 8, 3, 0.9  # the least evidence from which a join is inferred


def without_copies(rows: Readings, series: LabelColumn, settings: DemandSettings) -> Readings:
    """The readings without their copies.

    Stray copies are left out. Copies that a join with another table made are left out if `demand.repeats` is "drop", or
    if a mean makes them harmless. Otherwise they are refused, since each row could be a load of its own.
    """
    keys, named = [series], settings.names_series or len(series.labels) > 1
    if settings.repeats == "keep":
        return rows
    if not settings.series_columns:
        columns = [key for key in rows.label_columns() if key.is_column]
        found = list(filter(names_sources, columns)) or [key for key in columns if len(pd.unique(key.codes)) > 1]
        keys = [crossed([key, series], len(rows.stack)) if named else key for key in found] or keys
    harmless = settings.combine == "mean" and settings.series_columns  # the mean of a reading's copies is that reading
    for key in keys:
        stray, joined = _copies(rows, key, settings.repeats == "drop")
        if joined.any() and not (harmless or settings.repeats):
            place = np.flatnonzero(joined)[rows.row[joined].argmin()]
            name = key.labels[key.codes[rows.row[place]]]
            raise rows.error(
                place,
                f"repeats a reading{f' of {name!r}' if name else ''}, as {joined.sum():,} rows do in all. A join with "
                'another table does that. Set demand.repeats = "drop" to count each reading once, or "keep" if every '
                "row is a load of its own.",
            )
        copies = joined | (stray & ((named and key is series) or names_sources(key)))
        rows.notice(copies, "left out {} that repeat a reading, as a copy does or the hour of a clock change")
        rows = rows.only(~copies)
    return rows


def _copies(rows: Readings, key: LabelColumn, however_few: bool) -> tuple[Bools, Bools]:
    """Two masks of the readings: the stray copies, and the copies that a join with another table made.

    A stray copy is one in a series that seldom has two rows at a time. A join shows as every value of a time coming a
    multiple of some number of times. That must hold nearly whenever the series has several rows. Unless `however_few`
    is set, it must also hold at nearly every time of some stretch.
    """
    stray, joined = np.zeros((2, len(rows.row)), dtype=bool)
    table = rows.frame(key.codes[rows.row]).drop(columns="row")[rows.value > 0]
    if not table.duplicated().any():
        return stray, joined
    equal, moment = (table.groupby(["series", "file", "time", *more])["value"] for more in (["value"], []))
    copies, rank, moments = equal.transform("size").to_numpy(), equal.cumcount().to_numpy(), moment.ngroup().to_numpy()
    times = moment.agg(["size", "max"]).reset_index()
    factors, (seldom, is_join) = np.zeros(len(times), np.int64), np.zeros((2, len(times)), dtype=bool)
    np.gcd.at(factors, moments, copies)
    doubtful = False
    for _, own in times[times["series"].isin(table["series"][rank > 0])].groupby("series"):
        several, hits = (own["size"] > 1).to_numpy(), factors[own.index] > 1
        seldom[own.index] = several.sum() - min((several & ~hits).sum(), _REPEATED_HOUR_STEPS) < STRAY_SHARE * len(own)
        evident = hits.sum() >= _LEAST_TIMES and own["max"][hits].nunique() >= _LEAST_VALUES
        doubtful |= evident and hits.sum() >= _NEARLY_ALL * several.sum() and not seldom[own.index[0]]
        steady = evident and hits.sum() >= _NEARLY_ALL * (np.ptp(np.flatnonzero(hits)) + 1)
        if hits.sum() >= _NEARLY_ALL * several.sum() and (however_few or (steady and hits.mean() >= STRAY_SHARE)):
            is_join[own.index], usual = True, np.bincount(factors[own.index][hits]).argmax()
            if (own["size"] > factors[own.index]).any():  # two values that are equal by chance double the factor
                factors[own.index[factors[own.index] % usual == 0]] = usual
    if doubtful and not is_join.any():
        rows.stack.first.note('some readings of a series and time are equal; demand.repeats = "drop" counts them once.')
    stray[table.index] = seldom[moments] & (rank > 0)
    joined[table.index] = is_join[moments] & (rank >= copies // factors[moments])
    return stray, joined
