"""`[positions]` and `[demand]` in a scenario file."""

import difflib
import math
import re
from datetime import date, timedelta
from functools import cache
from numbers import Integral, Real
from typing import Annotated, Any, Literal, Self
from zoneinfo import available_timezones

from pydantic import Field, PlainSerializer, PlainValidator, SerializationInfo, ValidationInfo, model_validator

from isac_gym.reading.paths import find_sources, source_digest, source_name
from isac_gym.reading.settings import (
    WHOLE_NUMBER_LABEL,
    AnyCase,
    Column,
    ColumnOrNone,
    ColumnOrPair,
    Columns,
    Filters,
    Markers,
    OneColumnOrMany,
    Sources,
    TableSettings,
    TimeColumns,
    TimeColumnsOrNone,
    listed,
    plain_label,
)
from isac_gym.recordings.loads.datasets import AUCKLAND_SHA256, auckland_counts
from isac_gym.support.files import digest
from isac_gym.support.settings import Settings
from isac_gym.support.text import label

_UNITS = {
    1e-9: ("ns",),
    1e-6: ("us", "μs"),
    1e-3: ("ms", "millisecond", "milliseconds"),
    1.0: ("s", "sec", "secs", "second", "seconds"),
    60.0: ("min", "mins", "minute", "minutes", "m"),
    3600.0: ("h", "hr", "hour", "hours"),
    86400.0: ("d", "day", "days"),
}
SECONDS = {name: seconds for seconds, names in _UNITS.items() for name in names}


def seconds_in(duration: str) -> float:
    """The seconds in text such as "5min", "0.5 s" or "1h 30min"; NaN for anything else."""
    term = r"([0-9]*[.,]?[0-9]+) ?([^\W\d]+) ?"
    if not re.fullmatch(f"(?:{term})+", label(duration)):
        return math.nan
    return sum(
        float(n.replace(",", ".")) * SECONDS.get(unit, math.nan) for n, unit in re.findall(term, label(duration))
    )


def _length(value: Any) -> float | str:
    if isinstance(value, timedelta):
        value = f"{value.total_seconds():.9f}s"
    if isinstance(value, str) and re.fullmatch(r"\s*[0-9]*\.?[0-9]+\s*", value):
        value = float(value)
    size = seconds_in(value) if isinstance(value, str) else value
    if not hasattr(size, "__float__") or not 1e-12 <= size < 1e30:
        raise ValueError(
            f'give a number above 0 in the units of the time column, or text such as "5min", not {value!r}.'
        )
    return value if isinstance(value, str) else float(value)


def _kinds(value: Any) -> tuple[str, ...]:
    kinds = listed(value)
    if not kinds or not all(isinstance(kind, str | int | float) and str(kind).strip() for kind in kinds):
        raise ValueError(f'give a list of labels, such as ["car", "bus"] or [1, 2], not {value!r}.')
    return tuple(re.sub(WHOLE_NUMBER_LABEL, r"\1", label(kind)) for kind in kinds)


def _kind(value: Any) -> str:
    if len(kinds := _kinds(value)) > 1:
        raise ValueError(f'give one label, such as "device" or "target", not {value!r}.')
    return kinds[0]


def _given_moment(value: Any) -> str | int | float:
    """Validate a day, a time or a step's number, and return it in a form that JSON can hold."""
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, str) and value.strip():
        return value
    if isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value):
        return int(value) if isinstance(value, Integral) else float(value)
    raise ValueError(f'give a day such as "2021-06-30", a time, or one of the file\'s numbers, not {value!r}.')


def _moment(value: Any) -> str | int | float | None:
    return None if value is None else _given_moment(value)


def _span(value: Any) -> tuple[str | int | float, ...] | None:
    if value is not None and len(listed(value)) != 2:
        raise ValueError(f'give the first and the last, such as ["2021-08-12", "2021-08-25"], not {value!r}.')
    return None if value is None else tuple(map(_given_moment, value))


@cache
def _zone_names() -> dict[str, str]:
    """Each time zone's name by its label. Listing them reads the whole database."""
    return {label(name): name for name in sorted(available_timezones())}


