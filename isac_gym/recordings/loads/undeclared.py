"""Tells one series of load from several, which must never be averaged into one unasked.

Series show in two ways: rows crowd into the same steps, or a column's labels each keep a clock of their own.
"""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from isac_gym.reading.dates import DAY_S, HOUR_S
from isac_gym.recordings.loads.readings import BLOCKS, TURNS, LabelColumn, Readings
from isac_gym.support.arrays import Array, Bools, Ints
from isac_gym.support.errors import InputError
from isac_gym.support.text import some_of

_EQUAL_SHARE = 0.25  # of the steps, that may repeat their value under another label, as for each sort of weather
_MOST_TURNS = 8
_CALENDAR_CYCLES = (7, 12, 24, 48, 60, 96, 144, 168, 288, 1440)
_CALENDAR_WORDS = re.compile(
    r"\b(time|date|second|min(ute)?|hr|hour|hod|tod|(week)?day|dow|wday|week(end)?|month|mnth|season|quarter|year"
    r"|shift|slot|period|interval)s?\b"
)
_SOURCES = (
    "cell|site|sector|series|metric|host|instance|node|station|sensor|interface|square|grid|device|source|router"
    r"|\b(ap|bs|[eg]nb|[enl]?ci|link|port)\b"
)
_SOURCE_NAME = re.compile(rf"^ *(?!(n|num|per|total|count) )(\w+ +)?({_SOURCES}) *(id|name|no|number|code|key)? *$")
_SERIES_WORDS = re.compile(rf"{_SOURCES}|\b(id|name|file)\b")


class _LabelTiming(NamedTuple):
    """Statistics of the times at which each of a column's labels recurs. Shares are of the gaps between those."""

    period: float
    steady_share: float  # one period long
    regular_share: float  # any whole number of periods
    interleaved_share: float  # one period long, with another label's time inside
    interleaved_labels: int
    change: float  # of the value over a gap, on average
    common_share: float  # of a label whose own period is `period`


def check_one_series(rows: Readings, doubled: Bools, crowded: Bools, has_strays: bool, combined: bool) -> None:
    """Refuses sorted readings that are several series: those that are `crowded`, or that a column tells apart.

    `doubled` marks each reading that shares its step with the one before.
    """
    steps, hours = np.cumsum(~doubled, dtype=np.int64), rows.time % DAY_S // HOUR_S
    if rows.stack.in_seconds and doubled.mean() > 1 / 3 and hours.min() == 1 and hours.max() == 12:
        raise rows.error(doubled.argmax(), "occurs twice, and hours run from 1 to 12. Add AM and PM, or use 24 hours.")
    keys, explained = _distinguishing_keys(rows, steps)
    several = bool(crowded.any() or (keys and len(np.unique(steps[doubled])) > _EQUAL_SHARE * steps[-1]))
    if not several and explained and keys[0].is_column:  # a series that is seldom there, or seldom differs
        several = names_sources(keys[0]) or (has_strays and _label_timing(rows, keys[0]).steady_share >= 0.6)
    if several:
        place = (crowded if crowded.any() else doubled).argmax()
        crowd = f"is in the same step as another row, as are {doubled.sum():,} rows in all: too many for a clock change"
        raise _refusal(rows, place, crowd, keys, combined or bool((np.diff(rows.time)[doubled[1:]] > 0).any()))


def interleaved_series_key(rows: Readings) -> LabelColumn | None:
    """The column whose labels take turns, each on a regular clock, if there is one and it is not the calendar's."""
    rows = rows.only(~np.isnan(rows.value))
    found, unshared = [], np.count_nonzero(np.diff(rows.time)) > 0.9 * len(rows.time)
    for key in (*rows.label_columns(), *_keys_without_column(rows)):
        timing = _label_timing(rows, key)
        takes_turns = timing.interleaved_labels > 1 and timing.interleaved_share >= 0.05
        regular = takes_turns and timing.regular_share >= 0.8 and not _is_calendar(rows, key, timing)
        regular = regular and not _is_measurement(key, timing)
        named = key.is_column and _named(_SOURCE_NAME, key) and timing.period > 0
        if regular or (named and unshared and np.mean(np.diff(key.codes[rows.row]) != 0) > 1 / 3):
            merit = (key.is_column, _named(_SERIES_WORDS, key), key.title != TURNS, timing.steady_share)
            found.append((merit, key))
    return max(found, key=lambda pair: pair[0])[1] if found else None


