"""Finds readings that a join with another table has repeated, which a sum would count several times."""

import numpy as np
import pandas as pd

from isac_gym.recordings.loads.readings import LabelColumn, Readings, crossed
from isac_gym.recordings.loads.undeclared import names_sources
from isac_gym.recordings.settings import DemandSettings
from isac_gym.support.arrays import Array, Bools

_LEAST_TIMES, _LEAST_VALUES = 8, 3
_NEARLY_ALL = 0.9


def without_join_copies(rows: Readings, series: LabelColumn, settings: DemandSettings) -> Readings:
    """The rows, with repeated readings once if `repeats` asks for that. They are refused if it does not say."""
    if settings.repeats == "keep":
        return rows
    keys = [series]
    if not settings.series_columns:
        columns = [key for key in rows.label_columns() if key.is_column]
        keys = list(filter(names_sources, columns)) or [key for key in columns if len(pd.unique(key.codes)) > 1] or keys
        if settings.column_per_series and keys[0] is not series:
            keys = [crossed([key, series], len(rows.stack)) for key in keys]
    for key in keys:
        extra, throughout = _repeated(rows, key.codes[rows.row], settings.repeats == "drop")
        if not extra.any():
            continue
        if settings.repeats == "drop":
            rows.notice(extra, "left out {} that repeat a reading of the same series and time")
            rows = rows.only(~extra)
        elif settings.combine == "mean" and settings.series_columns:
            continue  # the mean of a reading and its copies is that reading
        elif throughout.any():
            place = np.flatnonzero(throughout)[rows.row[throughout].argmin()]
            name = key.labels[key.codes[rows.row[place]]]
            raise rows.error(
                place,
                f"repeats a reading{f' of {name!r}' * bool(name)}, as {throughout.sum():,} rows do in all. A join with "
                'another table does that. Set demand.repeats = "drop" to count each reading once, or "keep" if every '
                "row is a load of its own.",
            )
        else:
            rows.notice(
                extra, 'counted {} that equal another of their series and time; demand.repeats = "drop" would not'
            )
    return rows


def _repeated(rows: Readings, codes: Array, however_few: bool) -> tuple[Bools, Bools]:
    """The rows that are copies, and those of them whose series has copies at nearly every time of some stretch.

    A series has copies if, nearly whenever it has several rows, each of their values comes the same number of times.
    """
    extra, throughout = np.zeros((2, len(codes)), dtype=bool)
    places = np.flatnonzero(rows.value > 0)
    table = rows.frame(codes).iloc[places].drop(columns="row")
    if not table.duplicated().any():
        return extra, throughout
    equal, moment = (table.groupby(["series", "file", "time", *more]) for more in (["value"], []))
    copies, moments = equal["value"].transform("size").to_numpy(), moment.ngroup().to_numpy()
    factors = np.zeros(moments.max() + 1, np.int64)
    np.gcd.at(factors, moments, copies)
    times = moment["value"].agg(["size", "max"]).reset_index().assign(factor=factors)
    flags = np.zeros((2, len(times)), dtype=bool)
    for _, own in times[times["series"].isin(times["series"][factors > 1])].groupby("series"):
        hits = np.flatnonzero(own["factor"] > 1)
        if len(hits) < _NEARLY_ALL * (own["size"] > 1).sum():
            continue
        usual = own["factor"].iloc[hits].mode().iloc[0]
        if (own["size"] > own["factor"]).any():  # two values that are equal by chance double the factor
            factors[own.index[own["factor"] % usual == 0]] = usual
        evident = len(hits) >= _LEAST_TIMES and own["max"].iloc[hits].nunique() >= _LEAST_VALUES
        steady = len(hits) >= _NEARLY_ALL * (hits[-1] - hits[0] + 1)
        often = len(hits) >= 0.05 * len(own)  # `repeats` sees to rarer ones, as strays
        flags[:, own.index] = [[however_few or (evident and often)], [evident and often and steady]]
    copy = equal.cumcount().to_numpy() >= copies // factors[moments]
    extra[places], throughout[places] = flags[:, moments] & copy
    return extra, throughout
