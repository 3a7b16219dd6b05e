"""Several tables read as one."""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from isac_gym.reading.table import Table
from isac_gym.support.arrays import Array, Bools, joined
from isac_gym.support.codes import look_up
from isac_gym.support.errors import InputError, merged_notices

_COLUMNS_SHOWN = 12


class StackedTables:
    """The used rows of several tables, stacked one table after another. Messages still name the file and the line.

    A table with several columns of values has as many `layers`: its used rows come once for each.
    """

    def __init__(
        self, tables: Sequence[Table], used: Sequence[Bools], in_seconds: Sequence[bool], layers: Sequence[int] = ()
    ) -> None:
        self.tables, self._used, self._in_seconds = tables, used, in_seconds
        self.layers = layers or [1] * len(tables)
        self._rows = [int(np.count_nonzero(rows)) for rows in used]
        self.sizes = [rows * count for rows, count in zip(self._rows, self.layers, strict=True)]
        self._starts = np.cumsum([0, *self.sizes])
        filled = [number for number, size in enumerate(self.sizes) if size] or [0]
        self.first, self.in_seconds = tables[filled[0]], in_seconds[filled[0]]
        if odd := next((number for number in filled if in_seconds[number] != self.in_seconds), None):
            problem = f"is not the same sort of time as in {self.first.name}. Use date-times in all files or in none."
            raise self.error("time", int(self._starts[odd]), problem)

    def __len__(self) -> int:
        return int(self._starts[-1])

    def joined(self, columns: Sequence[Array]) -> Array:
        """One stacked column, made of the used rows of `columns`, which has a column for each table."""
        parts = [all_ if used.all() else all_[used] for all_, used in zip(columns, self._used, strict=True)]
        return joined([part if n == 1 else np.tile(part, n) for part, n in zip(parts, self.layers, strict=True)])

    def merged_labels(self, labels: Sequence[tuple[Array, pd.Series]]) -> tuple[Array, pd.Index]:
        """Stack the tables' labels, each given as (codes, texts). Returns each used row's code, and each code's text.

        Equal texts get one code.
        """
        numbers, texts = pd.factorize(pd.concat([texts for _, texts in labels], ignore_index=True))
        by_table = np.split(numbers.astype(np.int32), np.cumsum([len(texts) for _, texts in labels]))
        return self.joined([look_up(own, codes) for own, (codes, _) in zip(by_table, labels, strict=False)]), texts

    def origins(self, rows: Array) -> Iterator[tuple[Table, Array, Array]]:
        """Trace stacked rows back to their tables.

        For each table that holds some of `rows`, it yields the table, their places within `rows`, and their row numbers
        in that table.
        """
        numbers = np.searchsorted(self._starts, rows, side="right") - 1
        for number, own in pd.Series(numbers).groupby(numbers).indices.items():
            within = (rows[own] - self._starts[number]) % self._rows[number]
            yield self.tables[number], own, np.flatnonzero(self._used[number])[within]

    def error(self, role: str, row: int, problem: str) -> InputError:
        table, _, (own,) = next(self.origins(np.array([row])))
        if role not in table.chunks:  # the table has no column of times
            number = int(np.searchsorted(self._starts, row, side="right")) - 1
            column = table.titles[table.request.numbers[(row - self._starts[number]) // self._rows[number]]]
            return InputError(f"{table.name}, {table.locate(int(own))}, column {column}: this step {problem}")
        return table.error(role, int(own), problem)

    def notice(self, rows: Array, what: str) -> None:
        """Record a notice about some stacked rows, in each table that they come from. See `Table.notice`."""
        if not len(rows):
            return
        chosen = np.zeros(len(self), dtype=bool)
        chosen[rows] = True
        for table, used, part in zip(self.tables, self._used, np.split(chosen, self._starts[1:-1]), strict=True):
            if part.any():
                own = used.copy()
                own[used] = part.reshape(-1, np.count_nonzero(used)).any(axis=0)
                table.notice(own, what)

    def notices(self) -> list[str]:
        """Every table's notices. Those that differ only in their file and their figures are merged into one."""
        return merged_notices((table.name, notice) for table in self.tables for notice in table.notices)

    def about(self) -> list[dict[str, Any]]:
        """How each table was read, for `inspect`."""
        return [
            {
                "file": table.name,
                **table.about,
                "columns": {role: table.titles[role] for role in islice(table.request.columns, _COLUMNS_SHOWN)},
                "time": "date-times" if in_seconds else "numbers",
                "rows": len(table),
                "rows_used": size,
            }
            for table, in_seconds, size in zip(self.tables, self._in_seconds, self._rows, strict=True)
        ]
