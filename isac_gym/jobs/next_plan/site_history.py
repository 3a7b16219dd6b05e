"""One site's load up to the window to plan: its bad rows set aside, and its forecast made."""

from typing import NamedTuple

import numpy as np

from isac_gym.episodes.recorded_load import PAST_STEPS
from isac_gym.jobs.next_plan.bad_rows import incomplete_rows, overflowed_rows
from isac_gym.jobs.next_plan.held_level import LASTING_ROWS, LastRows
from isac_gym.jobs.next_plan.series_forecast import SeriesForecast
from isac_gym.lookahead.cycles import filled, find_cycles
from isac_gym.lookahead.forecast import HORIZON, MEDIAN
from isac_gym.recordings.gaps import HISTORY_SHARE, LONG_GAP_STEPS, in_long_runs
from isac_gym.recordings.loads.splits import training_steps
from isac_gym.recordings.loads.table import LoadTable
from isac_gym.scenarios.schema import Scenario
from isac_gym.support.arrays import Floats, Ints
from isac_gym.support.errors import InputError

LEAD_IN_WINDOWS = 6
"""Where nothing is known to be held, a planner first plays this many windows, and holds its own last plan."""

_ROWS_NAMED = 5


class SiteHistory(NamedTuple):
    """A site's load before the window to plan, in the file's units. Each series ends with the step before it.

    Attributes:
        values: the load in up to `PAST_STEPS` steps. NaN where unmeasured, bad rows included.
        bad_rows: the value of each row that was set aside, by its step. The last step is -1.
        steps: the number of steps since the first that was measured, including those too old for `values`.
        steps_since_time_0: the number of the step to plan, which dropping old rows does not change.
        mean: the mean load, which the scenario's device density may stand for.
        medians: the forecasts of the last steps and of the coming one, each made a step before.
        aheads: the quantiles from each lead-in window and from the coming one, shape (rows, HORIZON, len(LEVELS)).
        last_rows: the last measured rows, whose level any forecast of the coming window must allow for.
    """

    values: Floats
    bad_rows: dict[int, float]
    steps: int
    steps_since_time_0: int
    mean: float
    medians: Floats
    aheads: Floats
    last_rows: LastRows
    notices: list[str]

    def filled(self) -> Floats:
        """`values` without gaps: a recent one takes its forecast, and an older one is interpolated."""
        values, recent = self.values.copy(), slice(1 - len(self.medians), None)
        values[recent] = np.where(np.isnan(values[recent]), self.medians[:-1], values[recent])
        return filled(values)

    @property
    def last(self) -> float:
        """The last measured value."""
        return float(self.values[np.isfinite(self.values)][-1])


def site_history(table: LoadTable, scenario: Scenario) -> SiteHistory:
    """The history of a table's only site, before the step that follows the table."""
    assert scenario.demand
    values, step = table.values[:, 0].copy(), len(table.starts)
    least_steps = HISTORY_SHARE * scenario.twin.least_history
    if scenario.demand.absent == "zero":  # its zeros would otherwise reach back to the first row of any site
        values[: np.argmax(values > 0)] = np.nan
    _check_usable(table, values, step, least_steps)
    bad_rows, notices, begin = dict[int, float](), list[str](), int(np.isfinite(values).argmax())

    def set_aside(steps: Ints, reason: str) -> None:
        if len(steps):
            rows = [f"{values[each]:.12g} at {table.start_of(each)}" for each in steps[-_ROWS_NAMED:].tolist()]
            more = f" and {len(steps) - len(rows):,} earlier rows" * (len(steps) > len(rows))
            notices.append(f"Took {', '.join(rows)}{more} as unmeasured: {reason}.")
            bad_rows.update(zip((steps - step).tolist(), values[steps].tolist(), strict=True))
            values[steps] = np.nan
            _check_usable(table, values, step, least_steps, notices)

    reason = "that stands alone far above all other values, as when a counter overflows"
    set_aside(begin + overflowed_rows(values[begin:]), reason)
    forecast = SeriesForecast.of(values)
    if len(incomplete := incomplete_rows(forecast)):
        reason = "that is far below the forecast, as when a window is not over or the collector is late"
        set_aside(step + incomplete, f"{reason}. A fall that lasts {LASTING_ROWS} rows is believed")
        forecast = SeriesForecast.of(values)
    forecast = forecast.calibrated()
    first, last = np.flatnonzero(np.isfinite(values))[[0, -1]].tolist()
    if last < step - 1 and any(back not in bad_rows for back in range(last + 1 - step, 0)):
        notices.append(
            f"The last measured value is {values[last]:.12g} at {table.start_of(last)}, and the {step - 1 - last} "
            f"steps from {table.start_of(last + 1)} are blank or unmeasured. The forecast reaches across them, with a "
            "wider range."
        )
    if (idle := _unusual_zeros(values[first : last + 1])) is not None:
        notices.append(
            f"The load has been 0 since {table.start_of(first + idle)}, longer than ever before, and that is believed. "
            "If the counter is dead, blank those rows."
        )
    known = values.copy()
    known[last + 1 :] = forecast.quantiles[last - step, : step - 1 - last, MEDIAN]
    mean = _mean_load(known[: step if scenario.demand.train_until is None else training_steps(table, scenario.demand)])
    if not mean > 0:
        mean = _mean_load(known)
        notices.append("No load up to demand.train_until is above 0, so the mean load is that of all rows.")
    backs = range(LEAD_IN_WINDOWS, -1, -1)
    aheads = np.array([forecast.last_rows(back).corrected(forecast.ahead(back)) for back in backs])
    last_rows, uncorrected = forecast.last_rows(), forecast.ahead()
    medians = forecast.medians.copy()
    if aheads[-1, 0, MEDIAN] != uncorrected[0, MEDIAN]:
        medians[-1] = aheads[-1, 0, MEDIAN]
    notices += last_rows.notices(uncorrected, aheads[-1])
    kept = values[max(first, step - PAST_STEPS) :].copy()
    since_time_0 = int(np.floor(table.starts[-1] / table.step + 0.25)) + 1
    return SiteHistory(kept, bad_rows, step - first, since_time_0, mean, medians, aheads, last_rows, notices)


