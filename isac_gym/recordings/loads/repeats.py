"""Settles the readings of a series that share a step, so that each step gets one value and no load counts twice."""

import numpy as np
import pandas as pd

from isac_gym.reading.dates import DAY_S, HOUR_S
from isac_gym.recordings.gaps import in_long_runs
from isac_gym.recordings.loads.copies import STRAY_SHARE, without_copies
from isac_gym.recordings.loads.exports import without_superseded
from isac_gym.recordings.loads.readings import LabelColumn, Readings
from isac_gym.recordings.loads.steps import Steps
from isac_gym.recordings.loads.totals import totals_to_drop
from isac_gym.recordings.loads.undeclared import check_one_series
from isac_gym.recordings.settings import DemandSettings
from isac_gym.support.arrays import Array, Bools, Floats, Ints

_STRAY_RUN = 2  # steps in a row that may have two values by accident
_NIGHT_HOURS, _CHANGES_APART_S = (23, 0, 1, 2, 3), 120 * DAY_S  # when clocks change


def values_by_step(
    readings: Readings, series: LabelColumn, numbers: Ints, steps: Steps, settings: DemandSettings
) -> Floats:
    """The value of each series in each step, shape (steps, series), or NaN. `numbers` holds each reading's step.

    Readings that share a step are settled in this order. Where exports overlap, the later one counts. Copies count
    once. `demand.combine` merges the rows of one time. What then still shares a step is averaged, or refused if it
    looks like a second series.
    """
    shape = (len(steps.starts), len(series.labels))
    cells = numbers * shape[1] + series.codes[readings.row]
    sums, counts = summed(readings.value, cells, shape)
    if counts.max() <= 1:
        return sums
    settled = without_superseded(readings, series, settings)
    if settings.combine and settled.frame(series.codes[settled.row]).duplicated(["series", "time"]).any():
        settled = _merged(without_copies(settled, series, settings), series, steps, settings)
    if settled is not readings:
        cell_of = np.empty(len(readings.stack), np.int64)
        cell_of[readings.row] = cells
        readings, cells = settled, cell_of[settled.row]
        sums, counts = summed(readings.value, cells, shape)
    if counts.max() <= 1:
        return sums
    places = np.flatnonzero(~np.isnan(readings.value) & ((counts > 1).ravel()[cells] | (shape[1] == 1)))
    places = places[np.lexsort((readings.value[places], readings.time[places], cells[places]))]
    readings, cells = readings.only(places), cells[places]
    _check_rivals(readings, series, cells, counts, steps, settings)
    new = np.diff([cells, readings.time, readings.value], prepend=np.nan).any(axis=0)  # and no copy of the one before
    shared, distinct = summed(readings.value[new], cells[new], shape)
    return np.where(counts > 1, shared / np.maximum(distinct, 1), sums)


def summed(values: Floats, cells: Ints, shape: tuple[int, int]) -> tuple[Floats, Array]:
    """The sum and the count of the values in each cell of a table. `cells` holds each value's flat index.

    The sum is NaN in a cell without values.
    """
    if not (valued := ~np.isnan(values)).all():
        cells, values = cells[valued], values[valued]
    counts = np.bincount(cells, minlength=shape[0] * shape[1]).astype(np.int32).reshape(shape)
    sums = np.bincount(cells, values, shape[0] * shape[1]).astype(float, copy=False).reshape(shape)
    sums[counts == 0] = np.nan
    return sums, counts


