"""What a task provides. Envs, pools, the runner, reports and training are written against this alone."""

import dataclasses
import pkgutil
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from typing import Any, ClassVar, TypeVar, cast

import numpy as np
from gymnasium.spaces import Box

from isac_gym.episodes.actions import ActionRanges
from isac_gym.episodes.briefing import Briefing
from isac_gym.episodes.builder import EpisodeBuilder
from isac_gym.episodes.episode import Episode
from isac_gym.episodes.rules import Observer, Rules
from isac_gym.network.census import Censuses
from isac_gym.network.delivery import DELIVERY_COLUMNS, deliver_in_turn, total_cost
from isac_gym.network.parameters import Network
from isac_gym.network.plan import Plan
from isac_gym.network.service import SCORE_COLUMNS
from isac_gym.network.tallies import Tallies
from isac_gym.support.arrays import Array, Floats, Floats32, Ints
from isac_gym.support.errors import InputError
from isac_gym.tasks.extra_costs import EXTRA_COST, PlanArrays
from isac_gym.twin.twin import Trace

Scorer = Callable[[Floats], dict[str, Array]]
Scores = dict[str, Any]
B = TypeVar("B", bound=Briefing)
_USUAL_PENALTY = 0.2  # w (1 − satisfaction) of good plans for Provisioning, in Z_ref. It changes little with w.


class Stepper:
    """Steps one env through one episode. `held` is the env's row of `Plan` fields, for tasks with a holding.

    This default scores the whole episode for each step, which is slow, but right for any task without a holding.
    """

    def __init__(self, episode: Episode) -> None:
        self._episode, self._observations = episode, episode.observations

    def observe(self, step: int, held: Floats) -> Floats32:
        return self._observations[step].copy()

    def advance(self, step: int, action: Floats, held: Floats) -> tuple[Floats32, float, dict[str, Any]]:
        """Play one step, and return the next observation, the reward and the info.

        A non-finite action raises or gives NaN, and changes nothing.
        """
        info = _score_step(self._episode, step, action)
        return self.observe(step + 1, held), info.pop("reward"), info


