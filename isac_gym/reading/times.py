"""A table's time column, or pair of columns, as numbers."""

import re
from datetime import UTC, date, datetime, tzinfo
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
from pandas.api import types

from isac_gym.reading import dates, numbers
from isac_gym.reading.settings import ColumnName
from isac_gym.reading.table import Table
from isac_gym.support.arrays import Array, Bools, Floats

_DIGIT_FORMATS = {8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_EPOCH_YEARS_S = (6e8, 4e9)  # 1989 to 2096
_DURATION = r"\d+ days?,? \d+:\d\d:\d\d(?:\.\d+)?"


class Times(NamedTuple):
    """A time column, NaN where absent. Date-times are in seconds since 1970; plain numbers keep their own unit."""

    values: Floats
    in_seconds: bool


def epoch_unit_s(ends: Floats) -> float:
    """The unit, in seconds, in which some numbers are times since 1970, or 0 if there is no such unit.

    `ends` holds the first and the last of the numbers. Both must fall between 1989 and 2096.
    """
    units = (
        unit for unit in (1.0, 1e-3, 1e-6, 1e-9) if np.searchsorted(_EPOCH_YEARS_S, ends * unit).tolist() == [1, 1]
    )
    return next(units, 0.0)


def named_zone(table: Table) -> tzinfo | None:
    """The time zone of a Parquet file's or a DataFrame's column of times."""
    dtype = table.chunks["time"][0].dtype if table.request.times else None
    zone = getattr(getattr(dtype, "pyarrow_dtype", dtype), "tz", None)
    return pd.Timestamp(0, tz=zone).tzinfo if zone else None


def read_offsets(table: Table, rows: Array) -> Floats:
    """The offsets from UTC, in seconds, with which some rows' times are written. NaN for a time without one."""
    offsets = np.full(len(rows), np.nan)
    for role in table.request.times:
        if table.chunks[role][0].dtype.kind in "fiumM":
            continue
        texts = numbers.tidy(pd.concat(table.chunks[role]).iloc[rows])
        if role == "time" and table.settings.time_format:
            if "%z" not in table.settings.time_format.lower():
                continue
            texts = "0:00" + texts.str.extract(r".*([-+]\d\d:?\d\d)")[0].fillna("Z")
        found = dates.parse_dates(texts, "dmy", alone=True).offsets_s
        offsets = offsets if found is None else np.where(np.isnan(found), offsets, found)
    return offsets


def parse_moment(text: str, order: str | None) -> date | None:
    """One date or date-time that a user typed, in any form that a file may have. None if it is neither."""
    text = " ".join(text.split())
    if text.isdecimal() and len(text) in _DIGIT_FORMATS and len(text) > 8:
        text = f"{text[:8]} {text[8:10]}:{text[10:12] or '00'}:{text[12:] or '00'}"
    try:
        found = dates.parse_dates(pd.Series([text], dtype="string[pyarrow]"), order, alone=False)
    except dates.AmbiguousDateError:
        return None
    if np.isnan(found.seconds[0]) or not found.dated[0]:
        return None
    stamp = pd.Timestamp(round(found.seconds[0] * 1e6), unit="us")
    if found.offsets_s is not None and not np.isnan(found.offsets_s[0]):
        stamp = stamp.tz_localize(UTC)
    moment: date = stamp if re.search(r"(?i):|\d ?[ap]\.? ?m\b", text) else stamp.date()
    return moment


def time_roles(columns: tuple[ColumnName, ...]) -> dict[str, ColumnName]:
    return dict(zip(("time", "time of day"), columns, strict=False))


def describe_time(value: float, in_seconds: bool) -> str:
    """A time as text for messages. Seconds that are too few to be a date were a duration or a time of day."""
    if in_seconds and 1e8 < value < 1e11:
        return f"{datetime.fromtimestamp(round(value), UTC):%Y-%m-%d %H:%M:%S}"
    return f"{value:.13g}{' s' * in_seconds}"


def read_times(table: Table, used: Bools, alone: bool = True) -> Times:
    """A table's times. With two columns, one is the date and the other a time of day or an hour from 0 to 24."""
    request = table.request
    parts = {role: _read_column(table, role, used, alone) for role in request.times}
    if len(parts) == 1:
        return parts["time"]
    total = np.zeros(len(table))
    for role, part in parts.items():
        if not part.in_seconds:
            problem = f"is not a date, nor an hour from 0 to 24. Check {request.setting(role)}."
            dateless = not any(other.in_seconds for other in parts.values())
            table.refuse(role, used & (dateless | (part.values < 0) | (part.values > 24)), problem)
        total += part.values * (1 if part.in_seconds else dates.HOUR_S)
    return Times(total, True)


def _read_column(table: Table, role: str, used: Bools, alone: bool) -> Times:
    first = table.chunks[role][0]
    if isinstance(first.dtype, pd.ArrowDtype) and first.dtype.kind == "m":
        first = pa.array(first).to_pandas()
    if first.dtype.kind in "mM" and not isinstance(first.dtype, pd.ArrowDtype):
        return Times(dates.to_seconds(first), True)
    if first.dtype == np.float32:  # convert by way of the shortest decimal, or 0.7 would fall just short of its bin
        codes, distinct = pd.factorize(first, use_na_sentinel=False)
        return Times(distinct.to_numpy().astype(str).astype(np.float64)[codes], False)
    if not table.settings.time_format or role != "time":
        column = first if types.is_numeric_dtype(first.dtype) else first[used[: len(first)]]
        sample = numbers.tidy(column.iloc[:200])
        sample = sample[~(sample.isin(numbers.MISSING) | table.marks_missing(sample))]
        if 2 * (numbers.parse_numbers(sample, ".")[1] & numbers.parse_numbers(sample, ",")[1]).sum() <= len(sample):
            return _digits_as_dates(table, table.numbers(role, used), used)
    return Times(_read_text(table, role, used, alone), True)


def _digits_as_dates(table: Table, values: Floats, used: Bools) -> Times:
    """Read numbers such as 20240131 as dates. As plain numbers, the step to 20240201 would be a gap."""
    if not (used := used & ~np.isnan(values)).any():
        return Times(values, False)
    first = values[used.argmax()]
    digits = len(f"{first:.0f}")
    if digits in _DIGIT_FORMATS and 1970 <= first / 10 ** (digits - 4) < 2100:
        codes, distinct = pd.factorize(np.where(used, values, np.nan))
        if (distinct % 1 == 0).all() and distinct.min() >= 10 ** (digits - 1) and distinct.max() < 10**digits:
            parsed = pd.to_datetime(
                pd.Series(distinct.astype(np.int64)).astype(str), format=_DIGIT_FORMATS[digits], errors="coerce"
            )
            if parsed.notna().all():
                table.note(f"times such as {first:.0f} were read as {_DIGIT_FORMATS[digits]}.")
                return Times(np.append(dates.to_seconds(parsed), np.nan)[codes], True)
    return Times(values, False)


def _read_text(table: Table, role: str, used: Bools, alone: bool) -> Floats:
    settings, section = table.settings, table.request.section
    raw = pd.concat([chunk.astype("string[pyarrow]") for chunk in table.chunks[role]], ignore_index=True)
    seconds, custom = np.full(len(table), np.nan), settings.time_format if role == "time" else None
    if not custom and (quick := dates.parse_iso(raw[used])) is not None:
        seconds[used] = quick
        return seconds
    codes, distinct = pd.factorize(raw.where(used))
    texts = numbers.tidy(pd.Series(distinct))
    present = np.flatnonzero(~(texts.isin(numbers.MISSING).to_numpy() | table.marks_missing(texts)))
    if not len(present):
        return seconds

    def rows_of(chosen: Bools) -> Bools:
        return np.isin(codes, present[chosen])

    try:
        if custom:
            stamps = pd.to_datetime(texts.iloc[present], format=custom, errors="coerce", utc=True)
            parsed = dates.ParsedDates(dates.to_seconds(stamps), np.ones(len(present), dtype=bool))
        elif texts.iloc[present].str.fullmatch(_DURATION).all():
            durations = pd.to_timedelta(texts.iloc[present].astype(object), errors="coerce")
            parsed = dates.ParsedDates(dates.to_seconds(durations), np.ones(len(present), dtype=bool))
        else:
            parsed = dates.parse_dates(texts.iloc[present], settings.date_order, alone)
    except dates.AmbiguousDateError as doubt:
        problem = f'is ambiguous: day and month could be either way round. Set {section}.date_order to "dmy" or "mdy".'
        raise table.error(role, int(np.argmax(codes == present[doubt.args[0]])), problem) from None
    except (ValueError, TypeError, re.error) as error:
        raise table.error(role, int(used.argmax()), f"cannot be read ({error}). Check {section}.time_format.") from None
    problem = f'is not a time. Correct it, or set {section}.time_format, such as "%d.%m.%Y %H:%M".'
    table.refuse(role, rows_of(np.isnan(parsed.seconds)), problem)
    if parsed.dated.any():
        table.refuse(role, rows_of(~parsed.dated), "has no date, but other rows have one. Add it.")
    elif len(table.request.columns) > 1 == len(table.request.times):
        table.note("the times have no date, so all are taken to be on one day.")
    for notice in parsed.notices:
        table.note(notice)
    if parsed.twelve_hour:
        table.note("read 12-hour times, with 12 AM as midnight.")
    if parsed.order and not settings.date_order:
        table.note(f"read dates in the order {parsed.order}; {section}.date_order overrides that.")
    by_code = np.full(len(texts) + 1, np.nan)
    by_code[present] = parsed.seconds
    return by_code[codes]
