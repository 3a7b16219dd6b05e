"""Dates and times of day as text, in the forms that loggers and spreadsheets write."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from isac_gym.reading.time_forms import plain_times
from isac_gym.support.arrays import Bools, Floats

DAY_S, HOUR_S = 86_400, 3_600
ISO_WITHOUT_ZONE = r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,9})?)?"
_CLOCK = (
    r"(?i)^(?P<date>|.*?(?:\dT| ))(?P<hour>\d{1,2})(?::(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?)"
    r" ?(?:(?P<half>[ap])\.? ?m\.?)? ?(?P<utc>Z|UTC|GMT)?"
    r"(?:(?P<sign>[-+])(?P<zone_hour>\d\d):?(?P<zone_minute>\d\d)?)?$"
)
_BARE_HOUR = r"(?i)(^|\s)(\d{1,2}) ?([ap]\.? ?m\.?)$"
_MONTHS = ("january", "february", "march", "april", "may", "june", "july", "august", "september", "october",
           "november", "december")  # fmt: skip
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ?", re.I)


class AmbiguousDateError(Exception):
    """A date's day and month could be either way round. The argument is its index among the texts given."""


class ParsedDates(NamedTuple):
    """Times read from text, and what was found out about their form."""

    seconds: Floats  # since 1970; NaN where unreadable
    dated: Bools  # False for a time of day alone
    twelve_hour: bool = False
    order: str | None = None  # if dates were written with the year last
    offsets_s: Floats | None = None  # from UTC; NaN where the text gives none
    notices: Sequence[str] = ()


def to_seconds(times: pd.Series) -> Floats:
    """pandas date-times as seconds since 1970, or durations as seconds. Zoned times become UTC."""
    if isinstance(times.dtype, pd.DatetimeTZDtype):
        times = times.dt.tz_convert(None)
    values = times.to_numpy()
    ticks_per_second = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}[np.datetime_data(values.dtype)[0]]
    seconds: Floats = values.view(np.int64) / ticks_per_second
    seconds[np.isnat(values)] = np.nan
    return seconds


def parse_iso(texts: pd.Series) -> Floats | None:
    """Parse ISO 8601 texts quickly, to seconds since 1970.

    Returns None unless every text is ISO 8601, and all or none have a zone.
    """
    array = pa.array(texts)
    if texts.iloc[:100].str.contains(r"[T ]\d\d(?::\d\d)?-\d\d(?::\d\d)?$").any():  # perhaps a range of hours
        return None
    for zone in (None, "UTC"):
        with suppress(pa.ArrowInvalid):
            pc.cast(array[:100], pa.timestamp("ns", zone))  # a failing cast is slow, so try a few first
            return to_seconds(pc.cast(array, pa.timestamp("ns", zone)).to_pandas())
    return None


