"""The time of day, the weekday and the date in a load history, as agents and the learned look-ahead read them.

Stored agents depend on these features exactly as they are.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from isac_gym.support.arrays import Array, Bools, Floats, Ints
from isac_gym.world.load_record import PAST_STEPS

CLOCK_NAMES = (*(f"{cycle}_{part}" for cycle in ("day", "half_day", "week") for part in ("sin", "cos")), "weekend")
THURSDAY, _SATURDAY = 3, 5
_DAY_S = 86_400
_LONGEST_CYCLE = PAST_STEPS * 7 // 8  # leaves the past that a briefing shows a day to spare


def has_clock(time: Any) -> bool:
    """Whether a load history's time is a date, and not a plain number."""
    return hasattr(time, "day_of_week")


def wall_time(time: Any) -> np.datetime64:
    """What the local clock shows at a pandas Timestamp."""
    return time.tz_localize(None).to_datetime64()  # type: ignore[no-any-return]


class Calendar(NamedTuple):
    """Where some times lie in the day, the week and the year. Each array has an entry for each time.

    Attributes:
        day_share: how much of its day has passed, from 0 to 1.
        weekday: from 0 on Monday to 6 on Sunday.
        month, day: each from 1.
    """

    day_share: Floats
    weekday: Ints
    month: Ints
    day: Ints

    @classmethod
    def of(cls, wall_times: Array) -> "Calendar":
        """The calendar of an array of datetime64."""
        days = wall_times.astype("M8[D]")
        months = wall_times.astype("M8[M]")
        return cls(
            day_share=(wall_times - days) / np.timedelta64(1, "D"),
            weekday=(days.astype(np.int64) + THURSDAY) % 7,  # day 0, 1 January 1970, was a Thursday
            month=months.astype(np.int64) % 12 + 1,
            day=(days - months).astype(np.int64) + 1,
        )

    @classmethod
    def to_the_second(cls, times: Sequence[Any]) -> "Calendar":
        """The calendar of some pandas Timestamps, whose fractions of a second are dropped."""
        return cls.of(np.array([wall_time(time) for time in times]).astype("M8[s]"))

    def day_angles(self, turns_per_day: Sequence[int]) -> Floats:
        """The angles of clock hands that each turn so many times a day, with a column for each hand."""
        return np.asarray(2 * np.pi * self.day_share[:, None] * turns_per_day)

    def falls_on(self, dates: Sequence[tuple[int, int]]) -> Bools:
        """Whether each time falls on each (month, day), with a column for each date."""
        months, days = np.transpose(dates)
        return np.asarray((self.month[:, None] == months) & (self.day[:, None] == days))

    def clock_entries(self) -> Floats:
        """The entries of `CLOCK_NAMES`, with a row for each time."""
        week_angle = 2 * np.pi * ((self.weekday + self.day_share) / 7)
        angles = np.column_stack([self.day_angles([1, 2]), week_angle])
        entries = np.empty((len(angles), len(CLOCK_NAMES)))
        entries[:, 0:-1:2] = np.sin(angles)
        entries[:, 1:-1:2] = np.cos(angles)
        entries[:, -1] = self.weekday >= _SATURDAY
        return entries


def day_and_week(time: Any, step: Any) -> tuple[int, int]:
    """The steps in a day and in a week. Each is 0 without a clock, or if the past that is shown cannot hold it."""
    if not has_clock(time):
        return 0, 0
    per_day = round(_DAY_S / step.total_seconds(), 6)
    day, week = round(per_day), round(7 * per_day)
    return (day if day < _LONGEST_CYCLE else 0), (week if week < _LONGEST_CYCLE else 0)
