"""The settings for reading any table. Most of them fix something that would otherwise be detected."""

import math
import re
from collections.abc import Mapping
from datetime import date, time
from decimal import Decimal
from numbers import Integral, Real
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, TypeAlias

from pydantic import BeforeValidator, PlainSerializer, PlainValidator, ValidationInfo, field_validator

from isac_gym.reading.paths import find_sources, source_name
from isac_gym.support.errors import InputError
from isac_gym.support.settings import Settings
from isac_gym.support.text import label

ColumnName: TypeAlias = str | int

DATA_SUFFIXES = (".csv", ".tsv", ".gz", ".parquet", ".xlsx", ".xls", ".ods", ".xml", ".zip")
WHOLE_NUMBER_LABEL = r"^(-?\d+)[.,]0+$"
"""Matches a whole number with a fraction of zeros, so that the label 3.0 is the label 3. Group 1 is the part to keep.

This holds in files and in the settings alike.
"""
EXPONENT_LABEL = r"-?[0-9][.,][0-9]+[eE]\+[0-9][0-9]"
"""Matches a number such as 3.000000e+00, which is the label 3 too. It leaves out 3e5, which may be a hexadecimal id."""


def plain_label(value: object) -> str:
    """The form in which kinds and filters are compared."""
    text = re.sub(WHOLE_NUMBER_LABEL, r"\1", label(value))
    if re.fullmatch(EXPONENT_LABEL, text) and (number := Decimal(text.replace(",", "."))) == int(number):
        return str(int(number))
    return text


def listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def _sources(value: Any, info: ValidationInfo) -> Any:
    """Validate a file setting: one source stays as it is, and a list or a pattern becomes a tuple."""
    if value is None:
        return None
    if not (found := tuple(source for item in listed(value) for source in find_sources(item, info))):
        raise ValueError("name at least one file.")
    is_pattern = isinstance(value, str | Path) and "*" in str(value)
    return found if len(found) > 1 or is_pattern or isinstance(value, list | tuple) else found[0]


def _names(sources: Any) -> str | list[str] | None:
    if sources is None:
        return None
    return list(map(source_name, sources)) if isinstance(sources, tuple) else source_name(sources)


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


def _time_columns_or_none(value: Any) -> tuple[ColumnName, ...]:
    return _time_columns(value) if listed(value) else ()


def _one_column_or_many(value: Any) -> ColumnName | tuple[ColumnName, ...]:
    if not listed(value):
        raise InputError('give a column, a list of columns, or "*" for all that hold numbers.')
    return _columns(value) if isinstance(value, list | tuple) else _column(value)


def _column_or_pair(value: Any) -> ColumnName | tuple[ColumnName, ...]:
    if len(columns := _columns(value)) not in (1, 2):
        raise InputError("give one column, or two whose midpoint is the position.")
    return columns if len(columns) > 1 else columns[0]


def _column_or_none(value: Any) -> ColumnName | tuple[()]:
    return _column(value) if listed(value) else ()


def _cell_values(value: Any) -> tuple[str | int | float, ...]:
    """One cell value or a list of them, as a tuple of types that JSON can hold."""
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
    """Validate `where` into (column, values) pairs. A dict would make the settings unhashable."""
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
TimeColumnsOrNone = Annotated[Any, PlainValidator(_time_columns_or_none)]
OneColumnOrMany = Annotated[Any, PlainValidator(_one_column_or_many)]
Filters = Annotated[Any, PlainValidator(_filters), PlainSerializer(lambda pairs: dict(pairs))]
Markers = Annotated[Any, PlainValidator(_cell_values)]
AnyCase = BeforeValidator(lambda value: label(value) if isinstance(value, str) else value)


class TableSettings(Settings):
    """The keys that `[positions]` and `[demand]` share: how to parse a file, and which of its rows to keep."""

    later_keys: ClassVar[tuple[str, ...]] = ("where", "missing", "sheet", "member")

    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Annotated[Literal["dmy", "mdy", "ymd"] | None, AnyCase] = None
    time_format: str | None = None
    where: Filters = ()
    missing: Markers = ()
    sheet: Columns = ()
    member: Columns = ()

    @property
    def filters(self) -> list[str]:
        return [key for key, _ in self.where]

    @property
    def words(self) -> list[str]:
        """The column names and values that `where` expects in the file."""
        return [str(word) for key, kept in self.where for word in (key, *kept)]

    @property
    def missing_numbers(self) -> list[float]:
        return [number for number in map(_as_number, self.missing) if not math.isnan(number)]

    @property
    def missing_labels(self) -> list[str]:
        """The negative numbers in `missing`, as labels to compare times and ids with.

        A number with a fraction keeps its spelling, so -1.10 is not -1.1.
        """
        negative = [(marker, number) for marker in self.missing if (number := _as_number(marker)) < 0]
        return [plain_label(number if number.is_integer() else marker) for marker, number in negative]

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