def _time_zone(value: Any) -> str | None:
    if value is None:
        return None
    names = _zone_names()
    if label(value) not in names:
        near = difflib.get_close_matches(label(value), names, 1) or [name for name in names if label(value) in name]
        example = names[near[0]] if near else "Europe/Berlin"
        raise ValueError(f'{value!r} is not a time zone. Give its name in the IANA database, such as "{example}".')
    return names[label(value)]


def _one_source(value: Any, info: ValidationInfo) -> Any:
    return find_sources(value, info)[0]


Length = Annotated[Any, PlainValidator(_length)]
Kinds = Annotated[Any, PlainValidator(_kinds)]


class PositionColumns(Settings):
    """`positions.columns`: the name or index of each column."""

    time: TimeColumns = ("time",)
    id: ColumnOrNone = "id"
    kind: Column = "kind"
    x: ColumnOrPair = "x"
    y: ColumnOrPair = "y"


class FileColumns(Settings):
    """The columns of one entry of `files`. Those that are None are as in `positions.columns`."""

    time: TimeColumns | None = None
    id: ColumnOrNone | None = None
    kind: Column | None = None
    x: ColumnOrPair | None = None
    y: ColumnOrPair | None = None


class LogFile(Settings):
    """An entry of `files` that overrides some settings. `kind` stands in for the column of kinds."""

    path: Annotated[Any, PlainValidator(_one_source), PlainSerializer(source_name)]
    kind: Annotated[Any, PlainValidator(_kind)] | None = None
    columns: FileColumns = FileColumns()
    where: Filters = ()
    sheet: Columns = ()
    member: Columns = ()


def _log_files(value: Any, info: ValidationInfo) -> tuple[Any, ...]:
    """Paths, DataFrames and LogFiles, one for each file that a pattern names."""
    found: list[Any] = []
    for item in listed(value):
        if isinstance(item, LogFile):
            found.append(item)
        elif isinstance(item, dict):
            entry = LogFile.model_validate(item, context=info.context)
            pattern = next(given for key, given in item.items() if label(key) == "path")
            found += [entry.model_copy(update={"path": source}) for source in find_sources(pattern, info)]
        else:
            found += find_sources(item, info)
    if not found:
        raise ValueError("name at least one file.")
    return tuple(found)


def _dump_log_files(files: tuple[Any, ...], info: SerializationInfo) -> list[Any]:
    return [
        file.model_dump(mode=info.mode, exclude_defaults=True) if isinstance(file, LogFile) else source_name(file)
        for file in files
    ]


class PositionSettings(TableSettings):
    """`[positions]`: a position log, and how to read it. From Python, `files` may be a DataFrame or hold some."""

    later_keys = (*TableSettings.later_keys, "gaps", "targets")

    files: Annotated[Any, PlainValidator(_log_files), PlainSerializer(_dump_log_files)]
    window: Length
    snapshot_period: Length
    area_m2: float | None = Field(None, ge=1e-2, le=1e14)
    columns: PositionColumns = PositionColumns()
    device_kinds: Kinds = ("device",)
    target_kinds: Kinds = ("target",)
    metres_per_unit: float | None = Field(None, ge=1e-12, le=1e12)
    coordinates: Annotated[Literal["metres", "meters", "degrees"] | None, AnyCase] = None
    time_unit: Annotated[Literal["ns", "us", "ms", "s", "min", "h", "d"] | None, AnyCase] = None
    gaps: Annotated[Literal["unobserved", "empty"], AnyCase] = "unobserved"
    targets: Annotated[Literal["recorded", "synthetic"], AnyCase] = "recorded"

    @model_validator(mode="after")
    def _check_agreement(self) -> Self:
        devices, targets = (set(map(plain_label, kinds)) for kinds in (self.device_kinds, self.target_kinds))
        if both := devices & targets:
            raise ValueError(f"device_kinds and target_kinds both list {min(both)!r}. Keep it in one.")
        if self.coordinates == "degrees" and self.metres_per_unit:
            raise ValueError('metres_per_unit does not apply to coordinates = "degrees". Remove one.')
        for entry in self.entries():
            if entry.kind and plain_label(entry.kind) not in {"device", "target", *devices, *targets}:
                raise ValueError(
                    f"files gives {source_name(entry.path)} the kind {entry.kind!r}, which neither device_kinds nor "
                    'target_kinds lists. List it, or write "device" or "target".'
                )
        return self

    def entries(self) -> list[LogFile]:
        return [file if isinstance(file, LogFile) else LogFile.model_construct(path=file) for file in self.files]

    def fingerprint(self) -> str:
        files = [
            [source_digest(file.path), file.model_dump(exclude={"path"}, exclude_defaults=True)]
            if isinstance(file, LogFile)
            else source_digest(file)
            for file in self.files
        ]
        return digest(self.essentials(exclude={"files"}), files)


