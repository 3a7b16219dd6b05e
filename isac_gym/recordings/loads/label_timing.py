"""When each of a column's labels recurs, and whether that is the timing of a series, a calendar or a measurement."""

from typing import NamedTuple

import numpy as np

from isac_gym.reading.dates import DAY_S
from isac_gym.recordings.loads.column_titles import hints_at_calendar, hints_at_series, holds_numbers
from isac_gym.recordings.loads.polls import JITTER, are_whole, usual_gap
from isac_gym.recordings.loads.readings import TURNS, LabelColumn, Readings
from isac_gym.support.arrays import Array, Floats

_FEWEST_REGULAR_GAPS = 4  # a label with fewer gaps between its times has no period to keep
_FEWEST_INTERLEAVED_GAPS = 3  # for a label to count as taking turns with others

# Labels take turns if these shares of the gaps between their times are so.
_INTERLEAVED_SHARE = 0.05
_REGULAR_SHARE = 0.8

# Numbers are measurements if at least so many take turns, and under this share of their gaps have the common period.
_FEWEST_MEASURED_VALUES = 4
_COMMON_PERIOD_SHARE = 0.6

_CALENDAR_CYCLES = (7, 12, 24, 48, 60, 96, 144, 168, 288, 1440)  # days in a week, months in a year, and so on
_NEARLY_A_DAY_S = 0.9 * DAY_S
_EVEN_TURNS = 0.25  # the share by which the rows in a period may differ from the labels, if turns are evenly spaced
_ZIGZAG = 2  # how many times more the value must change from row to row than within a label, for several series


class LabelTiming(NamedTuple):
    """Statistics of the gaps between the times at which each of a column's labels recurs. All are 0 if none recurs.

    Attributes:
        period: the median of the labels' own periods.
        steady_share: the share of the gaps that are one period of their label long.
        regular_share: the share that are any whole number of those periods.
        interleaved_share: the share that are one period long, and have another label's time inside.
        interleaved_labels: how many labels have several such gaps.
        change: the mean absolute change of the value over a gap.
        common_share: the share of the gaps whose label's own period is about `period`.
    """

    period: float = 0
    steady_share: float = 0
    regular_share: float = 0
    interleaved_share: float = 0
    interleaved_labels: int = 0
    change: float = 0
    common_share: float = 0


def label_timing(rows: Readings, key: LabelColumn) -> LabelTiming:
    """The timing of a column's labels, in readings that are sorted by time."""
    codes = key.codes[rows.row]
    by_label = np.argsort(codes, kind="stable")
    moments = np.cumsum(np.diff(rows.time, prepend=-np.inf) > 0)  # numbers the distinct times
    moments_apart = np.diff(moments[by_label])
    recurs = (np.diff(codes[by_label]) == 0) & (moments_apart > 0)
    if not recurs.any():
        return LabelTiming()

    labels = codes[by_label][1:][recurs]
    gaps = np.diff(rows.time[by_label])[recurs]
    own_periods = _own_periods(labels, gaps)
    period = float(np.median(own_periods))
    in_periods = gaps / own_periods
    has_a_period = np.bincount(labels)[labels] >= _FEWEST_REGULAR_GAPS
    regular = are_whole(in_periods, 1, JITTER) & (in_periods > 0.5) & has_a_period
    steady = regular & (in_periods < 1.5)
    interleaved = steady & (moments_apart[recurs] > 1)
    return LabelTiming(
        period=period,
        steady_share=float(steady.mean()),
        regular_share=float(regular.mean()),
        interleaved_share=float(interleaved.mean()),
        interleaved_labels=int(np.count_nonzero(np.bincount(labels[interleaved]) >= _FEWEST_INTERLEAVED_GAPS)),
        change=float(np.abs(np.diff(rows.value[by_label])[recurs]).mean()),
        common_share=float(np.isclose(own_periods, period, rtol=JITTER, atol=0).mean()),
    )


def _own_periods(labels: Array, gaps: Floats) -> Floats:
    """For each gap, its label's period. That is the lower quartile of its gaps, since absent rows add long ones."""
    sizes = np.bincount(labels)
    first_of_label = np.cumsum(sizes) - sizes
    sorted_gaps = gaps[np.lexsort((gaps, labels))]
    return np.asarray(sorted_gaps[(first_of_label + sizes // 4)[labels]])


def are_series_in_turn(rows: Readings, key: LabelColumn, timing: LabelTiming) -> bool:
    """Whether a column's labels are series that take turns, each on a regular clock of its own."""
    take_turns = timing.interleaved_labels > 1 and timing.interleaved_share >= _INTERLEAVED_SHARE
    if not take_turns or timing.regular_share < _REGULAR_SHARE:
        return False
    return not _are_calendar(rows, key, timing) and not _are_measurements(key, timing)


def _are_measurements(key: LabelColumn, timing: LabelTiming) -> bool:
    """Whether the labels are another load. Its values recur as it rises and falls, each with a period of its own."""
    if not key.is_column or hints_at_series(key):
        return False
    are_many = timing.interleaved_labels >= _FEWEST_MEASURED_VALUES
    return are_many and timing.common_share < _COMMON_PERIOD_SHARE and holds_numbers(key)


def _are_calendar(rows: Readings, key: LabelColumn, timing: LabelTiming) -> bool:
    """Whether the labels are a calendar's. An hourly history's hours take turns like 24 cells polled once a day."""
    if hints_at_calendar(key):
        return True
    if hints_at_series(key):
        return False
    if rows.stack.in_seconds and timing.period >= _NEARLY_A_DAY_S:
        return True
    zigzags = bool(_ZIGZAG * timing.change < np.abs(np.diff(rows.value)).mean())
    if key.title == TURNS:
        return not zigzags
    if not _are_evenly_spaced(rows, timing):
        return False
    return timing.interleaved_labels in _CALENDAR_CYCLES or (holds_numbers(key) and not zigzags)


def _are_evenly_spaced(rows: Readings, timing: LabelTiming) -> bool:
    """Whether the labels' turns fill their period evenly, as the hours fill a day."""
    gaps = np.diff(rows.time)
    rows_per_period = timing.period / usual_gap(gaps[gaps > 0])
    return abs(rows_per_period - timing.interleaved_labels) <= _EVEN_TURNS * timing.interleaved_labels
