"""Reads a load history into a table with a column for each site, in which gaps stay gaps."""

from dataclasses import dataclass, field
from datetime import date, datetime, time, timedelta
from functools import lru_cache
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from isac_gym.reading.paths import FRAME_NAME
from isac_gym.reading.times import Zone, describe_time, parse_moment
from isac_gym.recordings import steps
from isac_gym.recordings.combining import merge_shared_times
from isac_gym.recordings.datasets import AUCKLAND_CREDIT
from isac_gym.recordings.load_history import LoadHistory, combined_history, described
from isac_gym.recordings.load_rows import LabelColumn, LoadRows, read_load_rows
from isac_gym.recordings.series import read_series
from isac_gym.recordings.settings import DemandSettings
from isac_gym.recordings.several_series import check_doubled, notice_labels_read_as_one
from isac_gym.recordings.site_steps import shared_steps, site_values, with_absent_as_zero
from isac_gym.recordings.totals import totals_to_drop
from isac_gym.support.arrays import Floats
from isac_gym.support.errors import InputError, suggest
from isac_gym.support.text import label, some_of

_EXACTNESS = 1e-6  # of a step


@dataclass(frozen=True, eq=False)
class LoadTable:
    """The load of each site at each step of one regular clock, from the file's first row to its last.

    Attributes:
        names: each site's label as the file spells it, in file order.
        values: (steps, sites), in the file's units. NaN where unmeasured.
        times: when each step starts: seconds since 1970 if `in_seconds`, and otherwise the file's numbers.
        step: a step's length, in the same unit.
        zone: the file's UTC offsets, if its times have any. `times` are then in UTC.
        combined: without `sites`, the one series as `read_load_history` gives it.
    """

    names: tuple[str, ...]
    values: Floats
    times: Floats
    step: float
    in_seconds: bool
    notices: list[str]
    summary: dict[str, Any]
    zone: Zone | None = None
    date_order: str | None = None
    combined: LoadHistory | None = field(default=None, repr=False)

    def start_of(self, step: int) -> pd.Timestamp | int | float:
        """When a step starts, on the file's own clock. It may lie beyond the last, or before the first if negative."""
        nearest = min(max(step, 0), len(self.times) - 1)
        moment = float(self.times[nearest] + (step - nearest) * self.step)
        if not self.in_seconds:
            return int(moment) if moment.is_integer() else float(f"{moment:.15g}")
        stamp = pd.Timestamp(round(moment * 1e6), unit="us")
        return self.zone.local(stamp) if self.zone else stamp

    def step_at(self, when: str | date | float, end_of_day: bool = False) -> int:
        """The step that holds a time. It is negative before the first, and `len(times)` or more after the last.

        A time without an offset is on the file's clock. A date is its first moment, or with `end_of_day` its last.
        """
        moment, whole_day = self._moment(when, end_of_day)
        moment += _EXACTNESS * self.step * (-1 if whole_day and end_of_day else 1)
        nearest = max(int(np.searchsorted(self.times, moment, side="right")) - 1, 0)
        if moment >= self.times[0] and nearest < len(self.times) - 1:
            return nearest
        return nearest + int((moment - self.times[nearest]) // self.step)

    def index(self, site: str | int) -> int:
        """A site's column, from its name or its index."""
        if not isinstance(site, str):
            return range(len(self.names))[site]
        if site in self.names:
            return self.names.index(site)
        if len(alike := [place for place, name in enumerate(self.names) if label(name) == label(site)]) != 1:
            raise InputError(f"There is no site {site!r}. {suggest(site, self.names)}")
        return alike[0]

    def recorded(self, steps: slice) -> Floats:
        """A copy of these rows of `values`, with NaN also where one of the series behind a value was filled in."""
        values = self.values[steps].astype(np.float64, order="C")
        if self.combined and self.combined.complete is not None:
            values[np.isin(self.times[steps], self.combined.times[~self.combined.complete])] = np.nan
        return values

    def history(self, site: str | int = 0) -> LoadHistory:
        """One site's load, by name or index, from its first measured step to its last and with gaps interpolated."""
        column = self.index(site)
        if self.combined:
            return self.combined
        if not len(known := np.flatnonzero(~np.isnan(self.values[:, column]))):
            raise InputError(f"The site {self.names[column]!r} has no measured value.")
        every = np.arange(known[0], known[-1] + 1)
        values, measured = np.interp(every, known, self.values[known, column]), ~np.isnan(self.values[every, column])
        resampled = steps.ResampledLoad(self.step, self.times[every], values, measured, measured)
        about = {"files": self.summary["files"], "site": self.names[column]}
        return described(resampled, self.in_seconds, list(self.notices), about)

    def _moment(self, when: str | date | float, end_of_day: bool) -> tuple[float, bool]:
        """A time in the unit of `times`, and whether it was a date alone."""
        example = f"such as {self.start_of(len(self.times) - 1)}"
        if not self.in_seconds:
            number = pd.to_numeric(when, errors="coerce") if isinstance(when, str | Real) else np.nan
            if isinstance(when, bool) or not abs(number) < 1e30:
                raise InputError(f"The load history's times are numbers, {example}, and {when!r} is not one.")
            return float(number), False
        parsed = when if isinstance(when, date) else parse_moment(str(when), self.date_order)
        if parsed is None or parsed is pd.NaT:
            raise InputError(f"{when!r} is not a date or a time. Write it with the year first, {example}.")
        if whole_day := not isinstance(parsed, datetime):
            parsed = datetime.combine(parsed, time()) + timedelta(days=end_of_day and parsed < date.max)
        stamp = pd.Timestamp(parsed)
        if stamp.tzinfo and not self.zone:
            raise InputError(f"{when!s} has a UTC offset, but the load history's times have none. Leave it out.")
        return (self.zone.seconds(stamp) if self.zone and not stamp.tzinfo else stamp.timestamp()), whole_day


def read_load_table(settings: DemandSettings) -> LoadTable:
    """The sites of a load history, or without `sites` its one combined series."""
    if settings.dataset:  # it never changes, so scenarios that read it alike share a table
        return _shared_table(settings.replace(evaluate_between=None, drift_begins=(), devices_per_unit=None))
    return _read_table(settings)


def _read_table(settings: DemandSettings) -> LoadTable:
    rows = read_load_rows(settings)
    return _sites(rows, settings) if settings.sites else _one_column(rows, settings)


@lru_cache(maxsize=4)
def _shared_table(settings: DemandSettings) -> LoadTable:
    table, name = _read_table(settings), f"the data set {settings.dataset}"
    table.notices[:] = [notice.replace(FRAME_NAME, name) for notice in table.notices]
    table.summary["files"] = [{"file": name, "source": AUCKLAND_CREDIT}]
    return table


def _one_column(rows: LoadRows, settings: DemandSettings) -> LoadTable:
    load, step = combined_history(rows, settings)
    blank_s = (load.times[0] - rows.time.min(), rows.time.max() - load.times[-1])
    before, after = (max(int(length / step + steps.JITTER), 0) for length in blank_s)
    steps.check_length(rows, before + len(load.times) + after)
    times = np.concatenate(
        [load.times[0] + step * np.arange(-before, 0), load.times, load.times[-1] + step * np.arange(1, after + 1)]
    )
    values = np.pad(np.where(load.measured, load.values, np.nan), (before, after), constant_values=np.nan)[:, None]
    names, zone = (rows.value_name(),), rows.zone()
    return LoadTable(
        names, values, times, step, load.in_seconds, load.notices, load.summary, zone, settings.date_order, load
    )


def _sites(rows: LoadRows, settings: DemandSettings) -> LoadTable:
    stack, zone = rows.stack, rows.zone()
    rows, sites = read_series(rows, settings)
    rows, sites = _named_sites(rows, sites, settings)
    if settings.combine:
        rows = merge_shared_times(rows, sites, settings)
    if settings.absent == "zero":
        rows = with_absent_as_zero(rows, sites.codes)
    clock = shared_steps(rows, sites.codes[rows.row])
    if not settings.names_series and len(sites.labels) == 1:
        check_doubled(rows, clock.of_rows, settings.combine is not None)
        notice_labels_read_as_one(rows)
    values, names = site_values(rows, sites, clock), sites.labels
    if totals := totals_to_drop(rows, sites, values, settings):
        values, names = np.delete(values, totals, axis=1), names.delete(totals)
    unmeasured = np.isnan(values)
    if unmeasured.any():
        first = describe_time(clock.times[unmeasured.any(axis=1).argmax()], stack.in_seconds)
        stack.first.note(
            f"{unmeasured.sum():,} of {values.size:,} values are blank or have no row, and count as unmeasured: at "
            f"{some_of(names[unmeasured.any(axis=0)])} (first at {first})."
        )
    summary = {
        "files": stack.about(),
        "sites": len(names),
        "step": steps.describe_step(clock.step, stack.in_seconds),
        "steps": len(values),
        "values_unmeasured": int(unmeasured.sum()),
        "mean_value": float(np.nansum(values) / max(values.size - unmeasured.sum(), 1)),
    }
    return LoadTable(
        tuple(names), values, clock.times, clock.step, stack.in_seconds, stack.notices(), summary, zone,
        settings.date_order,
    )  # fmt: skip


def _named_sites(rows: LoadRows, series: LabelColumn, settings: DemandSettings) -> tuple[LoadRows, LabelColumn]:
    """The rows that belong to a site, and the sites numbered from 0. Files that run side by side are a site each."""
    if not settings.names_series:
        files = rows.files()
        spans = pd.Series(rows.time).groupby(files.codes[rows.row]).agg(["min", "max"])
        if (spans["max"] - spans["min"]).sum() > 1.25 * np.ptp(rows.time):
            series = files._replace(labels=rows.file_names())
            rows.stack.first.note(f"took each of {len(spans):,} files as a site, since they cover the same times.")
        elif len(series.labels) == 1:
            series = series._replace(labels=pd.Index([rows.value_name()]))
    elif (nameless := np.asarray(series.labels == "")).any() and not nameless.all():
        rows.notice(nameless := nameless[series.codes[rows.row]], "left out {} without a site's name")
        rows = rows.only(~nameless)
    used = np.bincount(series.codes[rows.row], minlength=len(series.labels)) > 0
    codes = series.codes if used.all() else (np.cumsum(used, dtype=np.int32) - 1)[series.codes]
    return rows, LabelColumn(series.title, codes, series.labels[used])
