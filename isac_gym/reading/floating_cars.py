"""Streams SUMO's floating car data (FCD) from XML into a table. No tree is built, and no entity is expanded."""

import codecs
import io
import math
import re
from array import array
from collections.abc import Mapping, Sequence
from xml.parsers import expat

import numpy as np
import pandas as pd

from isac_gym.reading.archives import File
from isac_gym.reading.columns import ColumnRequest, filter_role
from isac_gym.reading.formats import SAVE_AS_TABLE
from isac_gym.reading.layout import EmptyTableError
from isac_gym.reading.settings import TableSettings, plain_label
from isac_gym.reading.table import Table
from isac_gym.reading.text_file import open_bytes, undecodable
from isac_gym.support.encodings import detect_encoding, marked_encoding
from isac_gym.support.errors import InputError
from isac_gym.support.limits import check_rows

_ROOT, _MOVERS = "fcd-export", ("vehicle", "person", "container")
_BLOCK = 2**20
_DECLARED = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)""")
_GEO = re.compile(r"""<fcd-output\.geo\s+value=["'](?:true|1|yes|on)""", re.I)
_CLOCK_S = (1, 60, 3_600, 86_400)


class _Labels:
    """A column of labels, stored as a code per row. Each distinct pair of XML element and text is kept once."""

    def __init__(self) -> None:
        self.codes = array("i")
        self.distinct: dict[tuple[str, str], int] = {}

    def add(self, element: str, text: str) -> None:
        self.codes.append(self.distinct.setdefault((element, text), len(self.distinct)))

    def series(self, texts: Sequence[str]) -> pd.Series:
        """The column as categories, with `texts` in place of the keys of `distinct`."""
        merged, categories = pd.factorize(np.array(texts, dtype=object))
        return pd.Series(pd.Categorical.from_codes(merged[np.asarray(self.codes)], categories))


class _FcdHandler:
    """Collects columns from the XML parser's events. A row is a vehicle, person or container within a timestep."""

    def __init__(self, path: File, request: ColumnRequest, filters: Sequence[str]) -> None:
        self.path, self.request, self.degrees = path, request, False
        self.timesteps, self.time, self.x, self.y = (array("d") for _ in range(4))
        self.lines, self.riding = array("q"), array("b")
        self.ids, self.types = _Labels(), _Labels()
        self.attributes = {key: _Labels() for key in filters if key != "riding"}
        self._vehicle_at = (math.nan, math.nan)
        self.lines_skipped = 0  # blank ones at the start, which XML does not allow, so the parser never sees them
        self.parser = expat.ParserCreate()
        self.parser.StartElementHandler = self._root
        self.parser.StartDoctypeDeclHandler = self._doctype
        self.parser.CommentHandler = self._comment

    @property
    def _line(self) -> int:
        return self.lines_skipped + self.parser.CurrentLineNumber

    def _error(self, problem: str) -> InputError:
        return InputError(f"{self.path}, line {self._line}: {problem}")

    def _comment(self, text: str) -> None:
        """Note whether positions are in degrees. SUMO writes its options into a comment."""
        self.degrees |= bool(_GEO.search(text))

    def _doctype(self, name: str, *_: object) -> None:
        self._root(name, {})
        raise self._error("this XML has a DOCTYPE, and entities are not expanded. SUMO writes none: remove it.")

    def _root(self, name: str, _: Mapping[str, str]) -> None:
        if name.casefold() == "html":
            raise InputError(f"{self.path} is a web page (HTML), not a table. Download the file itself.")
        if name != _ROOT:
            raise InputError(
                f"{self.path} is XML with the root <{name[:60]}>. The only XML that is read is SUMO's floating car "
                f"data, <{_ROOT}>. {SAVE_AS_TABLE}"
            )
        if "x" not in self.request.numbers:
            raise InputError(f"{self.path} is SUMO's floating car data, as XML. Name it under [positions].")
        self.parser.StartElementHandler = self._element

    def _element(self, name: str, attributes: Mapping[str, str]) -> None:
        if name == "timestep":
            self.timesteps.append(self._seconds(attributes.get("time", "")))
            self._vehicle_at = (math.nan, math.nan)
        elif name in _MOVERS:
            try:
                x, y = float(attributes.get("x") or "nan"), float(attributes.get("y") or "nan")
                self.time.append(self.timesteps[-1])
            except ValueError:
                raise self._error(f"the x or y of this <{name}> is not a number. Correct it.") from None
            except IndexError:
                raise self._error(f"this <{name}> is in no <timestep>. Export the file again.") from None
            self.x.append(x)
            self.y.append(y)
            self.lines.append(self._line)
            self.ids.add(name, attributes.get("id", ""))
            self.types.add(name, attributes.get("type", ""))
            if name == "vehicle":  # its passengers and freight follow it, at its position
                self._vehicle_at = (x, y)
            self.riding.append(name != "vehicle" and (bool(attributes.get("vehicle")) or (x, y) == self._vehicle_at))
            for key, column in self.attributes.items():
                column.add(name, attributes.get(key, ""))

    def _seconds(self, text: str) -> float:
        """A timestep's time, from seconds or from the [days:]hours:minutes:seconds of `--human-readable-time`."""
        parts = text.split(":")[::-1]
        try:
            seconds = sum(float(part) * unit for part, unit in zip(parts, _CLOCK_S[: len(parts)], strict=True))
        except ValueError:
            seconds = math.nan
        if not abs(seconds) < 1e30:
            raise self._error(f"the timestep's time {text[:60]!r} is not a number of seconds. Correct it.")
        return seconds


