"""What a task provides. Envs, pools, the runner, reports and training are written against this alone."""

import dataclasses
import pkgutil
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, ClassVar, cast

import numpy as np
from gymnasium.spaces import Box

from isac_gym.episodes.actions import ActionRanges
from isac_gym.episodes.briefing import Briefing
from isac_gym.episodes.builder import EpisodeBuilder
from isac_gym.episodes.episode import Episode
from isac_gym.episodes.rules import Observer, Rules
from isac_gym.network.census import Censuses
from isac_gym.network.delivery import DELIVERY_COLUMNS, deliver_in_turn
from isac_gym.network.plan import Plan
from isac_gym.network.service import SCORE_COLUMNS
from isac_gym.network.tallies import Tallies
from isac_gym.support.arrays import Array, Floats, Floats32, Ints
from isac_gym.twin.twin import Trace

Scorer = Callable[[Floats], dict[str, Array]]
Scores = dict[str, Any]


class Stepper:
    """Steps one env through one episode. `held` is the env's row of `Plan` fields, for tasks with a holding.

    This default scores the whole episode for each step, which is slow, but right for any task without a holding.
    """

    def __init__(self, episode: Episode) -> None:
        self._episode, self._observations = episode, episode.observations

    def observe(self, step: int, held: Floats) -> Floats32:
        return self._observations[step].copy()

    def advance(self, step: int, action: Floats, held: Floats) -> tuple[Floats32, float, dict[str, Any]]:
        """(The next observation, reward, info). A non-finite action raises or gives NaN, and changes nothing."""
        info = _score_step(self._episode, step, action)
        return self.observe(step + 1, held), info.pop("reward"), info


class BatchStepper:
    """Steps a batch through equally long episodes laid end to end. Row `slot * stride + step` precedes that step."""

    def __init__(self, episodes: Sequence[Episode]) -> None:
        self.episodes = list(episodes)
        self.stride = episodes[0].windows + 1
        self.observations = np.concatenate([episode.observations for episode in episodes])

    def observe(self, rows: Ints, held: Floats) -> Floats32:
        return self.observations.take(rows, axis=0)

    def advance(self, following: Ints, actions: Floats, held: Floats) -> Floats:
        """Scores of shape (`score_columns`, envs), for the windows that lead to the rows `following`.

        A negative row is an env that is resetting, and scores 0. A non-finite action is treated as in `Stepper`.
        """
        scores = np.zeros((len(_task_of(self.episodes[0]).score_columns), len(following)))
        for env in np.flatnonzero(following >= 0):
            slot, step = divmod(following[env] - 1, self.stride)
            scores[:, env] = list(_score_step(self.episodes[slot], step, actions[env]).values())
        return scores


def _task_of(episode: Episode) -> "Task":
    return cast(type[Task], episode.rules.task_class)()


def _score_step(episode: Episode, step: int, action: Floats) -> dict[str, float]:
    task = _task_of(episode)
    scores = task.score(episode, np.tile(episode.rules.actions.decode(action).row, (episode.windows, 1)))
    return {column: float(scores[column][step]) for column in task.score_columns}


