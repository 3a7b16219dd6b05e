"""Opens a table of any supported kind. A file's content, not its name, says which."""

from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from isac_gym.reading.delimited import read_delimited
from isac_gym.reading.layout import Request, find_columns
from isac_gym.reading.settings import TableSettings, source_name
from isac_gym.reading.table import Table
from isac_gym.support.errors import InputError
from isac_gym.support.limits import check_rows


def read_table(source: Any, request: Request, settings: TableSettings) -> Table:
    name = source_name(source)
    if isinstance(source, Path):
        with source.open("rb") as stream:
            if stream.read(4) != b"PAR1":
                return read_delimited(source, request, settings)
        kind, (header, places, columns) = "Parquet", _parquet_columns(source, request)
    else:
        check_rows(name, len(source))
        kind, header, everything = "DataFrame", list(map(str, source.columns)), [column for _, column in source.items()]
        for level, title in enumerate(source.index.names):  # a named index is a column too, after the others
            if title is not None and str(title) not in header:
                header.append(str(title))
                everything.append(source.index.get_level_values(level).to_series())
        places = find_columns(header, request, name)
        columns = {role: everything[place] for role, place in places.items()}
    chunks = {role: [column.reset_index(drop=True)] for role, column in columns.items()}
    titles = {role: repr(header[place]) for role, place in places.items()}
    table = Table(name, request, settings, chunks, titles, lambda row: f"row {row} (from 0)", about={"format": kind})
    if not len(table):
        raise InputError(f"{name} has no rows. Export it again.")
    return table


def _parquet_columns(path: Path, request: Request) -> tuple[list[str], dict[str, int], dict[str, pd.Series]]:
    try:
        header = pq.read_schema(path).names
        places = find_columns(header, request, str(path))
        labels = [header[place] for role, place in places.items() if role not in (*request.numbers, *request.times)]
        with pq.ParquetFile(path, read_dictionary=labels) as file:
            check_rows(path, file.metadata.num_rows)
            table = file.read([header[place] for place in places.values()])
        return header, places, {role: table[header[place]].to_pandas() for role, place in places.items()}
    except (pa.ArrowException, OSError, KeyError, UnicodeError) as error:
        raise InputError(f"{path} is not a readable Parquet file ({error}). Export it again.") from None
