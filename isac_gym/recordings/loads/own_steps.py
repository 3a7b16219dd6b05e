"""Compares the times at which each series reports with the table's steps."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from isac_gym.recordings.loads.polls import EARLY, JITTER, usual_gap
from isac_gym.recordings.loads.readings import LabelColumn, Readings
from isac_gym.recordings.loads.steps import Steps
from isac_gym.recordings.settings import DemandSettings
from isac_gym.support.arrays import Array, Bools, Floats
from isac_gym.support.text import some_of

_LEAST_GAPS, _REGULAR_SHARE = 8, 0.8  # a series reports regularly if it has so many gaps, and this share are alike
_OTHER_STEP = 1.1  # the least ratio of two steps. Jobs that sleep between runs differ by less, and 9 and 10 by more.
_TOLERATED_SHARE = 0.1  # of a combined load, that may come from a series with longer steps and be filled in
_STEPS_COMPARED = 7  # the steps next to a first or last step that show how far rows usually reach; a week of days
_LONG_GAP_QUANTILE = 0.9  # of the gaps within steps, so that a step of irregular rows seldom passes for unfinished


def times_by_series(times: Floats, codes: Array) -> Iterator[tuple[int, Floats]]:
    """Each series' code, and its distinct times in order."""
    for code, places in pd.Series(codes).groupby(codes).indices.items():
        yield int(code), np.unique(times[places])


def check_own_steps(
    readings: Readings, series: LabelColumn, steps: Steps, values: Floats, settings: DemandSettings
) -> None:
    """Refuse a series that is measured regularly, but at other steps than the table's.

    Where an absent row means no load, such a series may be right, and gets a notice.
    """
    first = readings.stack.first
    for column, own_step in _regular_steps(readings, series, steps, values):
        if _can_be_taken(own_step / steps.step, values, column, settings):
            continue
        fault = (
            f"{series.labels[column]!r} has a value every {replace(steps, step=own_step).step_text}, but a step is "
            f"{steps.step_text}."
        )
        if settings.absent != "zero":
            raise first.refusal(
                f"{fault} Set demand.step to the longer one, so that finer rows are averaged, or list it in "
                "demand.exclude."
            )
        first.note(f'{fault} If it has load between its rows, remove demand.absent = "zero", and set demand.step.')


def _can_be_taken(ratio: float, values: Floats, column: int, settings: DemandSettings) -> bool:
    """Whether a series whose own step is `ratio` times the table's can be put on the table's steps.

    Finer rows are averaged if `step` is set. In a combined load they are also if they divide a step evenly, and a small
    series is filled in if it reports every few whole steps.
    """
    if 1 / _OTHER_STEP <= ratio <= _OTHER_STEP or (ratio < 1 and settings.step):
        return True
    multiple = max(ratio, 1 / ratio)
    if settings.sites or round(multiple) < 2 or abs(multiple - round(multiple)) > EARLY:
        return False
    return ratio < 1 or bool(np.nanmean(values[:, column]) * len(values) <= _TOLERATED_SHARE * np.nansum(values))


def _regular_steps(
    readings: Readings, series: LabelColumn, steps: Steps, values: Floats
) -> Iterator[tuple[int, float]]:
    """Yield (column, own step) for each series that reports regularly. A series with one row per step is skipped."""
    valued = ~np.isnan(readings.value)
    readings = readings if valued.all() else readings.only(valued)
    codes, wall_times = series.codes[readings.row], steps.clock.wall_times(readings.time)
    spans = pd.Series(wall_times).groupby(codes).agg(["min", "max", "size"]).reindex(range(len(series.labels)))
    rows_per_step = ((spans["size"] - 1) * steps.step / (spans["max"] - spans["min"])).to_numpy()
    chosen = (np.abs(rows_per_step - 1) > EARLY)[codes]
    for column, times in times_by_series(wall_times[chosen], codes[chosen]):
        in_steps = np.diff(np.flatnonzero(~np.isnan(values[:, column])))
        if len(in_steps) < _LEAST_GAPS:
            continue
        gaps = np.diff(times)
        alike = np.abs(gaps / usual_gap(gaps) - 1) <= JITTER
        if np.median(in_steps) > 1 and np.mean(in_steps == np.median(in_steps)) >= _REGULAR_SHARE:
            yield column, steps.step * float(np.median(in_steps))  # however late its rows come within their steps
        elif len(series.labels) > 1 and alike.mean() >= _REGULAR_SHARE:
            yield column, float(np.median(gaps))


def partial_steps(readings: Readings, series: LabelColumn, steps: Steps, settings: DemandSettings) -> Bools:
    """A mask, of shape (steps, series), of each series' first and last step if its rows cover only a part of it.

    Such a step is misleading, as the mean of a morning is not that of its day. Where an absent row means no load, all
    series are taken to begin and end together.
    """
    readings = readings.only(~np.isnan(readings.value))
    together = settings.absent == "zero"
    codes = np.zeros(len(readings.row), np.int32) if together else series.codes[readings.row]
    partial = np.zeros((len(steps.starts), len(series.labels)), dtype=bool)
    for column, times in times_by_series(steps.clock.wall_times(readings.time), codes):
        gap = min(usual_gap(np.diff(times)), steps.step)
        numbers = np.floor((times + EARLY * gap - steps.starts[0]) / steps.step).astype(np.int64)
        numbers = numbers.clip(0, len(partial) - 1)
        since_start = times - steps.starts[numbers]
        columns = slice(None) if together else column
        partial[numbers[-1], columns] |= _stops_early(numbers, since_start, steps.step)
        partial[numbers[0], columns] |= _stops_early(-numbers[::-1], steps.step - gap - since_start[::-1], steps.step)
    if partial.any():
        starts = some_of(str(steps.start_of(step)) for step in np.flatnonzero(partial.any(axis=1)).tolist()[::-1])
        whose = f" of {some_of(series.labels[partial.any(axis=0)])}" if len(series.labels) > 1 else ""
        readings.stack.first.note(
            f"left out the step(s){whose} from {starts} as unfinished, since the rows cover only a part of "
            f"{steps.step_text}."
        )
    return partial


def _stops_early(numbers: Array, since_start: Floats, step: float) -> bool:
    """Whether a series' last step has room for a further row, and the steps before it usually have one.

    Args:
        numbers, since_start: each row's step, in order, and its time within that step.
    """
    ends = np.flatnonzero(np.diff(numbers, append=numbers[-1] + 1))[-_STEPS_COMPARED - 1 :]
    gaps = np.diff(since_start[ends[0] :])[np.diff(numbers[ends[0] :]) == 0]
    if len(ends) < 2 or not len(gaps):
        return False
    last, usual_last = since_start[-1], np.median(since_start[ends[:-1]])
    has_room = last + (1 + JITTER) * np.quantile(gaps, _LONG_GAP_QUANTILE) < step
    return bool(has_room and last < usual_last - usual_gap(gaps) / 2)