def read_floating_cars(path: File, request: ColumnRequest, settings: TableSettings) -> Table:
    """An FCD file as a table of time, x, y, id and kind. The request's `words` are the kinds to look for."""
    found = _FcdHandler(path, request, settings.filters)
    _parse(found, settings)
    if not found.timesteps:
        raise EmptyTableError(f"{path} has no timestep")
    columns = {role: pd.Series(np.asarray(getattr(found, role))) for role in ("time", "x", "y")}
    # A vehicle and a person may share an id, even where their types make them one kind.
    columns["id"] = found.ids.series([name and f"{element} {name}" for element, name in found.ids.distinct])
    columns["kind"] = found.types.series([_kind(*pair, request.words) for pair in found.types.distinct])
    request = request._replace(columns={role: role for role in columns}, numbers=("x", "y"), times=("time",))
    titles, riding = {role: repr(role) for role in columns}, np.asarray(found.riding)
    for key in settings.filters:
        labels = found.attributes.get(key)
        texts = labels.series([text for _, text in labels.distinct]) if labels else pd.Series(riding)
        columns[filter_role(key)], titles[filter_role(key)] = texts, repr(key)
    chunks, lines = {role: [column] for role, column in columns.items()}, found.lines
    table = Table(str(path), request, settings, chunks, titles, lambda row: f"line {lines[row]}")
    table.about = {"format": "SUMO FCD", "timesteps": len(found.timesteps)}
    table.observed_s, table.in_degrees = np.asarray(found.timesteps), found.degrees
    if "riding" not in settings.filters:
        what = "kept {} of persons or containers riding in a vehicle; where = { riding = 0 } leaves them out"
        table.notice((riding > 0) & columns["kind"].isin(request.words).to_numpy(), what)
    return table


def _kind(element: str, type_name: str, kinds: Sequence[str]) -> str:
    """A row's kind: its SUMO type or its element's name. The type is the narrower, so it wins if both are listed."""
    if plain_label(type_name) in kinds:
        return plain_label(type_name)
    return element if element in kinds or not type_name else f"{element} of type {type_name}"


def _encoding(sample: bytes) -> str:
    declared = None if marked_encoding(sample) else _DECLARED.match(sample)
    try:
        name = codecs.lookup(declared[1].decode()).name if declared else "utf"
        "<".encode(name)
    except LookupError:
        name = "utf"
    return detect_encoding(sample) if name.startswith("utf") else name


def _parse(found: _FcdHandler, settings: TableSettings) -> None:
    path = found.path
    with open_bytes(path) as (content, _):
        encoding = settings.encoding or _encoding(content.read(2**16))
    finished = False
    try:
        with open_bytes(path) as (content, _), io.TextIOWrapper(content, encoding) as text:
            start = text.read(_BLOCK)
            block = start.lstrip("\ufeff \t\n")
            found.lines_skipped = start.count("\n") - block.count("\n")
            while block:
                found.parser.Parse(block)
                check_rows(path, max(len(found.time), len(found.timesteps)))
                block = text.read(_BLOCK)
        finished = True
        found.parser.Parse("", True)
    except UnicodeError:
        raise undecodable(path, encoding, found.request.section) from None
    except expat.ExpatError as error:
        problem = "is cut short" if finished else f"is damaged ({expat.ErrorString(error.code)})"
        line = found.lines_skipped + error.lineno
        raise InputError(
            f"{path}, line {line}: the XML {problem}. Let the simulation finish, or copy the file again."
        ) from None
