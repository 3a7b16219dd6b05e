"""Settings that any table may need. Each settles something that is otherwise detected."""

import sys
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Literal, TypeAlias

from pydantic import BeforeValidator, PlainSerializer, PlainValidator, ValidationInfo, field_validator

from isac_gym.support.errors import InputError, suggest
from isac_gym.support.files import digest, file_digest
from isac_gym.support.settings import Settings
from isac_gym.support.text import label

ColumnName: TypeAlias = str | int

DATA_SUFFIXES = (".csv", ".tsv", ".gz", ".parquet")
WHOLE_NUMBER_LABEL = r"^(-?\d+)[.,]0+$"
"""The label 3.0 is the label 3, in a file and in the settings alike. Group 1 is the part to keep."""


def _is_frame(value: object) -> bool:
    return "pandas" in sys.modules and isinstance(value, sys.modules["pandas"].DataFrame)


def _find(value: Any, info: ValidationInfo) -> list[Any]:
    """A DataFrame, or the files that a path or a pattern names, relative to the scenario file."""
    if _is_frame(value):
        return [value.copy()]
    if not isinstance(value, str | Path) or not str(value).strip():
        raise ValueError(f"give a file name in quotes, not {value!r}.")
    folder, names = (info.context or {}).get("folder") or Path.cwd(), []
    path = folder / str(value).strip().replace("\\", "/")
    with suppress(OSError, ValueError, RuntimeError):
        for candidate in (folder / Path(value).expanduser(), path):
            if candidate.is_file():
                return [candidate]
        if matches := sorted(match for match in path.parent.glob(path.name) if match.is_file()):
            return matches
        names = [neighbour.name for neighbour in path.parent.iterdir() if neighbour.is_file()]
    if len(alike := [name for name in names if label(name) == label(path.name)]) == 1:
        return [path.with_name(alike[0])]
    hint = suggest(path.name, names) if names else "Paths are relative to the scenario file."
    raise ValueError(f"there is no file {path}. {hint}")


def _sources(value: Any, info: ValidationInfo) -> tuple[Any, ...]:
    found = tuple(s for item in (value if isinstance(value, list | tuple) else [value]) for s in _find(item, info))
    if not found:
        raise ValueError("name at least one file.")
    return found


def _source(value: Any, info: ValidationInfo) -> Any:
    if len(found := _sources(value, info)) > 1:
        raise ValueError(f"this names {len(found)} files. Name one.")
    return found[0]


def source_name(source: Any) -> str:
    return "the DataFrame" if _is_frame(source) else str(source)


def source_digest(source: Any) -> str:
    if not _is_frame(source):
        return file_digest(source)
    import hashlib

    import pandas as pd

    try:
        rows = pd.util.hash_pandas_object(source, index=True)
    except TypeError:  # a column of lists or the like
        rows = pd.util.hash_pandas_object(source.astype(str), index=True)
    layout = [list(map(str, part)) for part in (source.index.names, source.columns, source.dtypes)]
    return digest(layout, hashlib.sha256(rows.to_numpy().tobytes()).hexdigest())


def _column(value: Any) -> ColumnName:
    if (isinstance(value, str) and value.strip()) or (type(value) is int and value >= 0):
        return value
    raise InputError(f"give a header name in quotes, or an index counted from 0, not {value!r}.")


def _time_columns(value: Any) -> tuple[ColumnName, ...]:
    columns = tuple(map(_column, value if isinstance(value, list | tuple) else [value]))
    if len(columns) not in (1, 2):
        raise InputError("give one column, or two for a date and a time of day.")
    return columns


Source = Annotated[Any, PlainValidator(_source), PlainSerializer(source_name)]
Sources = Annotated[Any, PlainValidator(_sources), PlainSerializer(lambda sources: list(map(source_name, sources)))]
Column = Annotated[Any, PlainValidator(_column)]
TimeColumns = Annotated[Any, PlainValidator(_time_columns)]
Word = BeforeValidator(lambda value: label(value) if isinstance(value, str) else value)


class TableSettings(Settings):
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Annotated[Literal["dmy", "mdy", "ymd"] | None, Word] = None
    time_format: str | None = None

    @field_validator("encoding")
    @classmethod
    def _check_encoding(cls, encoding: str | None) -> str | None:
        try:
            "a".encode(encoding or "utf-8")
        except (LookupError, ValueError):
            raise ValueError(f'{encoding!r} is not an encoding. Try "utf-8", "utf-16" or "cp1252".') from None
        return encoding
