"""The wall clock that a load follows, and how a file's times and a user's relate to it."""

from datetime import date, datetime, time, timedelta, timezone, tzinfo
from numbers import Real
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from isac_gym.reading.dates import DAY_S, HOUR_S
from isac_gym.reading.times import epoch_unit_s, named_zone, parse_moment
from isac_gym.recordings.loads.readings import Readings
from isac_gym.recordings.settings import DemandSettings
from isac_gym.support.arrays import Bools, Floats
from isac_gym.support.errors import InputError

_DAY_NUMBERS, _DAY_OF_1970 = (32_874, 62_094), 25_569  # in spreadsheets; the years 1990 to 2069
_MONTH_S = 31 * DAY_S
_LEAST_SEASON_S = 20 * DAY_S  # between two changes of any country's clocks


class RepeatedHour(NamedTuple):
    """An hour that a clock shows twice, because it goes back by `length_s` at the instant `change_s`.

    The hour's *first pass* is just before that instant, and its *second pass* just after.
    """

    change_s: float
    length_s: float

    def in_first_pass(self, instants: Any) -> Any:
        return self.in_second_pass(instants + self.length_s)

    def in_second_pass(self, instants: Any) -> Any:
        return (self.change_s <= instants) & (instants < self.change_s + self.length_s)


class WallClock(NamedTuple):
    """A load history's clock. An *instant* is a time in UTC, and a *wall time* is what the clock shows then.

    Both are seconds since 1970 if `in_seconds`, and else the file's numbers. Without offsets they are the same.

    Attributes:
        offsets_s: the offsets from UTC. Each is in force from its instant in `changes_s`.
        zone: the time zone, if it is known by name.
        month_starts_s: for monthly or quarterly rows, the rows' day in each month. Wall times then count from the first
            of these, and every month is `_MONTH_S` long.
        second_pass_s: from this wall time on, a time that the clock shows twice means its second pass.
    """

    in_seconds: bool
    date_order: str | None = None
    changes_s: Floats = np.empty(0)
    offsets_s: Floats = np.empty(0)
    zone: tzinfo | None = None
    month_starts_s: Floats = np.empty(0)
    second_pass_s: float = np.inf

    def __str__(self) -> str:
        if not len(self.offsets_s):
            return "as written, without UTC offsets" if self.in_seconds else "plain numbers"
        return str(self.zone or " and ".join(str(_fixed_zone(offset)) for offset in pd.unique(self.offsets_s)))

    def wall_times(self, instants: Any) -> Any:
        times, months = instants + self._offsets_at(instants) if len(self.offsets_s) else instants, self.month_starts_s
        return np.interp(times, months, _MONTH_S * np.arange(len(months))) if len(months) else times

    def instants(self, wall_times: Any) -> Any:
        """The instants at which the clock shows these wall times.

        A time that is shown twice means its first pass, unless it is at or after `second_pass_s`. A time that is
        skipped is read with the offset from before the change.
        """
        wall_times = self._dates(wall_times)
        if not len(self.offsets_s):
            return wall_times
        early, late = self._offsets_at(wall_times - DAY_S), self._offsets_at(wall_times + DAY_S)
        changed = (self._offsets_at(wall_times - early) != early) & (self._offsets_at(wall_times - late) == late)
        return wall_times - np.where(changed | (wall_times >= self.second_pass_s), late, early)

    def repeat_near(self, instant: float) -> "RepeatedHour | None":
        """The hour that the clock repeats, if it goes back within a day of this instant."""
        for change, early, late in zip(self.changes_s[1:], self.offsets_s, self.offsets_s[1:], strict=False):
            if late < early and abs(change - instant) < DAY_S:
                # A file's offsets show a change only with its next row.
                return RepeatedHour(change - (change + late) % (early - late), early - late)
        return None

    def shown(self, wall_time: float) -> pd.Timestamp | int | float:
        """A wall time as users get it: with its offset if the file has any, or as the file's number."""
        if not self.in_seconds:
            return int(wall_time) if wall_time.is_integer() else float(f"{wall_time:.15g}")
        stamp = pd.Timestamp(round(self._dates(wall_time) * 1e6), unit="us")
        if not len(self.offsets_s):
            return stamp
        stamp = stamp.tz_localize(_fixed_zone(round(self._dates(wall_time) - self.instants(wall_time))))
        named = stamp.tz_convert(self.zone) if self.zone else stamp
        return named if named.utcoffset() == stamp.utcoffset() else stamp

    def instant_of(self, when: str | date | float, end_of_day: bool = False) -> float:
        """The instant of a time that the user gave. A date means its start, or with `end_of_day` its last second."""
        if not self.in_seconds:
            number = pd.to_numeric(when, errors="coerce") if isinstance(when, str | Real) else np.nan
            if isinstance(when, bool) or not abs(number) < 1e30:
                raise InputError(f"The load history's times are plain numbers, and {when!r} is not one.")
            return float(number)
        parsed = when if isinstance(when, date) else parse_moment(str(when), self.date_order)
        if parsed is None or parsed is pd.NaT:
            raise InputError(f"{when!r} is not a date or a time. Write it with the year first, as in 2031-03-17 08:00.")
        stamp = pd.Timestamp(parsed if isinstance(parsed, datetime) else datetime.combine(parsed, time()))
        if stamp.tzinfo and not len(self.offsets_s):
            raise InputError(f"{when!s} has a UTC offset, but the load history's times have none. Leave it out.")
        rest_of_day = DAY_S - 1 if end_of_day and not isinstance(parsed, datetime) else 0
        by_days = self._replace(month_starts_s=np.empty(0))
        return float(stamp.timestamp() if stamp.tzinfo else by_days.instants(stamp.timestamp() + rest_of_day))

    def with_months(self, instants: Floats) -> "WallClock":
        """This clock, set to count calendar months if the instants all fall on the same day of a month, or its last."""
        if not self.in_seconds or np.diff(np.unique(instants[:1000])).min(initial=np.inf) < 27 * DAY_S:
            return self
        days = pd.to_datetime(np.unique(self.wall_times(instants)), unit="s")
        if len(days) < 2 or days[-1].year > 2200 or not (days.day.nunique() == 1 or days.is_month_end.all()):
            return self
        month = pd.offsets.MonthEnd if days.is_month_end.all() else lambda count: pd.DateOffset(months=count)
        counts = range(-12, 12 * (days[-1].year - days[0].year + 20))
        return self._replace(month_starts_s=np.array([(days[0] + month(count)).timestamp() for count in counts]))

    def _dates(self, wall_times: Any) -> Any:
        months = self.month_starts_s
        return np.interp(wall_times / _MONTH_S, np.arange(len(months)), months) if len(months) else wall_times

    def _offsets_at(self, instants: Any) -> Any:
        return self.offsets_s[np.searchsorted(self.changes_s[1:], instants, side="right")]


