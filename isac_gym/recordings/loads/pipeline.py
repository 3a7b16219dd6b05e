"""The one path from a load history's files to its table.

The stages are these modules, in order:

1. `readings` reads the files, in any layout, as values with times and labels.
2. `wall_clock` finds the time zone, and `series` says which series each reading belongs to.
3. `steps` puts the readings on regular steps, and `repeats` settles those that share a step.
4. `table` holds the result, in which gaps stay NaN. A single series is a table with one site.
5. `combining` sums or averages several series, if the settings ask for it.

For `plan`, `step_to_plan` cuts the readings and the table just before the step to plan.
"""

from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from isac_gym.reading.paths import FRAME_NAME
from isac_gym.recordings.gaps import runs
from isac_gym.recordings.loads.blanks import check_no_series_sleeps, notice_blanks, with_blanks_as_set
from isac_gym.recordings.loads.combining import combined
from isac_gym.recordings.loads.datasets import AUCKLAND_CREDIT
from isac_gym.recordings.loads.own_steps import check_own_steps, partial_steps
from isac_gym.recordings.loads.readings import LabelColumn, Readings, read_readings
from isac_gym.recordings.loads.repeats import summed, values_by_step
from isac_gym.recordings.loads.series import find_series
from isac_gym.recordings.loads.splits import instant_in, training_steps
from isac_gym.recordings.loads.step_to_plan import next_step_if_repeated, readings_before, up_to_step_to_plan
from isac_gym.recordings.loads.steps import Steps, put_on_clock
from isac_gym.recordings.loads.table import LoadTable
from isac_gym.recordings.loads.totals import totals_to_drop
from isac_gym.recordings.loads.wall_clock import WallClock, find_wall_clock
from isac_gym.recordings.settings import DemandSettings, seconds_in
from isac_gym.support import limits
from isac_gym.support.arrays import Bools, Floats, Ints
from isac_gym.support.errors import InputError
from isac_gym.support.text import some_of


def read_load_table(settings: DemandSettings, planning: bool = False, at: Any = None) -> LoadTable:
    """Read a load history as a table, with a column for each site.

    Without `sites` it has one column: the only series, or the sum or mean of several.

    For `planning`, the table ends just before the step to plan: the one that holds `at`, or else the one after the
    last row. No row from `at` on is then looked at.
    """
    if settings.dataset:  # it never changes and is regular, so scenarios that read it alike share a table
        table, source = _shared_table(settings.replace(evaluate_between=None, drift_begins=(), devices_per_unit=None))
    else:
        table, source = table_of_series(settings, at, planning)
    if planning and at is None and (at := next_step_if_repeated(table)) is not None:
        return read_load_table(settings, planning, at)
    if planning:
        table = up_to_step_to_plan(table, settings, at)
    notices, series = [], len(table.names)
    if not settings.sites and not (table.values > 0).any():
        raise InputError(f"{source}: no value is above 0. Check demand.value.")
    if not settings.sites and series > 1:
        training = None if settings.train_until is None else training_steps(table, settings)
        whole = combined(table, str(settings.combine), table.summary["value"], training, planning)
        table, notices = replace(whole, notices=table.notices), whole.notices
    elif not settings.dataset and (gaps := np.isnan(table.values)).any():
        notices = [_gap_notice(table, gaps, settings.sites)]
    notices = [*table.notices, *(f"{source}: {notice}" for notice in notices)]
    return replace(table, notices=notices, summary=_summary(table, settings.sites, series))


@lru_cache(maxsize=4)
def _shared_table(settings: DemandSettings) -> tuple[LoadTable, str]:
    table, name = table_of_series(settings, None)[0], f"the data set {settings.dataset}"
    table.notices[:] = [notice.replace(FRAME_NAME, name) for notice in table.notices]
    table.summary["files"] = [{"file": name, "source": AUCKLAND_CREDIT}]
    return table, name


def table_of_series(settings: DemandSettings, at: Any, planning: bool = False) -> tuple[LoadTable, str]:
    """A table with a column for each series, before any are combined, and the name of the first file."""
    readings, clock = find_wall_clock(with_blanks_as_set(read_readings(settings), settings), settings)
    stack, clock = readings.stack, clock if settings.step else clock.with_months(readings.time)
    if planning:
        readings = readings_before(readings, clock, settings, at)
    readings, series = find_series(readings, settings)
    steps, values = _on_clock(readings, series, clock, settings)
    kept = np.delete(np.arange(len(series.labels)), totals_to_drop(readings, series, values, settings))
    if settings.blank is None and not settings.dataset:
        notice_blanks(readings, series)
        if planning and not settings.sites and len(kept) > 1:
            check_no_series_sleeps(readings, series, kept, clock, settings)
    about = {"files": stack.about(), "value": readings.value_name()}
    table = LoadTable(
        **vars(steps),
        names=tuple(series.labels),
        values=values,
        notices=stack.notices(),
        summary=about,
        last_row=float(readings.time.max()),
    )
    return table.of_sites(kept), stack.first.name


