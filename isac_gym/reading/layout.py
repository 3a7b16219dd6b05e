"""Works out, from the first lines of a text table, its delimiter, its header and where its rows begin."""

import re
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

from isac_gym.reading.columns import ColumnRequest, find_columns, may_be_labels, with_extra_columns
from isac_gym.reading.fields import NUMBER, SPACES, TIME, mostly_dates, split
from isac_gym.reading.first_row import TableStart, start_by_content
from isac_gym.reading.numbers import MISSING
from isac_gym.reading.settings import TableSettings
from isac_gym.support.errors import InputError
from isac_gym.support.text import label

_DELIMITERS = ("\t", ";", "|", ",", SPACES)
_LONGEST_PREAMBLE = 200  # lines above a table's first row
_ROWS_LOOKED_AT = 500
SAMPLE_ROWS = _LONGEST_PREAMBLE + _ROWS_LOOKED_AT


class EmptyTableError(InputError):
    """A source has no rows. The message is the start of a sentence that says so."""


class Layout(NamedTuple):
    """How a text table or a sheet is laid out. `places` gives the index of each role's column."""

    delimiter: str
    header: Sequence[str] | None  # with '' for a first column of row names
    first_row: int  # index among the lines
    places: Mapping[str, int]
    row_names: bool = False
    above: Sequence[str] = ()  # the titles
    sample: Sequence[Sequence[str]] = ()  # the first rows' fields
    doubts: Sequence[str] = ()  # what was assumed

    @property
    def width(self) -> int:
        return max([len(self.header or ()), *map(len, self.sample)])

    def column(self, place: int) -> list[str]:
        return [row[place] for row in self.sample if place < len(row)]

    def notices(self, source: str) -> list[str]:
        notices = [f"{source}: {doubt}" for doubt in self.doubts]
        if self.above:
            notices.append(
                f"{source}: passed over {len(self.above)} line(s) above the table, from {self.above[0][:60]!r}."
            )
        if self.row_names:
            notices.append(f"{source}: the header is one field short, so index 0 was taken for row names, as R writes.")
        return notices


def detect_layout(
    lines: Sequence[str],
    request: ColumnRequest,
    settings: TableSettings,
    source: str,
    delimiters: Sequence[str] = _DELIMITERS,
    line_word: str = "line",
) -> Layout:
    """The layout of a table, from its first `SAMPLE_ROWS` lines. `source` and `line_word` are for messages."""
    if not any(line.strip() for line in lines):
        raise EmptyTableError(f"{source} is empty")
    start, where = lines[:_LONGEST_PREAMBLE], f"{source}, {line_word}"
    if any(isinstance(wanted, str) for wanted in request.columns.values()):
        delimiter, header, first_row = _by_header(start, request, delimiters)
        where = f"{where} {first_row}"
    elif request.rest == "times":
        delimiter, header, first_row = _by_times_in_header(start, _shared_delimiter(lines, settings, delimiters))
        where = f"{where} {first_row}"
    else:
        if request.rest or not request.times:
            delimiters = [_shared_delimiter(lines, settings, delimiters)]
        delimiter, header, first_row = start_by_content(start, request, settings, delimiters, where)
        where = f"{where} {first_row + 1}"
    rows = [line for line in lines[first_row:][:_ROWS_LOOKED_AT] if line.strip(f" \t{delimiter}")]
    layout = Layout(delimiter, header, first_row, {}, sample=[split(line, delimiter) for line in rows])
    if header and _has_row_names(layout, rows, request):
        layout = layout._replace(header=["", *header][: layout.width], row_names=True)
    elif header and len(header) < len(layout.sample[0] if rows else ()) and _all_indices(request):
        layout = layout._replace(header=None)  # a title
    names = layout.header or [""] * layout.width
    places = with_extra_columns(
        find_columns(names, request, where),
        names,
        request,
        settings.filters,
        where,
        lambda place: may_be_labels(layout.column(place)),
    )
    above = [line.strip() for line in lines[:first_row] if line.strip()][: -1 if layout.header else None]
    return layout._replace(places=places, above=above, doubts=_doubts(layout, request, settings))


def _doubts(layout: Layout, request: ColumnRequest, settings: TableSettings) -> list[str]:
    """Notices about a table whose columns are given by index, where another reading is possible."""
    if not _all_indices(request) or request.rest == "times":
        return []
    if layout.header and any(map(NUMBER.fullmatch, layout.header)) and request.section == "demand":
        return [f"took {layout.delimiter.join(layout.header)[:40]!r} for the header, with numbers for names."]
    pairs = layout.delimiter == "," and layout.width == 2 and all("".join(row).isdecimal() for row in layout.sample)
    if (
        pairs
        and request.counts_rows
        and not layout.header
        and not settings.decimal
        and 1 not in request.columns.values()
    ):
        return [f'took the comma to divide two columns. If it is a decimal mark, set {request.section}.decimal = ",".']
    return []