def _fixed_zone(offset_s: float) -> timezone:
    return timezone(timedelta(seconds=offset_s))


def find_wall_clock(readings: Readings, settings: DemandSettings) -> tuple[Readings, WallClock]:
    """The readings with their times as instants, and the clock: `time_zone`, or else the file's own."""
    first = readings.stack.first
    zone: tzinfo | None = ZoneInfo(settings.time_zone) if settings.time_zone else None
    if not readings.stack.in_seconds:
        return _clock_of_numbers(readings, settings, zone)
    own_zone = named_zone(first)
    if zone := zone or own_zone:
        clock = _clock_of_zone(zone, readings.time, settings)
        plain = readings.without_offset()
        if settings.times_are and not plain.any():
            first.note("every time has an offset from UTC, so demand.times_are changes nothing.")
        seem_local = bool(plain.all()) and _are_wall_times(readings.time, clock)
        return _as_instants(readings, plain, clock, settings, seem_local), clock
    instants, offsets = readings.offsets()
    clock = _clock_of_offsets(instants, offsets, settings)
    if (np.abs(np.diff(clock.offsets_s)) > HOUR_S).any() or (np.diff(clock.changes_s[1:]) < _LEAST_SEASON_S).any():
        clock = _clock_of_offsets(instants[:1], offsets[:1], settings)
        first.note(f"the UTC offsets are not those of one place, so all times were put on {clock} (demand.time_zone).")
    return readings, clock


def _clock_of_numbers(readings: Readings, settings: DemandSettings, zone: tzinfo | None) -> tuple[Readings, WallClock]:
    """The readings and the clock, for a file whose times are plain numbers.

    They stay plain numbers, unless `time_zone` or a `step` given as text implies dates. They must then be epoch times
    or a spreadsheet's day numbers.
    """
    first, ends = readings.stack.first, np.array([readings.time.min(), readings.time.max()])
    day_numbers = bool(first.request.times) and _are_day_numbers(ends)
    if not (zone or isinstance(settings.step, str)):
        if day_numbers:
            first.note(
                f"times such as {ends[0]:.10g} were taken as plain numbers. If they are a spreadsheet's day numbers, "
                "set demand.time_zone to read them as dates."
            )
        return readings, WallClock(False)
    if not (day_numbers or epoch_unit_s(ends)):
        fix = "Remove demand.time_zone" if zone else "Give demand.step as a number in their unit"
        raise first.refusal(f"the times are plain numbers, and neither epoch times nor day numbers. {fix}.")
    times = np.rint((readings.time - _DAY_OF_1970) * DAY_S) if day_numbers else readings.time * epoch_unit_s(ends)
    clock = WallClock(True, settings.date_order)
    if zone or not day_numbers:
        clock = _clock_of_zone(zone or ZoneInfo("UTC"), times, settings)
    first.note(f"read the times as {'the day numbers of a spreadsheet' if day_numbers else 'epoch times'}.")
    readings = readings._replace(time=times)
    if zone and day_numbers:
        return _as_instants(readings, np.ones(len(times), dtype=bool), clock, settings, True), clock
    if settings.times_are == "local":
        raise first.refusal('epoch times count from 1970 in UTC. Remove demand.times_are = "local".')
    return readings, clock


