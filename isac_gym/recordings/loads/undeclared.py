"""Finds series that a scenario has not declared, since several series must never be averaged into one unasked.

Series show in two ways. Their rows crowd into the same steps, or a column's labels each keep a clock of their own.
A *key* is whatever may tell series apart: a column of labels, the files, or the order of the rows.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from isac_gym.reading.dates import DAY_S, HOUR_S
from isac_gym.recordings.loads.column_titles import hints_at_calendar, hints_at_series, names_sources
from isac_gym.recordings.loads.label_timing import LabelTiming, are_series_in_turn, label_timing
from isac_gym.recordings.loads.polls import JITTER
from isac_gym.recordings.loads.readings import BLOCKS, TURNS, LabelColumn, Readings
from isac_gym.support.arrays import Array, Bools, Ints
from isac_gym.support.errors import InputError
from isac_gym.support.text import some_of

# For rows that share a step:
_REPEATED_STEPS = 0.25  # the share of steps that may recur under another label, as for each kind of weather
_DOUBLED_BY_AM_AND_PM = 1 / 3  # the share of doubled rows above which hours from 1 to 12 lack their AM and PM
_STEADY_SHARE = 0.6  # the share of a label's gaps that are one period long, if its stray rows are a series
_MOST_KEYS = 3  # that may together tell the rows of a step apart
_UNEXPLAINED_SHARE = 0.1  # of the surplus rows, which those keys need not tell apart
_FEWEST_STEPS_PER_LABEL = 2  # on average; with fewer, a column is a counter

# For rows that take turns:
_OWN_TIMES_SHARE = 0.9  # the share of rows that have a time to themselves
_CHANGING_LABELS_SHARE = 1 / 3  # the share of rows whose label differs from that of the row before
_SHORTEST_BLOCK = 8  # rows, on average, for runs of rising times to be series that follow one another
_MOST_TURNS = 8  # series that may take turns without a column
_FEWEST_ROUNDS = 8  # in which each of them has had its turn
_ROWS_READ_FOR_TURNS = 1000
_REPEATING_GAPS_SHARE = 0.9  # the share of gaps that equal the gap one round earlier

_COMBINE = 'demand.combine = "sum" or "mean"'
_LONGEST_SHOWN_LABEL = 40


def check_one_series(rows: Readings, doubled: Bools, crowded: Bools, has_strays: bool, combined: bool) -> None:
    """Refuse readings that share steps because they are several series.

    Args:
        rows: the readings, sorted by step.
        doubled: which of them share their step with the one before.
        crowded: which of them lie where too many do so for it to be an accident.
        has_strays: whether several that share a step differ in value, and no change of the clocks explains it.
        combined: whether the scenario sets `demand.combine`.
    """
    _check_hours_run_to_24(rows, doubled)
    steps = np.cumsum(~doubled, dtype=np.int64)
    keys, keys_explain_all = _distinguishing_keys(rows, steps)
    often_doubled = len(np.unique(steps[doubled])) > _REPEATED_STEPS * steps[-1]
    several = bool(crowded.any() or (keys and often_doubled))
    if not several and keys_explain_all:
        several = _marks_a_rare_series(rows, keys[0], has_strays)
    if not several:
        return
    place = (crowded if crowded.any() else doubled).argmax()
    problem = f"is in the same step as another row, as are {doubled.sum():,} rows in all: too many for a clock change"
    times_differ = bool((np.diff(rows.time)[doubled[1:]] > 0).any())
    raise _refusal(rows, place, problem, keys, own_clocks=combined or times_differ)


def _check_hours_run_to_24(rows: Readings, doubled: Bools) -> None:
    """Refuse times of a 12-hour clock that lack AM and PM, so that each occurs twice a day."""
    hours = rows.time % DAY_S // HOUR_S
    run_to_12 = rows.stack.in_seconds and hours.min() == 1 and hours.max() == 12
    if run_to_12 and doubled.mean() > _DOUBLED_BY_AM_AND_PM:
        raise rows.error(doubled.argmax(), "occurs twice, and hours run from 1 to 12. Add AM and PM, or use 24 hours.")


def _marks_a_rare_series(rows: Readings, key: LabelColumn, has_strays: bool) -> bool:
    """Whether a key marks a second series that is seldom there, or that seldom differs from the first."""
    if not key.is_column:
        return False
    return names_sources(key) or (has_strays and label_timing(rows, key).steady_share >= _STEADY_SHARE)


def _distinguishing_keys(rows: Readings, steps: Ints) -> tuple[list[LabelColumn], bool]:
    """The few keys that together best tell apart the rows of a step, and whether no further key is wanting.

    They are chosen one by one. Each splits the groups of rows that the steps and the earlier keys leave.
    """
    groups = pd.factorize(steps)[0]
    step_count = _count(groups)
    candidates = list(rows.label_columns())
    presence = {key.title: _presence(groups, key.codes[rows.row]) for key in candidates}
    # A counter tells rows apart too, but unlike a series' label its values do not come back step after step.
    candidates = [key for key in candidates if presence[key.title] * step_count >= _FEWEST_STEPS_PER_LABEL]

    def merit(key: LabelColumn) -> float:
        """How many more groups a key makes, weighted by its presence. A title that hints at series doubles it."""
        new_groups = _count(_split(groups, key.codes[rows.row])) - _count(groups)
        title_weight = 2 if key.is_column and hints_at_series(key) else 1
        return new_groups * presence[key.title] * title_weight

    chosen: list[LabelColumn] = []
    surplus_rows = len(steps) - step_count
    while len(chosen) < _MOST_KEYS and len(steps) - _count(groups) > _UNEXPLAINED_SHARE * surplus_rows:
        merits = [merit(key) for key in candidates]
        if not any(merits):
            return chosen, False
        best = candidates.pop(merits.index(max(merits)))
        chosen.append(best)
        groups = _split(groups, best.codes[rows.row])
    return chosen, True


def _split(groups: Array, codes: Array) -> Array:
    """Each row's group once the groups are split by the rows' codes. The new groups are numbered from 0."""
    return np.asarray(pd.factorize(groups.astype(np.int64) * _count(codes) + codes)[0])


def _count(numbers: Array) -> int:
    """How many things there are, if these are their numbers from 0."""
    return int(numbers.max()) + 1


def _presence(steps: Array, codes: Array) -> float:
    """The share of the steps in which a label has a row, on average over the labels."""
    return _count(_split(steps, codes)) / (_count(steps) * len(pd.unique(codes)))


def interleaved_series_key(rows: Readings) -> LabelColumn | None:
    """The key whose labels are series that take turns, if there is one. `rows` are sorted by time.

    Of several, a column comes first, then one whose title hints at series, and then the steadiest.
    """
    rows = rows.only(~np.isnan(rows.value))
    best: LabelColumn | None = None
    best_merit = None
    for key in (*rows.label_columns(), *_keys_without_column(rows)):
        timing = label_timing(rows, key)
        if not (are_series_in_turn(rows, key, timing) or _are_named_sources_in_turn(rows, key, timing)):
            continue
        merit = (key.is_column, hints_at_series(key), key.title != TURNS, timing.steady_share)
        if best_merit is None or merit > best_merit:
            best, best_merit = key, merit
    return best


def _are_named_sources_in_turn(rows: Readings, key: LabelColumn, timing: LabelTiming) -> bool:
    """Whether a column is titled as cells or the like, and its labels alternate, however irregular their clocks."""
    if not (key.is_column and names_sources(key) and timing.period > 0):
        return False
    have_own_times = np.count_nonzero(np.diff(rows.time)) > _OWN_TIMES_SHARE * len(rows.time)
    label_changes = np.diff(key.codes[rows.row]) != 0
    return bool(have_own_times and label_changes.mean() > _CHANGING_LABELS_SHARE)


def _keys_without_column(rows: Readings) -> Iterator[LabelColumn]:
    """Keys for series that have no column: blocks that follow one another in the file, or rows that take turns."""
    if (np.diff(rows.row) < 0).any():
        blocks = _blocks_of_rising_times(rows)
        if 0 < blocks.max() < len(blocks) / _SHORTEST_BLOCK:
            yield rows.numbered(BLOCKS, blocks)
    turns = _rows_per_round(rows)
    if turns > 1:
        yield rows.numbered(TURNS, np.arange(len(rows.row)) % turns)


def _blocks_of_rising_times(rows: Readings) -> Ints:
    """The number of each reading's block. A new block begins wherever the file goes back in time."""
    in_file_order = np.argsort(rows.row)
    goes_back = np.diff(rows.time[in_file_order], prepend=-np.inf) < 0
    blocks = np.empty_like(in_file_order)
    blocks[in_file_order] = np.cumsum(goes_back)
    return blocks