def _check_usable(
    table: LoadTable, values: Floats, step: int, least_steps: int, notices: list[str] | None = None
) -> None:
    """Raise `InputError` if the load is unmeasured, all 0, stale, coarser than its step, or too short to learn from."""
    measured, before = np.flatnonzero(np.isfinite(values)), f"before {table.start_of(step)}"
    if not len(measured):
        fault = f"No value was measured {before}. Check the export."
    elif not (values[measured] > 0).any():
        fault = f"No value {before} is above 0, so there is no load to plan for. Check that the counter works."
    elif step - measured[-1] > HORIZON:
        last = int(measured[-1])
        fault = (
            f"The load is stale: the last measured value is at {table.start_of(last)}, {step - last:,} steps {before}, "
            f"and the forecast reaches {HORIZON} steps. Renew the export, or plan an earlier window with --at."
        )
    elif len(measured) > HORIZON and np.ptp(gaps := np.diff(measured[-HORIZON:])) == 0 and gaps[0] > 1:
        fault = (
            f"The last values come only every {gaps[0]} steps of {table.step_text}. Set demand.step to that length, so "
            "that the finer rows are averaged."
        )
    elif step - measured[0] < least_steps or 2 * (measured >= step - PAST_STEPS).sum() < least_steps:
        fault = (
            f"The load history is too short to learn from: it has {len(measured):,} measured values in "
            f"{step - measured[0]:,} steps {before}, and needs {least_steps} steps, half of them measured. "
            "Use a longer one."
        )
    else:
        return
    raise InputError(" ".join([fault, *(notices or ())]))


def _mean_load(values: Floats) -> float:
    """The mean load over whole cycles, counted back from the last step, so that a partial day does not move it.

    Short gaps are interpolated, and long ones left out.
    """
    if not len(measured := np.flatnonzero(np.isfinite(values))):
        return 0.0
    values = values[measured[0] : measured[-1] + 1]
    period = find_cycles(np.sqrt(values[-PAST_STEPS:])).short
    counted = ~in_long_runs(np.isnan(values), LONG_GAP_STEPS)
    counted[: len(values) % period] = False
    return float(filled(values)[counted].mean())


def _unusual_zeros(values: Floats) -> int | None:
    """The step at which the series' final run of zeros begins, or None if that run is not unusual.

    A run is unusual if it has at least `LASTING_ROWS` rows, and is longer than any earlier run.
    """
    steps = np.flatnonzero(np.isfinite(values))
    lengths = np.diff(np.flatnonzero(np.concatenate([[True], values[steps] > 0, [True]]))) - 1
    return int(steps[-lengths[-1]]) if lengths[-1] >= max(LASTING_ROWS, lengths[:-1].max() + 1) else None
