"""Which of a table's columns are wanted, and where they are."""

import re
from collections.abc import Callable, Mapping, Sequence
from itertools import islice
from typing import Literal, NamedTuple

from isac_gym.reading.settings import ColumnName
from isac_gym.support import limits
from isac_gym.support.errors import InputError, suggest
from isac_gym.support.text import label

MOST_OTHERS = 32
_FRACTION = re.compile(r"[-+]?\d*[.,]\d*[1-9]\d*(?:[eE][-+]?\d+)?")
_IF_THERE_IS_NONE = {
    "kind": ' If a file holds one kind, list it as { path = "...", kind = "device" }.',
    "id": " If each file is one device or target, set it to [].",
    "demand.value": ' If each column is a series, set demand.value = "*", or list the columns.',
    "demand.time": " If the times are in the header, set demand.times_in_header = true. If each row is simply one "
    "step, set demand.time = [].",
}


class MissingColumnError(InputError):
    """A table lacks a column that the settings name."""


class ColumnRequest(NamedTuple):
    """The columns to read, by role, such as "time" or "x". Roles not in `numbers` or `times` hold labels."""

    columns: Mapping[str, ColumnName]
    numbers: Sequence[str]
    times: Sequence[str]
    section: str  # of the scenario file, for messages
    words: Sequence[str] = ()  # words that the file should contain, which help to tell code pages apart
    others: bool = False  # whether to read, as well, the other columns that may hold labels
    rest: Literal["series", "times"] | None = None  # set if the remaining columns hold values: what their headers name

    def is_number(self, role: str) -> bool:
        return is_value_role(role) or role in self.numbers

    @property
    def counts_rows(self) -> bool:
        """Whether the table has no clock, so that each row is a step."""
        return not self.times and self.rest != "times"

    def setting(self, role: str) -> str:
        """The scenario key that names this role's column, for messages."""
        key = role.partition(" ")[0]
        return f"{self.section}.columns.{key}" if self.section == "positions" else f"{self.section}.{key}"


def is_value_role(role: str) -> bool:
    """Whether a role is one of several columns of values: "value 1", "value 2" and so on."""
    return role.startswith("value ")


def check_size(source: object, rows: int, places: Mapping[str, int]) -> None:
    limits.check_rows(source, rows)
    limits.check_values(source, rows, sum(map(is_value_role, places)))


def if_there_is_none(setting: str) -> str:
    """A sentence to append to an error, saying what to set if the table has no column for `setting`. It may be ''."""
    return _IF_THERE_IS_NONE.get(setting) or _IF_THERE_IS_NONE.get(setting.rpartition(".")[2], "")


def filter_role(key: str) -> str:
    """The role of the column that a key of `where` filters on."""
    return f"where {key}"


class _Header:
    """A header's names, indexed so that thousands of columns are found quickly."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = names
        self._alike: dict[str, list[int]] = {}
        for place, name in enumerate(names):
            self._alike.setdefault(label(name), []).append(place)

    def places_of(self, wanted: ColumnName) -> list[int]:
        """The indices of the columns called `wanted`. An exact name wins over one that differs in case or spaces."""
        if isinstance(wanted, int):
            return [wanted] * (wanted < len(self.names))
        alike = self._alike.get(label(wanted), [])
        return [place for place in alike if self.names[place] == wanted] or alike

    def place_of(self, wanted: ColumnName, spare: Sequence[str], setting: str, where: str) -> int:
        if not (found := self.places_of(wanted)):
            counted = f"It has {len(self.names)}, counted from 0."
            raise MissingColumnError(
                f"{where}: there is no column {wanted!r}. "
                f"{suggest(wanted, spare) if isinstance(wanted, str) and spare else counted} Set {setting} to a header "
                f"name, or to an index from 0 if there is no header.{if_there_is_none(setting)}"
            )
        if len(found) > 1:
            raise InputError(f"{where}: columns {found} are all called {wanted!r}. Set {setting} to one index.")
        return found[0]


def find_columns(header: Sequence[str], request: ColumnRequest, where: str) -> dict[str, int]:
    """The index of each role's column in the header."""
    roles: dict[int, str] = {}
    named, indexed = set(map(label, request.columns.values())), _Header(header)
    spare = [name for name in header if label(name) not in named]
    for role, wanted in request.columns.items():
        place = indexed.place_of(wanted, spare or header, request.setting(role), where)
        if other := roles.get(place):
            raise InputError(
                f"{where}: {other} and {role} both name column {wanted!r}. Change {request.setting(role)}."
            )
        roles[place] = role
    return {role: place for place, role in roles.items()}


def with_extra_columns(
    places: Mapping[str, int],
    header: Sequence[str],
    request: ColumnRequest,
    filters: Sequence[str],
    where: str,
    holds_labels: Callable[[int], bool],
) -> dict[str, int]:
    """`places`, with the indices of the filters' columns and, if the request asks, of the other columns.

    Without a header, `header` is a '' for each column.
    """
    found, names, indexed = dict(places), [name for name in header if name], _Header(header)
    for key in filters:
        wanted = int(key) if re.fullmatch("[0-9]{1,9}", key) and not indexed.places_of(key) else key
        found[filter_role(key)] = indexed.place_of(wanted, names, f"the key in {request.section}.where", where)
    taken = set(found.values())
    if request.rest:  # `settle_value_columns` sorts these out once they are read
        found |= {f"value {place}": place for place in range(len(header)) if place not in taken}
    elif request.others:
        others = (place for place in range(len(header)) if place not in taken and holds_labels(place))
        found |= {f"other {place}": place for place in islice(others, MOST_OTHERS)}
    return found


def may_be_labels(sample: Sequence[str]) -> bool:
    """Whether a column may hold labels, judging by a sample. It does not if it has many different fractions.

    Fractions are measurements, which would be slow to read as labels and would tell nothing.
    """
    return 4 * len(set(filter(_FRACTION.fullmatch, sample))) <= sum(map(bool, sample))


def titles_of(places: Mapping[str, int], header: Sequence[str] | None) -> dict[str, str]:
    """How messages name each role's column."""
    return {role: repr(header[at]) if header and header[at] else f"index {at}" for role, at in places.items()}
