"""Which of a table's columns are wanted, and where they are."""

import re
from collections.abc import Callable, Mapping, Sequence
from itertools import islice
from typing import NamedTuple

from isac_gym.reading.settings import ColumnName
from isac_gym.support.errors import InputError, suggest
from isac_gym.support.text import label

_MOST_OTHERS = 32
_FRACTION = re.compile(r"[-+]?\d*[.,]\d*[1-9]\d*(?:[eE][-+]?\d+)?")
_IF_THERE_IS_NONE = {
    "kind": ' If a file holds one kind, list it as { path = "...", kind = "device" }.',
    "id": " If each file is one device or target, set it to [].",
}


class ColumnRequest(NamedTuple):
    """The columns to read, by role, such as "time" or "x". Roles not in `numbers` or `times` hold labels."""

    columns: Mapping[str, ColumnName]
    numbers: Sequence[str]
    times: Sequence[str]
    section: str  # of the scenario file, for messages
    words: Sequence[str] = ()  # that the file should contain, which helps to tell code pages apart
    others: bool = False  # whether to read, as well, the other columns that may hold labels

    def setting(self, role: str) -> str:
        """The scenario key that names this role's column, for messages."""
        key = role.partition(" ")[0]
        return f"{self.section}.columns.{key}" if self.section == "positions" else f"{self.section}.{key}"


def filter_role(key: str) -> str:
    return f"where {key}"


def _places_of(wanted: ColumnName, header: Sequence[str]) -> list[int]:
    """The indices of the columns called `wanted`. An exact name wins over one that differs in case or spaces."""
    if isinstance(wanted, int):
        return [wanted] * (wanted < len(header))
    alike = [place for place, name in enumerate(header) if label(name) == label(wanted)]
    return [place for place in alike if header[place] == wanted] or alike


def _place_of(wanted: ColumnName, header: Sequence[str], spare: Sequence[str], setting: str, where: str) -> int:
    found = _places_of(wanted, header)
    if not found:
        hint = suggest(wanted, spare) if isinstance(wanted, str) and spare else f"It has {len(header)}, counted from 0."
        raise InputError(
            f"{where}: there is no column {wanted!r}. {hint} Set {setting} to a header name, or to an index from 0 "
            f"if there is no header.{_IF_THERE_IS_NONE.get(setting.rpartition('.')[2], '')}"
        )
    if len(found) > 1:
        raise InputError(f"{where}: columns {found} are all called {wanted!r}. Set {setting} to one index.")
    return found[0]


def find_columns(header: Sequence[str], request: ColumnRequest, where: str) -> dict[str, int]:
    """The index of each role's column in the header."""
    places: dict[str, int] = {}
    named = set(map(label, request.columns.values()))
    spare = [name for name in header if label(name) not in named]
    for role, wanted in request.columns.items():
        place = _place_of(wanted, header, spare or header, request.setting(role), where)
        if other := next((other for other, taken in places.items() if taken == place), None):
            raise InputError(
                f"{where}: {other} and {role} both name column {wanted!r}. Change {request.setting(role)}."
            )
        places[role] = place
    return places


def with_extra_columns(
    places: Mapping[str, int],
    header: Sequence[str],
    request: ColumnRequest,
    filters: Sequence[str],
    where: str,
    holds_labels: Callable[[int], bool],
) -> dict[str, int]:
    """`places`, with the indices of the filters' columns and, if the request asks, of other label columns.

    Without a header, `header` is a '' for each column.
    """
    found, names = dict(places), [name for name in header if name]
    for key in filters:
        wanted = int(key) if re.fullmatch("[0-9]{1,9}", key) and not _places_of(key, header) else key
        found[filter_role(key)] = _place_of(wanted, header, names, f"the key in {request.section}.where", where)
    if request.others:
        taken = set(found.values())
        others = (place for place in range(len(header)) if place not in taken and holds_labels(place))
        found |= {f"other {place}": place for place in islice(others, _MOST_OTHERS)}
    return found


def may_be_labels(sample: Sequence[str]) -> bool:
    """Whether a column may hold labels. Measurements would be slow to read as labels, and would tell nothing."""
    return 4 * len(set(filter(_FRACTION.fullmatch, sample))) <= sum(map(bool, sample))


def titles_of(places: Mapping[str, int], header: Sequence[str] | None) -> dict[str, str]:
    """How messages name each role's column."""
    return {role: repr(header[at]) if header and header[at] else f"index {at}" for role, at in places.items()}
