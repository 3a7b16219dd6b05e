"""The single env, for any task."""

import copy
from collections.abc import Callable
from functools import cached_property
from typing import Any, Self

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded

from isac_gym.envs.arguments import or_one_dict
from isac_gym.envs.assignments import FixedSettings
from isac_gym.envs.foresight import Foresight, foresight_of
from isac_gym.envs.options import checked_options, whole_option, world_option
from isac_gym.envs.sampling import EpisodeSampler
from isac_gym.envs.site_rules import RulesDifferBySite
from isac_gym.episodes.actions import ActionRanges, action_space, checked_actions, not_finite_error
from isac_gym.episodes.briefing import Briefing, Preview
from isac_gym.episodes.builder import EpisodeBuilder
from isac_gym.episodes.episode import Episode
from isac_gym.episodes.rules import Rules
from isac_gym.network.plan import Plan
from isac_gym.rendering.renderer import FRAMES_PER_SECOND, RENDER_MODES, Renderer
from isac_gym.scenarios.loading import ScenarioChoice
from isac_gym.scenarios.schema import Scenario
from isac_gym.support.arrays import Array, Floats, Floats32, Ints
from isac_gym.support.errors import InputError
from isac_gym.tasks import find_task
from isac_gym.tasks.base import Stepper, Task
from isac_gym.tasks.own_rewards import OwnReward
from isac_gym.twin.choices import TwinChoices
from isac_gym.twin.detectors import DetectorChoice
from isac_gym.twin.forecasters import ForecasterChoice
from isac_gym.world.base import Split


def _first_holding(episode: Episode) -> Floats:
    return np.array(find_task(episode.rules.task).first_holding(episode.rules).row)


