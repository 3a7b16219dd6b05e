"""The fields of a line of text: how it is split, and whether a field has the form of a number or a time."""

import csv
import re
from collections.abc import Sequence

from isac_gym.reading.numbers import MISSING

SPACES = " "
"""The delimiter that stands for any run of spaces and tabs."""

NUMBER = re.compile(r"[-+−]?[\d.,]*\d[\d.,]*(?:[eE][-+]?\d+)?")
TIME = re.compile(r"[-+−]?[\d.,]*\d[-+\d.,:/TZeE\s]*(?:[ap]\.?m\.?|UTC)?|.*\d:\d\d.*|\d+[- ]\w{3,9}[- ]\d+", re.I)
"""Matches dates and times of day, and also plain numbers, since a file may count its time in those."""

_WORDY_TIME = re.compile(
    r"(?:\w{3,9},? )?(?:[^\W\d]{3,9}\.? \d{1,2}\w{0,2},?|\d{1,2}\w{0,2}\.? [^\W\d]{3,9}\.?) \d{2,4}(?: \d{1,2} ?[ap]m)?"
    r"|(?:\S+ )?\d{1,2} ?[ap]m(?: ?\S{1,2} ?\d{1,2} ?[ap]m)?|\d{1,2}h? ?[-–] ?\d{1,2}h?",
    re.I,
)


def split(line: str, delimiter: str) -> list[str]:
    """A line's fields, without their quotes and outer spaces. A line that is not valid CSV has none."""
    if delimiter == SPACES:
        line = line.strip().replace("\t", " ")
    try:
        fields = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [field.strip() for field in fields]


def looks_like_time(text: str) -> bool:
    """Whether a text has the form of a date, a time of day or a plain number."""
    return bool(TIME.fullmatch(text) or _WORDY_TIME.fullmatch(text)) and "total" not in text.lower()


def holds_words(sample: Sequence[str]) -> bool:
    """Whether most of a column's first values have letters, or are dates."""
    texts = [text for text in sample if text not in MISSING]
    return 2 * sum(not NUMBER.fullmatch(re.sub(r"[\s'’]", "", text)) for text in texts) > len(texts)


def mostly_dates(texts: Sequence[str]) -> bool:
    """Whether most of the texts are dates or times of day, and not plain numbers."""
    return 2 * sum(bool(TIME.fullmatch(text) and not NUMBER.fullmatch(text)) for text in texts) > len(texts)
