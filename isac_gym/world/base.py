"""What every kind of world provides."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from isac_gym.network.census import Censuses
from isac_gym.network.parameters import Network
from isac_gym.network.tallies import Sighting, Tallies
from isac_gym.support.arrays import Floats
from isac_gym.support.errors import InputError
from isac_gym.world.load_record import LoadRecord

Split: TypeAlias = Literal["evaluation", "training"]


class WorldId(NamedTuple):
    """Names one episode of a scenario. Equal seeds in the two splits are unrelated.

    "latest" is the episode that `plan` continues: all of a position log, and otherwise the evaluation episode.
    """

    split: Split | Literal["latest"]
    seed: int


class Load(NamedTuple):
    """How busy a world is: the density of devices, and the mean number of targets around each."""

    device_density_per_m2: float
    targets_per_device: float


class Points(NamedTuple):
    """One snapshot: positions in metres, each of shape (n, 2)."""

    devices: Floats
    targets: Floats


class Realisation(NamedTuple):
    """One episode of a world, as the censuses of its windows.

    Attributes:
        history: how many of the censuses precede window 1.
        drifts: the windows in which a drift begins.
        earlier: the device density in the windows before all the censuses, oldest first. NaN is unmeasured.
        tallies: the tallies of the last windows, if they were taken while the points were drawn.
    """

    censuses: Censuses
    history: int
    drifts: tuple[int, ...] = ()
    earlier: Floats = np.empty(0)
    tallies: Tallies | None = None


class RecordedSeries(NamedTuple):
    """A recording as a table of shape (rows, series), with a name for each series and for the `source`.

    Attributes:
        instants, wall_times: when each row starts, in UTC and by the wall clock, or as the file's numbers.
        time_text: a row's start, for users.
    """

    source: str
    names: tuple[str, ...]
    values: Floats
    instants: Floats
    wall_times: Floats
    step: float
    time_text: Callable[[int], str]

    def rows_within(self, span: tuple[float, float]) -> range:
        """The rows that start at or after the span's first instant, and before its second."""
        return range(*np.searchsorted(self.instants, span).tolist())


class World(ABC):
    """A source of episodes.

    Attributes:
        network: the scenario's network, or for a position log its single site.
        mean_load: the mean load before any drift. It sets Z_ref and the observation's scales.
        peak_load: the most that plans should be able to serve, with room to spare. It sets the action's ranges.
        notices: what was done to the user's data.
        single_episode: whether every seed gives the same episode.
        draws_in_turn: whether a window can be had only by drawing all before it, which makes a second pass slow.
        site: the site's name, if this world is one site of a load history with `sites`.
        sizes_differ: whether it holds sites of different sizes. Loads and rules must then come from `at_site(name)`.
        fingerprint: what tells this world from others, if it was not opened from its scenario.
    """

    network: Network
    mean_load: Load
    peak_load: Load
    notices: Sequence[str] = ()
    single_episode = False
    draws_in_turn = False
    site: str | None = None
    sizes_differ = False
    fingerprint = ""

    @abstractmethod
    def realise(self, world_id: WorldId, tallied_history: int | None = None) -> Realisation:
        """An episode's censuses.

        With `tallied_history`, a world that draws its points also tallies them, so that it need not draw them again.
        The tallies then begin `tallied_history` windows before the first that is played.
        """

    @abstractmethod
    def points(self, world_id: WorldId, index: int) -> list[Points]:
        """The snapshots behind `realise(world_id).censuses[index]`."""

    def sightings(self, world_id: WorldId, rows: range) -> Iterator[Sighting]:
        """Yield each target's device and cell, for each of the episode's windows `rows`.

        If the world has sites, call this on the world of the episode's site.
        """
        raise NotImplementedError

    def expected_points(self, world_id: WorldId) -> Floats:
        """About how many devices and targets each of an episode's windows holds, over all its snapshots."""
        raise NotImplementedError

    @abstractmethod
    def outlines(self) -> list[Floats]:
        """Each cell's corners, anticlockwise."""

    @abstractmethod
    def training_histories(self) -> list[Censuses]:
        """The censuses that the initial forecasters learn from. No evaluation window is among them."""

    def signature(self) -> str:
        """A digest that tells a user's generator from others in the same scenario. It is empty for other worlds."""
        return ""

    def with_network(self, network: Network) -> "World":
        """This world for a scenario whose network has the same geometry, and may differ in any other setting."""
        network = network.replace(cells=self.network.cells, cell_side_m=self.network.cell_side_m)  # a log has its own
        if network.model_dump() == self.network.model_dump():
            return self
        other = copy.copy(self)
        other.network = network
        return other

    def training_density(self) -> Floats:
        """The device density in the training data, over more windows than `training_histories` holds.

        It is empty if the world has no more. NaN is unmeasured. A world with sites gives one row for each of a sample
        of its sites.
        """
        return np.empty(0)

    def sites_in(self, split: Split) -> tuple[str, ...]:
        """The sites that the split's seeds take in turn. Only a load history with `sites` has any."""
        return ()

    def site_of(self, world_id: WorldId) -> str | None:
        """The name of the site that an episode plays, or None in a world without sites."""
        return self.site

    def at_site(self, site: str) -> "World":
        """One site as a world of its own, in which every seed plays that site."""
        raise InputError(
            f"There is no site {site!r} to choose here. A load history has sites with demand.sites = true."
        )

    def load_record(self, world_id: WorldId) -> LoadRecord | None:
        """The rows of a load history that the episode plays, and those before them."""
        return None

    def recorded_series(self) -> RecordedSeries:
        """The data behind a world that has a load history or a position log."""
        raise NotImplementedError

    def training_span(self) -> tuple[float, float]:
        """The instants of `recorded_series` between which training reads."""
        raise NotImplementedError

    def played_span(self, world_id: WorldId) -> tuple[float, float]:
        """The instants between which an episode's windows lie, without its history."""
        raise NotImplementedError

    def site_summaries(self) -> list[dict[str, Any]]:
        """A row for each site, usable or not, for `inspect`."""
        return []

    def survey(self, seed: int) -> Realisation:
        """An evaluation episode to look at, given even if its history is too short for the twin to learn from."""
        return self.realise(WorldId("evaluation", seed))

    def summary(self) -> dict[str, Any]:
        """What was read, for `inspect`."""
        return {}
