"""What a task provides. Envs, pools, the runner, reports and training are written against this alone."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from gymnasium.spaces import Box

from isac_gym.episodes.arena import Arena
from isac_gym.episodes.briefing import Briefing
from isac_gym.episodes.episode import Episode
from isac_gym.episodes.rules import Rules
from isac_gym.network.plan import Plan
from isac_gym.network.tallies import Tallies, take_tallies
from isac_gym.support.arrays import Array, Floats, Floats32, Ints
from isac_gym.world.sightings import sightings


class Stepper(ABC):
    """Steps one env through one episode. `held` is the env's row of `Plan` fields, for tasks that remember them."""

    @abstractmethod
    def observe(self, step: int, held: Floats) -> Floats32: ...

    @abstractmethod
    def advance(self, step: int, action: Floats, held: Floats) -> tuple[Floats32, float, dict[str, Any]]:
        """(The next observation, reward, info). An action that is not finite gives NaN and changes nothing."""


class Shelf(ABC):
    """Steps a batch through equally long episodes laid end to end. Row `slot * stride + step` precedes that step."""

    def __init__(self, episodes: Sequence[Episode]) -> None:
        self.episodes = list(episodes)
        self.stride = episodes[0].windows + 1
        self.observations = np.concatenate([episode.observations for episode in episodes])

    @abstractmethod
    def observe(self, rows: Ints, held: Floats) -> Floats32: ...

    @abstractmethod
    def advance(self, following: Ints, actions: Floats, held: Floats) -> Floats:
        """Shape (`score_columns`, envs), for the windows that lead to the rows `following`.

        A negative row is an env that is resetting, and scores 0. If another's action is not finite, some reward is
        NaN and nothing changes.
        """


class Task(ABC):
    """How plans are scored, what is observed, and what the oracle is.

    Attributes:
        score_columns: "reward", then the keys of `info`.
        scenarios: the leaderboard's default ones.
        yardsticks: the policies that a learning curve is drawn against.
        stepper, shelf: make a `Stepper` of an episode, and a `Shelf` of several.
    """

    name: ClassVar[str]
    env_id: ClassVar[str]
    observation_names: ClassVar[tuple[str, ...]]
    score_columns: ClassVar[tuple[str, ...]]
    scenarios: ClassVar[tuple[str, ...]]
    yardsticks: ClassVar[tuple[str, ...]]
    stepper: ClassVar[type[Any]]
    shelf: ClassVar[type[Any]]

    @abstractmethod
    def observation_space(self) -> "Box[np.float32]": ...

    @abstractmethod
    def rules(self, arena: Arena) -> Rules: ...

    def first_holding(self, rules: Rules) -> Plan:
        """What is held before the first step."""
        return rules.actions.lowest

    @abstractmethod
    def stage(self, arena: Arena, episodes: Sequence[Episode]) -> list[Episode]:
        """Episodes of the arena, with this task's rules and all that it needs to score plans."""

    @abstractmethod
    def briefing(self, episode: Episode, step: int, holding: Plan) -> Briefing: ...

    @abstractmethod
    def score(self, episode: Episode, plans: Floats) -> dict[str, Array]:
        """`score_columns` by name, for a plan in each window."""

    @abstractmethod
    def oracle_plans(self, episode: Episode) -> Floats: ...

    @abstractmethod
    def oracle_plan(self, briefing: Briefing, preview: Any) -> Plan:
        """The coming window's entry in `oracle_plans`."""


def tallies_of(arena: Arena, episode: Episode, history: int = 0) -> Tallies:
    """Of the played windows, after that many of history. Taking them again is about as quick as loading them."""
    rows = range(episode.history - history, len(episode.censuses))
    targets = episode.censuses.column("targets_in_roi")[rows.start :].sum()
    return take_tallies(arena.world.network, sightings(arena.world, episode.world_id, rows), targets)