class DemandSettings(TableSettings):
    """`[demand]`: a load history. `file` may be a DataFrame or hold some. `series = []` declares a single series."""

    later_keys = (
        *TableSettings.later_keys,
        *(
            "series",
            "combine",
            "exclude",
            "totals",
            "repeats",
            "absent",
            "times_in_header",
            "sites",
            "devices_per_unit",
            "dataset",
            "train_until",
            "evaluate_between",
            "drift_begins",
            "time_zone",
            "step",
            "times_are",
            "blank",
        ),
    )

    file: Sources = None
    dataset: Annotated[Literal["auckland"] | None, AnyCase] = None
    time: TimeColumnsOrNone = ("time",)
    value: OneColumnOrMany = "value"
    time_zone: Annotated[Any, PlainValidator(_time_zone)] = None
    times_are: Annotated[Literal["local", "utc"] | None, AnyCase] = None
    step: Annotated[Any, PlainValidator(lambda value: None if value is None else _length(value))] = None
    times_in_header: bool = False
    series: Columns | None = None
    combine: Annotated[Literal["sum", "mean"] | None, AnyCase] = None
    exclude: Markers = ()
    totals: Annotated[Literal["drop", "keep"] | None, AnyCase] = None
    repeats: Annotated[Literal["drop", "keep"] | None, AnyCase] = None
    absent: Annotated[Literal["unmeasured", "zero"], AnyCase] = "unmeasured"
    blank: Annotated[Literal["unmeasured", "zero"] | None, AnyCase] = None
    sites: bool = False
    devices_per_unit: float | None = Field(None, ge=1e-18, le=1e12)
    train_until: Annotated[Any, PlainValidator(_moment)] = None
    evaluate_between: Annotated[Any, PlainValidator(_span)] = None
    drift_begins: Annotated[Any, PlainValidator(lambda value: tuple(map(_given_moment, listed(value))))] = ()

    @model_validator(mode="after")
    def _check_agreement(self) -> Self:
        if self.file is None and not self.dataset:
            raise ValueError("file is required. Add it.")
        if self.file is not None and self.dataset:
            raise ValueError("file and dataset both say where the load comes from. Keep one.")
        if self.times_in_header and self.value not in ("value", "*"):
            raise ValueError("with times_in_header, every column under a time holds values. Remove value.")
        if self.times_in_header and len(self.time) > 1:
            raise ValueError("with times_in_header, time is at most one column, of each row's day.")
        if self.times_are and not self.time_zone:
            raise ValueError("times_are says how the times relate to time_zone. Set that too, or remove times_are.")
        return self

    @property
    def time_columns(self) -> tuple[str | int, ...]:
        """The columns that hold times. With `times_in_header` there is none, unless `time` names each row's day."""
        return () if self.times_in_header and self.time == ("time",) else tuple(self.time)

    @property
    def series_columns(self) -> tuple[str | int, ...]:
        """The columns that name each row's series. With `times_in_header` and no `time`, the default is the first."""
        return (0,) if self.series is None and self.times_in_header and not self.time_columns else self.series or ()

    @property
    def column_per_series(self) -> bool:
        return not self.times_in_header and (self.value == "*" or isinstance(self.value, tuple))

    @property
    def names_series(self) -> bool:
        """Whether the settings say what tells series apart."""
        return bool(self.series_columns) or self.column_per_series

    @property
    def sources(self) -> list[Any]:
        return [auckland_counts()] if self.dataset else listed(self.file)

    def fingerprint(self) -> str:
        contents = [AUCKLAND_SHA256] if self.dataset else map(source_digest, self.sources)
        return digest(self.essentials(exclude={"file"}), *contents)