def notice_labels_read_as_one(rows: Readings) -> None:
    """Add a notice if a column names several cells that never overlap in time. One may have been renamed, or not."""
    for key in rows.label_columns():
        if key.is_column and _named(_SOURCE_NAME, key) and (count := len(pd.unique(key.codes))) > 1:
            rows.stack.first.note(
                f"column {key.title} has {count:,} labels, but their rows were read as one "
                "series, since they do not overlap in time. demand.where keeps one."
            )


def _keys_without_column(rows: Readings) -> Iterator[LabelColumn]:
    """Labels for series without a column: blocks that follow one another in the file, or rows that take turns."""
    if (np.diff(rows.row) < 0).any():
        in_file = np.argsort(rows.row)
        blocks = np.empty_like(in_file)
        blocks[in_file] = np.cumsum(np.diff(rows.time[in_file], prepend=-np.inf) < 0)
        if 0 < blocks.max() < len(blocks) / 8:
            yield rows.numbered(BLOCKS, blocks)
    gaps = np.diff(rows.time[:1000])
    for turns in range(1, min(_MOST_TURNS, len(gaps) // 8) + 1 if gaps.all() else 0):
        if np.isclose(gaps[turns:], gaps[:-turns], rtol=0.2, atol=0).mean() > 0.9:
            if turns > 1:
                yield rows.numbered(TURNS, np.arange(len(rows.row)) % turns)
            return


def interleaved_series_error(rows: Readings, key: LabelColumn) -> InputError:
    place = (np.diff(key.codes[rows.row]) != 0).argmax() + 1
    problem = "lies between the times of other rows"
    error = _refusal(rows, place, problem, [key], own_clocks=True)
    return InputError(f"{error} If it is one series after all, set demand.series = [].")


def _refusal(
    rows: Readings, place: np.integer, problem: str, keys: Sequence[LabelColumn], own_clocks: bool
) -> InputError:
    start, combine = f"{problem}. There seem to be several series", 'demand.combine = "sum" or "mean"'
    if not keys:
        fix = f"Set {combine} to merge the rows that share a time."
        if own_clocks:
            fix = f"Name the column that tells them apart in demand.series, with {combine}; or set demand.step."
        if not rows.stack.in_seconds:
            fix += " If this column is no clock, and each row is one step, set demand.time = []."
        return rows.error(place, f"{start}, or times that are too coarse. {fix} demand.where keeps only some rows.")
    key, columns = keys[0], [key.title for key in keys if key.is_column]
    if key.title == TURNS:
        return rows.error(place, f"{start} that take turns. Export them with a column for demand.series to name.")
    if not key.is_column:
        return rows.error(place, f"{start}, one in each {key.title}. Keep one, or merge them with {combine}.")
    labels = [str(text)[:40] for text in key.labels[pd.unique(key.codes[np.sort(rows.row)])]]
    names = [title.removeprefix("index ") for title in columns]
    series = names[0] if len(names) == 1 else f"[{', '.join(names)}]"
    merge = (
        f"merge them with demand.series = {series} and {combine}."
        if own_clocks
        else f"merge the rows of each time with {combine}. With demand.series = {series} too, each one's gaps are "
        "filled first."
    )
    clock = f" If {key.title} is the time of day, give demand.time both columns." * _named(_CALENDAR_WORDS, key)
    return rows.error(
        place,
        f"{start}, told apart by column {' and '.join([f'{key.title} ({some_of(labels)})', *columns[1:]])}. "
        f"Keep one with demand.where = {{ {names[0]} = {labels[0]!r} }}, or {merge}{clock} "
        f"For a site each, set demand.series = {series} and demand.sites = true.",
    )


def names_sources(key: LabelColumn) -> bool:
    """Whether a column's title says that it holds cells, sensors or the like."""
    return _named(_SOURCE_NAME, key)


def _named(words: re.Pattern[str], key: LabelColumn) -> bool:
    if re.search(r"\d'$", key.title) and _is_numbered(key):  # "site 4" holds that site's load, and not names of sites
        return False
    return bool(words.search(re.sub(r"(?<=[a-z])(?=[A-Z])|[\W_\d]", " ", key.title).lower()))


def _pairs(groups: Array, codes: Array) -> Array:
    """Numbers each (group, code) from 0."""
    return np.asarray(pd.factorize(groups.astype(np.int64) * (int(codes.max()) + 1) + codes)[0])


def _distinguishing_keys(rows: Readings, steps: Ints) -> tuple[list[LabelColumn], bool]:
    """Up to three columns that together tell apart the rows of a step, and whether they do so for nearly all.

    A counter tells rows apart too, but unlike a series' label its values do not come back step after step.
    """
    chosen: list[LabelColumn] = []
    keys, groups = list(rows.label_columns()), pd.factorize(steps)[0]
    distinct_steps = int(groups.max()) + 1
    fullness = {}
    for key in keys:
        codes = key.codes[rows.row]
        fullness[key.title] = (_pairs(groups, codes).max() + 1) / (distinct_steps * len(pd.unique(codes)))
    while len(chosen) < 3 and len(steps) - groups.max() - 1 > 0.1 * (len(steps) - distinct_steps):
        merits = {
            number: gain * fullness[key.title] * (1 + _named(_SERIES_WORDS, key) * key.is_column)
            for number, key in enumerate(keys)
            if (gain := _pairs(groups, key.codes[rows.row]).max() - groups.max())
            and fullness[key.title] * distinct_steps >= 2
        }
        if not merits:
            return chosen, False
        chosen.append(keys.pop(max(merits, key=lambda number: merits[number])))
        groups = _pairs(groups, chosen[-1].codes[rows.row])
    return chosen, True


def _label_timing(rows: Readings, key: LabelColumn) -> _LabelTiming:
    order = np.argsort(codes := key.codes[rows.row], kind="stable")
    ranks = np.cumsum(np.diff(rows.time, prepend=-np.inf) > 0)[order]
    recurs: Bools = (np.diff(codes[order]) == 0) & (np.diff(ranks) > 0)
    if not recurs.any():
        return _LabelTiming(0, 0, 0, 0, 0, 0, 0)
    labels, gaps = codes[order][1:][recurs], np.diff(rows.time[order])[recurs]
    sizes = np.bincount(labels)
    usual = np.lexsort((gaps, labels))[(np.cumsum(sizes) - sizes + sizes // 4)[labels]]  # absent rows only lengthen
    periods = gaps / gaps[usual]
    regular = (np.abs(periods - np.rint(periods)) <= 0.2) & (periods > 0.5) & (sizes[labels] >= 4)
    steady = regular & (periods < 1.5)
    interleaved = steady & (np.diff(ranks)[recurs] > 1)
    return _LabelTiming(
        period=float(np.median(gaps[usual])),
        steady_share=float(steady.mean()),
        regular_share=float(regular.mean()),
        interleaved_share=float(interleaved.mean()),
        interleaved_labels=int(np.count_nonzero(np.bincount(labels[interleaved]) >= 3)),
        change=float(np.abs(np.diff(rows.value[order])[recurs]).mean()),
        common_share=float(np.isclose(gaps[usual], np.median(gaps[usual]), rtol=0.2, atol=0).mean()),
    )


def _is_numbered(key: LabelColumn) -> bool:
    return bool(pd.to_numeric(pd.Series(key.labels[key.labels != ""]), errors="coerce").notna().all())


def _is_measurement(key: LabelColumn, timing: _LabelTiming) -> bool:
    """Whether the labels are another column's load. Its values recur as it rises and falls, each at its own period."""
    many = key.is_column and timing.interleaved_labels >= 4 and not _named(_SERIES_WORDS, key)
    return many and timing.common_share < 0.6 and _is_numbered(key)


def _is_calendar(rows: Readings, key: LabelColumn, timing: _LabelTiming) -> bool:
    """Whether the labels are a calendar's. An hourly history's hours take turns like 24 cells polled once a day."""
    if _named(_CALENDAR_WORDS, key) or _named(_SERIES_WORDS, key):
        return _named(_CALENDAR_WORDS, key)
    if rows.stack.in_seconds and timing.period >= 0.9 * DAY_S:
        return True
    zigzags = bool(2 * timing.change < np.abs(np.diff(rows.value)).mean())
    if key.title == TURNS:
        return not zigzags
    gaps, labels = np.diff(rows.time), timing.interleaved_labels
    if abs(timing.period / np.quantile(gaps[gaps > 0], 0.5, method="lower") - labels) > labels / 4:
        return False  # the turns are not evenly spaced
    return labels in _CALENDAR_CYCLES or (_is_numbered(key) and not zigzags)
