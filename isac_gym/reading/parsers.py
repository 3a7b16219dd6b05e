"""Splits a text table's rows into the wanted columns: quickly if they are regular, and tolerantly if not.

Both parsers split every field, wanted or not, because a row with one too many has probably shifted its values.
"""

import io
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from isac_gym.reading import numbers
from isac_gym.reading.columns import check_size
from isac_gym.reading.fields import SPACES
from isac_gym.reading.layout import EmptyTableError
from isac_gym.reading.text_file import TextFile
from isac_gym.support.arrays import Array, Bools
from isac_gym.support.compiled import kernel

ColumnType: TypeAlias = Literal["number", "label", "date-time", "text"]
Chunks: TypeAlias = dict[str, list[pd.Series]]

_ARROW_TYPES = {
    "number": pa.float64(),
    "label": pa.dictionary(pa.int32(), pa.string()),
    "date-time": pa.timestamp("ns"),
    "text": pa.large_string(),
}
_PANDAS_TYPES = {"label": object, "date-time": "string[pyarrow]", "text": "string[pyarrow]"}
_CHUNK_FIELDS = 1_500_000
_THREADS = 2
_BYTES_PER_COLUMN = 1000  # in a block, since each column of each block has a fixed cost
_TAB, _LINE_FEED, _SPACE = b"\t\n "


class _IrregularError(Exception):
    """The text has quotes that the quick parser would misread."""


@kernel
def _single_spaced(text: Array) -> Array:
    """The bytes with each run of spaces and tabs made one space, and with none left at either end of a line."""
    squeezed, filled, pending = np.empty(len(text), np.uint8), 0, False
    for character in text:
        if character in (_SPACE, _TAB):
            pending = filled > 0 and squeezed[filled - 1] != _LINE_FEED
            continue
        if pending and character != _LINE_FEED:
            squeezed[filled] = _SPACE
            filled += 1
        squeezed[filled], pending = character, False
        filled += 1
    return squeezed[:filled]


def parse_regular(file: TextFile, kinds: Mapping[str, ColumnType], mark: str) -> Chunks | None:
    """Parse the wanted columns quickly, with Arrow.

    Returns None unless each row is one line, is as wide as the header, and has values of the expected types.
    """
    layout = file.layout
    names = {role: str(place) for role, place in layout.places.items()}
    options = (
        pyarrow.csv.ReadOptions(column_names=list(map(str, range(layout.width))), use_threads=False, block_size=2**27),
        pyarrow.csv.ParseOptions(delimiter=layout.delimiter, ignore_empty_lines=False),
        pyarrow.csv.ConvertOptions(
            include_columns=list(names.values()),
            column_types={names[role]: _ARROW_TYPES[kind] for role, kind in kinds.items()},
            null_values=numbers.MISSING,
            decimal_point=mark,
        ),
    )

    def parse(block: bytes) -> pa.Table:
        text = np.frombuffer(block, np.uint8)
        table = pyarrow.csv.read_csv(
            pa.py_buffer(_single_spaced(text) if layout.delimiter == SPACES else text), *options
        )
        # An open quote would swallow lines, and a quote after a space would be kept as part of its value.
        if b'"' in block and (len(table) != block.count(b"\n") or f'{layout.delimiter} "'.encode() in block):
            raise _IrregularError
        return table

    if layout.width != len(layout.header or range(layout.width)):
        return None
    tables: list[pa.Table] = []
    try:
        rows = 0
        for table in _in_threads(parse, file.blocks(_BYTES_PER_COLUMN * len(names))):
            tables.append(table)
            check_size(file.path, rows := rows + len(table), layout.places)
    except (pa.ArrowInvalid, _IrregularError):
        return None
    if not rows:
        return None
    frame = pa.concat_tables(tables).to_pandas(split_blocks=True)
    tables.clear()
    del table
    pa.default_memory_pool().release_unused()
    return {role: [frame[name]] for role, name in names.items()}


def _in_threads(parse: Callable[[bytes], pa.Table], blocks: Iterator[bytes]) -> Iterator[pa.Table]:
    """Parse blocks in threads, and yield them in order without reading far ahead."""
    with ThreadPoolExecutor(_THREADS) as pool:
        running: deque[Future[pa.Table]] = deque()
        for block in blocks:
            running.append(pool.submit(parse, block))
            if len(running) > 2 * _THREADS:
                yield running.popleft().result()
        yield from (future.result() for future in running)


class _BlockStream(io.RawIOBase):
    """An iterator of byte blocks, as a file that pandas can read."""

    def __init__(self, blocks: Iterator[bytes]) -> None:
        self._blocks, self._rest = blocks, memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: memoryview, /) -> int:  # type: ignore[override]
        self._rest = self._rest or memoryview(next(self._blocks, b""))
        size = min(len(buffer), len(self._rest))
        buffer[:size], self._rest = self._rest[:size], self._rest[size:]
        return size


def parse_any(
    file: TextFile, kinds: Mapping[str, ColumnType], mark: str, notice: Callable[[Bools, str], None]
) -> Chunks:
    """Parse the wanted columns tolerantly, with pandas.

    A chunk of a number column that holds anything but numbers stays text, to be read row by row later.
    """
    layout, width = file.layout, file.layout.width
    chunks: Chunks = {role: [] for role in kinds}
    labels = {layout.places[role] for role, kind in kinds.items() if kind == "label"}
    spare, rows, short = range(len(layout.header or ()) or width, width + 1), 0, []
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.ParserWarning)
            for chunk in pd.read_csv(
                io.BufferedReader(_BlockStream(file.blocks())),
                sep=r"\s+" if layout.delimiter == SPACES else layout.delimiter,
                header=None,
                names=range(width + 1),
                index_col=False,
                dtype={layout.places[role]: _PANDAS_TYPES[kind] for role, kind in kinds.items() if kind != "number"},
                decimal=mark,
                keep_default_na=False,
                na_values={place: [""] if place in labels else numbers.MISSING for place in range(width + 1)},
                skipinitialspace=True,
                skip_blank_lines=False,
                low_memory=False,
                chunksize=max(1000, _CHUNK_FIELDS // width),
            ):
                if any((numbers.tidy(chunk[place].dropna()) != "").any() for place in spare):
                    raise file.malformed()
                if layout.delimiter == SPACES:
                    short.append((chunk[width - 1].isna() & chunk[0].notna()).to_numpy())
                for role, place in layout.places.items():
                    chunks[role].append(_compact(chunk[place]) if place in labels else chunk[place].copy())
                check_size(file.path, rows := rows + len(chunk), layout.places)
    except pd.errors.ParserError:
        raise file.malformed() from None
    if not rows:
        raise EmptyTableError(f"{file.path}, line {layout.first_row}: the header has no rows under it")
    if short:
        notice(np.concatenate(short), "the last field is absent in {}; between spaces, values may have shifted")
    return chunks


def _compact(labels: pd.Series) -> pd.Series:
    """Labels as a categorical column. Asking pandas for that directly would have it turn labels into numbers."""
    return pd.Series(pd.Categorical.from_codes(*pd.factorize(labels), validate=False))
