"""What a briefing shows of a load history."""

from functools import cached_property
from typing import Any

from isac_gym.support.arrays import Floats
from isac_gym.world.load_record import PAST_STEPS, FrozenRows, LoadRecord, nearby_sites

__all__ = ["PAST_STEPS", "RecordedLoad"]


class RecordedLoad:
    """The load history up to the last window, at this site and all the others. Nothing here is of the coming window.

    An episode gives the past as `FrozenRows`, so that a briefing copies it only if a policy reads it.

    Attributes:
        site, sites: this site's name, and every site's in the order of `past`'s columns.
        time: when the coming window starts: a pandas Timestamp, or the file's number.
        step: a window's length: a pandas Timedelta, or a number in the file's units of time.
        density_per_unit: the device density, per m², that a value of 1 stands for at this site.
    """

    def __init__(
        self,
        site: str,
        sites: tuple[str, ...],
        time: Any,
        past: Floats | FrozenRows,
        step: Any,
        density_per_unit: float,
    ) -> None:
        self.site, self.sites, self.time, self.step, self.density_per_unit = site, sites, time, step, density_per_unit
        self._rows = past

    @classmethod
    def before(cls, record: LoadRecord, step: int) -> "RecordedLoad":
        """What is known before an episode's step, which is counted from 0."""
        rows = record.rows.first(record.earlier_rows + step)
        return cls(record.site, record.sites, record.start_of(step), rows, record.step, record.density_per_unit)

    @cached_property
    def past(self) -> Floats:
        """Shape (steps, sites), in the file's units, oldest first, for up to 4,096 steps. NaN where unmeasured."""
        return self._rows.last(PAST_STEPS) if isinstance(self._rows, FrozenRows) else self._rows

    @cached_property
    def own(self) -> Floats:
        """This site's column of `past`."""
        column = self.sites.index(self.site)
        return self.rows(PAST_STEPS, slice(column, column + 1))[:, 0]

    def recent(self, steps: int) -> Floats:
        """The last rows of `past`. With many sites, this is much quicker than taking them all."""
        return self.rows(min(steps, PAST_STEPS), slice(None))

    def rows(self, steps: int, columns: slice) -> Floats:
        """The last rows of some sites' columns, as far as they are kept."""
        rows = self._rows
        return rows.last(steps, columns) if isinstance(rows, FrozenRows) else rows[max(len(rows) - steps, 0) :, columns]

    def nearby(self, steps: int) -> tuple[Floats, int]:
        """The last rows of the sites that this site's features read, and this site's column among them."""
        site = self.sites.index(self.site)
        columns = nearby_sites(site, len(self.sites))
        return self.rows(steps, columns), site - columns.start

    def _replace(self, **changes: Any) -> "RecordedLoad":
        """A copy with some of the constructor's arguments changed, as a named tuple's method gives."""
        names = ("site", "sites", "time", "step", "density_per_unit")
        arguments: dict[str, Any] = {name: getattr(self, name) for name in names} | {"past": self._rows}
        return RecordedLoad(**arguments | changes)

    def __repr__(self) -> str:
        return f"RecordedLoad(site={self.site!r}, time={self.time!r}, {len(self.sites)} site(s))"
