"""Settings that any table may need. Each settles something that is otherwise detected."""

import math
import re
import sys
from collections.abc import Mapping
from contextlib import suppress
from datetime import date, time
from decimal import Decimal
from numbers import Integral, Real
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, TypeAlias

from pydantic import BeforeValidator, PlainSerializer, PlainValidator, ValidationInfo, field_validator

from isac_gym.support.errors import InputError, suggest
from isac_gym.support.files import digest, file_digest
from isac_gym.support.settings import Settings
from isac_gym.support.text import label

ColumnName: TypeAlias = str | int

DATA_SUFFIXES = (".csv", ".tsv", ".gz", ".parquet", ".xlsx", ".xls", ".ods", ".xml")
WHOLE_NUMBER_LABEL = r"^(-?\d+)[.,]0+$"
"""The label 3.0 is the label 3, in a file and in the settings alike. Group 1 is the part to keep."""
EXPONENT_LABEL = r"-?[0-9][.,][0-9]+[eE]\+[0-9][0-9]"
"""So is 3.000000e+00. 3e5, which may be a hexadecimal id, is left alone."""


def plain_label(value: object) -> str:
    """The form in which kinds and filters are compared."""
    text = re.sub(WHOLE_NUMBER_LABEL, r"\1", label(value))
    if re.fullmatch(EXPONENT_LABEL, text) and (number := Decimal(text.replace(",", "."))) == int(number):
        return str(int(number))
    return text


def _is_frame(value: object) -> bool:
    return "pandas" in sys.modules and isinstance(value, sys.modules["pandas"].DataFrame)


def _matches(path: Path) -> list[Path]:
    """The files that a pattern names. Its folders may have patterns in them too."""
    base = next(folder for folder in path.parents if folder.is_dir())
    return sorted(match for match in base.glob(str(path.relative_to(base))) if match.is_file())


def find_sources(value: Any, info: ValidationInfo) -> list[Any]:
    """A DataFrame, or the files that a path or a pattern names, relative to the scenario file."""
    if _is_frame(value):
        return [value.copy()]
    if not isinstance(value, str | Path) or not str(value).strip():
        raise ValueError(f"give a file name in quotes, not {value!r}.")
    folder, names = (info.context or {}).get("folder") or Path.cwd(), []
    path = folder / str(value).strip().replace("\\", "/")
    with suppress(OSError, ValueError, RuntimeError, StopIteration):
        for candidate in (folder / Path(value).expanduser(), path):
            if candidate.is_file():
                return [candidate]
        if matches := _matches(path):
            return matches
        names = [neighbour.name for neighbour in path.parent.iterdir() if neighbour.is_file()]
    if len(alike := [name for name in names if label(name) == label(path.name)]) == 1:
        return [path.with_name(alike[0])]
    hint = suggest(path.name, names) if names else "Paths are relative to the scenario file."
    raise ValueError(f"there is no file {path}. {hint}")


def listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def _sources(value: Any, info: ValidationInfo) -> Any:
    """One source as it is, and several as a tuple."""
    if not (found := tuple(source for item in listed(value) for source in find_sources(item, info))):
        raise ValueError("name at least one file.")
    return found if len(found) > 1 else found[0]


def _names(sources: Any) -> str | list[str]:
    return list(map(source_name, sources)) if isinstance(sources, tuple) else source_name(sources)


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


def _columns(value: Any) -> tuple[ColumnName, ...]:
    return tuple(map(_column, listed(value)))


def _time_columns(value: Any) -> tuple[ColumnName, ...]:
    if len(columns := _columns(value)) not in (1, 2):
        raise InputError("give one column, or two for a date and a time of day.")
    return columns


def _column_or_pair(value: Any) -> ColumnName | tuple[ColumnName, ...]:
    if len(columns := _columns(value)) not in (1, 2):
        raise InputError("give one column, or two whose midpoint is the position.")
    return columns if len(columns) > 1 else columns[0]


def _column_or_none(value: Any) -> ColumnName | tuple[()]:
    return _column(value) if listed(value) else ()


def _cell_values(value: Any) -> tuple[str | int | float, ...]:
    """As JSON can hold them."""
    values: list[str | int | float] = []
    for item in listed(value):
        if not isinstance(item, str | Real | date | time):
            raise ValueError(f'give a number, text in quotes, or a list of them such as ["a", "b"], not {value!r}.')
        if isinstance(item, Real) and not isinstance(item, bool) and abs(float(item)) < math.inf:
            values.append(int(item) if isinstance(item, Integral) else float(item))
        else:
            values.append(str(item))
    return tuple(values)


def _filters(value: Any) -> tuple[tuple[str, tuple[str | int | float, ...]], ...]:
    """Pairs rather than a dict, so that settings stay hashable."""
    pairs = isinstance(value, tuple) and all(isinstance(pair, tuple) and len(pair) == 2 for pair in value)
    if not (pairs or isinstance(value, Mapping)):
        raise ValueError(f'give columns and the values to keep, such as {{ lost = 0, cell = ["a"] }}, not {value!r}.')
    filters = {str(_column(key)).strip(): _cell_values(kept) for key, kept in dict(value).items()}
    if empty := [key for key, kept in filters.items() if not kept]:
        raise ValueError(f"{empty[0]!r} lists no value, so no row would be kept. Give at least one.")
    return tuple(filters.items())


def _as_number(marker: str | float) -> float:
    try:
        return float(marker)
    except ValueError:
        return math.nan


Sources = Annotated[Any, PlainValidator(_sources), PlainSerializer(_names)]
Column = Annotated[Any, PlainValidator(_column)]
Columns = Annotated[Any, PlainValidator(_columns)]
ColumnOrPair = Annotated[Any, PlainValidator(_column_or_pair)]
ColumnOrNone = Annotated[Any, PlainValidator(_column_or_none)]
TimeColumns = Annotated[Any, PlainValidator(_time_columns)]
Filters = Annotated[Any, PlainValidator(_filters), PlainSerializer(lambda pairs: dict(pairs))]
Markers = Annotated[Any, PlainValidator(_cell_values)]
Word = BeforeValidator(lambda value: label(value) if isinstance(value, str) else value)


class TableSettings(Settings):
    later_keys: ClassVar[tuple[str, ...]] = ("where", "missing", "sheet")

    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Annotated[Literal["dmy", "mdy", "ymd"] | None, Word] = None
    time_format: str | None = None
    where: Filters = ()
    missing: Markers = ()
    sheet: Columns = ()

    @property
    def filters(self) -> list[str]:
        return [key for key, _ in self.where]

    @property
    def words(self) -> list[str]:
        """That `where` expects in the file."""
        return [str(word) for key, kept in self.where for word in (key, *kept)]

    @property
    def missing_numbers(self) -> list[float]:
        return [number for number in map(_as_number, self.missing) if not math.isnan(number)]

    @property
    def missing_texts(self) -> list[str]:
        return [label(marker) for marker in self.missing if not math.isfinite(_as_number(marker))]

    @field_validator("encoding")
    @classmethod
    def _check_encoding(cls, encoding: str | None) -> str | None:
        try:
            "a".encode(encoding or "utf-8")
        except (LookupError, ValueError):
            raise ValueError(f'{encoding!r} is not an encoding. Try "utf-8", "utf-16" or "cp1252".') from None
        return encoding
