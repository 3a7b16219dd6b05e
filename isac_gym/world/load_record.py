"""The rows of a load history that an episode keeps.

They are stored in immutable blocks, so that a policy can cheaply be given the past rows and none of the future.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from isac_gym.support.arrays import Array, Floats

PAST_STEPS = 4096
BLOCK_ROWS = 128
MOST_SITES_READ = 64


def nearby_sites(site: int, sites: int) -> slice:
    """The columns that a site's forecast or observation reads: its own, and those nearest to it in the file."""
    first = min(max(site - MOST_SITES_READ // 2, 0), max(sites - MOST_SITES_READ, 0))
    return slice(first, first + MOST_SITES_READ)


def time_text(time: Any) -> str:
    """A Timestamp in ISO form, or a file's number as it is written."""
    return str(time) if isinstance(time, int | float) else str(time.isoformat())


def packed(rows: Floats) -> bytes:
    """Rows as immutable bytes: float32 if that loses nothing, as with counts."""
    with np.errstate(over="ignore"):
        narrow = rows.astype(np.float32)
    return (narrow if np.array_equal(narrow, rows, equal_nan=True) else rows).tobytes()


class FrozenRows(NamedTuple):
    """Consecutive rows of a table, in immutable blocks that can be shared without being copied.

    Attributes:
        blocks: `BLOCK_ROWS` rows each, as `packed` gives them.
        tail: the rows after the last block, as float64.
    """

    blocks: tuple[bytes, ...]
    tail: bytes
    columns: int

    @property
    def length(self) -> int:
        return BLOCK_ROWS * len(self.blocks) + len(self.tail) // (8 * self.columns)

    def first(self, rows: int) -> "FrozenRows":
        """The first `rows` rows, in an object that holds nothing of the later ones. Rows beyond the end are NaN."""
        whole = min(rows // BLOCK_ROWS, len(self.blocks))
        wanted = rows - BLOCK_ROWS * whole
        tail = self._part(whole)[:wanted].astype(np.float64)
        beyond = np.full((wanted - len(tail), self.columns), np.nan)
        return FrozenRows(self.blocks[:whole], tail.tobytes() + beyond.tobytes(), self.columns)

    def last(self, rows: int, columns: slice = slice(None)) -> Floats:
        """A new array of the last rows, or of all if there are fewer."""
        skipped, offset = divmod(max(self.length - rows, 0), BLOCK_ROWS)
        parts = [self._part(index)[:, columns] for index in range(skipped, len(self.blocks) + 1)]
        return np.concatenate([parts[0][offset:], *parts[1:]], dtype=np.float64)

    def _part(self, index: int) -> Array:
        """A read-only view of a block, or of the tail."""
        if index >= len(self.blocks):
            return np.frombuffer(self.tail).reshape(-1, self.columns)
        narrow = len(self.blocks[index]) == 4 * BLOCK_ROWS * self.columns
        return np.frombuffer(self.blocks[index], np.float32 if narrow else np.float64).reshape(-1, self.columns)


class LoadRecord(NamedTuple):
    """Every site's load in an episode's played windows, and in up to `PAST_STEPS` steps before them.

    Attributes:
        site, sites, step, density_per_unit: as in `RecordedLoad`.
        earlier_rows: how many of `rows` precede the first played window.
        start_of: when a played window starts, from its step, which is counted from 0.
    """

    site: str
    sites: tuple[str, ...]
    rows: FrozenRows
    earlier_rows: int
    start_of: Callable[[int], Any]
    step: Any
    density_per_unit: float

    @property
    def played(self) -> Floats:
        """This site's values in the played windows, in the file's units. NaN where unmeasured."""
        column = self.sites.index(self.site)
        return self.rows.last(self.rows.length - self.earlier_rows, slice(column, column + 1))[:, 0]
