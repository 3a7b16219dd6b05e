"""The wanted columns of one table, whatever it was read from."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from isac_gym.reading import numbers
from isac_gym.reading.layout import Request
from isac_gym.reading.settings import WHOLE_NUMBER_LABEL, TableSettings
from isac_gym.support.arrays import Array, Bools, Floats, joined
from isac_gym.support.errors import InputError


@dataclass
class Table:
    """Columns stay in the chunks they were read in, since each chunk may have been given its own type.

    Attributes:
        titles: how to name each role's column in a message.
        locate: how to name a row in a message.
        mark: the decimal mark that the file was read with.
        about: how it was read, for `inspect`.
    """

    name: str
    request: Request
    settings: TableSettings
    chunks: Mapping[str, Sequence[pd.Series]]
    titles: Mapping[str, str]
    locate: Callable[[int], str]
    mark: str | None = None
    delimiter: str | None = None
    about: dict[str, Any] = field(default_factory=dict)
    notices: list[str] = field(default_factory=list)

    def __len__(self) -> int:
        return sum(map(len, next(iter(self.chunks.values()))))

    def value(self, role: str, row: int) -> Any:
        for chunk in self.chunks[role]:
            if row < len(chunk):
                return chunk.iloc[row]
            row -= len(chunk)
        raise IndexError(row)

    def error(self, role: str, row: int, problem: str) -> InputError:
        """`problem` continues a sentence that begins with the offending value."""
        found = self.value(role, row)
        value = f"{found:.15g}" if isinstance(found, float) else str(found).strip()[:60]
        return InputError(f"{self.name}, {self.locate(row)}, column {self.titles[role]}: {value!r} {problem}")

    def refuse(self, role: str, wrong: Bools, problem: str) -> None:
        if wrong.any():
            raise self.error(role, int(wrong.argmax()), problem)

    def notice(self, rows: Bools, what: str) -> None:
        """Say what was done to some rows. `what` has {} where their count goes."""
        if count := int(np.count_nonzero(rows)):
            counted = f"{count:,} row{'s' * (count != 1)}"
            self.notices.append(
                f"{self.name}: {what.replace('{}', counted, 1)} (first at {self.locate(int(rows.argmax()))})."
            )

    def pass_over_blank(self) -> Bools:
        """The rows with nothing in any wanted column, which get a notice."""
        blank = np.ones(len(self), dtype=bool)
        for role in sorted(self.chunks, key=lambda role: role not in self.request.numbers):
            for chunk, part in zip(self.chunks[role], self._split(role, blank), strict=True):
                if part.all() and _numeric(chunk):
                    part[:] = chunk.isna().to_numpy()
                elif part.any():
                    part[part] = (chunk[part].isna() if _numeric(chunk) else numbers.tidy(chunk[part]) == "").to_numpy(
                        dtype=bool
                    )
        self.notice(blank, "passed over {} with nothing in them")
        return blank

    def labels(self, role: str) -> tuple[Array, pd.Series]:
        """Each row's code, and each code's tidy text. Texts may repeat. A whole number loses any '.0'."""
        codes, texts, offset = [], [], 0
        for chunk in self.chunks[role]:
            if isinstance(chunk.dtype, pd.CategoricalDtype):
                found, distinct = chunk.cat.codes.to_numpy(), chunk.cat.categories
            else:
                found, distinct = pd.factorize(chunk.astype("string[pyarrow]") if chunk.dtype == object else chunk)
            codes.append(np.add(found, offset + 1, dtype=np.int32))  # an absent value has the code −1
            texts += [pd.Series([""], dtype="string[pyarrow]"), numbers.tidy(pd.Series(distinct))]
            offset += len(distinct) + 1
        return joined(codes), pd.concat(texts, ignore_index=True).str.replace(WHOLE_NUMBER_LABEL, r"\1", regex=True)

    def numbers(self, role: str, used: Bools) -> Floats:
        """NaN where absent. Rows that are not `used` may hold anything."""
        parts, start = [], 0
        for chunk, wanted in zip(self.chunks[role], self._split(role, used), strict=True):
            if _numeric(chunk):
                parts.append(
                    chunk.to_numpy() if chunk.dtype == np.float64 else chunk.to_numpy(np.float64, na_value=np.nan)
                )
            else:
                parts.append(np.full(len(chunk), np.nan))
                parts[-1][wanted] = self._parse(role, chunk[wanted], start + np.flatnonzero(wanted))
            start += len(chunk)
        values = joined(parts)
        self.refuse(
            role, ((values > 1e30) | (values < -1e30)) & used, "is too large. Correct it, or leave the field empty."
        )
        return values

    def _split(self, role: str, mask: Bools) -> list[Bools]:
        return np.split(mask, np.cumsum([len(chunk) for chunk in self.chunks[role]])[:-1])

    def _parse(self, role: str, chunk: pd.Series, rows: Array) -> Floats:
        if (whole := numbers.parse_whole(chunk)) is not None:
            return whole
        texts = numbers.tidy(chunk)
        try:
            mark = self.settings.decimal or numbers.evident_mark(texts) or self.mark
            values, wrong = numbers.parse_numbers(texts, mark or numbers.conventional_mark(texts, self.delimiter))
        except numbers.AmbiguousNumberError as doubt:
            problem = f'could hold thousands or decimals. Set {self.request.section}.decimal to "." or ",".'
            raise self.error(role, int(rows[doubt.args[0]]), problem) from None
        if wrong.any():
            fix = f"Correct it, leave the field empty, or check {self.request.setting(role)}."
            raise self.error(role, int(rows[wrong.argmax()]), f"is not a number. {fix}")
        return values


def _numeric(chunk: pd.Series) -> bool:
    return bool(types.is_float_dtype(chunk.dtype) or types.is_integer_dtype(chunk.dtype))
