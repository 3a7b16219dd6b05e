"""Reads CSV, TSV and space-separated text, gzipped or not, with pandas."""

import csv
import gzip
import io
import itertools
import re
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from isac_gym.reading import numbers
from isac_gym.reading.layout import SPACES, Layout, Request, detect_layout, split
from isac_gym.reading.settings import TableSettings
from isac_gym.reading.table import Table
from isac_gym.support import limits
from isac_gym.support.encodings import CODE_PAGES, decode_start, detect_encoding
from isac_gym.support.errors import InputError

_SAMPLE_BYTES, _SAMPLE_ROWS = 2**18, 500
_CHUNK_FIELDS = 1_500_000
_DELIMITER_NAMES = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma", SPACES: "spaces"}
_OTHER_FORMATS = {
    b"PK\x03\x04": "a spreadsheet or a zip archive",
    b"\xd0\xcf\x11\xe0": "a spreadsheet",
    b"BZh9": "bzip2-compressed",
    b"\xfd7zX": "xz-compressed",
    b"\x28\xb5\x2f\xfd": "zstd-compressed",
}


def check_rows(source: object, rows: float) -> None:
    if rows > limits.MOST_ROWS:
        raise InputError(
            f"{source} has {rows:,.0f} rows or so; the limit is {limits.MOST_ROWS:,}. "
            "Keep a shorter stretch of time, or one row per entity and snapshot."
        )


@contextmanager
def _open_bytes(path: Path) -> Iterator[tuple[IO[bytes], IO[bytes]]]:
    """The content, and the file beneath it."""
    with path.open("rb") as raw:
        try:
            yield gzip.GzipFile(fileobj=raw) if raw.peek(2)[:2] == b"\x1f\x8b" else raw, raw  # type: ignore[misc]
        except (gzip.BadGzipFile, zlib.error, EOFError) as error:
            raise InputError(f"{path} is a damaged gzip file ({error}). Copy or compress it again.") from None


@contextmanager
def _open_rows(path: Path, encoding: str, layout: Layout) -> Iterator[IO[str]]:
    with _open_bytes(path) as (content, _), io.TextIOWrapper(content, encoding) as text:
        for _ in range(layout.first_row):
            text.readline()
        yield text


def read_delimited(path: Path, request: Request, settings: TableSettings) -> Table:
    with _open_bytes(path) as (content, raw):
        sample = content.read(_SAMPLE_BYTES)
        share_read = raw.tell() / max(path.stat().st_size, 1)
    if kind := _OTHER_FORMATS.get(sample[:4]):
        raise InputError(f"{path} is {kind}. Save it as CSV, gzipped CSV or Parquet.")
    if sample:  # early lines tend to be the shortest, so allow for that; the rows are counted as they come, too
        check_rows(path, sample.count(b"\n") / share_read / 1.25)
    expected = [*request.words, *map(str, request.columns.values())]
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
        line = _first_line_with(path, encoding, "\ufffd")
        fix = f"Set {request.section}.encoding, or save the file as UTF-8."
        raise InputError(f"{path}, line {line}: this is not {encoding} text. {fix}") from None


def _first_line_with(path: Path, encoding: str, character: str) -> int:
    with _open_bytes(path) as (content, _), io.TextIOWrapper(content, encoding, errors="replace") as text:
        try:
            return next((number for number, line in enumerate(text, 1) if character in line), 1)
        except UnicodeError:
            return 1


class _WithoutNul(io.TextIOBase):
    """pandas would end a field at a zero byte, and say nothing."""

    def __init__(self, text: IO[str]) -> None:
        self._text = text

    def read(self, size: int | None = -1, /) -> str:
        block = self._text.read(-1 if size is None else size)
        if "\0" in block:
            raise _NulError
        return block.replace("\x1a", "")  # the end-of-file mark of old Windows tools


class _NulError(Exception):
    pass


def _read(path: Path, request: Request, settings: TableSettings, sample: bytes, encoding: str) -> Table:
    lines = re.split(r"\r\n|\r|\n", decode_start(sample, encoding).lstrip("\ufeff"))
    lines = lines[:-1] if len(sample) == _SAMPLE_BYTES and len(lines) > 1 else lines
    layout = detect_layout(lines, request, str(path))
    rows = [fields for line in lines[layout.first_row :][:_SAMPLE_ROWS] if (fields := split(line, layout.delimiter))]
    width = max([len(layout.header or ()), *map(len, rows)])
    seen = {
        role: numbers.tidy(pd.Series([row[at] for row in rows if at < len(row)], dtype=object))
        for role, at in layout.places.items()
    }
    mark = settings.decimal or numbers.evident_mark(
        pd.concat([seen[role] for role in (*request.numbers, *request.times)])
    )

    # Labels are never read as numbers, so 007 is not 7. Nor are numbers whose mark is in doubt.
    types: dict[int, Any] = {
        at: object for role, at in layout.places.items() if role not in (*request.numbers, *request.times)
    }
    for role in (*request.numbers, *request.times):
        doubtful = mark is None and layout.delimiter == ";" and seen[role].str.contains(".", regex=False).any()
        if doubtful or (role in request.times and numbers.parse_numbers(seen[role], mark or ".")[1].any()):
            types[layout.places[role]] = "string[pyarrow]"
    titles = {role: repr(layout.header[at]) if layout.header else f"index {at}" for role, at in layout.places.items()}
    locate = partial(_line_of, path, encoding, layout)
    table = Table(str(path), request, settings, {}, titles, locate, mark, layout.delimiter)
    try:
        table.chunks = _read_chunks(path, encoding, layout, width, types, table)
    except _NulError:
        line = _first_line_with(path, encoding, "\0")
        raise InputError(
            f"{path}, line {line}: there are zero bytes, so the file is damaged or not text. Export it again."
        ) from None
    except pd.errors.ParserError:
        raise _malformed(path, encoding, layout, len(layout.header or ()) or width) from None

    table.about = {
        "format": "text",
        "encoding": encoding,
        "delimiter": _DELIMITER_NAMES[layout.delimiter],
        "decimal": mark or ".",
        "header": layout.header is not None,
    }
    if encoding in (*CODE_PAGES, "latin-1") and not settings.encoding:
        table.notices.append(
            f"{path}: not UTF-8, so read as {encoding}. Set {request.section}.encoding if that is wrong."
        )
    above = [line.strip() for line in lines[: layout.first_row] if line.strip()][: -1 if layout.header else None]
    if above:
        table.notices.append(f"{path}: passed over {len(above)} line(s) above the table, from {above[0][:60]!r}.")
    return table