class SliceEnv(FixedSettings, gym.Env[Floats32, Floats32]):
    """Plays one planning window per step. A subclass names the task, and its docstring specifies it.

    ## Arguments
    - `scenario`: a built-in name, a TOML path, "file.py:name" or a `Scenario`.
    - `forecaster`: "lstm", "linear", "module:Class", "file.py:Class", or a callable that makes a `Forecaster`.
    - `detector`: the drift detector: "paper", "cusum", "never", "module:Class", or a callable that makes a `Detector`.
    - `render_mode`: "rgb_array", "human" or "ansi". A frame shows the window just played.
    - `worlds`: reuse a pool of this many episodes, cached on disk. By default every reset builds a new one.
    - `split`: "evaluation", where `reset(seed=s)` plays the leaderboard's seed s, or "training", which
      shares no world with it. The default is "training" with a pool and "evaluation" without.

    The class also takes these as one dictionary, as RLlib passes them. An assigned `render_mode` takes effect at
    the next reset. Assigning any of the others, `rules` or `task` raises `InputError`.

    ## Info
    A reset's info has a step's keys, as recorders such as Minari's need. Its figures are 0, since nothing was played.

    ## Reset options
    - `world`: play this world of the split, whatever the seed.
    - `window`: start at this window, counted from 1.

    ## Sites
    With `demand.sites`, reset's info names the episode's `site`. With `demand.devices_per_unit` too, `rules` are that
    site's, and so are the scales of `encode`, `decode` and `to_physical`.

    ## Families
    Where each seed draws its own network, `rules` and those scales are the episode's, and `draw` lists what was drawn.
    """

    metadata: dict[str, Any] = {"render_modes": RENDER_MODES, "render_fps": FRAMES_PER_SECOND}  # noqa: RUF012
    task: Task
    observation_names: tuple[str, ...]

    @or_one_dict
    def __init__(
        self,
        scenario: ScenarioChoice = "paper",
        forecaster: ForecasterChoice = "lstm",
        render_mode: str | None = None,
        worlds: int | None = None,
        split: Split | None = None,
        detector: DetectorChoice = "paper",
    ) -> None:
        self._fix_settings()
        self._check_render_mode(render_mode)
        builder = EpisodeBuilder(scenario, TwinChoices(forecaster, detector), tallied=self.task.scores_tallies)
        self._episode_builder = builder
        self._open(builder.scenario, None if builder.rules_differ else self.task.rules(builder))
        self.render_mode = render_mode
        self._follow_render_mode()
        self._sampler = EpisodeSampler(self.task, builder, worlds, split)
        self._fix_settings(
            scenario=self.scenario,
            forecaster=forecaster,
            detector=detector,
            worlds=worlds,
            split=self._sampler.split,
            task=self.task,
            rules=None,
        )

    def _open(self, scenario: Scenario, rules: Rules | None) -> None:
        self.scenario = scenario
        if rules:
            self.rules = rules
        self.metadata = dict(self.metadata)  # Gymnasium's vector envs write into it
        self.action_space, self.observation_space = action_space(), self.task.observation_space()
        self._episode: Episode | None = None
        self._renderer: Renderer | None = None
        self._rendered_mode: str | None = None
        self._watcher: Foresight | None = None
        self._own_reward = OwnReward.needed_for(self.task, self.task.stepper)
        self._step = self._windows = 0

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats32, dict[str, Any]]:
        """Start an episode, and return its first observation and an info."""
        chosen = checked_options(options)
        self._check_scenario()
        super().reset(seed=seed)
        episode = self._next_episode(seed, world_option(chosen.get("world")))
        step = (whole_option("window", chosen.get("window"), 1, episode.windows) or 1) - 1
        if type(self).render is SliceEnv.render:  # a subclass that draws its own frames has its own use for the mode
            self._follow_render_mode()
        self._enter(episode, step)
        self._watcher = self._watcher_of(episode)
        if self._watcher:
            self._watcher.reach(step)
        return self._stepper.observe(step, self._held), self._reset_info()

    def _check_render_mode(self, render_mode: str | None) -> None:
        if render_mode is not None and render_mode not in self.metadata["render_modes"]:
            raise InputError(f"Unknown render_mode {render_mode!r}. Choose from {self.metadata['render_modes']}.")

    def _follow_render_mode(self) -> None:
        """Make the renderer for `render_mode`, unless it is the one in use."""
        if self.render_mode == self._rendered_mode:
            return
        self._check_render_mode(self.render_mode)
        self._rendered_mode = self.render_mode
        if self._renderer:
            self._renderer.close()
        self._renderer = Renderer(self.render_mode, self._episode_builder) if self.render_mode else None

    def _reset_info(self) -> dict[str, Any]:
        return dict.fromkeys(self.task.score_columns[1:], 0.0) | ({} if self.site is None else {"site": self.site})

    def _enter(self, episode: Episode, step: int) -> None:
        self._episode, self._step, self._windows = episode, step, episode.windows
        self._stepper: Stepper = episode.derived(self.task.stepper)  # stateless, so a pooled episode reuses it
        if episode.site is not None or episode.draw is not None:
            vars(self)["rules"] = episode.rules  # an assignment would be refused
        self._held = episode.derived(_first_holding).copy()
        if self._own_reward:
            self._own_reward.begin()
        if self._renderer:
            self._renderer.begin(episode, step)

    def step(self, action: Floats32) -> tuple[Floats32, float, bool, bool, dict[str, Any]]:
        """Play one window. Returns the observation, reward, terminated (always False), truncated and info."""
        step = self._step
        if step >= self._windows:
            raise self._reset_needed()
        plan = self._renderer and self.decode(action)  # the step changes what an action means
        values = checked_actions(action, (6,))
        observation, reward, info = self._stepper.advance(step, values, self._held)
        if reward != reward:
            raise not_finite_error()
        if self._own_reward:
            reward, info = self._own_reward.of_step(*self._position(), values, self._held, reward, info)
        self.__dict__["_step"] = step = step + 1  # `__setattr__` would add a fifth to the step's time
        if self._watcher:
            self._watcher.reach(step)
        if self._renderer and plan:
            self._renderer.record(plan, {**info, "reward": reward})
        return observation, reward, False, step == self._windows, info

    def render(self) -> Any:
        """A frame of the window just played, in the form that `render_mode` names."""
        self._position()
        if self._renderer is None:
            gym.logger.warn('There is no render_mode. Pass one, such as gym.make(..., render_mode="rgb_array").')
            return None
        return self._renderer.render()

    def close(self) -> None:
        if self._renderer:
            self._renderer.close()

    @cached_property
    def rules(self) -> Rules:
        """The scenario's constants. In a family, and where sites differ in size, a reset sets the episode's."""
        raise RulesDifferBySite.with_fix(self.scenario, "Call reset() first, which chooses the episode.")

    @property
    def draw(self) -> dict[str, Any] | None:
        """In a family, the values that the episode's seed drew, by dotted key."""
        return None if self._episode is None or self._episode.draw is None else dict(self._episode.draw)

    @property
    def site(self) -> str | None:
        """The episode's site, if the scenario has sites."""
        return self._episode.site if self._episode else None

    @property
    def briefing(self) -> Briefing:
        """What a controller knows before the coming window."""
        episode, step = self._position()
        return self.task.briefing(episode, step, Plan.from_row(self._held.tolist()))

    def preview(self) -> Preview:
        """The coming window itself. A policy that uses it is a bound, not a competitor."""
        episode, step = self._position()
        if step >= self._windows:
            raise self._reset_needed()
        if self._watcher:
            self._watcher.mark("preview")
        return episode.preview(step)

    def encode(self, plan: Plan) -> Floats32:
        """The action for a plan in the coming window, clipped to the action's ranges with a notice."""
        return self._action_map().encode(plan)

    def decode(self, action: Floats32) -> Plan:
        """The plan that an action stands for in the coming window."""
        return self._action_map().decode(action)

    def _action_map(self) -> ActionRanges:
        """The map between actions and plans in the coming window.

        Version 0's map is a constant, so it needs no briefing, and works before a reset.
        """
        return self.task.action_map(self.briefing) if self.task.env_version else self.rules.actions

    def to_physical(self, observation: Floats32) -> dict[str, float]:
        """An observation by name, without its scaling. Units are SI."""
        return self.task.to_physical(self.rules, observation)

    @property
    def held_rows(self) -> Floats:
        """For wrappers: the fields of the plan that is held, as a batch of one."""
        self._position()
        return self._held[None].copy()

    def derived_table(self, tabulate: Callable[[Episode], Array]) -> tuple[Array, Ints]:
        """For wrappers: a table derived from the episode, and this step's row in it, as a batch of one.

        It can show coming windows, so an entrant that calls this is a bound.
        """
        if self._watcher:
            self._watcher.mark("derived_table")
        return self._table(tabulate)

    def _table(self, tabulate: Callable[[Episode], Array]) -> tuple[Array, Ints]:
        """`derived_table` for the built-in wrappers, without making the entrant a bound.

        Those wrappers reveal nothing of a window before it is played.
        """
        episode, step = self._position()
        return episode.derived(tabulate), np.array([step])

    def _contexts(self, mode: Any) -> tuple[Array, Ints]:
        """A table of an action mode's contexts, and this step's row in it."""
        return self._table(mode)

    def __copy__(self) -> Self:
        """A copy holds a plan of its own, so that stepping it leaves this env as it is."""
        other = object.__new__(type(self))
        vars(other).update(vars(self), _own_reward=copy.copy(self._own_reward))
        if self._episode is not None:
            other._held = self._held.copy()
        return other

    def _next_episode(self, seed: int | None, world: int | None) -> Episode:
        return self._sampler.episode(self._sampler.choose(seed, world, self.np_random))

    def _watcher_of(self, episode: Episode) -> Foresight | None:
        return foresight_of(episode)

    def _position(self) -> tuple[Episode, int]:
        if self._episode is None:
            raise self._reset_needed()
        return self._episode, self._step

    def _reset_needed(self) -> ResetNeeded:
        state = "has not begun" if self._episode is None else f"ended after window {self._windows}"
        return ResetNeeded(f"The episode {state}. Call reset() first.")