class BatchStepper:
    """Steps a batch of envs through equally long episodes, whose rows are laid end to end.

    Row `slot * stride + step` is the state before that step of the episode `episodes[slot]`.
    """

    def __init__(self, episodes: Sequence[Episode]) -> None:
        self.episodes = list(episodes)
        self.stride = episodes[0].windows + 1
        self.observations = np.concatenate([episode.observations for episode in episodes])

    def observe(self, rows: Ints, held: Floats) -> Floats32:
        return self.observations.take(rows, axis=0)

    def advance(self, following: Ints, actions: Floats, held: Floats) -> Floats:
        """Play one step in each env, and return the scores, of shape (`score_columns`, envs).

        `following` holds the row that each env is in after the step. A negative row is an env that is resetting, which
        scores 0. A non-finite action is treated as in `Stepper`.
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
        scores_tallies: whether its reward does so too, so that its envs need the tallies as well.
        scenarios: the leaderboard's default ones.
        own_policies: registered policies that can play only the tasks that list them here.
        real_suite_policies: those that the suites `real` and `networks` enter by default, if they are registered.
        default_policy: the one that `plan` uses.
        other_weights: shortfall weights at which every run is also scored.
        curve_baselines: the policies that a learning curve is drawn against.
        action_modes: the `ActionMode` behind each way of acting.
        reward_baseline: the function of an episode whose rewards `train --relative-reward` subtracts.
        hyperparameters: the file of `train`'s defaults: an absolute path, or a name in agents/hyperparameters.
        warm_up, reset_warm_up: functions that a second process calls during a first leaderboard, and during a first
            reset, to compile kernels early.
        stepper, batch_stepper: the classes that step one env and a batch.
        has_extra_cost: whether it defines `extra_cost`. This is found out, and is not for you to set.
        overrides_score: likewise, whether it is a subclass of Planning or Provisioning with a `score` of its own.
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
    scores_tallies: ClassVar[bool] = False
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
    has_extra_cost: ClassVar[bool] = False
    overrides_score: ClassVar[bool] = False

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        built_in = built_in_base(cls)
        cls.overrides_score = built_in is not Task and cls.score is not built_in.score
        cls.has_extra_cost = cls.extra_cost is not Task.extra_cost
        if cls.has_extra_cost:
            cls.score_columns = tuple(dict.fromkeys([*cls.score_columns, EXTRA_COST]))
            cls.extra_means = tuple(dict.fromkeys([*cls.extra_means, EXTRA_COST]))

    @property
    def has_own_reward(self) -> bool:
        """Whether it is a subclass of Planning or Provisioning that changes their reward."""
        return self.has_extra_cost or self.overrides_score

    @property
    def oracle_knows_reward(self) -> bool:
        """False if it changes the reward but keeps the built-in oracle, which a policy may then beat."""
        return not self.has_own_reward or not self.inherits("oracle_plans")

    def inherits(self, *members: str) -> bool:
        """Whether these members are those of the built-in task that it is derived from."""
        own, built_in = type(self), built_in_base(type(self))
        return all(getattr(own, name) is getattr(built_in, name) for name in members)

    @property
    def env_id(self) -> str:
        """The id under which Gymnasium knows the task's env."""
        return f"isac_gym/{self.name.title()}-v{self.env_version}"

    @property
    def versions(self) -> list["Task"]:
        """The task as each of its envs shows it, from version 0 on. Call this on version 0."""
        versions = [self]
        for later in map(pkgutil.resolve_name, self.later_versions):
            if later.env_version > self.env_version:
                is_inherited = later.name != self.name
                versions.append(_with_spaces_of(type(self), later) if is_inherited else later)
        return versions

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

    def checked_score(self, episode: Episode, plans: Floats) -> dict[str, Array]:
        """`score`, or an error if it leaves out one of `score_columns`."""
        scores = self.score(episode, plans)
        if missing := [column for column in self.score_columns if column not in scores]:
            raise InputError(
                f"The score of the task {self.name!r} gives no {missing[0]}. Start from what super().score returns."
            )
        return scores

    def total_costs(self, rules: Rules, scores: Mapping[str, Any], with_extra_cost: bool = True) -> Any:
        """Each window's total cost from its scores: consumption + κ × set-up, and any extra cost times Z_ref."""
        costs = total_cost(scores["consumption"], scores.get("setup", 0.0), rules.setup_windows)
        if self.has_extra_cost and with_extra_cost:
            return costs + scores[EXTRA_COST] * rules.objective.reference_consumption
        return costs

    def extra_cost(self, network: Network, plan: PlanArrays, info: dict[str, Any]) -> Any:
        """What is subtracted from each window's reward. A subclass of Planning or Provisioning may define it.

        The result is in units of reward, so 1 is as much as Z_ref. A negative cost is a bonus.

        Args:
            plan: has `Plan`'s fields, each as an array with an entry for each window or env.
            info: has the keys of a step's info, such as "satisfaction" and "consumption", each as such an array.

        Returns:
            An array of the same shape, or one number. Each entry may depend only on the same entry of the arguments.
        """
        return 0.0

    @abstractmethod
    def oracle_plan(self, briefing: Briefing, preview: Any) -> Plan:
        """The best plan for the coming window, which `preview` shows."""

    def oracle_plans(self, episode: Episode) -> Floats:
        """The oracle's plan in each window, as rows."""
        steps = range(episode.windows)
        return np.array([self.oracle_plan(episode.briefing(step), episode.preview(step)).row for step in steps])

    def weight_for_level(self, level: float) -> float:
        """A first guess at the shortfall weight at which good plans just meet a service level."""
        return _USUAL_PENALTY / (1 - level)

    def rules(self, builder: EpisodeBuilder) -> Rules:
        """The scenario's constants, with this task's actions and observations.

        For a site or a family's draw, pass the builder of that site or draw.
        """
        actions, observer = self.action_ranges(builder), self.observer(builder)
        return builder.rules._replace(actions=actions, observations=observer, task=self.name, task_class=type(self))

    def first_holding(self, rules: Rules) -> Plan:
        """What is held before the first step."""
        return rules.actions.lowest

    def prepare_episodes(self, builder: EpisodeBuilder, episodes: Sequence[Episode]) -> list[Episode]:
        """The builder's episodes, with this task's rules and all that it needs to score plans."""
        return [
            dataclasses.replace(episode, rules=self.rules(builder.of_played(episode)), solved={})
            for episode in episodes
        ]

    def briefing(self, episode: Episode, step: int, holding: Plan) -> Briefing:
        """What a policy knows before a step, which is counted from 0."""
        return self._with_own_score(episode.briefing(step), episode, step)

    def _with_own_score(self, briefing: B, episode: Episode, step: int) -> B:
        """The briefing, whose `score` gives this task's reward."""
        if not self.has_own_reward:
            return briefing
        last_window = self._last_window(briefing, episode.window_before(step))
        return dataclasses.replace(briefing, own_score=partial(self._score_in_last_window, last_window))

    def _last_window(self, briefing: Any, window: Episode) -> Episode:
        """An episode of the one window before a briefing, with all that `score` needs."""
        return window

    def _score_in_last_window(self, episode: Episode, plan: Plan) -> dict[str, float]:
        scores = self.score(episode, np.tile(plan.row, (episode.windows, 1)))
        return {key: rows[-1].item() for key, rows in scores.items()}

    def observe(self, briefing: Briefing) -> Floats32:
        """What this version's env returns before a briefing's window."""
        return briefing.observation

    def could_observe(self, observations: Floats32) -> bool:
        """Whether this version's env could have returned a batch of observations.

        Observations that a wrapper has normalised seldom pass this check.
        """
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
        """The notices that a reader needs beside the means of `extra_means` in a scenario."""
        return []

    def score_last_window(self, builder: EpisodeBuilder, episode: Episode, briefing: Briefing, plan: Plan) -> Scores:
        """What one plan would have scored in the episode's last window. `briefing` is the one after that window."""
        return self._score_in_last_window(episode, plan)

    def with_extra_window(self, episode: Episode) -> Episode:
        """The episode with its last window repeated, so that an env takes an action for the one after the end."""
        censuses, windows = episode.censuses, len(episode.censuses)
        return dataclasses.replace(
            episode,
            censuses=Censuses.joined([censuses, censuses.stretch(windows - 1, windows)]),
            trace=Trace._make(np.concatenate([rows, rows[-1:]]) for rows in episode.trace),
            solved={},
        )


def built_in_base(task: type[Task]) -> type[Task]:
    """The nearest built-in class among a task's class and its ancestors."""
    return next(base for base in task.__mro__ if issubclass(base, Task) and base.__module__.startswith("isac_gym."))


@cache
def _with_spaces_of(own: type[Task], later: Task) -> Task:
    """A user's task, combined with the spaces of `later`, a later version of the built-in task that it extends.

    The combined class becomes an attribute of the user's class, where pickle can find it.
    """
    name = f"_Version{later.env_version}"
    place = {"__module__": own.__module__, "__qualname__": f"{own.__qualname__}.{name}"}
    derived = type(name, (type(later), own), place)
    setattr(own, name, derived)
    return cast(Task, derived())


def delivered(rules: Rules, tallies: Tallies, held: Plan, plans: Floats) -> dict[str, Floats]:
    """The delivered scores of a plan for each window, keyed by the names in `DELIVERY_COLUMNS`."""
    net, rows = rules.network.coefficients, np.ascontiguousarray(plans, np.float64)
    scores = deliver_in_turn(net, rules.objective, rules.setup_windows, tallies, held.row, rows)
    return dict(zip(DELIVERY_COLUMNS, scores.T, strict=True))