def _as_instants(
    readings: Readings, plain: Bools, clock: WallClock, settings: DemandSettings, seem_local: bool
) -> Readings:
    """The readings, with their times as instants.

    `plain` marks the times that have no offset. They are read as local or as UTC, as `demand.times_are` says, or else
    by `seem_local`.
    """
    local = settings.times_are == "local" if settings.times_are else seem_local
    if plain.any() and not settings.times_are:
        which = "the times" if plain.all() else "some times"
        taken, other, word = (clock, "in UTC", "utc") if local else ("UTC", "local", "local")
        readings.stack.first.note(
            f"{which} have no offset, and were taken to be in {taken}. If they are {other}, set "
            f'demand.times_are = "{word}"{"" if settings.time_zone else " with demand.time_zone"}.'
        )
    if not local:
        return readings
    written = readings.time
    readings = readings._replace(time=np.where(plain, clock.instants(written), written))
    if not settings.times_are:
        return readings
    skipped = plain & (np.abs(clock.wall_times(readings.time) - written) > 1)
    # A file with a row for every hour of every day has one here too, which would count as the next hour's.
    if skipped.any():
        skipped &= np.isin(readings.time, readings.time[~skipped])
        readings.notice(skipped, f"left out {{}} at a time that clocks skip in {clock}")
    return readings.only(~skipped)


def day_length(clock: WallClock, times: Floats) -> float:
    """A day in the unit of these times, or 0 if they are plain numbers and neither epoch times nor day numbers."""
    if clock.in_seconds:
        return DAY_S
    ends = np.array([times.min(), times.max()])
    if unit_s := epoch_unit_s(ends):
        return DAY_S / unit_s
    return 1.0 if _are_day_numbers(ends) else 0.0


def _are_day_numbers(ends: Floats) -> bool:
    return bool(np.searchsorted(_DAY_NUMBERS, ends).tolist() == [1, 1])


def _clock_of_offsets(instants: Floats, offsets_s: Floats, settings: DemandSettings) -> WallClock:
    """The clock that has these offsets at these sorted instants."""
    new = np.diff(offsets_s, prepend=np.nan) != 0
    long_after = np.diff(instants, prepend=-np.inf) > HOUR_S  # the change then came before the hour that it repeats
    return WallClock(True, settings.date_order, (instants - HOUR_S * long_after)[new], offsets_s[new])


def _clock_of_zone(zone: tzinfo, times: Floats, settings: DemandSettings) -> WallClock:
    """A zone's clock, from a year before these times to a year after. Its changes fall on quarters of an hour."""

    def offsets_at(instants: Floats) -> Floats:
        utc = pd.to_datetime(instants.astype(np.int64), unit="s")
        return np.asarray((utc.tz_localize("UTC").tz_convert(zone).tz_localize(None) - utc).total_seconds())

    first, last = np.clip([times.min(), times.max()], -2e9, 7e9) // DAY_S  # the years 1906 to 2191
    days = np.arange(first - 366, last + 366) * DAY_S
    changing = days[:-1][np.diff(offsets_at(days)) != 0]
    instants = np.append(days[0], np.add.outer(changing, np.arange(0, DAY_S + 1, HOUR_S / 4)))
    return _clock_of_offsets(instants, offsets_at(instants), settings)._replace(zone=zone)


def _are_wall_times(times: Floats, clock: WallClock) -> bool:
    """Whether times without an offset seem to be local times, and not UTC.

    They do if they are dates alone, or if they skip or repeat an hour just when the clock does.
    """
    times = np.sort(times)
    for change, early, late in zip(clock.changes_s[1:], clock.offsets_s, clock.offsets_s[1:], strict=False):
        edges = change + min(early, late) + abs(late - early) * np.arange(-1, 3)
        before, within, after = np.diff(np.searchsorted(times, edges))
        if before and after and (within == 0 if late > early else within > 1.5 * before):
            return True
    return not (times % DAY_S).any()
