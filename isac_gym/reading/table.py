"""The wanted columns of one table, whatever it was read from."""

import re
from ast import literal_eval
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from isac_gym.reading import numbers
from isac_gym.reading.columns import ColumnRequest
from isac_gym.reading.layout import Layout
from isac_gym.reading.settings import EXPONENT_LABEL, WHOLE_NUMBER_LABEL, TableSettings, plain_label
from isac_gym.support.arrays import Array, Bools, Floats, joined
from isac_gym.support.errors import InputError


@dataclass
class Table:
    """The columns read from one file, sheet or DataFrame, by role. They stay in chunks, whose types may differ.

    Attributes:
        titles: how to name each role's column in a message.
        locate: how to name a row in a message.
        mark: the decimal mark that the file was read with.
        layout: the layout that was detected, for a text file or a sheet.
        about: how it was read, for `inspect`.
        observed_s: the times at which the file says the site was watched, whether or not they have rows.
        in_degrees: whether the file says that its positions are longitudes and latitudes.
        empty_lines: finds the rows that are an empty line, and not a row of blank values.
        title_at: each row's column title, if several columns are joined end to end.
    """

    name: str
    request: ColumnRequest
    settings: TableSettings
    chunks: Mapping[str, Sequence[pd.Series]]
    titles: Mapping[str, str]
    locate: Callable[[int], str]
    mark: str | None = None
    layout: Layout | None = None
    about: dict[str, Any] = field(default_factory=dict)
    notices: list[str] = field(default_factory=list)
    observed_s: Floats | None = None
    in_degrees: bool = False
    empty_lines: Callable[[], list[int]] = list
    title_at: Callable[[int], str] | None = None

    def __len__(self) -> int:
        return sum(map(len, next(iter(self.chunks.values()))))

    def header(self, role: str) -> str:
        """The name of a role's column, or '' if it has none."""
        return "" if self.titles[role].startswith("index ") else str(literal_eval(self.titles[role]))

    def value(self, role: str, row: int) -> Any:
        for chunk in self.chunks[role]:
            if row < len(chunk):
                return chunk.iloc[row]
            row -= len(chunk)
        raise IndexError(row)

    def error(self, role: str, row: int, problem: str) -> InputError:
        """An error naming a cell's file, row and column. `problem` continues a sentence that begins with its value."""
        found = self.value(role, row)
        value = f"{found:.15g}" if isinstance(found, float) else str(found).strip()[:60]
        title = self.title_at(row) if self.title_at else self.titles[role]
        return InputError(f"{self.name}, {self.locate(row)}, column {title}: {value!r} {problem}")

    def refuse(self, role: str, wrong: Bools, problem: str) -> None:
        """Raise `error` for the first row that is `wrong`, if any is."""
        if wrong.any():
            raise self.error(role, int(wrong.argmax()), problem)

    def refusal(self, problem: str) -> InputError:
        """An error about the whole table."""
        return InputError(f"{self.name}: {problem}")

    def note(self, text: str) -> None:
        """Record a notice about the whole table."""
        self.notices.append(f"{self.name}: {text}")

    def notice(self, rows: Bools, what: str) -> None:
        """Say what was done to some rows. `what` has {} where their count goes."""
        if count := int(np.count_nonzero(rows)):
            counted = f"{count:,} row{'s' * (count != 1)}"
            self.note(f"{what.replace('{}', counted, 1)} (first at {self.locate(int(rows.argmax()))}).")

    def heading(self) -> list[str]:
        """The names and titles above the rows."""
        if self.layout:
            return [*(self.layout.header or ()), *self.layout.above]
        return [self.titles[role] for role in self.request.columns]

    def spellings(self, role: str) -> tuple[Array, pd.Series]:
        """A column as labels: each row's code, and each code's text from `numbers.tidy`. Texts may repeat."""
        codes, texts, offset = [], [], 0
        for chunk in self.chunks[role]:
            if isinstance(chunk.dtype, pd.CategoricalDtype):
                found, distinct = chunk.cat.codes.to_numpy(), chunk.cat.categories
            else:
                found, distinct = pd.factorize(chunk.astype("string[pyarrow]") if chunk.dtype == object else chunk)
            codes.append(np.add(found, offset + 1, dtype=np.int32))  # an absent value has the code −1
            tidy = numbers.tidy(pd.Series(distinct))
            texts += [pd.Series([""], dtype="string[pyarrow]"), plain_labels(tidy) if is_numeric(distinct) else tidy]
            offset += len(distinct) + 1
        return joined(codes), pd.concat(texts, ignore_index=True)

    def marks_missing(self, texts: pd.Series) -> Bools:
        """A mask of the times or ids that the `missing` setting lists.

        A number of 0 or more never counts, since it could be a real time or id.
        """
        markers = [*self.settings.missing_texts, *self.settings.missing_labels]
        return np.array(texts.str.lower().isin(markers), dtype=bool) if markers else np.zeros(len(texts), dtype=bool)

    def numbers(self, role: str, used: Bools) -> Floats:
        """A column as floats, NaN where absent or listed in `missing`. Rows that are not `used` may hold anything."""
        parts, start = [], 0
        markers = np.array([n for n in self.settings.missing_numbers if n < 0 or self.request.is_number(role)])
        for chunk, wanted in zip(self.chunks[role], self.split(role, used), strict=True):
            if is_numeric(chunk):
                parts.append(
                    chunk.to_numpy() if chunk.dtype == np.float64 else chunk.to_numpy(np.float64, na_value=np.nan)
                )
            else:
                parts.append(np.full(len(chunk), np.nan))
                parts[-1][wanted] = self._parse(role, chunk[wanted], start + np.flatnonzero(wanted))
            if len(markers):
                with np.errstate(over="ignore"):
                    stored = markers.astype(np.float32) if chunk.dtype == np.float32 else markers
                parts[-1] = np.where(np.isin(parts[-1], stored), np.nan, parts[-1])
            start += len(chunk)
        values = joined(parts)
        problem = f"is too large. Correct it, or list it in {self.request.section}.missing if it marks a gap."
        self.refuse(role, ((values > 1e30) | (values < -1e30)) & used, problem)
        return values

    def split(self, role: str, mask: Bools) -> list[Bools]:
        """Views of `mask`, one for each chunk."""
        if len(self.chunks[role]) == 1:
            return [mask]
        return np.split(mask, np.cumsum([len(chunk) for chunk in self.chunks[role]])[:-1])

    def _parse(self, role: str, chunk: pd.Series, rows: Array) -> Floats:
        if (whole := numbers.parse_whole(chunk)) is not None:
            return whole
        texts, delimiter = numbers.tidy(chunk), self.layout.delimiter if self.layout else None
        if self.settings.missing:
            texts = texts.mask(self.marks_missing(texts), "")
        try:
            mark = self.settings.decimal or numbers.evident_decimal_mark(texts) or self.mark
            if not mark:
                mark = numbers.conventional_decimal_mark(texts, delimiter)
                if delimiter == ";" and (marked := texts.str.contains(mark, regex=False)).any():
                    self.note(
                        f"read numbers such as {texts[marked].iloc[0]} as decimals ({self.request.section}.decimal)."
                    )
            values, wrong = numbers.parse_numbers(texts, mark)
        except numbers.AmbiguousNumberError as doubt:
            problem = f'could hold thousands or decimals. Set {self.request.section}.decimal to "." or ",".'
            raise self.error(role, int(rows[doubt.args[0]]), problem) from None
        if wrong.any():
            raise self.error(role, int(rows[wrong.argmax()]), self._not_a_number(role, texts.iloc[wrong.argmax()]))
        return values

    def _not_a_number(self, role: str, text: str) -> str:
        if re.fullmatch(numbers.WITH_UNIT, text):
            return (
                "has a unit suffix, which may differ from row to row. Export plain numbers in one unit; in Grafana, "
                'turn "Formatted data" off.'
            )
        return (
            f"is not a number. Correct it, list it in {self.request.section}.missing if it means blank, or check "
            f"{self.request.setting(role)}."
        )


def plain_labels(texts: pd.Series) -> pd.Series:
    """Tidy labels, with whole numbers written plainly."""
    plain = texts.str.replace(WHOLE_NUMBER_LABEL, r"\1", regex=True)
    if (exponents := plain.str.fullmatch(EXPONENT_LABEL)).any():
        plain[exponents] = list(map(plain_label, plain[exponents]))
    return plain


def is_numeric(chunk: pd.Series | pd.Index) -> bool:
    return bool(types.is_float_dtype(chunk.dtype) or types.is_integer_dtype(chunk.dtype))