def _rows_per_round(rows: Readings) -> int:
    """After how many rows the gaps between rows repeat. It is 1 on one regular clock, and 0 if they never do."""
    gaps = np.diff(rows.time[:_ROWS_READ_FOR_TURNS])
    if not gaps.all():
        return 0
    for turns in range(1, min(_MOST_TURNS, len(gaps) // _FEWEST_ROUNDS) + 1):
        repeats = np.isclose(gaps[turns:], gaps[:-turns], rtol=JITTER, atol=0)
        if repeats.mean() > _REPEATING_GAPS_SHARE:
            return turns
    return 0


def notice_labels_read_as_one(rows: Readings) -> None:
    """Add a notice if a column names several cells that never overlap in time. They may be one cell, renamed."""
    for key in rows.label_columns():
        if not (key.is_column and names_sources(key)):
            continue
        count = len(pd.unique(key.codes))
        if count > 1:
            rows.stack.first.note(
                f"column {key.title} has {count:,} labels, but their rows were read as one "
                "series, since they do not overlap in time. demand.where keeps one."
            )


def interleaved_series_error(rows: Readings, key: LabelColumn) -> InputError:
    """The error for the series that `interleaved_series_key` found. It points at the first change of label."""
    place = (np.diff(key.codes[rows.row]) != 0).argmax() + 1
    error = _refusal(rows, place, "lies between the times of other rows", [key], own_clocks=True)
    return InputError(f"{error} If it is one series after all, set demand.series = [].")


def _refusal(
    rows: Readings, place: np.integer, problem: str, keys: Sequence[LabelColumn], own_clocks: bool
) -> InputError:
    """The error that says a table holds several series, and which settings would read it.

    `place` is the reading that shows the `problem`. `own_clocks` is whether merging the rows of each time would not do.
    """
    if not keys:
        advice = _advice_without_a_key(rows, own_clocks)
    elif keys[0].title == TURNS:
        advice = " that take turns. Export them with a column for demand.series to name."
    elif not keys[0].is_column:
        advice = f", one in each {keys[0].title}. Keep one, or merge them with {_COMBINE}."
    else:
        advice = _advice_for_columns(rows, [key for key in keys if key.is_column], own_clocks)
    return rows.error(place, f"{problem}. There seem to be several series{advice}")


def _advice_without_a_key(rows: Readings, own_clocks: bool) -> str:
    if own_clocks:
        fix = f"Name the column that tells them apart in demand.series, with {_COMBINE}; or set demand.step."
    else:
        fix = f"Set {_COMBINE} to merge the rows that share a time."
    if not rows.stack.in_seconds:
        fix += " If this column is no clock, and each row is one step, set demand.time = []."
    return f", or times that are too coarse. {fix} demand.where keeps only some rows."


def _advice_for_columns(rows: Readings, columns: Sequence[LabelColumn], own_clocks: bool) -> str:
    first = columns[0]
    codes_in_file_order = pd.unique(first.codes[np.sort(rows.row)])
    labels = [str(text)[:_LONGEST_SHOWN_LABEL] for text in first.labels[codes_in_file_order]]
    titles = [f"{first.title} ({some_of(labels)})", *(column.title for column in columns[1:])]
    names = [column.title.removeprefix("index ") for column in columns]
    series = names[0] if len(names) == 1 else f"[{', '.join(names)}]"

    advice = f", told apart by column {' and '.join(titles)}. "
    advice += f"Keep one with demand.where = {{ {names[0]} = {labels[0]!r} }}, or "
    if own_clocks:
        advice += f"merge them with demand.series = {series} and {_COMBINE}. "
    else:
        advice += f"merge the rows of each time with {_COMBINE}. "
        advice += f"With demand.series = {series} too, each one's gaps are filled first. "
    if hints_at_calendar(first):
        advice += f"If {first.title} is the time of day, give demand.time both columns. "
    return f"{advice}For a site each, set demand.series = {series} and demand.sites = true."
