"""Reads a load history into one value per step of its clock."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from isac_gym.reading.times import describe_time
from isac_gym.recordings import steps
from isac_gym.recordings.combining import merge_shared_times
from isac_gym.recordings.gaps import runs
from isac_gym.recordings.load_rows import BLOCKS, FILES, LoadRows, read_load_rows, series_roles
from isac_gym.recordings.settings import DemandSettings
from isac_gym.recordings.several_series import (
    interleaved_series_error,
    interleaved_series_key,
    notice_labels_read_as_one,
)
from isac_gym.support.arrays import Array, Bools, Floats
from isac_gym.support.errors import InputError


class LoadHistory(NamedTuple):
    """The load at each step of a regular clock. `measured` is false where the value was interpolated."""

    values: Floats
    measured: Bools
    notices: list[str]
    summary: dict[str, Any]
    times: Floats
    in_seconds: bool

    def longest(self, flags: Bools) -> str:
        """The longest run of flagged steps, as text for a message."""
        starts, lengths = runs(flags)
        first, length = int(starts[lengths.argmax()]), int(lengths.max())
        start, end = (describe_time(self.times[step], self.in_seconds) for step in (first, first + length - 1))
        return f"{length:,} steps, from {start} to {end}" if length > 1 else f"1 step, at {start}"


def read_load_history(settings: DemandSettings) -> LoadHistory:
    rows = read_load_rows(settings)
    stack, series = rows.stack, _series(rows, settings)
    count = len(pd.unique(series))
    if settings.combine:
        rows = merge_shared_times(rows, series, settings.combine, bool(settings.series))
    elif count > 1:
        raise InputError(
            f"{stack.first.name} holds several series, {count:,} by demand.series. Set demand.combine to "
            '"sum" or "mean", or keep one with demand.where.'
        )
    if settings.combine and count > 1:
        resampled = steps.several_series(rows, series, settings.combine)
    else:
        rows.notice(rows.value == 0, "kept {} with the value 0, as windows without devices")
        resampled = steps.one_series(rows, settings.combine is not None)
        if settings.series is None and not settings.combine:
            notice_labels_read_as_one(rows)
    summary = {
        "files": stack.about(),
        **({"series": count} if count > 1 else {}),
        "step": f"{resampled.step:g} s" if stack.in_seconds else resampled.step,
        "steps": len(resampled.values),
        "steps_interpolated": int(np.count_nonzero(~resampled.complete)),
        "mean_value": float(resampled.values.mean()),
    }
    load = LoadHistory(
        resampled.values, resampled.measured, stack.notices(), summary, resampled.times, stack.in_seconds
    )
    if not load.measured.all():
        summary["longest_gap"] = load.longest(~load.measured)
    return load


def _series(rows: LoadRows, settings: DemandSettings) -> Array:
    """Numbers each row of the stack by its series. Refuses series on their own clocks that were not declared."""
    series = np.zeros(len(rows.stack), np.int64)
    for role in series_roles(settings):
        key = rows.key([role] * len(rows.stack.tables))
        series = pd.factorize(series * len(key.labels) + key.codes)[0]
    if settings.series != () and not series.any() and (found := interleaved_series_key(rows)):
        if found.title not in (FILES, BLOCKS) or not settings.combine:
            raise interleaved_series_error(rows, found)
        return found.codes
    return series