def _read_chunks(
    path: Path, encoding: str, layout: Layout, width: int, types: dict[int, Any], table: Table
) -> dict[str, list[pd.Series]]:
    """Every field is split, wanted or not, because a row with one too many has probably shifted its values."""
    chunks: dict[str, list[pd.Series]] = {role: [] for role in layout.places}
    spare, done, short = range(len(layout.header or ()) or width, width + 1), 0, []
    with _open_rows(path, encoding, layout) as text, warnings.catch_warnings():
        warnings.simplefilter("ignore", pd.errors.ParserWarning)
        reader = pd.read_csv(
            _WithoutNul(text),
            sep=r"\s+" if layout.delimiter == SPACES else layout.delimiter,
            header=None,
            names=range(width + 1),
            index_col=False,
            dtype=types,
            decimal=table.mark if table.mark and table.mark != layout.delimiter else ".",
            keep_default_na=False,
            na_values={at: [""] if types.get(at) is object else numbers.MISSING for at in range(width + 1)},
            skipinitialspace=True,
            skip_blank_lines=False,
            low_memory=False,
            chunksize=max(1000, _CHUNK_FIELDS // width),
        )
        for chunk in reader:
            if any((numbers.tidy(chunk[at].dropna()) != "").any() for at in spare):
                raise pd.errors.ParserError
            if layout.delimiter == SPACES:
                short.append((chunk[width - 1].isna() & chunk[0].notna()).to_numpy())
            for role, at in layout.places.items():
                chunks[role].append(_compact(chunk[at]) if types.get(at) is object else chunk[at].copy())
            check_rows(path, done := done + len(chunk))
    if not done:
        raise InputError(f"{path}, line {layout.first_row}: the header has no rows under it. Export the file again.")
    if short:
        table.notice(
            np.concatenate(short), "the last field is absent in {}; with spaces as delimiters, values may have shifted"
        )
    return chunks


def _compact(labels: pd.Series) -> pd.Series:
    """As categories. Asking pandas for those directly would have it turn labels into numbers."""
    return pd.Series(pd.Categorical.from_codes(*pd.factorize(labels), validate=False))


def _records(path: Path, encoding: str, layout: Layout) -> Iterator[tuple[int, list[str] | None]]:
    """Each row's first line, and its fields; None if it cannot be split. A quoted field may span lines."""
    with _open_rows(path, encoding, layout) as text:
        lines = (line.replace("\t", " ").strip() + "\n" for line in text) if layout.delimiter == SPACES else text
        reader, line = csv.reader(lines, delimiter=layout.delimiter, skipinitialspace=True), layout.first_row + 1
        try:
            for fields in reader:
                yield line, fields
                line = layout.first_row + reader.line_num + 1
        except csv.Error:
            yield line, None


def _line_of(path: Path, encoding: str, layout: Layout, row: int) -> str:
    """Found by reading again, which only messages need. Without a quote above it, a row is simply a line."""
    with _open_rows(path, encoding, layout) as text:
        lines, quoted = 0, False
        while lines <= row and not quoted and (block := text.read(2**20)):
            lines, quoted = lines + block.count("\n"), '"' in block
    found = next(itertools.islice(_records(path, encoding, layout), row, None), None) if quoted else None
    return f"line {found[0] if found else layout.first_row + row + 1}"


def _malformed(path: Path, encoding: str, layout: Layout, width: int) -> InputError:
    line, widest = layout.first_row + 1, (0, 0)
    for line, fields in _records(path, encoding, layout):
        widest = max(widest, (len(fields or ()), -line))
        if fields and any(field.strip() for field in fields[width:]):
            widest = (len(fields), -line)
            break
    if widest[0] <= width:
        return InputError(f"{path}, line {line}: a quotation mark opens here and never closes. Close or remove it.")
    return InputError(
        f"{path}, line {-widest[1]}, column index {width}: this row has {widest[0]} fields where {width} were expected. "
        f"Remove the extra ones, or quote values that hold the delimiter ({_DELIMITER_NAMES[layout.delimiter]})."
    )
