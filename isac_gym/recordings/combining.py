"""Merges the rows of a load history that share a time, as `combine` asks."""

import numpy as np
import pandas as pd

from isac_gym.reading.dates import DAY_S, HOUR_S
from isac_gym.recordings.load_rows import LabelColumn, LoadRows
from isac_gym.recordings.repeats import without_repeats
from isac_gym.recordings.settings import DemandSettings
from isac_gym.recordings.several_series import is_clock_change
from isac_gym.recordings.site_steps import side_by_side
from isac_gym.recordings.totals import totals_to_drop
from isac_gym.support.arrays import Array, Bools, Ints

_NIGHT_HOURS = (23, 0, 1, 2, 3)


def merge_shared_times(rows: LoadRows, key: LabelColumn, settings: DemandSettings) -> LoadRows:
    """One row for each series and time, in order of time. Totals among the merged rows and repeats are seen to."""
    series, combine, declared = key.codes, settings.combine, settings.names_series
    moments = pd.factorize(rows.time, sort=True)[0]
    cells = moments * len(key.labels) + series[rows.row]
    order = np.argsort(cells, kind="stable")
    if np.diff(cells[order]).all():
        return rows.only(order)
    del moments, cells, order
    rows = without_repeats(rows, key, settings)
    for other in rows.label_columns(undeclared=True):
        if not (declared and other.title == key.title):
            rows = without_totals(rows, other, pd.factorize(rows.time)[0], settings)
    rows = rows.only(~_overlaps(rows, series))
    table = pd.DataFrame({"time": rows.time, "series": series[rows.row], "value": rows.value, "row": rows.row})
    merged = table.groupby(["time", "series"], as_index=False).agg(
        row=("row", "first"),
        rows=("row", "size"),
        values=("value", "count"),
        total=("value", "sum"),
        most=("value", "max"),
    )
    values = merged["values"].to_numpy()
    total = np.where(values > 0, merged["total"].to_numpy(), np.nan)
    found = LoadRows(rows.stack, merged["row"].to_numpy(), merged["time"].to_numpy(), total)
    if combine == "mean":
        found = found._replace(value=total / np.maximum(values, 1))
    elif (twice := _counted_twice(found, merged, declared and settings.repeats != "keep")).any():
        found.notice(twice, "halved the sum at the time of {}, which occurs twice, as at a clock change or in a repeat")
        found = found._replace(value=total / (1 + twice))
        values = np.maximum(values // (1 + twice), values > 0)
    if values.max() > 1:
        fewest, most = values[values > 0].min(), values.max()
        count, varies = f"{most:,}" if fewest == most else f"{fewest:,} to {most:,}", fewest < most and not declared
        rows.stack.first.note(
            f"took the {combine} of {count} values for each time{' and series' * declared}."
            + " Absent and blank ones are not counted; demand.series would fill them instead." * bool(varies)
        )
    return found


def without_totals(rows: LoadRows, key: LabelColumn, steps: Ints, settings: DemandSettings) -> LoadRows:
    """The rows, less those whose label in `key` is a total of other labels. `steps` numbers each row's time."""
    shape = (int(steps.max()) + 1, len(key.labels))
    if shape[0] * shape[1] > max(20 * len(steps), 10**6):  # a counter or the like
        return rows
    codes = key.codes[rows.row]
    totals = totals_to_drop(rows, key, side_by_side(rows, steps * shape[1] + codes, shape)[0], settings)
    return rows.only(~np.isin(codes, totals)) if totals else rows


def _overlaps(rows: LoadRows, series: Array) -> Bools:
    """The rows at the seam of two exports that repeat an earlier file's. Files that run side by side have none."""
    repeated, file = np.zeros(len(rows.row), dtype=bool), rows.files().codes[rows.row]
    if len(rows.stack.tables) == 1:
        return repeated
    table = pd.DataFrame({"file": file, "time": rows.time, "series": series[rows.row], "value": rows.value})
    shared = (table.groupby(["series", "time"])["file"].transform("min") < file).to_numpy()
    equal = (table.groupby(["series", "time", "value"], dropna=False)["file"].transform("min") < file).to_numpy()
    sizes, shares, repeats = (np.bincount(file, weights) for weights in (None, shared, equal))
    brief = 2 * shares <= sizes
    repeated = equal & (brief & (repeats == shares))[file]
    rows.notice(repeated, "left out {} that an earlier file has too")
    rows.notice(shared & (brief & (repeats < shares))[file], "merged {} with an earlier file's rows of the same time")
    return repeated


def _counted_twice(rows: LoadRows, merged: pd.DataFrame, declared: bool) -> Bools:
    """The times with just twice their series' usual rows, if a clock change or repeated rows explain all excess."""
    sizes, usual = merged["rows"].to_numpy(), merged.groupby("series")["rows"].transform("median").to_numpy()
    over: Bools = sizes > usual
    if not over.any() or (sizes != 2 * usual)[over].any():
        return np.zeros_like(over)
    repeats = declared and over.mean() < 0.05 and (merged["total"] == 2 * merged["most"])[over].all()
    widely = 2 * merged["series"][over].nunique() > merged["series"].nunique()
    at_night = rows.stack.in_seconds and np.isin(rows.time[over] % DAY_S // HOUR_S, _NIGHT_HOURS).all()
    return over & bool(
        (repeats and (usual[over] == 1).all()) or (widely and at_night and is_clock_change(rows.time[over]))
    )