def _merged(readings: Readings, series: LabelColumn, steps: Steps, settings: DemandSettings) -> Readings:
    """One reading for each series and time: the sum or the mean of its rows, without totals."""
    declared = settings.names_series
    for key in readings.label_columns(undeclared=True):
        moments, codes = pd.factorize(readings.time)[0], key.codes[readings.row]
        shape = (int(moments.max()) + 1, len(key.labels))
        if not (declared and key.title == series.title) and shape[0] * shape[1] <= max(20 * len(codes), 10**6):
            by_label, _ = summed(readings.value, moments * shape[1] + codes, shape)
            readings = readings.only(~np.isin(codes, totals_to_drop(readings, key, by_label, settings)))
    rows = readings.frame(series.codes[readings.row])
    merged = rows.groupby(["time", "series"], as_index=False).agg(
        row=("row", "first"), rows=("row", "size"), values=("value", "count"), total=("value", "sum")
    )
    found = Readings(readings.stack, merged["row"].to_numpy(), merged["time"].to_numpy(), merged["total"].to_numpy())
    values = merged["values"].to_numpy()
    measured = values > 0
    if settings.combine == "sum" and settings.blank == "unmeasured":  # no series is known to fill a blank row from
        measured = values == merged["rows"].to_numpy()
    shares = np.maximum(values, 1) if settings.combine == "mean" else 1 + _in_repeated_hour(merged, steps)
    if settings.combine == "sum":
        found.notice(shares > 1, "halved the sum at the time of {}, which occurs twice, as at a clock change")
        values = np.maximum(values // shares, values > 0)
    if values.max() > 1:
        fewest, most = values[values > 0].min(), values.max()
        notice = f"took the {settings.combine} of {f'{fewest:,} to ' if fewest < most else ''}{most:,} values for each"
        if declared:
            readings.stack.first.note(f"{notice} time and series.")
        else:
            uncounted = "Absent" if settings.blank else "Absent and blank"
            unequal = f" {uncounted} ones are not counted; demand.series would fill them instead."
            readings.stack.first.note(f"{notice} time.{unequal if fewest < most else ''}")
    return found._replace(value=np.where(measured, found.value / shares, np.nan))


def _in_repeated_hour(merged: pd.DataFrame, steps: Steps) -> Bools:
    """A mask of the merged rows that lie in an hour that clocks repeat, and so hold twice the load.

    Such an hour shows as most series having twice their usual number of rows, for an hour at night, and no more often
    than clocks change. If the number of rows varies anyway, as with a row for each user, no hour is marked.
    """
    sizes, times = merged["rows"].to_numpy(), merged["time"].to_numpy()
    usual = merged.groupby("series")["rows"].transform("median").to_numpy()
    doubled = (sizes >= 2 * usual) & _at_night(times, steps)
    doubled &= pd.Series(doubled).groupby(times).transform("mean").to_numpy() >= 0.5
    if not doubled.any() or ((sizes > usual) & ~doubled).mean() >= STRAY_SHARE:
        return np.zeros_like(doubled)
    twice = times[doubled]
    starts = np.flatnonzero(np.diff(twice, prepend=-np.inf) >= _CHANGES_APART_S)
    return np.asarray(doubled & (np.maximum.reduceat(twice, starts) - twice[starts] < HOUR_S).all())


def _at_night(instants: Floats, steps: Steps) -> Bools:
    return np.asarray(steps.in_seconds & np.isin(steps.clock.wall_times(instants) % DAY_S // HOUR_S, _NIGHT_HOURS))


def _check_rivals(
    readings: Readings, series: LabelColumn, cells: Ints, counts: Array, steps: Steps, settings: DemandSettings
) -> None:
    """Refuse differing values in one step of a series, unless they are strays or the hour that clocks repeat.

    The readings must be sorted by `cells`, their flat indices in the table. Where finer rows are to be averaged, only
    rows of the very same time conflict.
    """
    shares_step = np.diff(cells, prepend=-1) == 0
    finer = settings.step is not None or (settings.combine and not settings.sites and counts.shape[1] > 1)
    doubled = shares_step & (np.diff(readings.time, prepend=np.nan) == 0) if finer else shares_step
    rival = doubled & ~np.isclose(readings.value, np.roll(readings.value, 1), 1e-9, 0)
    rivals, lasting = np.zeros((2, *counts.shape), dtype=bool)
    rivals.ravel()[cells[rival]] = True
    night, hour_steps = _at_night(steps.times, steps), max(round(HOUR_S / steps.step), 1)
    for column in np.flatnonzero(rivals.any(axis=0)):
        measured = counts[:, column] > 0
        own = rivals[measured, column]
        if 2 * own.sum() < len(own):
            own &= ~night[measured] | in_long_runs(own, hour_steps)
        often = own.sum() > max(STRAY_SHARE * len(own), 1) or own[-_STRAY_RUN:].all()
        lasting[measured, column] = own if often else in_long_runs(own, _STRAY_RUN)
    crowded = rival & lasting.ravel()[cells]
    if counts.shape[1] == 1 and not (settings.sites and settings.names_series) and doubled.any():
        unexplained = rival & ~night[cells]
        check_one_series(readings, doubled, crowded, unexplained.sum() > 1, settings.combine is not None)
    elif crowded.any():
        name = series.labels[cells[crowded.argmax()] % counts.shape[1]]
        raise readings.error(
            crowded.argmax(),
            f"is in the same step as another row of {name!r} with another value, as are {crowded.sum():,} rows in all. "
            "Add the column that tells them apart to demand.series, merge those of one time with demand.combine = "
            f'"sum" or "mean", or keep some with demand.where. If it has rows more often than every '
            f"{steps.step_text}, set demand.step to average them.",
        )
    if finer:
        readings.notice(shares_step & ~doubled, f"averaged {{}} with others of the same step of {steps.step_text}")
    readings.notice(
        doubled, "averaged {} with another of the same series and step, as at a clock change or in a repeat"
    )
