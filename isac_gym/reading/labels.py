"""Decides when two texts in a column of labels are the same label.

3 and 3.0 are usually two spellings of one label. 1.1 and 1.10 may be two labels, although they are equal as numbers.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from isac_gym.reading.settings import plain_label
from isac_gym.reading.table import Table, is_numeric, plain_labels
from isac_gym.support.arrays import Array, Bools
from isac_gym.support.errors import InputError
from isac_gym.support.text import label

_FRACTION = r"(-?\d+)[.,](\d*[1-9])(0*)"


class Labels(NamedTuple):
    """One table's column of labels, as a code for each row and a text for each code.

    Attributes:
        spelled: each code's text as the file spells it. Texts may repeat.
        plain: each code's text in a form that is the same for all spellings of one label.
        apart: whether a code's text differs from another label only in its spelling. `plain` then keeps the spelling.
    """

    codes: Array
    spelled: pd.Series
    plain: pd.Series
    apart: Bools


def read_labels(tables: Sequence[Table], roles: Sequence[str], any_case: bool = False) -> list[Labels]:
    """The labels of each table, from the column with that table's role. `any_case` ignores letter case."""
    found, apart = [], set()
    for table, role in zip(tables, roles, strict=True):
        codes, spelled = table.spellings(role)
        plain = folded(plain_labels(spelled)) if any_case else plain_labels(spelled)
        apart |= _rivals(table, codes, spelled, plain)
        found.append((codes, spelled, plain))
    return [
        Labels(codes, spelled, plain.mask(own := plain.isin(apart), spelled), own.to_numpy(dtype=bool))
        for codes, spelled, plain in found
    ]


def folded(texts: pd.Series) -> pd.Series:
    return texts.str.normalize("NFKC").str.lower()


def _rivals(table: Table, codes: Array, spelled: pd.Series, plain: pd.Series) -> set[str]:
    """The plain forms whose different spellings must be kept apart as different labels.

    There are two cases. A whole number has several spellings in a column that also holds fractions, as with 1 and 1.0
    beside 1.1. Or, in a load history, two spellings both have a row at the same time.
    """
    if spelled.equals(plain):
        return set()
    spelling, (form, forms) = pd.factorize(spelled)[0], pd.factorize(plain)
    several = np.bincount(form[np.unique(spelling, return_index=True)[1]]) > 1
    if not several.any():
        return set()
    found = set()
    if plain.str.fullmatch(_FRACTION).any():
        found = {text for text in forms[several] if re.fullmatch(r"-?\d+", text)}
    if table.request.section == "demand":
        rows = np.flatnonzero(several[form][codes])
        times = {role: pd.concat(table.chunks[role]).iloc[rows].to_numpy() for role in table.request.times}
        seen = pd.DataFrame({"form": form[codes[rows]], "spelling": spelling[codes[rows]], **times}).drop_duplicates()
        found |= set(forms[seen["form"][seen.duplicated(["form", *times])].unique()])
    return found


def as_number(value: object) -> str:
    """A label in a form that is the same for equal numbers: 0.50 is 0.5, though 007 is still not 7."""
    return re.sub(f"^{_FRACTION}$", r"\1.\2", plain_label(value))


def _pointed(value: object) -> str:
    return re.sub(r"^(-?\d+),(\d+)$", r"\1.\2", label(value))


def matching(
    value: object, tables: Sequence[Table], role: str, labels: Sequence[Labels], present: Sequence[Bools]
) -> list[Bools]:
    """For each table, a mask of the codes that one value of `where` selects.

    `present` marks the codes that occur in the selected rows. A label that is only equal as a number can match too, if
    no label is spelled like the value. A value that could mean several labels is refused.
    """
    spelling, plain, number = _pointed(value), _pointed(plain_label(value)), as_number(value)
    exact, loose, together = [], [], False
    for own, there in zip(labels, present, strict=True):
        forms = np.array(list(map(_pointed, own.plain)), dtype=object)
        exact.append(there & (forms == np.where(own.apart, spelling, plain)))
        loose.append(there & ~exact[-1] & np.array([as_number(text) == number for text in own.plain], dtype=bool))
        together |= len(set(forms[exact[-1] | loose[-1]])) > 1
    others = sorted({text for own, hits in zip(labels, loose, strict=True) for text in own.spelled[hits]})
    if not others:
        return exact
    first, matched = tables[0], any(hits.any() for hits in exact)
    column, setting = f"column {first.titles[role]}", f"{first.request.section}.where"
    shown = " and ".join(map(repr, others[:4]))
    if together and (isinstance(value, float) or not matched):
        raise InputError(
            f"{first.name}: in {column}, {value!r} could mean {f'{spelling!r} or ' * matched}{shown}, which are equal "
            f"only as numbers. In {setting}, write the label in quotes as the file spells it, or list several."
        )
    if matched and not isinstance(value, float):
        first.note(f"in {column}, {value!r} does not stand for {shown}, which is equal only as a number.")
        return exact
    if isinstance(value, str) and not all(
        is_numeric(table.chunks[role][0]) or _is_padded(own.spelled[there], spelling)
        for table, own, there, hits in zip(tables, labels, present, loose, strict=True)
        if hits.any()
    ):
        return exact
    if matched or isinstance(value, str):
        first.note(f"in {column}, took {shown} for {value!r} in {setting}, since they are equal as numbers.")
    return [same | equal for same, equal in zip(exact, loose, strict=True)]


def _is_padded(texts: pd.Series, wanted: str) -> bool:
    """Whether all numbers have the same count of decimals, and more than `wanted`, as a spreadsheet's format gives."""
    decimals = texts.str.extract(r"^-?\d+[.,]?(\d*)$")[0].dropna().str.len()
    return bool(decimals.nunique() == 1 and decimals.iloc[0] > len(wanted.partition(".")[2]))
