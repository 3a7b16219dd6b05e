"""What a task provides. Envs, pools, the runner, reports and training are written against this alone."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, ClassVar

import numpy as np
from gymnasium.spaces import Box

from isac_gym.episodes.briefing import Briefing
from isac_gym.episodes.builder import EpisodeBuilder
from isac_gym.episodes.episode import Episode
from isac_gym.episodes.rules import Rules
from isac_gym.network.census import Censuses
from isac_gym.network.delivery import DELIVERY_COLUMNS, deliver_in_turn
from isac_gym.network.plan import Plan
from isac_gym.network.tallies import Tallies, take_tallies
from isac_gym.support.arrays import Array, Floats, Floats32, Ints
from isac_gym.twin.twin import Trace
from isac_gym.world.sightings import sightings

Scorer = Callable[[Floats], dict[str, Array]]


class Stepper(ABC):
    """Steps one env through one episode. `held` is the env's row of `Plan` fields, for tasks that remember them."""

    @abstractmethod
    def observe(self, step: int, held: Floats) -> Floats32: ...

    @abstractmethod
    def advance(self, step: int, action: Floats, held: Floats) -> tuple[Floats32, float, dict[str, Any]]:
        """(The next observation, reward, info). An action that is not finite gives NaN and changes nothing."""


class BatchStepper(ABC):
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
        own_policies: the registered ones that can play no other task.
        adviser: the policy that `plan` uses by default.
        other_weights: shortfall weights at which every run is also scored.
        yardsticks: the policies that a learning curve is drawn against.
        stepper, shelf: make a `Stepper` of an episode, and a `BatchStepper` of several.
    """

    name: ClassVar[str]
    env_id: ClassVar[str]
    observation_names: ClassVar[tuple[str, ...]]
    score_columns: ClassVar[tuple[str, ...]]
    scenarios: ClassVar[tuple[str, ...]]
    own_policies: ClassVar[tuple[str, ...]] = ()
    default_policy: ClassVar[str]
    other_weights: ClassVar[tuple[int, ...]] = ()
    curve_baselines: ClassVar[tuple[str, ...]]
    stepper: ClassVar[type[Any]]
    batch_stepper: ClassVar[type[Any]]

    @abstractmethod
    def observation_space(self) -> "Box[np.float32]": ...

    @abstractmethod
    def rules(self, builder: EpisodeBuilder) -> Rules: ...

    def first_holding(self, rules: Rules) -> Plan:
        """What is held before the first step."""
        return rules.actions.lowest

    @abstractmethod
    def prepare_episodes(self, builder: EpisodeBuilder, episodes: Sequence[Episode]) -> list[Episode]:
        """Episodes of the arena, with this task's rules and all that it needs to score plans."""

    @abstractmethod
    def briefing(self, episode: Episode, step: int, holding: Plan) -> Briefing: ...

    @abstractmethod
    def score(self, episode: Episode, plans: Floats) -> dict[str, Array]:
        """`score_columns` by name, for a plan in each window."""

    def scorer(self, builder: EpisodeBuilder, episode: Episode) -> Scorer:
        """`score`, with whatever else a result must show beside it. It can be pickled."""
        return partial(self.score, episode)

    @abstractmethod
    def emulated(self, builder: EpisodeBuilder, episode: Episode, briefing: Briefing, plan: Plan) -> dict[str, Any]:
        """The same for one plan in the episode's last window, given the briefing that follows it."""

    def prolonged(self, episode: Episode) -> Episode:
        """With the last window repeated, so that an env takes an action for the one after the end."""
        censuses, windows = episode.censuses, len(episode.censuses)
        return dataclasses.replace(
            episode,
            censuses=Censuses.joined([censuses, censuses.stretch(windows - 1, windows)]),
            trace=Trace._make(np.concatenate([rows, rows[-1:]]) for rows in episode.trace),
        )

    @abstractmethod
    def oracle_plans(self, episode: Episode) -> Floats: ...

    @abstractmethod
    def oracle_plan(self, briefing: Briefing, preview: Any) -> Plan:
        """The coming window's entry in `oracle_plans`."""


def tallies_of(builder: EpisodeBuilder, episode: Episode, windows: int) -> Tallies:
    """Of the episode's last windows. Taking them again is about as quick as loading them."""
    rows = range(len(episode.censuses) - windows, len(episode.censuses))
    targets = episode.censuses.column("targets_in_roi")[rows.start :].sum()
    return take_tallies(builder.world.network, sightings(builder.world, episode.world_id, rows), targets)


def delivered(rules: Rules, tallies: Tallies, held: Plan, plans: Floats) -> dict[str, Floats]:
    """`DELIVERY_COLUMNS`, by name, of a plan for each window."""
    net, rows = rules.network.coefficients, np.ascontiguousarray(plans, np.float64)
    scores = deliver_in_turn(net, rules.objective, rules.setup_windows, tallies, held.row, rows)
    return dict(zip(DELIVERY_COLUMNS, scores.T, strict=True))
