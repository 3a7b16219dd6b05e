"""A text table on disk: opening it, and finding the line behind a problem."""

import csv
import gzip
import io
import itertools
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, NamedTuple

from isac_gym.reading.archives import File
from isac_gym.reading.fields import SPACES
from isac_gym.reading.layout import Layout
from isac_gym.support import limits
from isac_gym.support.errors import InputError

DELIMITER_NAMES = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma", SPACES: "spaces"}
_BLOCK = 2**20


@contextmanager
def open_bytes(path: File) -> Iterator[tuple[IO[bytes], IO[bytes]]]:
    """Open a file, and yield two streams: its content, decompressed if it is gzipped, and the raw file."""
    with path.open("rb") as raw:
        if raw.peek(2)[:2] != b"\x1f\x8b":  # type: ignore[attr-defined]
            yield raw, raw
            return
        try:
            yield gzip.GzipFile(fileobj=raw), raw  # type: ignore[misc]
        except (gzip.BadGzipFile, zlib.error, EOFError) as error:
            raise InputError(f"{path} is a damaged gzip file ({error}). Copy or compress it again.") from None


def first_line_with(path: File, encoding: str, character: str) -> int:
    with open_bytes(path) as (content, _), io.TextIOWrapper(content, encoding, errors="replace") as text:
        try:
            return next((number for number, line in enumerate(text, 1) if character in line), 1)
        except UnicodeError:
            return 1


def undecodable(path: File, encoding: str, section: str) -> InputError:
    line, fix = first_line_with(path, encoding, "\ufffd"), f"Set {section}.encoding, or save the file as UTF-8."
    return InputError(f"{path}, line {line}: this is not {encoding} text. {fix}")


class TextFile(NamedTuple):
    """A text table whose encoding and layout are known."""

    path: File
    encoding: str
    layout: Layout

    @contextmanager
    def open_rows(self) -> Iterator[IO[str]]:
        with open_bytes(self.path) as (content, _), io.TextIOWrapper(content, self.encoding) as text:
            for _ in range(self.layout.first_row):
                text.readline()
            yield text

    def blocks(self, least: int = 0) -> Iterator[bytes]:
        """The rows as UTF-8, in blocks of whole lines that end in a line feed."""
        size = min(max(_BLOCK, least), 16 * _BLOCK)
        with self.open_rows() as text:
            while block := text.read(size):
                block += text.readline(limits.MOST_LINE_LENGTH)
                if len(block) >= size + limits.MOST_LINE_LENGTH:
                    raise InputError(
                        f"{self.path} has a line of over {limits.MOST_LINE_LENGTH:,} characters, the limit."
                    )
                if "\0" in block:  # parsers would end a field there, and say nothing
                    line = first_line_with(self.path, self.encoding, "\0")
                    raise InputError(
                        f"{self.path}, line {line}: there are zero bytes, so it is damaged. Export it again."
                    )
                if not block.endswith("\n"):
                    block = block.rstrip("\x1a") + "\n"  # the end-of-file mark of old Windows tools
                yield block.encode()

    def line_of(self, row: int) -> str:
        """The line on which a row starts, as text for messages. It reads the file again.

        A quoted field may span lines, so the rows are parsed if there is a quote above this one. Otherwise counting
        lines is enough.
        """
        lines, found = 0, None
        for block in self.blocks():
            if b'"' in block:
                found = next(itertools.islice(self._records(), row, None), None)
            lines += block.count(b"\n")
            if lines > row or b'"' in block:
                break
        return f"line {found[0] if found else self.layout.first_row + row + 1}"

    def empty_lines(self) -> list[int]:
        """The rows that are a line with nothing on it, not even a delimiter."""
        return [
            row for row, (_, fields) in enumerate(self._records()) if len(fields) < 2 and not "".join(fields).strip()
        ]

    def malformed(self) -> InputError:
        """The error that explains why the rows could not be split."""
        width = len(self.layout.header or ()) or self.layout.width
        line, widest = self.layout.first_row + 1, (0, 0)
        for line, fields in self._records():
            widest = max(widest, (len(fields), -line))
            if any(field.strip() for field in fields[width:]):
                widest = (len(fields), -line)
                break
        if widest[0] <= width:
            return InputError(f"{self.path}, line {line}: a quotation mark opens and never closes. Close or remove it.")
        return InputError(
            f"{self.path}, line {-widest[1]}, column index {width}: this row has {widest[0]} fields, not {width}. "
            f"Remove the extra ones, or quote values with the delimiter ({DELIMITER_NAMES[self.layout.delimiter]})."
        )

    def _records(self) -> Iterator[tuple[int, list[str]]]:
        """Each row's first line, and its fields. A quoted field may span lines."""
        delimiter, first = self.layout.delimiter, self.layout.first_row + 1
        with self.open_rows() as text:
            lines = (line.replace("\t", " ").strip() + "\n" for line in text) if delimiter == SPACES else text
            reader, line = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), first
            try:
                for fields in reader:
                    yield line, fields
                    line = first + reader.line_num
            except csv.Error:
                yield line, []
