"""Blank values in a load history, which may mean no load or no measurement. `demand.blank` says which."""

import numpy as np

from isac_gym.recordings.loads.own_steps import times_by_series
from isac_gym.recordings.loads.polls import usual_gap
from isac_gym.recordings.loads.readings import LabelColumn, Readings
from isac_gym.recordings.loads.wall_clock import WallClock, day_length
from isac_gym.recordings.settings import DemandSettings
from isac_gym.support.arrays import Floats, Ints
from isac_gym.support.text import some_of

_LEAST_DAYS = 2  # on which a series is blank at one time of day; a single outage is no habit


def with_blanks_as_set(readings: Readings, settings: DemandSettings) -> Readings:
    """The readings, with 0 for each blank value if `blank` is "zero"."""
    if settings.blank != "zero":
        return readings
    blank = np.isnan(readings.value)
    readings.notice(blank, "took the blank values in {} as 0")
    return readings._replace(value=np.where(blank, 0.0, readings.value))


def notice_blanks(readings: Readings, series: LabelColumn) -> None:
    """Say what blank values were taken to mean, if there are any."""
    codes = series.codes[readings.row[np.isnan(readings.value)]]
    if not len(codes):
        return
    whose = f" of {some_of(series.labels[np.unique(codes)])}" if len(series.labels) > 1 else ""
    readings.stack.first.note(
        f"{len(codes):,} blank value(s){whose} were not counted as 0. If a blank means no load, as in a cell that "
        'sleeps, set demand.blank = "zero".'
    )


def check_no_series_sleeps(
    readings: Readings, series: LabelColumn, kept: Ints, clock: WallClock, settings: DemandSettings
) -> None:
    """Refuse to combine the `kept` series if one is blank at the same time of day on most days.

    A cell that sleeps hands its users to another, so filling its blanks in would count them twice.
    """
    day = day_length(clock, readings.time)
    blank = np.isnan(readings.value)
    if not (day and blank.any()):
        return
    codes = series.codes[readings.row]
    wall_times = clock.wall_times(readings.time)
    valued = dict(times_by_series(wall_times[~blank], codes[~blank]))
    sleeping = [
        series.labels[code]
        for code, blanks in times_by_series(wall_times[blank], codes[blank])
        if code in kept and code in valued and _sleeps(valued[code], blanks, day)
    ]
    if sleeping:
        raise readings.stack.first.refusal(
            f"the values of {some_of(sleeping)} are blank at the same time of day on most days, and filling them in "
            f'may count users twice in the {settings.combine}. Set demand.blank = "zero" if there is no load then, as '
            'in a cell that sleeps, or "unmeasured" to fill them in.'
        )


def _sleeps(valued: Floats, blanks: Floats, day: float) -> bool:
    """Whether a series is blank in the same step of the day on most of the days on which it has values.

    `valued` and `blanks` are the wall times of its rows with and without a value. `day` is a day in their unit.
    """
    per_day = round(day / usual_gap(np.diff(valued)))
    if per_day <= 1:
        return False
    valued_steps, blank_steps = (np.unique(np.rint(times * per_day / day)) for times in (valued, blanks))
    days = np.unique(valued_steps // per_day)
    blank_steps = blank_steps[~np.isin(blank_steps, valued_steps) & np.isin(blank_steps // per_day, days)]
    most_days = np.unique(blank_steps % per_day, return_counts=True)[1].max(initial=0)
    return bool(most_days >= _LEAST_DAYS and 2 * most_days > len(days))