class Task(ABC):
    """A problem to be played: what is observed, what an action means, how plans are scored, and what the oracle is.

    A task has no state. What it needs from `agents`, a higher layer, it names as "module:attribute".

    Attributes:
        env_version: which of the task's envs this object stands for. Versions differ in their spaces alone.
        later_versions: the objects for version 1 and on, each as "module:attribute".
        score_columns: "reward", then the keys of `info`.
        extra_means: columns of `scorer`, beyond the usual ones, whose means the leaderboard's rows hold.
        oracle_tolerance: how far the oracle's mean reward per window may lie below the best possible.
        headline: the figure that its tables open with: "relative_regret" or "cost_above_oracle".
        has_holding: whether a plan is still held in the next window. Briefings then have `holding`.
        reads_tallies: whether its leaderboard counts service device by device. Worlds are then tallied as drawn.
        scenarios: the leaderboard's default ones.
        own_policies: registered policies that can play only the tasks that list them here.
        real_suite_policies: those that `--suite real` enters by default, as far as they are registered.
        default_policy: the one that `plan` uses.
        other_weights: shortfall weights at which every run is also scored.
        curve_baselines: the policies that a learning curve is drawn against.
        action_modes: the `ActionMode` behind each way of acting.
        reward_baseline: the function of an episode whose rewards `train --relative-reward` subtracts.
        hyperparameters: the file of `train`'s defaults: an absolute path, or a name in agents/hyperparameters.
        warm_up, reset_warm_up: functions that a second process calls during a first leaderboard, and during a first
            reset, to compile kernels early.
        stepper, batch_stepper: the classes that step one env and a batch.
    """

    name: ClassVar[str]
    observation_names: ClassVar[tuple[str, ...]]
    env_version: ClassVar[int] = 0
    later_versions: ClassVar[tuple[str, ...]] = ()
    score_columns: ClassVar[tuple[str, ...]] = SCORE_COLUMNS
    extra_means: ClassVar[tuple[str, ...]] = ()
    oracle_tolerance: ClassVar[float] = 1e-3
    headline: ClassVar[str] = "relative_regret"
    has_holding: ClassVar[bool] = False
    reads_tallies: ClassVar[bool] = False
    scenarios: ClassVar[tuple[str, ...]] = ("paper",)
    own_policies: ClassVar[tuple[str, ...]] = ()
    real_suite_policies: ClassVar[tuple[str, ...]] = ("dt", "joint", "joint-update", "risk-aware", "ppo")
    default_policy: ClassVar[str] = "dt"
    other_weights: ClassVar[tuple[int, ...]] = ()
    curve_baselines: ClassVar[tuple[str, ...]] = ("dt",)
    action_modes: ClassVar[dict[str, str]] = {
        mode: f"isac_gym.agents.wrappers.action_modes:{mode.title()}" for mode in ("absolute", "relative", "residual")
    }
    reward_baseline: ClassVar[str] = "isac_gym.agents.wrappers.rollouts:dt_rewards"
    hyperparameters: ClassVar[str] = "planning.toml"  # with a discount of 0, as suits any task without a holding
    warm_up: ClassVar[str | None] = None
    reset_warm_up: ClassVar[str | None] = None
    stepper: ClassVar[type[Any]] = Stepper
    batch_stepper: ClassVar[type[Any]] = BatchStepper

    @property
    def env_id(self) -> str:
        """The id under which Gymnasium knows the task's env."""
        return f"isac_gym/{self.name.title()}-v{self.env_version}"

    @property
    def versions(self) -> list["Task"]:
        """The task as each of its envs shows it, from version 0 on. Call this on version 0."""
        return [self, *map(pkgutil.resolve_name, self.later_versions)]

    @abstractmethod
    def observation_space(self) -> "Box[np.float32]":
        """The space of one env's observation."""

    @abstractmethod
    def observer(self, builder: EpisodeBuilder) -> Observer:
        """What makes the observations of a scenario's episodes."""

    @abstractmethod
    def action_ranges(self, builder: EpisodeBuilder) -> ActionRanges:
        """The map between actions and plans in a scenario."""

    @abstractmethod
    def score(self, episode: Episode, plans: Floats) -> dict[str, Array]:
        """`score_columns` by name, for a plan in each window."""

    @abstractmethod
    def oracle_plan(self, briefing: Briefing, preview: Any) -> Plan:
        """The best plan for the coming window, which `preview` shows."""

    def oracle_plans(self, episode: Episode) -> Floats:
        """The oracle's plan in each window, as rows."""
        steps = range(episode.windows)
        return np.array([self.oracle_plan(episode.briefing(step), episode.preview(step)).row for step in steps])

    def rules(self, builder: EpisodeBuilder) -> Rules:
        """The scenario's constants, with this task's action and observation. For a site's, pass its builder."""
        actions, observer = self.action_ranges(builder), self.observer(builder)
        return builder.rules._replace(actions=actions, observations=observer, task=self.name, task_class=type(self))

    def first_holding(self, rules: Rules) -> Plan:
        """What is held before the first step."""
        return rules.actions.lowest

    def prepare_episodes(self, builder: EpisodeBuilder, episodes: Sequence[Episode]) -> list[Episode]:
        """The builder's episodes, with this task's rules and all that it needs to score plans."""
        return [dataclasses.replace(episode, rules=self.rules(builder.at_site(episode.site))) for episode in episodes]

    def briefing(self, episode: Episode, step: int, holding: Plan) -> Briefing:
        """What a policy knows before a step, which is counted from 0."""
        return episode.briefing(step)

    def observe(self, briefing: Briefing) -> Floats32:
        """What this version's env returns before a briefing's window."""
        return briefing.observation

    def could_observe(self, observations: Floats32) -> bool:
        """Whether this version's env could have returned a batch of observations. Normalised ones seldom pass."""
        return not (observations < self.observation_space().low).any()

    def action_map(self, briefing: Briefing) -> ActionRanges:
        """The map between this version's actions and plans, for a briefing's window."""
        return briefing.rules.actions

    def to_physical(self, rules: Rules, observation: Floats32) -> dict[str, float]:
        """An observation of this version by name, without its scaling."""
        return rules.observations.to_physical(observation)

    def holding_in(self, briefing: Any) -> Plan | None:
        """The plan that is held before a briefing's window, if this task has one."""
        return briefing.holding if self.has_holding else None

    def scorer(self, builder: EpisodeBuilder, episode: Episode) -> Scorer:
        """A picklable function from plans to `score` and the columns of `extra_means`."""
        return partial(self.score, episode)

    def notices(self, means: Mapping[str, float | None]) -> list[str]:
        """What a reader must know beside a scenario's `extra_means`."""
        return []

    def score_last_window(self, builder: EpisodeBuilder, episode: Episode, briefing: Briefing, plan: Plan) -> Scores:
        """What one plan would have scored in the episode's last window. `briefing` is the one after that window."""
        return {
            key: rows[-1].item() for key, rows in self.score(episode, np.tile(plan.row, (episode.windows, 1))).items()
        }

    def with_extra_window(self, episode: Episode) -> Episode:
        """The episode with its last window repeated, so that an env takes an action for the one after the end."""
        censuses, windows = episode.censuses, len(episode.censuses)
        return dataclasses.replace(
            episode,
            censuses=Censuses.joined([censuses, censuses.stretch(windows - 1, windows)]),
            trace=Trace._make(np.concatenate([rows, rows[-1:]]) for rows in episode.trace),
        )


def delivered(rules: Rules, tallies: Tallies, held: Plan, plans: Floats) -> dict[str, Floats]:
    """`DELIVERY_COLUMNS`, by name, of a plan for each window."""
    net, rows = rules.network.coefficients, np.ascontiguousarray(plans, np.float64)
    scores = deliver_in_turn(net, rules.objective, rules.setup_windows, tallies, held.row, rows)
    return dict(zip(DELIVERY_COLUMNS, scores.T, strict=True))
