"""Works out, from the first lines of a text table, its delimiter, its header and where its rows begin."""

import csv
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from isac_gym.reading.numbers import MISSING
from isac_gym.reading.settings import ColumnName
from isac_gym.support.errors import InputError, suggest
from isac_gym.support.text import label

SPACES = " "
_DELIMITERS = ("\t", ";", "|", ",", SPACES)
_LONGEST_PREAMBLE = 200
_NUMBER = re.compile(r"[-+−]?[\d.,]*\d[\d.,]*(?:[eE][-+]?\d+)?")
_TIME = re.compile(r"[-+−]?[\d.,]*\d[-+\d.,:/TZeE\s]*(?:[ap]\.?m\.?|UTC)?|.*\d:\d\d.*|\d+[- ]\w{3,9}[- ]\d+", re.I)


class Request(NamedTuple):
    """The columns wanted, by role. `numbers` and `times` say which roles hold what; the rest are labels."""

    columns: Mapping[str, ColumnName]
    numbers: Sequence[str]
    times: Sequence[str]
    section: str  # of the scenario file, for messages
    words: Sequence[str] = ()  # that the file should contain, which helps to tell code pages apart

    def setting(self, role: str) -> str:
        key = role.partition(" ")[0]
        return f"{self.section}.columns.{key}" if self.section == "positions" else f"{self.section}.{key}"


class Layout(NamedTuple):
    delimiter: str
    header: Sequence[str] | None
    first_row: int  # index among the lines
    places: Mapping[str, int]


def split(line: str, delimiter: str) -> list[str]:
    try:
        spaced = line.strip().replace("\t", " ") if delimiter == SPACES else line
        return [field.strip() for field in next(csv.reader([spaced], delimiter=delimiter, skipinitialspace=True), [])]
    except csv.Error:
        return []


def find_columns(header: Sequence[str], request: Request, where: str) -> dict[str, int]:
    """Each role's place. An exact name wins over one that differs in case or spaces."""
    places: dict[str, int] = {}
    named = set(map(label, request.columns.values()))
    spare = [name for name in header if label(name) not in named]
    for role, wanted in request.columns.items():
        if isinstance(wanted, int):
            found = [wanted] * (wanted < len(header))
        else:
            alike = [place for place, name in enumerate(header) if label(name) == label(wanted)]
            found = [place for place in alike if header[place] == wanted] or alike
        if not found:
            hint = (
                f"It has {len(header)}, counted from 0."
                if isinstance(wanted, int)
                else suggest(wanted, spare or header)
            )
            raise InputError(
                f"{where}: there is no column {wanted!r}. {hint} Set {request.setting(role)} to a header name, "
                "or to an index from 0 if there is no header."
            )
        if len(found) > 1:
            raise InputError(
                f"{where}: columns {found} are all called {wanted!r}. Set {request.setting(role)} to one index."
            )
        if other := next((other for other, place in places.items() if place == found[0]), None):
            raise InputError(
                f"{where}: {other} and {role} both name column {wanted!r}. Change {request.setting(role)}."
            )
        places[role] = found[0]
    return places


def detect_layout(lines: Sequence[str], request: Request, source: str) -> Layout:
    if not any(line.strip() for line in lines):
        raise InputError(f"{source} is empty. Export it again.")
    named = any(isinstance(wanted, str) for wanted in request.columns.values())
    return (_by_header if named else _by_content)(lines[:_LONGEST_PREAMBLE], request, source)


def _by_header(lines: Sequence[str], request: Request, source: str) -> Layout:
    """The header is the first line with the most of the wanted names. Failing that, with the most fields."""
    names = {label(wanted) for wanted in request.columns.values() if isinstance(wanted, str)}

    def merit(choice: tuple[int, str, list[str]]) -> tuple[int, bool, int]:
        _, delimiter, fields = choice
        found = len(names & set(map(label, fields)))
        return found, delimiter != SPACES and len(fields) > 1, (not found) * len(fields)

    choices = [
        (n, d, split(re.sub(r"^\s*[#%]\s*(?=\w)", "", line), d)) for n, line in enumerate(lines) for d in _DELIMITERS
    ]
    number, delimiter, header = max(choices, key=merit)
    return Layout(delimiter, header, number + 1, find_columns(header, request, f"{source}, line {number + 1}"))


def _by_content(lines: Sequence[str], request: Request, source: str) -> Layout:
    """Rows begin at the first line whose wanted fields look like times and numbers."""
    places = {role: int(wanted) for role, wanted in request.columns.items()}
    patterns = dict.fromkeys(request.numbers, _NUMBER) | dict.fromkeys(request.times, _TIME)

    def likeness(fields: list[str]) -> float:
        if len(fields) <= max(places.values()) or not any(fields[places[role]] for role in request.times):
            return 0.0
        values = {role: fields[places[role]] for role in patterns}
        return sum(v in MISSING or bool(patterns[role].fullmatch(v)) for role, v in values.items()) / len(patterns)

    for number, delimiter in ((n, d) for n in range(len(lines)) for d in _DELIMITERS):
        if likeness(fields := split(lines[number], delimiter)) == 1:
            # A line just above that is partly numbers is a faulty row, to be reported, rather than a header.
            while (
                number and likeness(above := split(lines[number - 1], delimiter)) >= 0.5 and len(above) == len(fields)
            ):
                number -= 1
            above = next((split(line, delimiter) for line in reversed(lines[:number]) if line.strip()), [])
            header = above if len(above) == len(fields) and all(above[place] for place in places.values()) else None
            return Layout(delimiter, header, number, find_columns(fields, request, f"{source}, line {number + 1}"))
    number, line = next(((n, line) for n, line in reversed(list(enumerate(lines))) if line.strip()), (0, ""))
    find_columns(max((split(line, d) for d in _DELIMITERS), key=len), request, f"{source}, line {number + 1}")
    raise InputError(
        f"{source}, line {number + 1}: no line up to here has times and numbers in columns "
        f"{[places[role] for role in patterns]}. Check the indices in [{request.section}]; they count from 0."
    )
