"""Opens tables of any supported kind. A file's content, not its name, says which."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from isac_gym.reading.archives import File, Member, members_of, named_members, size_of
from isac_gym.reading.columns import (
    ColumnRequest,
    MissingColumnError,
    check_size,
    find_columns,
    is_value_role,
    may_be_labels,
    titles_of,
    with_extra_columns,
)
from isac_gym.reading.delimited import read_delimited
from isac_gym.reading.floating_cars import read_floating_cars
from isac_gym.reading.formats import format_of
from isac_gym.reading.layout import EmptyTableError
from isac_gym.reading.paths import source_name
from isac_gym.reading.settings import DATA_SUFFIXES, TableSettings
from isac_gym.reading.table import Table
from isac_gym.reading.value_columns import settle_value_columns
from isac_gym.reading.workbooks import read_workbook
from isac_gym.support import limits
from isac_gym.support.errors import InputError
from isac_gym.support.limits import check_rows
from isac_gym.support.text import some_of

_SAMPLE_ROWS = 200


class TableSource(NamedTuple):
    """A path or a DataFrame, and how to read it."""

    source: Any
    request: ColumnRequest
    settings: TableSettings


def read_tables(sources: Sequence[TableSource]) -> tuple[list[int], list[Table]]:
    """Read all the sources. Returns the index of each table's source, and the tables.

    A source may give several tables, or none if it is empty.
    """
    origins: list[int] = []
    tables: list[Table] = []
    empty, rows, values = [], 0, 0
    for number, source in enumerate(sources):
        try:
            found = _read(*source)
        except EmptyTableError as error:
            empty.append(str(error))
        else:
            origins += [number] * len(found)
            tables += found
            check_rows("The recording", rows := rows + sum(map(len, found)))
            values += sum(len(table) * sum(map(is_value_role, table.chunks)) for table in found)
            limits.check_values("The recording", rows, values // max(rows, 1))
    if not tables:
        raise InputError(f"{empty[0]}{', and no other file has rows' * (len(empty) > 1)}. Export it again.")
    tables[0].notices += [f"{problem}, so it was left out." for problem in dict.fromkeys(empty)]
    return origins, tables


def _read(source: Any, request: ColumnRequest, settings: TableSettings) -> list[Table]:
    if not isinstance(source, Path | Member):
        tables = [_read_frame(source, request, settings)]
    elif (kind := format_of(source)) != "workbook":
        reader = {"Parquet": _read_parquet, "XML": read_floating_cars, "text": read_delimited}[kind]
        tables = [reader(source, request, settings)]
    elif isinstance(source, Path) and (members := members_of(source)) is not None:
        return _read_archive(source, members, request, settings)
    else:
        tables = read_workbook(source, request, settings)
    for table in tables if request.rest else ():
        settle_value_columns(table)
    return tables


def _read_archive(path: Path, members: list[Member], request: ColumnRequest, settings: TableSettings) -> list[Table]:
    """The members that `settings.member` names, or else the only one that is a table with the wanted columns."""
    if not members:
        raise EmptyTableError(f"{path} holds no file")
    section = request.section
    chosen = named_members(members, settings.member, section) if settings.member else members
    if (size := sum(map(size_of, chosen))) > limits.MOST_UNPACKED_BYTES:
        raise InputError(
            f"{path} unpacks to {size:,} bytes; the limit is {limits.MOST_UNPACKED_BYTES:,}. Choose fewer of its files "
            f"with {section}.member."
        )
    if settings.member or len(members) == 1:
        return read_tables([TableSource(member, request, settings) for member in chosen])[1]
    found: dict[Member, list[Table]] = {}
    failures: list[tuple[bool, int, InputError]] = []
    for member in members:
        is_data = member.name.lower().endswith(DATA_SUFFIXES[:-2])
        try:
            found[member] = _read(member, request, settings)
        except InputError as error:
            if is_data and not isinstance(error, MissingColumnError | EmptyTableError):
                raise InputError(f"{error} {section}.member chooses among the archive's files.") from None
            failures.append((is_data, size_of(member), error))
        if len(found) > 1:
            raise InputError(
                f"{path}: {' and '.join(repr(own.name) for own in found)} both have the columns. Set {section}.member "
                'to one name, to a list, or to a pattern such as "*.csv".'
            )
    rest = some_of(member.name for member in members if member not in found)
    if not found:
        raise InputError(f"{max(failures, key=lambda failure: failure[:2])[2]} None of {rest} fits.")
    (tables,) = found.values()
    tables[0].note(f"read this file of the archive, and not {rest}. {section}.member overrides that.")
    return tables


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
    check_size(name, len(frame), places)
    chunks = {role: [columns[place].reset_index(drop=True)] for role, place in places.items()}
    return Table(name, request, settings, chunks, titles_of(places, header), _row, about={"format": "DataFrame"})


def _read_parquet(path: File, request: ColumnRequest, settings: TableSettings) -> Table:
    content = pa.BufferReader(path.read_bytes()) if isinstance(path, Member) else path
    try:
        schema, name = pq.read_schema(content), str(path)
        header, label_types = schema.names, (pa.types.is_integer, pa.types.is_string, pa.types.is_large_string)

        def holds_labels(place: int) -> bool:
            return any(check(schema.types[place]) for check in (*label_types, pa.types.is_dictionary))

        places = find_columns(header, request, name)
        measured = {places[role] for role in (*request.numbers, *request.times)}
        places = with_extra_columns(places, header, request, settings.filters, name, holds_labels)
        measured |= {place for role, place in places.items() if request.is_number(role)}
        with pq.ParquetFile(content, read_dictionary=[header[at] for at in set(places.values()) - measured]) as file:
            _check_size(name, file.metadata.num_rows)
            check_size(name, file.metadata.num_rows, places)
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
