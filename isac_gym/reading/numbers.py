"""Numbers written with either decimal mark, and perhaps with grouped thousands."""

import numpy as np
import pandas as pd

from isac_gym.support.arrays import Bools, Floats

MISSING = ("", "NA", "N/A", "n/a", "na", "NaN", "nan", "NAN", "null", "NULL", "None", "#N/A", "-", "–", "?",
           "undefined")  # fmt: skip
WITH_UNIT = r"[-+]?[$€£][\d.,]+|[-+]?[\d.,]*\d ?(?:[%‰°$€£]|[^\W\d_])[^\d]{0,15}"
_SPACED_THOUSANDS = r"[-+]?\d{1,3}(?:[ '’]\d{3})+(?:[.,]\d*)?"
_EXPONENT = r"(?:[eE][-+]?\d+)?"


class AmbiguousNumberError(Exception):
    """A number such as 1,234 reads two ways. The argument is its index among the texts given."""


def tidy(texts: pd.Series) -> pd.Series:
    """A column as plain text with single spaces; absent values become ''."""
    plain = (
        texts.astype("string[pyarrow]").fillna("").str.replace("[\\s\u00a0\u202f\u2009\u200b\ufeff]+", " ", regex=True)
    )
    return plain.str.strip().str.replace("−", "-")


def _matching(texts: pd.Series, pattern: str) -> Bools:
    matches: Bools = texts.str.fullmatch(pattern).to_numpy(dtype=bool)
    return matches


def _unspaced(texts: pd.Series) -> pd.Series:
    return texts.mask(_matching(texts, _SPACED_THOUSANDS), texts.str.replace("[ '’]", "", regex=True))


def _other(mark: str) -> str:
    return "," if mark == "." else "."


def _grouped(mark: str) -> str:
    """The pattern of a number with the decimal mark `mark`, and the other mark between its thousands."""
    return rf"[-+]?[1-9]\d{{0,2}}(?:[{_other(mark)}]\d{{3}})+(?:[{mark}]\d*)?"


def evident_decimal_mark(texts: pd.Series) -> str | None:
    """The decimal mark that most of the unambiguous numbers among tidy texts use, if there are any."""
    texts = _unspaced(texts)
    valid = {m: _matching(texts, rf"[-+]?\d*[{m}]\d+{_EXPONENT}|{_grouped(m)}") for m in ".,"}
    votes = {mark: int((valid[mark] & ~valid[_other(mark)]).sum()) for mark in valid}
    return max(votes, key=lambda mark: votes[mark]) if any(votes.values()) else None


def conventional_decimal_mark(texts: pd.Series, delimiter: str | None) -> str:
    """The decimal mark to assume when every number that has a mark looks like 1,234 or 1.234.

    Outside semicolon-delimited files a point is a decimal point. Within them, either mark is decimal if every number
    has it. Any other case raises `AmbiguousNumberError`.
    """
    with_comma, with_point = (_matching(texts, _grouped(mark)) for mark in ".,")
    doubtful = with_comma | (with_point & (delimiter == ";"))
    if not doubtful.any():
        return "."
    for mark, marked in ((",", with_comma), (".", with_point)):
        if delimiter == ";" and (marked | texts.isin(MISSING).to_numpy()).all():
            return mark
    raise AmbiguousNumberError(int(doubtful.argmax()))


def parse_whole(texts: pd.Series) -> Floats | None:
    """Parse a column of integers quickly. Returns None unless all are plain digits, where no decimal mark matters."""
    plain = texts.astype("string[pyarrow]").fillna("")
    return plain.astype("float64[pyarrow]").to_numpy(dtype=float) if _matching(plain, "-?[0-9]+").all() else None


def parse_numbers(texts: pd.Series, mark: str) -> tuple[Floats, Bools]:
    """Parse texts from `tidy`. Returns the values, and a mask of the texts that are neither numbers nor missing.

    A value is NaN where its text is missing or is not a number.
    """
    texts = _unspaced(texts)
    texts = texts.mask(_matching(texts, _grouped(mark)), texts.str.replace(_other(mark), ""))
    valid = _matching(texts, rf"[-+]?(?:[0-9]+[{mark}]?[0-9]*|[{mark}][0-9]+)(?:[eE][-+]?[0-9]+)?")
    values = np.full(len(texts), np.nan)
    values[valid] = texts[valid].str.replace(",", ".").str.lstrip("+").astype("float64[pyarrow]").to_numpy(dtype=float)
    return values, ~valid & ~texts.isin(MISSING).to_numpy()
