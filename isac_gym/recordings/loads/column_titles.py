"""What the title of a load history's column says about its labels: that they name cells, series, or times."""

import re

import pandas as pd

from isac_gym.recordings.loads.readings import LabelColumn

_CALENDAR_WORDS = re.compile(
    r"\b(time|date|second|min(ute)?|hr|hour|hod|tod|(week)?day|dow|wday|week(end)?|month|mnth|season|quarter|year"
    r"|shift|slot|period|interval)s?\b"
)
_SOURCES = (
    "cell|site|sector|series|metric|host|instance|node|station|sensor|interface|square|grid|device|source|router"
    r"|\b(ap|bs|[eg]nb|[enl]?ci|link|port)\b"
)
_SOURCE_NAME = re.compile(rf"^ *(?!(n|num|per|total|count) )(\w+ +)?({_SOURCES}) *(id|name|no|number|code|key)? *$")
_SERIES_WORDS = re.compile(rf"{_SOURCES}|\b(id|name|file)\b")
_BETWEEN_WORDS = re.compile(r"(?<=[a-z])(?=[A-Z])|[\W_\d]")  # in "cellId", "cell_id" and "cell2"


def names_sources(key: LabelColumn) -> bool:
    """Whether a column's whole title says that it holds cells, sensors or the like, as "cell_id" does."""
    return _title_matches(_SOURCE_NAME, key)


def hints_at_series(key: LabelColumn) -> bool:
    """Whether a column's title has any word that goes with a series, such as "cell", "id" or "name"."""
    return _title_matches(_SERIES_WORDS, key)


def hints_at_calendar(key: LabelColumn) -> bool:
    """Whether a column's title has a word of the clock or the calendar, such as "hour" or "weekday"."""
    return _title_matches(_CALENDAR_WORDS, key)


def holds_numbers(key: LabelColumn) -> bool:
    """Whether all of a column's labels are numbers or blank."""
    written = pd.Series(key.labels[key.labels != ""])
    return bool(pd.to_numeric(written, errors="coerce").notna().all())


def _title_matches(words: re.Pattern[str], key: LabelColumn) -> bool:
    ends_in_a_number = re.search(r"\d'$", key.title)
    if ends_in_a_number and holds_numbers(key):  # "site 4" holds that site's load, and not names of sites
        return False
    return bool(words.search(_BETWEEN_WORDS.sub(" ", key.title).lower()))
