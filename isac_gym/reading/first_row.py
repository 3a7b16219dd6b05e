"""Finds where a text table's rows begin when its columns are given by index, so that no name marks its header.

The rows begin at the first line that has times and numbers in those columns. The line above may be their header.
"""

import re
from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

from isac_gym.reading.columns import ColumnRequest, MissingColumnError, find_columns, if_there_is_none
from isac_gym.reading.fields import NUMBER, TIME, mostly_dates, split
from isac_gym.reading.numbers import MISSING, WITH_UNIT
from isac_gym.reading.settings import TableSettings
from isac_gym.support.text import label

_NUMBER_OR_WITH_UNIT = re.compile(f"{NUMBER.pattern}|{WITH_UNIT}")
_MEASUREMENT = re.compile(r"[-+]?inf(?:inity)?|#.*[!?]|(?:.* )?[-+]?\d*[.,．]\d+", re.I)
"""Matches what only a row would hold: infinity, a spreadsheet's error such as #DIV/0!, or a decimal fraction."""

_FAULTY_ROW_LIKENESS = 0.5  # a line with this share of a row's times and numbers is a faulty row, and not a header
_LINES_BELOW_HEADER = 8  # that are read to judge whether a line is a header
_LINES_BELOW_PREAMBLE = 5  # that are read to judge whether a line is a logger's preamble


class TableStart(NamedTuple):
    """How a text table begins. `first_row` is an index among its lines."""

    delimiter: str
    header: list[str] | None
    first_row: int


def start_by_content(
    lines: Sequence[str], request: ColumnRequest, settings: TableSettings, delimiters: Sequence[str], where: str
) -> TableStart:
    """The start of a table whose columns are given by index.

    Numbers with a unit, such as "5 Mbit", count only if no line has plain numbers.
    """
    for number_form in (NUMBER, _NUMBER_OR_WITH_UNIT):
        readings = [_SplitLines(lines, delimiter, request, settings, number_form) for delimiter in delimiters]
        for line, reading in product(range(len(lines)), readings):
            if reading.is_row(line):
                return reading.start_at(line)
    raise _no_rows_error(lines, request, delimiters, where)