def parse_dates(texts: pd.Series, order: str | None, alone: bool) -> ParsedDates:
    """Parse texts from `numbers.tidy` that hold a date, a time of day or both.

    `order`, such as "dmy", is inferred if it is None. `alone` says that no other file shares these texts' clock, so
    that shifting all the dates alike would do no harm.
    """
    texts, notices = plain_times(texts)
    whole = pa.array(texts.str.replace(_BARE_HOUR, r"\1\2:00 \3", regex=True)).cast(pa.large_string())
    parts = pc.extract_regex(whole, _CLOCK)

    def number(name: str) -> Floats:
        digits = pc.replace_substring(pc.struct_field(parts, name).fill_null(""), ",", ".")
        return np.asarray(pc.cast(pc.if_else(pc.equal(digits, ""), "0", digits), pa.float64()))

    def has(name: str, letters: str) -> Bools:
        return np.asarray(pc.is_in(pc.struct_field(parts, name), pa.array(list(letters))))

    hour, minute, second = map(number, ("hour", "minute", "second"))
    morning, evening = has("half", "aA"), has("half", "pP")
    valid = (minute < 60) & (second < 61) & ~(morning & (hour > 12)) & ((hour < 24) | (hour + minute + second == 24))
    hour = np.where((morning | evening) & (hour <= 12), hour % 12 + 12 * evening, hour)
    zone = (number("zone_hour") * HOUR_S + number("zone_minute") * 60) * np.where(has("sign", "-"), -1, 1)
    codes, days = pd.factorize(pc.coalesce(pc.struct_field(parts, "date"), whole).to_pandas())
    fields = [_date_fields(text) for text in days]
    order = order or _infer_order(fields, codes, alone)
    midnight = np.array(
        [0.0 if text == "" else _midnight(found, order) for text, found in zip(days, fields, strict=True)]
    )
    seconds = np.where(valid, midnight[codes] + hour * HOUR_S + minute * 60 + second - zone, np.nan)
    year_last = any(_needs_order(found) for found in fields)
    zoned = has("sign", "+-") | np.asarray(pc.not_equal(pc.struct_field(parts, "utc").fill_null(""), ""))
    dated, twelve_hour = np.asarray(days != "")[codes], bool((morning | evening).any())
    offsets = np.where(zoned, zone, np.nan)
    return ParsedDates(seconds, dated, twelve_hour, order if year_last else None, offsets, notices)


def _date_fields(text: str) -> list[str]:
    """The three fields of a date, or an empty list if the text is not one.

    A date with a month's name, or of eight digits, is returned as year, month, day. Others keep their order.
    """
    text = _WEEKDAY.sub("", re.sub(r"(?i)(?<=\d)(T$|st|nd|rd|th)", "", text.strip()))
    if compact := re.fullmatch(r"([0-9]{4})([0-9]{2})([0-9]{2})", text):
        return list(compact.groups())
    fields = [field for field in re.split(r"[-/., ]+", text.casefold()) if field]
    digits = [field for field in fields if re.fullmatch("[0-9]{1,4}", field)]
    months = [n for field in fields for n, month in enumerate(_MONTHS, 1) if len(field) > 2 and month.startswith(field)]
    if len(fields) == 3 and len(digits) == 2 and months:
        year, day = digits if len(digits[0]) == 4 else digits[::-1]
        return [f"{_full_year(year):04}", str(months[0]), day]
    return digits if len(fields) == len(digits) == 3 else []


def _full_year(year: str) -> int:
    return int(year) if len(year) > 2 else (int(year) - 1969) % 100 + 1969


def _needs_order(fields: list[str]) -> bool:
    return bool(fields) and len(fields[0]) < 4


def _midnight(fields: list[str], order: str) -> float:
    named = dict(zip(order if _needs_order(fields) else "ymd", fields, strict=False))
    try:
        return DAY_S * (date(_full_year(named["y"]), int(named["m"]), int(named["d"])) - date(1970, 1, 1)).days
    except (KeyError, ValueError):
        return np.nan


def _infer_order(fields: list[list[str]], codes: np.ndarray, alone: bool) -> str:
    """The order, dmy or mdy, that makes fewer dates impossible. A tie is an error if it changes the rows' spacing."""
    doubtful = [place for place, found in enumerate(fields) if _needs_order(found)]
    readings = {order: np.array([_midnight(fields[place], order) for place in doubtful]) for order in ("dmy", "mdy")}
    impossible = {order: np.isnan(days).sum() for order, days in readings.items()}
    shifts = readings["dmy"] - readings["mdy"]
    harmless = alone and len(np.unique(shifts)) == 1 and len(doubtful) == len(fields)
    if impossible["dmy"] == impossible["mdy"] and np.nansum(np.abs(shifts)) > 0 and not harmless:
        raise AmbiguousDateError(int(np.argmax(codes == doubtful[int(np.argmax(np.abs(shifts) > 0))])))
    return min(impossible, key=lambda order: impossible[order])