def _on_clock(
    readings: Readings, series: LabelColumn, clock: WallClock, settings: DemandSettings
) -> tuple[Steps, Floats]:
    """Put the readings on regular steps. Returns the steps, and the values as an array of shape (steps, series)."""
    first, codes, count = readings.stack.first, series.codes[readings.row], len(series.labels)
    step = seconds_in(settings.step) if isinstance(settings.step, str) else settings.step
    until = np.inf if settings.train_until is None else instant_in(clock, "train_until", settings.train_until, True)
    steps, numbers = put_on_clock(readings, codes, clock, step, settings.absent == "zero", until)
    length, valued = len(steps.starts), np.count_nonzero(~np.isnan(readings.value))
    if settings.absent != "zero" and not settings.sites and count > 1 and max(length / 10, 3) * count > valued:
        raise first.refusal(
            f"the {count:,} series have only {valued:,} rows among them. Check demand.series and any stray times. "
            'If an absent row means no load, set demand.absent = "zero".'
        )
    (limits.check_table if settings.sites else limits.check_values)(first.name, length, count)
    if numbers.min() < 0:
        readings, codes, numbers = readings.only(numbers >= 0), codes[numbers >= 0], numbers[numbers >= 0]
    values = values_by_step(readings, series, numbers, steps, settings)
    if count == 1 and not settings.sites:
        readings.notice(readings.value == 0, "kept {} with the value 0, as windows without devices")
    check_own_steps(readings, series, steps, values, settings)
    if settings.absent == "zero":
        absent = np.ones(values.shape, dtype=bool)
        absent[numbers, codes] = False
        values[absent] = 0
        if absent.any():
            first.note(
                f"took {absent.sum():,} of {absent.size:,} values as 0, since their steps of {steps.step_text} have "
                "no row."
            )
        if step and step > steps.step:
            steps, values = _in_longer_steps(readings, steps, values, step)
    if step:
        values[partial_steps(readings, series, steps, settings)] = np.nan
    return steps, values


def _in_longer_steps(readings: Readings, steps: Steps, values: Floats, step: float) -> tuple[Steps, Floats]:
    """Average a table over longer steps. Before its first row and after its last, the load is taken as 0."""
    margin = int(np.ceil(step / steps.step))
    steps = steps.between(-margin, len(values) + margin)
    values = np.pad(values, ((margin, margin), (0, 0)))
    rows = np.zeros(len(values), np.int64)
    each = Readings(readings.stack, rows, steps.times, np.ones(len(values)))
    longer, numbers = put_on_clock(each, rows, steps.clock, step, False, np.inf)
    cells: Ints = np.add.outer(numbers * values.shape[1], np.arange(values.shape[1])).ravel()
    sums, counts = summed(values.ravel(), cells, (len(longer.starts), values.shape[1]))
    first, stop = int(numbers[margin]), int(numbers[-1 - margin]) + 1
    return longer.between(first, stop), (sums / np.maximum(counts, 1))[first:stop]


def _gap_notice(table: LoadTable, gaps: Bools, has_sites: bool) -> str:
    where = f"first at {table.start_of(int(gaps.any(axis=1).argmax()))}"
    if has_sites:
        names = some_of(table.names[column] for column in np.flatnonzero(gaps.any(axis=0)))
        counted = f"{gaps.sum():,} of {gaps.size:,} values are blank or have no row"
        return f"{counted}, and count as unmeasured: at {names} ({where})."
    notice = (
        f"{gaps.sum():,} step(s) are blank or have no row, at most {runs(gaps[:, 0])[1].max():,} together, and count "
        f"as unmeasured ({where})."
    )
    return f'{notice} If steps without a row had no load, set demand.absent = "zero".' if gaps.mean() > 0.1 else notice


def _summary(table: LoadTable, has_sites: bool, series: int) -> dict[str, Any]:
    """What `inspect` says was read."""
    summary = {
        "first_time": str(table.start_of(0)),
        "last_time": str(table.start_of(len(table.starts) - 1)),
        "step": table.step_text if table.in_seconds else table.step,
        "clock": str(table.clock),
        "files": table.summary["files"],
    }
    if has_sites:
        unmeasured = int(np.isnan(table.values).sum())
        mean = float(np.nansum(table.values) / max(table.values.size - unmeasured, 1))
        counts = {"sites": series, "steps": len(table.starts), "values_unmeasured": unmeasured}
        return summary | counts | {"mean_value": mean}
    span = table.measured_span()
    table = table.between(span.start, span.stop)
    summary |= {"series": series} if series > 1 else {}
    summary |= {"steps": len(table.starts), "steps_interpolated": int(np.isnan(table.recorded(slice(None))).sum())}
    summary["mean_value"] = float(table.interpolated(0).mean())
    if (gaps := np.isnan(table.values[:, 0])).any():
        summary["longest_gap"] = table.longest_run(gaps)
    return summary
