"""Opens tables of any supported kind. A file's content, not its name, says which."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from isac_gym.reading.columns import ColumnRequest, find_columns, may_be_labels, titles_of, with_extra_columns
from isac_gym.reading.delimited import read_delimited
from isac_gym.reading.floating_cars import read_floating_cars
from isac_gym.reading.formats import format_of
from isac_gym.reading.layout import EmptyTableError
from isac_gym.reading.paths import source_name
from isac_gym.reading.settings import TableSettings
from isac_gym.reading.table import Table
from isac_gym.reading.workbooks import read_workbook
from isac_gym.support.errors import InputError
from isac_gym.support.limits import check_rows

_SAMPLE_ROWS = 200


class TableSource(NamedTuple):
    """A path or a DataFrame, and how to read it."""

    source: Any
    request: ColumnRequest
    settings: TableSettings


def read_tables(sources: Sequence[TableSource]) -> tuple[list[int], list[Table]]:
    """The index of each table's source, and the tables. A workbook may give several, and an empty source none."""
    origins: list[int] = []
    tables: list[Table] = []
    empty, rows = [], 0
    for number, source in enumerate(sources):
        try:
            found = _read(*source)
        except EmptyTableError as error:
            empty.append(str(error))
        else:
            origins += [number] * len(found)
            tables += found
            check_rows("The recording", rows := rows + sum(map(len, found)))
    if not tables:
        raise InputError(f"{empty[0]}{', and no other file has rows' * (len(empty) > 1)}. Export it again.")
    tables[0].notices += [f"{problem}, so it was left out." for problem in dict.fromkeys(empty)]
    return origins, tables


def _read(source: Any, request: ColumnRequest, settings: TableSettings) -> list[Table]:
    if not isinstance(source, Path):
        return [_read_frame(source, request, settings)]
    kind = format_of(source)
    if kind == "workbook":
        return read_workbook(source, request, settings)
    reader = {"Parquet": _read_parquet, "XML": read_floating_cars, "text": read_delimited}[kind]
    return [reader(source, request, settings)]


def _read_frame(frame: pd.DataFrame, request: ColumnRequest, settings: TableSettings) -> Table:
    name = source_name(frame)
    _check_size(name, len(frame))
    header, columns = list(map(str, frame.columns)), [column for _, column in frame.items()]
    for level, title in enumerate(frame.index.names):  # a named index is a column too, after the others
        if title is not None and str(title) not in header:
            header.append(str(title))
            columns.append(frame.index.get_level_values(level).to_series())

    def holds_labels(place: int) -> bool:
        sample = columns[place].iloc[:_SAMPLE_ROWS].tolist()
        return all(map(pd.api.types.is_scalar, sample)) and may_be_labels(list(map(str, sample)))

    places = find_columns(header, request, name)
    places = with_extra_columns(places, header, request, settings.filters, name, holds_labels)
    chunks = {role: [columns[place].reset_index(drop=True)] for role, place in places.items()}
    return Table(name, request, settings, chunks, titles_of(places, header), _row, about={"format": "DataFrame"})


def _read_parquet(path: Path, request: ColumnRequest, settings: TableSettings) -> Table:
    try:
        schema, name = pq.read_schema(path), str(path)
        header, label_types = schema.names, (pa.types.is_integer, pa.types.is_string, pa.types.is_large_string)

        def holds_labels(place: int) -> bool:
            return any(check(schema.types[place]) for check in (*label_types, pa.types.is_dictionary))

        places = find_columns(header, request, name)
        measured = {places[role] for role in (*request.numbers, *request.times)}
        places = with_extra_columns(places, header, request, settings.filters, name, holds_labels)
        with pq.ParquetFile(path, read_dictionary=[header[at] for at in set(places.values()) - measured]) as file:
            _check_size(name, file.metadata.num_rows)
            table = file.read([header[place] for place in dict.fromkeys(places.values())])
        chunks = {role: [table[header[place]].to_pandas()] for role, place in places.items()}
    except (pa.ArrowException, OSError, KeyError, UnicodeError) as error:
        raise InputError(f"{path} is not a readable Parquet file ({error}). Export it again.") from None
    return Table(name, request, settings, chunks, titles_of(places, header), _row, about={"format": "Parquet"})


def _check_size(name: str, rows: int) -> None:
    check_rows(name, rows)
    if not rows:
        raise EmptyTableError(f"{name} has no rows")


def _row(row: int) -> str:
    return f"row {row} (from 0)"