def _shared_delimiter(lines: Sequence[str], settings: TableSettings, delimiters: Sequence[str]) -> str:
    """The first delimiter that splits nearly all rows well. A table of one column has none, and any will do."""
    rows = [line.strip(" ") for line in lines if line.strip()]
    rows = rows[len(rows) // 2 :][:50]
    widths = {
        delimiter: sorted(len(split(row, delimiter)) for row in rows)[len(rows) // 10]
        for delimiter in delimiters
        if delimiter != settings.decimal or any('"' in row for row in rows)
    }
    widest = max(
        (width for delimiter, width in widths.items() if delimiter != SPACES), default=0
    )  # labels may hold one
    return next((delimiter for delimiter, width in widths.items() if width > 1 and 2 * width >= widest), delimiters[0])


def _by_times_in_header(lines: Sequence[str], delimiter: str) -> TableStart:
    """The start of a table whose header holds the times. That is the first line that is mostly filled."""
    rows = [split(line, delimiter) for line in lines]
    filled = [sum(map(bool, row)) for row in rows]
    number = next(number for number, count in enumerate(filled) if 2 * count > max(filled) or not max(filled))
    return TableStart(delimiter, rows[number], number + 1)


def _all_indices(request: ColumnRequest) -> bool:
    return all(isinstance(wanted, int) for wanted in request.columns.values())


def _has_row_names(layout: Layout, lines: Sequence[str], request: ColumnRequest) -> bool:
    """Whether rows start with a name that the header lacks, rather than end in a stray field or a decimal comma."""
    fields = list(map(label, layout.header or ()))
    wanted = request.columns[request.times[0]] if request.times else None
    header = fields[: max((place + 1 for place, name in enumerate(fields) if name), default=0)]
    longer = [row for row in layout.sample if len(row) > len(header) and not any(row[len(header) + 1 :])]
    names = [row[0] for row in longer]
    if 2 * len(longer) <= len(lines) or not any(row[len(header)] for row in longer) or not all(names):
        return False
    joined = any(list(map(label, row)) == fields for row in layout.sample)  # so the names may start again
    if (len(set(names)) < len(names) and not joined) or (isinstance(wanted, str) and label(wanted) not in header):
        return False
    padded = len(longer[0]) <= len(fields)  # by a spreadsheet; or the last column simply has no name
    if wanted is None:
        counted = names == [str(number) for number in range(1, len(names) + 1)]
        return not padded and (counted or not any(map(NUMBER.fullmatch, names)) or layout.delimiter != ",")
    if isinstance(wanted, int):
        return not padded
    place = header.index(label(wanted))
    unshifted, times = ([row[at] for row in longer if row[at] not in MISSING] for at in (place, place + 1))
    if mostly_dates(times) and (not mostly_dates(unshifted) or (place > 0 and not padded and names[0].isdecimal())):
        return True
    if padded or mostly_dates(unshifted) or (not all(map(str.isdecimal, names)) and any(map(TIME.fullmatch, names))):
        return False
    try:
        steps = list(pairwise(float(time.replace(",", ".")) for time in times))
    except ValueError:
        return False
    rising = sum(a <= b for a, b in steps) >= 0.8 * len(steps) and any(a < b for a, b in steps)
    counted = names == [str(number) for number in range(1, len(names) + 1)] and len(set(times)) == 1 < len(header) - 1
    return rising or counted or lines[0].lstrip().startswith('"')


def _by_header(lines: Sequence[str], request: ColumnRequest, delimiters: Sequence[str]) -> TableStart:
    """The start of a table whose columns are given by name.

    Its header is the first line with the most wanted names, or else with the most fields.
    """
    names = {label(wanted) for wanted in request.columns.values() if isinstance(wanted, str)}

    def merit(choice: tuple[int, str, list[str]]) -> tuple[int, bool, int, bool, int]:
        number, delimiter, fields = choice
        found = len(names & set(map(label, fields)))
        below = (line for line in lines[number + 1 :] if line.strip())
        rows_agree = found > 0 and any(delimiter in next(below, delimiter) for _ in range(3))
        width = sum(map(bool, fields)) * bool(request.rest)  # a line above may say when the file was made
        return found, delimiter != SPACES and len(fields) > 1, (not found) * len(fields), rows_agree, width

    likely = [
        (n, line) for n, line in enumerate(lines) if any(name in label(line.replace('""', '"')) for name in names)
    ]
    for numbered in (likely, enumerate(lines)):  # splitting every line by every delimiter is slow
        choices = [(n, d, split(re.sub(r"^\s*[#%]\s*(?=\w)", "", line), d)) for n, line in numbered for d in delimiters]
        if any(names.intersection(map(label, fields)) for _, _, fields in choices):
            break
    number, delimiter, header = max(choices, key=merit)
    return TableStart(delimiter, header, number + 1)
