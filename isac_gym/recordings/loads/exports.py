"""Tells files that are exports of the same readings from files that each hold a load of their own."""

import numpy as np
import pandas as pd

from isac_gym.recordings.loads.readings import LabelColumn, Readings
from isac_gym.recordings.settings import DemandSettings
from isac_gym.support.arrays import Array

_SEAM_TIMES = 3  # two exports may differ at this many times, since the last rows of one were unfinished
_REVISION = 0.05  # a named series' value may change by this share between exports, and still count as agreeing


def file_spans(readings: Readings) -> pd.DataFrame:
    """The `min` and `max` time of each file that has readings, indexed by file number and sorted by `max`."""
    spans = pd.Series(readings.time).groupby(readings.files().codes[readings.row]).agg(["min", "max"])
    return spans.sort_values("max", kind="stable")


def _rows(readings: Readings, series: Array) -> pd.DataFrame:
    """The readings, with their files numbered in the order in which they end."""
    rows, order = readings.frame(series).dropna(), file_spans(readings).index
    return rows.assign(file=order.get_indexer(rows["file"]))


def are_exports(readings: Readings, series: Array, settings: DemandSettings) -> bool:
    """Whether the files are exports of the same readings, and not loads of their own.

    They are if they mostly agree where they overlap, or if they overlap only where one ends and the next begins.
    """
    sums = _rows(readings, series).groupby(["series", "time", "file"], as_index=False)["value"].sum()
    series, time, file, value = (sums[name].to_numpy() for name in ("series", "time", "file", "value"))
    shared = np.append((np.diff(series) == 0) & (np.diff(time) == 0), False)[: len(time)]  # with the next, a later file
    later, overlaps = np.where(shared, np.roll(value, -1), np.nan), shared
    if not settings.names_series:  # two cells' files may overlap without sharing a time
        later_starts = np.minimum.accumulate(file_spans(readings)["min"].to_numpy()[::-1])[::-1]
        overlaps = time >= np.append(later_starts[1:], np.inf)[file]
    busy = overlaps & ((value > 0) | (later > 0))
    clashes = np.bincount(file, busy & ~np.isclose(value, later, _REVISION if settings.names_series else 1e-9, 0))
    if not (differs := 2 * clashes > np.bincount(file, busy)).any():
        return True
    paired = shared | np.roll(shared, 1)
    if not (2 * np.bincount(file, paired) > np.bincount(file)).any():
        return settings.names_series or bool(clashes[differs].max() <= _SEAM_TIMES)
    if not settings.names_series or paired[np.isin(series, series[paired])].mean() >= 0.9:
        return False
    if settings.repeats is None:
        raise readings.stack.first.refusal(
            f"the files give other values for {shared.sum():,} readings of the same series and time. Set "
            'demand.repeats = "drop" if the file that ends later corrects them, or "keep" if each is a load of its own.'
        )
    return settings.repeats == "drop"


def without_superseded(readings: Readings, series: LabelColumn, settings: DemandSettings) -> Readings:
    """The readings without the superseded ones. Of exports that share a series and time, the last to end wins."""
    codes = series.codes[readings.row]
    if len(readings.stack.tables) == 1 or not are_exports(readings, codes, settings):
        return readings
    rows = _rows(readings, codes)
    moment = rows.groupby(["series", "time"])["file"]
    usual = rows.groupby(["series", "time", "file"]).size().groupby("series").median()
    split_up = moment.transform("size") <= rows["series"].map(usual)  # one time's rows, over the end of a file
    old = (rows["file"] < moment.transform("max")) & ~split_up
    if settings.repeats == "keep" and 2 * old.sum() >= len(rows):
        return readings
    same = rows.groupby(["series", "time", "value"])["file"].transform("max") == moment.transform("max")
    readings.notice(rows.index[old & same].to_numpy(), "left out {} that a later export has too")
    readings.notice(rows.index[old & ~same].to_numpy(), "replaced {} by a later export's other value for that time")
    return readings.only(~np.isin(np.arange(len(codes)), rows.index[old]))
