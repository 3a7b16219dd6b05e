"""Reads CSV, TSV and space-separated text, gzipped or not, once their layout is known."""

import re
from collections.abc import Sequence

import pandas as pd

from isac_gym.reading import dates, numbers
from isac_gym.reading.archives import File, size_of
from isac_gym.reading.columns import ColumnRequest, titles_of
from isac_gym.reading.fields import holds_words
from isac_gym.reading.layout import Layout, detect_layout
from isac_gym.reading.parsers import ColumnType, parse_any, parse_regular
from isac_gym.reading.settings import TableSettings
from isac_gym.reading.table import Table
from isac_gym.reading.text_file import DELIMITER_NAMES, TextFile, open_bytes, undecodable
from isac_gym.support.encodings import CODE_PAGES, decode_start, detect_encoding
from isac_gym.support.limits import check_rows

_SAMPLE_BYTES, _SAMPLE_LINES, _MOST_SAMPLES = 2**18, 12, 64


def read_delimited(path: File, request: ColumnRequest, settings: TableSettings) -> Table:
    with open_bytes(path) as (content, raw):
        sample = content.read(_SAMPLE_BYTES)
        for _ in range(_MOST_SAMPLES):  # a line may hold thousands of columns
            if max(sample.count(b"\n"), sample.count(b"\r")) < _SAMPLE_LINES:
                sample += content.read(_SAMPLE_BYTES)
        share_read = raw.tell() / max(size_of(path), 1)
    if sample:  # early lines tend to be the shortest, so allow for that; the rows are counted as they come, too
        check_rows(path, sample.count(b"\n") / share_read / 1.25)
    expected = [*request.words, *map(str, request.columns.values()), *settings.words]
    encoding = settings.encoding or detect_encoding(sample, expected)
    try:
        try:
            return _read(path, request, settings, sample, encoding)
        except UnicodeDecodeError as error:
            if settings.encoding or encoding != "utf-8" or not sample.isascii():
                raise
            encoding = detect_encoding(error.object, expected, certainly_not_utf8=True)  # accents came after the sample
            return _read(path, request, settings, sample, encoding)
    except UnicodeError:
        raise undecodable(path, encoding, request.section) from None


def _read(path: File, request: ColumnRequest, settings: TableSettings, sample: bytes, encoding: str) -> Table:
    lines = re.split(r"\r\n|\r|\n", decode_start(sample, encoding).lstrip("\ufeff"))
    lines = lines[:-1] if len(sample) % _SAMPLE_BYTES == 0 and len(lines) > 1 else lines
    layout = detect_layout(lines, request, settings, str(path))
    owners = {place: role for role, place in reversed(list(layout.places.items()))}  # a filter may share a column
    file = TextFile(path, encoding, layout._replace(places={r: at for at, r in owners.items()}))
    words = {role for role, at in layout.places.items() if request.rest and holds_words(layout.column(at))}
    measured = [role for role in layout.places if request.is_number(role) and role not in words]

    def sample_of(roles: Sequence[str]) -> pd.Series:
        return numbers.tidy(pd.Series([text for r in roles for text in layout.column(layout.places[r])], dtype=object))

    values = sample_of([*measured, *request.times])
    seen = dict.fromkeys(measured, values) | {role: sample_of([role]) for role in request.times}
    mark = settings.decimal or numbers.evident_decimal_mark(values)
    kinds = {role: _kind(seen.get(role), role in request.times, layout, mark, settings) for role in owners.values()}
    titles = titles_of(layout.places, layout.header)
    about = {
        "format": "text",
        "encoding": encoding,
        "delimiter": DELIMITER_NAMES[layout.delimiter],
        "decimal": mark or ".",
        "header": layout.header is not None,
    }
    table = Table(str(path), request, settings, {}, titles, file.line_of, mark, layout, about)
    parsed_mark = "." if mark is None or mark == layout.delimiter else mark
    chunks = parse_regular(file, kinds, parsed_mark) or parse_any(file, kinds, parsed_mark, table.notice)
    table.chunks = {role: chunks[owners[place]] for role, place in layout.places.items()}
    if request.counts_rows and layout.width > 1:
        table.empty_lines = file.empty_lines

    if encoding in (*CODE_PAGES, "latin-1") and not settings.encoding:
        table.note(f"not UTF-8, so read as {encoding}. {request.section}.encoding overrides that.")
    table.notices += layout.notices(str(path))
    return table


def _kind(
    sample: pd.Series | None, is_time: bool, layout: Layout, mark: str | None, settings: TableSettings
) -> ColumnType:
    """The type to parse a column as. `sample` is None for a column of labels.

    Labels stay text, so that 007 is not 7. Numbers stay text too if their decimal mark is in doubt.
    """
    if sample is None:
        return "label"
    if is_time and settings.time_format:
        return "text"
    if is_time and numbers.parse_numbers(sample, mark or ".")[1].any():
        naive_iso = sample.str.fullmatch(dates.ISO_WITHOUT_ZONE).all()
        return "date-time" if naive_iso else "text"
    doubtful = mark is None and layout.delimiter == ";"
    return "text" if doubtful or mark == layout.delimiter else "number"
