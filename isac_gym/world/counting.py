"""What all worlds do with their windows: take the censuses and tallies, and measure the load."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice
from typing import Any, Protocol

from isac_gym.network.census import Census, Censuses
from isac_gym.network.parameters import Network
from isac_gym.network.tallies import Sighting, Tallies, TooManyToCount, check_countable, take_tallies
from isac_gym.world.base import Load

_ROOM = 2.0  # the action's ranges reach this multiple of the history's peak


class WindowCounter(Protocol):
    """Turns one kind of window into its sighting and its census.

    Two modules fit this protocol: `patterns` for synthetic windows, and `sightings` for windows given as positions.
    """

    def sighting_of(self, network: Network, window: Any, /) -> Sighting: ...

    def census_of(self, network: Network, window: Any, sighting: Sighting | None = None, /) -> Census: ...


def count_windows(
    network: Network, counter: WindowCounter, windows: Iterator[Any], untallied: int | None = None
) -> tuple[Censuses, Tallies | None]:
    """Each window's census, and in the same pass the tallies of all but the first `untallied` windows.

    The tallies are None if `untallied` is None, or if there are too many targets to count one by one.
    """
    censuses: list[Census] = []

    def counted_sightings() -> Iterator[Sighting]:
        targets = 0
        for window in windows:
            sighting = counter.sighting_of(network, window)
            censuses.append(counter.census_of(network, window, sighting))
            targets += len(sighting.owners)
            check_countable(targets)
            yield sighting

    tallies = None
    if untallied is not None:
        censuses.extend(counter.census_of(network, window) for window in islice(windows, untallied))
        with suppress(TooManyToCount):  # the censuses are still wanted
            tallies = take_tallies(network, counted_sightings())
    censuses.extend(counter.census_of(network, window) for window in windows)
    return Censuses.of(censuses), tallies


def measured_loads(area_m2: float, histories: Sequence[Censuses]) -> tuple[Load, Load]:
    """A world's `mean_load` and `peak_load`, measured on its histories. It is for worlds whose settings give none."""
    past = Censuses.joined(histories)
    # A history without any device or target counts as having one, so that no scale is 0.
    devices, targets = (max(past.column(name).sum(), 1.0) for name in ("device_sightings", "targets_in_roi"))
    mean = Load(devices / (past.column("snapshots").sum() * area_m2), targets / devices)
    peak = Load(*(_ROOM * max(past.column(name).max(), usual) for name, usual in mean._asdict().items()))
    return mean, peak
