"""Reads a load history into one value per step of its clock."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from isac_gym.reading.times import describe_time
from isac_gym.recordings import steps
from isac_gym.recordings.combining import merge_shared_times, without_totals
from isac_gym.recordings.gaps import runs
from isac_gym.recordings.load_rows import LoadRows, read_load_rows
from isac_gym.recordings.series import read_series
from isac_gym.recordings.settings import DemandSettings
from isac_gym.recordings.several_series import notice_labels_read_as_one
from isac_gym.recordings.site_steps import with_absent_as_zero
from isac_gym.support.arrays import Bools, Floats
from isac_gym.support.errors import InputError
from isac_gym.support.text import some_of


class LoadHistory(NamedTuple):
    """The load at each step of a regular clock. `measured` is false where the value was interpolated.

    `complete`, for several series combined, is false where any of them was.
    """

    values: Floats
    measured: Bools
    notices: list[str]
    summary: dict[str, Any]
    times: Floats
    in_seconds: bool
    complete: Bools | None = None

    def longest(self, flags: Bools) -> str:
        """The longest run of flagged steps, as text for a message."""
        starts, lengths = runs(flags)
        first, length = int(starts[lengths.argmax()]), int(lengths.max())
        start, end = (describe_time(self.times[step], self.in_seconds) for step in (first, first + length - 1))
        return f"{length:,} steps, from {start} to {end}" if length > 1 else f"1 step, at {start}"


def read_load_history(settings: DemandSettings) -> LoadHistory:
    """The file's one series, or its several combined. For sites, see `read_load_table`."""
    return combined_history(read_load_rows(settings), settings)[0]


def combined_history(rows: LoadRows, settings: DemandSettings) -> tuple[LoadHistory, float]:
    """The rows as one series, and its step."""
    stack, (rows, series) = rows.stack, read_series(rows, settings)
    count = len(pd.unique(series.codes[rows.row]))
    if count > 1 and not settings.combine:
        raise InputError(
            f"{stack.first.name} holds several series: {some_of(series.labels)}. Set demand.combine to "
            '"sum" or "mean", set demand.sites = true for a site each, or keep one with demand.where or demand.value.'
        )
    if not (rows.value > 0).any():
        raise stack.first.refusal("no value is above 0. Check demand.value.")
    if settings.combine:
        rows = merge_shared_times(rows, series, settings)
    if count > 1:
        rows = without_totals(rows, series, steps.rough_steps(rows, series.codes), settings)
        count = len(pd.unique(series.codes[rows.row]))
    else:
        rows.notice(rows.value == 0, "kept {} with the value 0, as windows without devices")
    if settings.absent == "zero":
        rows = with_absent_as_zero(rows, series.codes)
    if settings.combine and count > 1:
        resampled = steps.several_series(rows, series.codes, settings.combine, settings.train_until is not None)
    else:
        resampled = steps.one_series(rows, settings.combine is not None)
        if settings.series is None and not settings.combine:
            notice_labels_read_as_one(rows)
    about = {"files": stack.about(), **({"series": count} if count > 1 else {})}
    return described(resampled, stack.in_seconds, stack.notices(), about), resampled.step


def described(load: steps.ResampledLoad, in_seconds: bool, notices: list[str], about: dict[str, Any]) -> LoadHistory:
    """Resampled load as a history, whose summary starts with `about`."""
    summary = about | {
        "step": steps.describe_step(load.step, in_seconds),
        "steps": len(load.values),
        "steps_interpolated": int(np.count_nonzero(~load.complete)),
        "mean_value": float(load.values.mean()),
    }
    history = LoadHistory(load.values, load.measured, notices, summary, load.times, in_seconds, load.complete)
    if not load.measured.all():
        summary["longest_gap"] = history.longest(~load.measured)
    return history
