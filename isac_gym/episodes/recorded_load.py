"""What a briefing shows of a load history."""

from typing import Any, NamedTuple

from isac_gym.support.arrays import Floats

PAST_STEPS = 4096


class RecordedLoad(NamedTuple):
    """The load history up to the last window, at this site and all the others. Nothing here is of the coming window.

    Attributes:
        site, sites: this site's name, and every site's in the order of `past`'s columns.
        time: when the coming window starts: a pandas Timestamp, or the file's number.
        past: shape (steps, sites), in the file's units, oldest first, for up to 4,096 steps. NaN where unmeasured.
        step: a window's length: a pandas Timedelta, or a number in the file's units of time.
        density_per_unit: the device density, per m², that a value of 1 stands for at this site.
    """

    site: str
    sites: tuple[str, ...]
    time: Any
    past: Floats
    step: Any
    density_per_unit: float

    @property
    def own(self) -> Floats:
        """This site's column of `past`."""
        return self.past[:, self.sites.index(self.site)]