class _SplitLines:
    """A table's first lines as one delimiter splits them. Its methods take a line's index, and judge that line."""

    def __init__(
        self,
        lines: Sequence[str],
        delimiter: str,
        request: ColumnRequest,
        settings: TableSettings,
        number_form: re.Pattern[str],
    ) -> None:
        self._lines = lines
        self._delimiter = delimiter
        self._request = request
        self._number_form = number_form
        self._places = {role: int(wanted) for role, wanted in request.columns.items()}
        self._blanks = {*map(label, MISSING), *settings.missing_texts}
        self._is_load_history = request.section == "demand"

    def is_row(self, line: int) -> bool:
        """Whether a line has a time or a number in every column that should, and is not a logger's preamble."""
        return self._row_likeness(self._fields(line), self._number_form) == 1 and not self._is_preamble(line)

    def start_at(self, line: int) -> TableStart:
        """The table's start, given the first line that looks like a row."""
        if not self._request.times and self._is_header(line):
            return TableStart(self._delimiter, self._fields(line), line + 1)
        width = len(self._fields(line))
        while line > 0 and self._is_faulty_row(line - 1, width):
            line -= 1
        return TableStart(self._delimiter, self._header_above(line, width), line)

    def _fields(self, line: int) -> list[str]:
        return split(self._lines[line], self._delimiter)

    def _fields_below(self, line: int, count: int) -> list[list[str]]:
        return [split(text, self._delimiter) for text in self._lines[line + 1 : line + 1 + count]]

    def _is_blank(self, text: str) -> bool:
        return label(text) in self._blanks

    def _time_in(self, fields: Sequence[str]) -> str:
        return fields[self._places[self._request.times[0]]]

    def _row_likeness(self, fields: Sequence[str], number_form: re.Pattern[str]) -> float:
        """The share of the wanted columns that hold what a row would. It is 0 for a line that cannot be a row."""
        if not self._may_be_row(fields, number_form):
            return 0.0
        fits = list(self._columns_fit(fields, number_form))
        return sum(fits) / len(fits)

    def _may_be_row(self, fields: Sequence[str], number_form: re.Pattern[str]) -> bool:
        """Whether a line reaches every wanted column, and is neither empty nor a title with blanks beside it."""
        if len(fields) <= max(self._places.values(), default=0):
            return False
        if self._request.times:
            return any(fields[self._places[role]] for role in self._request.times)
        return any(fields) and self._has_number_or_only_blanks(fields, number_form)

    def _columns_fit(self, fields: Sequence[str], number_form: re.Pattern[str]) -> Iterator[bool]:
        """For each column of times or numbers, whether it holds one or is blank. The remaining columns count as one."""
        forms = dict.fromkeys(self._request.numbers, number_form) | dict.fromkeys(self._request.times, TIME)
        for role, form in forms.items():
            text = fields[self._places[role]]
            yield bool(form.fullmatch(text)) or self._is_blank(text)
        if self._request.rest:
            remaining = [text for place, text in enumerate(fields) if place not in self._places.values()]
            yield bool(remaining) and self._has_number_or_only_blanks(remaining, number_form)

    def _has_number_or_only_blanks(self, fields: Sequence[str], number_form: re.Pattern[str]) -> bool:
        return any(map(number_form.fullmatch, fields)) or all(map(self._is_blank, fields))

    def _is_preamble(self, line: int) -> bool:
        """Whether a line of numbers stands above rows that have another width and dates, as some loggers write."""
        if not self._request.times:
            return False
        fields = self._fields(line)
        below = self._fields_below(line, _LINES_BELOW_PREAMBLE)
        rows = [row for row in below if self._row_likeness(row, NUMBER) == 1]
        widths_differ = all(len(row) != len(fields) for row in rows)
        rows_have_dates = mostly_dates([self._time_in(row) for row in rows])
        return widths_differ and rows_have_dates and not mostly_dates([self._time_in(fields)])

    def _is_faulty_row(self, line: int, width: int) -> bool:
        """Whether a line just above the rows is partly a row. It is then read as one, so that its fault is reported."""
        fields = self._fields(line)
        if len(fields) != width:
            return False
        return self._row_likeness(fields, self._number_form) >= _FAULTY_ROW_LIKENESS and not self._is_header(line)

    def _is_header(self, line: int) -> bool:
        """Whether a line with numbers in it is a load history's header all the same: `Date,2,1,7`, `a,b,7`, `0,1,2`."""
        if not self._is_load_history:
            return False
        if self._request.times:
            return self._names_the_time_column(line)
        fields = self._fields(line)
        rows = [row for row in self._fields_below(line, _LINES_BELOW_HEADER) if len(row) == len(fields)]
        if self._has_word_above_numbers(fields, rows):
            return not any(map(_MEASUREMENT.fullmatch, fields))
        return _numbers_the_columns(fields, rows)

    def _names_the_time_column(self, line: int) -> bool:
        """Whether a line has a word where rows have their time, and either opens the table or repeats no field."""
        fields = self._fields(line)
        time = self._time_in(fields)
        if re.search(r"\d", time) or self._is_blank(time):
            return False
        opens_the_table = line == 0 or len(self._fields(line - 1)) != len(fields)
        return opens_the_table or len(set(fields)) == len(fields)

    def _has_word_above_numbers(self, fields: Sequence[str], rows: Sequence[Sequence[str]]) -> bool:
        """Whether a line has a word in a column in which all the rows below have numbers."""
        for place, text in enumerate(fields):
            is_word = not self._is_blank(text) and not NUMBER.fullmatch(text)
            if is_word and rows and all(NUMBER.fullmatch(row[place]) for row in rows):
                return True
        return False

    def _header_above(self, first_row: int, width: int) -> list[str] | None:
        """The last line of text above the rows, if it is their header and not a title."""
        written = [text for text in self._lines[:first_row] if text.strip()]
        if not written:
            return None
        fields = split(written[-1], self._delimiter)
        if len(fields) == width and self._names_the_wanted_columns(fields):
            return fields
        # R writes no name above its column of row names.
        is_one_short = len(fields) == width - 1 and width > 1
        if is_one_short and all(fields) and not any(map(NUMBER.fullmatch, fields)):
            return fields
        return None

    def _names_the_wanted_columns(self, fields: Sequence[str]) -> bool:
        """Whether a line has a name for each column that needs one. A load history's times may go without."""
        roles = self._request.numbers if self._is_load_history else self._places
        if not all(fields[self._places[role]] for role in roles):
            return False
        is_half_filled = 2 * sum(map(bool, fields)) >= len(fields)
        return is_half_filled or not self._request.rest


def _numbers_the_columns(fields: Sequence[str], rows: Sequence[Sequence[str]]) -> bool:
    """Whether a line counts up from 0 or 1, as pandas names columns, and is unlikely to be a row that happens to."""
    names = [text for text in fields if text]
    counts_up = any(names == [str(first + place) for place in range(len(names))] for first in (0, 1))
    if not counts_up:
        return False
    rows_hold_counts = all(text.isdecimal() for row in rows for text in row if text)
    return len(names) > 2 or names == ["0", "1"] or not rows_hold_counts


def _no_rows_error(
    lines: Sequence[str], request: ColumnRequest, delimiters: Sequence[str], where: str
) -> MissingColumnError:
    """The error for a table in which no line looks like a row. If it is too narrow, that is raised instead."""
    last = max((number for number, text in enumerate(lines) if text.strip()), default=None)
    text = "" if last is None else lines[last]
    where = f"{where} {(last or 0) + 1}"
    find_columns(max((split(text, delimiter) for delimiter in delimiters), key=len), request, where)
    indices = [int(request.columns[role]) for role in (*request.numbers, *request.times)]
    hint = if_there_is_none(request.setting("time")) if request.times else ""
    return MissingColumnError(
        f"{where}: nothing up to here has times and numbers in columns {indices}. "
        f"Check the indices in [{request.section}]; they count from 0.{hint}"
    )
