"""An experiment is a list of points. A point is a scenario with its twin, played by entrants over seeds."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

from isac_gym.entrants.naming import Source
from isac_gym.episodes.builder import EpisodeBuilder
from isac_gym.episodes.episode import Episode
from isac_gym.evaluation.choosing import bootstrap_sample
from isac_gym.evaluation.resampling import Sample
from isac_gym.evaluation.runs import Run
from isac_gym.world.base import WorldId


class AnyEntrant(Protocol):
    """What the runner knows of a policy on a leaderboard, or of a detector on the scorecard."""

    @property
    def name(self) -> str:
        """Its row's name. The members of a group share one."""

    @property
    def error(self) -> str | None:
        """Why it cannot play at all, if it cannot."""

    @property
    def time_limit(self) -> float | None:
        """The seconds that it may take for an episode."""

    @property
    def source(self) -> Source | None:
        """The file, module or folder that it is loaded from."""

    @property
    def identity(self) -> Hashable | None:
        """What its stored runs are filed under, or None if they cannot be reused."""

    def for_episode(self, scenario: str, seed: int) -> "AnyEntrant":
        """The entrant, with only as much as a worker needs for one episode."""


class Recorder(Protocol):
    """Says what playing an episode means in one kind of experiment, and what is recorded of it."""

    @property
    def name(self) -> str | None:
        """What its stored runs are filed under, or None if they cannot be reused."""

    @property
    def reads_tallies(self) -> bool:
        """Whether `prepare` counts service device by device."""

    @property
    def warm_up(self) -> str | None:
        """The function that compiles the kernels which will be needed, named as `Task.warm_up` names it."""

    def prepare(self, builder: EpisodeBuilder, episode: Episode, earlier: Any) -> Any:
        """The work that all entrants of an episode share.

        `earlier` is what this gave for the last point that played the same world, or None.
        """

    def play(self, prepared: Any, entrant: Any) -> Run:
        """One entrant's records. If the entrant fails, the run holds the reason. An exception fails the point."""


@dataclass(frozen=True, eq=False)
class Point:
    """One point of an experiment.

    Attributes:
        builder: the scenario with its twin.
        entrants: those that get a row.
        reference: the one that figures are relative to. It plays even if it is not among `entrants`.
    """

    builder: EpisodeBuilder
    seeds: range
    entrants: Sequence[AnyEntrant]
    reference: AnyEntrant

    @property
    def name(self) -> str:
        return self.builder.scenario.name

    @cached_property
    def builders(self) -> dict[int, EpisodeBuilder]:
        """Each seed's builder: the point's own, or in a family that of the seed's draw."""
        return {seed: self.builder.of_draw(WorldId("evaluation", seed)) for seed in self.seeds}

    @cached_property
    def playing(self) -> list[AnyEntrant]:
        """The entrants, and after them the reference if it is not one of them."""
        is_listed = any(entrant is self.reference for entrant in self.entrants)
        return list(self.entrants) if is_listed else [*self.entrants, self.reference]

    @cached_property
    def reference_place(self) -> int:
        return next(place for place, entrant in enumerate(self.playing) if entrant is self.reference)


@dataclass(frozen=True, eq=False)
class PlayedPoint:
    """A point and its runs.

    Attributes:
        runs: for each of `point.playing`, a run for each seed.
        error: why the point as a whole failed, if it did. Every run then has that error.
    """

    point: Point
    runs: Sequence[Sequence[Run]]
    error: str | None = None

    @property
    def reference(self) -> Sequence[Run]:
        return self.runs[self.point.reference_place]

    @cached_property
    def by_name(self) -> dict[str, list[Run]]:
        """Each row's runs in seed order. A group's come member after member."""
        rows: dict[str, list[Run]] = {}
        for entrant, runs in zip(self.point.entrants, self.runs, strict=False):  # an unlisted reference has no row
            rows.setdefault(entrant.name, []).extend(runs)
        return rows

    @property
    def sample(self) -> Sample:
        windows = 1 if self.error else len(self.reference[0].columns["window"])
        return bootstrap_sample(self.point.builder, self.point.seeds, windows)
