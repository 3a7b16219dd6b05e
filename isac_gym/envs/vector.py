"""The native vector env behind `gym.make_vec`, for any task."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from isac_gym.envs.arguments import or_one_dict
from isac_gym.envs.assignments import FixedSettings
from isac_gym.envs.foresight import foresight_of
from isac_gym.envs.options import checked_options, for_each_env, whole_option, world_option
from isac_gym.envs.sampling import EpisodeSampler
from isac_gym.envs.site_rules import RulesDifferBySite
from isac_gym.episodes.actions import action_space, checked_actions, not_finite_error
from isac_gym.episodes.briefing import Briefing
from isac_gym.episodes.builder import EpisodeBuilder
from isac_gym.episodes.episode import Episode
from isac_gym.episodes.pools import positive_whole
from isac_gym.episodes.rules import Rules
from isac_gym.network.plan import NOTHING, Plan
from isac_gym.scenarios.loading import ScenarioChoice
from isac_gym.support.arrays import Array, Bools, Floats, Floats32, Ints
from isac_gym.support.errors import InputError, suggest
from isac_gym.tasks import planning
from isac_gym.tasks.base import Task
from isac_gym.tasks.batches import EpisodeBatch, RulesInPlay
from isac_gym.tasks.own_rewards import OwnReward
from isac_gym.twin.choices import TwinChoices
from isac_gym.twin.detectors import DetectorChoice
from isac_gym.twin.forecasters import ForecasterChoice
from isac_gym.world.base import Split


class SliceVectorEnv(FixedSettings, VectorEnv):
    """`SliceEnv`, many at a time: `reset(seed=s)` gives env i what a single env gives for seed s + i.

    It takes the single env's arguments, and three more.
    - `autoreset_mode`: any of Gymnasium's three; NEXT_STEP by default.
    - `stagger`: a full reset starts each env at a random window, so that a batch mixes the windows before and
      after a drift. Each env's first episode is then shorter.
    - `max_episode_steps`: truncate after this many steps, as `TimeLimit` does.

    Of these only `autoreset_mode` can be assigned later. Assigning another argument raises `InputError`.

    The reset options `world` and `window` may be lists, with an entry per env. `reset_mask` resets only some.

    With `demand.sites`, info names the `site` of each episode that begins. With `demand.devices_per_unit` too, each env
    has its site's rules: `get_attr("rules")` gives them. In a family each has its seed's, and `get_attr("draw")` lists
    what they drew.
    """

    metadata: dict[str, Any] = {"render_modes": [], "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012
    task: Task

    @or_one_dict
    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioChoice = "paper",
        forecaster: ForecasterChoice = "lstm",
        render_mode: str | None = None,
        worlds: int | None = None,
        split: Split | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        stagger: bool = False,
        max_episode_steps: int | None = None,
        detector: DetectorChoice = "paper",
    ) -> None:
        self._fix_settings()
        if render_mode is not None:
            raise InputError('The native vector env does not render. Pass vectorization_mode="sync" to make_vec.')
        self.num_envs = positive_whole("num_envs", num_envs)
        unlimited = max_episode_steps is None or max_episode_steps == -1  # as in gym.make
        self._most_steps = 2**62 if unlimited else positive_whole("max_episode_steps", max_episode_steps)
        self.autoreset_mode = autoreset_mode
        self._stagger = stagger
        self.single_action_space, self.single_observation_space = action_space(), self.task.observation_space()
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self._info_keys = [(column, key, f"_{key}") for column, key in enumerate(self.task.score_columns)][1:]
        builder = EpisodeBuilder(scenario, TwinChoices(forecaster, detector), tallied=self.task.scores_tallies)
        self.scenario, self._has_sites = builder.scenario, bool(builder.world.site_summaries())
        if not builder.rules_differ:
            self.rules = self.task.rules(builder)
        self._sampler = EpisodeSampler(self.task, builder, worlds, split, self.num_envs)
        self._stepper: EpisodeBatch | None = None
        self._own_reward = OwnReward.needed_for(self.task, self.task.batch_stepper)
        self._slots: dict[int, int] = {}  # each world's position among the stepper's episodes
        self._derived: dict[Callable[[Episode], Array], Array] = {}
        self._rngs = [seeding.np_random()[0] for _ in range(self.num_envs)]
        self._worlds = [0] * self.num_envs
        self._rows, self._last_rows = np.zeros((2, self.num_envs), dtype=np.int64)
        held = NOTHING if builder.rules_differ else self.task.first_holding(self.rules)
        self._held = np.tile(held.row, (self.num_envs, 1))
        self._ended = np.zeros(self.num_envs, dtype=bool)
        self._fix_settings(
            num_envs=self.num_envs,
            scenario=self.scenario,
            forecaster=forecaster,
            detector=detector,
            render_mode=None,
            worlds=worlds,
            split=self._sampler.split,
            stagger=stagger,
            max_episode_steps=max_episode_steps,
            task=self.task,
            rules=None,
        )

    @property
    def autoreset_mode(self) -> AutoresetMode:
        """How an env whose episode has ended is reset. `metadata` says the same, for Gymnasium's wrappers."""
        return self._autoreset_mode

    @autoreset_mode.setter
    def autoreset_mode(self, mode: AutoresetMode | str) -> None:
        try:
            self._autoreset_mode = AutoresetMode(mode)
        except ValueError:
            choices = [known.value for known in AutoresetMode]
            raise InputError(f"Unknown autoreset_mode {mode!r}. {suggest(str(mode), choices)}") from None
        self.metadata = {**self.metadata, "autoreset_mode": self._autoreset_mode}

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats32, dict[str, Any]]:
        given = checked_options(options, "reset_mask")
        if seed is None or isinstance(seed, int):
            super().reset(seed=seed)
            seed = [None if seed is None else seed + env for env in range(self.num_envs)]
        if not isinstance(seed, Sequence) or len(seed) != self.num_envs:
            raise InputError(f"seed must be None, a Python int or a list of {self.num_envs} of them.")
        mask = given.get("reset_mask")
        chosen = np.ones(self.num_envs, dtype=bool) if mask is None else np.asarray(mask)
        if chosen.shape != (self.num_envs,) or chosen.dtype != bool:
            raise InputError(f"reset_mask must be a boolean array of shape ({self.num_envs},).")
        if not chosen.all():
            self._started()
        worlds, windows = (for_each_env(key, given.get(key), self.num_envs) for key in ("world", "window"))
        stepper = self._begin(chosen, seed, list(map(world_option, worlds)))
        if (staggered := self._stagger and mask is None) or "window" in given:
            try:
                windows = [whole_option("window", window, 1, stepper.stride - 1) for window in windows]
            except InputError:
                self._stepper = None  # the envs are only half reset, so require another reset
                raise
            for env in np.flatnonzero(chosen):
                drawn = int(self._rngs[env].integers(stepper.stride - 1)) if staggered else 0
                self._rows[env] += drawn if windows[env] is None else windows[env] - 1
            self._limit(chosen, stepper)
        unplayed = self._info(np.zeros((len(self.task.score_columns), self.num_envs)), chosen.copy())
        return stepper.observe(self._rows, self._held), unplayed | self._site_info(chosen)

    def step(self, actions: Floats32) -> tuple[Floats32, Floats, Bools, Bools, dict[str, Any]]:
        stepper, resetting = self._started(), self._ended
        any_resetting = np.count_nonzero(resetting)
        if any_resetting and self.autoreset_mode is AutoresetMode.DISABLED:
            raise ResetNeeded('Some episodes have ended. Call reset(options={"reset_mask": truncations}) first.')
        following = self._rows + 1
        values = checked_actions(actions, (self.num_envs, 6))
        playing = np.where(resetting, -1, following) if any_resetting else following
        scores = stepper.advance(playing, values, self._held)
        if np.isnan(scores[0].sum()):
            raise not_finite_error()
        if self._own_reward:
            scores = self._own_reward.of_batch(stepper, playing, values, self._held, scores)
        self.__dict__["_rows"] = following  # quicker than through `__setattr__`
        info = self._info(scores, ~resetting)
        if any_resetting:
            stepper = self._begin(resetting)
            info |= self._site_info(resetting)
        self.__dict__["_ended"] = self._rows == self._last_rows
        truncations, observations = self._ended.copy(), stepper.observe(self._rows, self._held)
        if self._autoreset_mode is AutoresetMode.SAME_STEP and np.count_nonzero(truncations):
            info |= self._final_info(observations, scores, truncations.copy())
            observations = self._begin(truncations).observe(self._rows, self._held)
            info |= self._site_info(truncations)
        return observations, scores[0], np.zeros(self.num_envs, dtype=bool), truncations, info

    @cached_property
    def rules(self) -> Rules:
        """The scenario's constants. Raises in a family, and where sites differ in size, since each env has its own."""
        raise RulesDifferBySite.with_fix(self.scenario, 'Take each env\'s from get_attr("rules"), after a reset.')

    def rules_in_play(self) -> RulesInPlay:
        """For wrappers: each distinct `Rules` in the batch now, with the envs that play by it."""
        return self._started().rules_in_play(self._rows)

    def briefing(self, env: int) -> Briefing:
        """What the controller of one env knows before its coming window."""
        stepper = self._started()
        slot, step = divmod(int(self._rows[env]), stepper.stride)
        return self.task.briefing(stepper.episodes[slot], step, Plan.from_row(self._held[env].tolist()))

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        """An attribute or a method's result for each env. They share all but `briefing`, `site`, `draw` and `rules`."""
        if name == "briefing":
            return tuple(map(self.briefing, range(self.num_envs)))
        if name == "draw":
            return tuple(episode.draw and dict(episode.draw) for episode in self._episodes_in_play())
        if name == "site" or (name == "rules" and not hasattr(self, name)):
            return tuple(getattr(episode, name) for episode in self._episodes_in_play())
        if name in ("reset", "step", "coming_windows", "held_rows", "derived_table"):
            raise InputError(f"{name!r} belongs to the whole batch. Use it on the vector env itself.")
        found = getattr(self, f"single_{name}" if name in ("action_space", "observation_space") else name)
        return (found(*args, **kwargs) if callable(found) else found,) * self.num_envs

    def get_attr(self, name: str) -> tuple[Any, ...]:
        """An attribute for each env, as from Gymnasium's vector envs."""
        return self.call(name)

    def set_attr(self, name: str, values: Any) -> None:
        """Set an attribute, which all envs share, from one value or a list of equal ones."""
        each = values if isinstance(values, list | tuple) else [values] * self.num_envs
        if len(each) != self.num_envs:
            raise InputError(f"set_attr takes one value, or a list of {self.num_envs}, not of {len(each)}.")
        if not all(np.array_equal(value, each[0]) for value in each):
            raise InputError(
                f'The envs share {name!r}. To set it for each, pass vectorization_mode="sync" to make_vec.'
            )
        setattr(self, name, each[0])

    @property
    def coming_windows(self) -> Ints:
        """The number, from 1, of the window that each env plays next."""
        return self._rows % self._started().stride + 1

    @property
    def held_rows(self) -> Floats:
        """For wrappers: the fields of the plan that each env holds. Only a task with a holding changes them."""
        return self._held.copy()

    @property
    def pool(self) -> Sequence[Episode]:
        """The pooled episodes, of which there are `worlds`. It is empty without a pool."""
        return self._sampler.pool

    def derived_table(self, tabulate: Callable[[Episode], Array]) -> tuple[Array, Ints]:
        """For wrappers: the tables derived from the episodes, end to end, and each env's row in them."""
        stepper = self._started()
        if tabulate not in self._derived:
            self._derived[tabulate] = np.concatenate([episode.derived(tabulate) for episode in stepper.episodes])
        return self._derived[tabulate], self._rows.copy()

    def _episodes_in_play(self) -> list[Episode]:
        stepper = self._started()
        return [stepper.episodes[slot] for slot in (self._rows // stepper.stride).tolist()]

    def _site_info(self, begun: Bools) -> dict[str, Any]:
        if not self._has_sites:
            return {}
        sites = np.array([episode.site for episode in self._episodes_in_play()], dtype=object)
        sites[~begun] = None
        return {"site": sites, "_site": begun.copy()}

    def _started(self) -> EpisodeBatch:
        if self._stepper is None:
            raise ResetNeeded("The episodes have not begun. Call reset() first.")
        return self._stepper

    def _begin(
        self, chosen: Bools, seeds: Sequence[int | None] | None = None, worlds: Sequence[int | None] | None = None
    ) -> EpisodeBatch:
        """Start new episodes in the chosen envs."""
        self._check_scenario()
        envs, unset = np.flatnonzero(chosen).tolist(), [None] * self.num_envs
        seeds, worlds = seeds or unset, worlds or unset
        for env in envs:
            if seeds[env] is not None:
                self._rngs[env] = seeding.np_random(seeds[env])[0]
            self._worlds[env] = self._sampler.choose(seeds[env], worlds[env], self._rngs[env])
            if self._own_reward:
                self._own_reward.begin(env)
        stepper = self._stepper
        if stepper is None or any(self._worlds[env] not in self._slots for env in envs):
            stepper = self._rebuild_stepper()
        slots = np.array([self._slots[self._worlds[env]] for env in envs], dtype=np.int64)
        self._rows[envs], self._held[envs] = slots * stepper.stride, stepper.first_holdings[slots]
        self._ended = self._ended & ~chosen
        self._limit(chosen, stepper)
        for world in {self._worlds[env] for env in envs}:
            if foresight := foresight_of(stepper.episodes[self._slots[world]]):
                foresight.reach(stepper.stride)  # a batch is not tracked by step, so every window counts as seen
        return stepper

    def _limit(self, chosen: Bools, stepper: EpisodeBatch) -> None:
        """Set the row at which each chosen env truncates: at its episode's end, or after `max_episode_steps`."""
        rows = self._rows[chosen]
        self._last_rows[chosen] = rows + np.minimum(stepper.stride - 1 - rows % stepper.stride, self._most_steps)

    def _rebuild_stepper(self) -> EpisodeBatch:
        """A stepper for the pool and the other worlds in play. Envs keep their places in their episodes."""
        kept = dict(zip(self._slots, self._stepper.episodes, strict=True)) if self._stepper else {}
        worlds = dict.fromkeys([*range(len(self._sampler.pool)), *self._worlds])
        episodes = [kept.get(world) or self._sampler.episode(world) for world in worlds]
        stepper = EpisodeBatch(self.task, episodes)
        self._stepper, self._slots, self._derived = stepper, {world: slot for slot, world in enumerate(worlds)}, {}
        firsts = np.array([self._slots[world] for world in self._worlds]) * stepper.stride
        self._rows, self._last_rows = (firsts + rows % stepper.stride for rows in (self._rows, self._last_rows))
        return stepper

    def _info(self, scores: Floats, present: Bools) -> dict[str, Any]:
        info: dict[str, Array] = {}
        for column, name, mask_name in self._info_keys:
            info[name], info[mask_name] = scores[column], present
        return info

    def _final_info(self, observations: Floats32, scores: Floats, ended: Bools) -> dict[str, Any]:
        final = np.full(len(ended), None, dtype=object)
        for env in np.flatnonzero(ended):
            final[env] = observations[env]
        final_info = self._info(scores * ended, ended)
        return {"final_obs": final, "_final_obs": ended, "final_info": final_info, "_final_info": ended}


class PlanningVectorEnv(SliceVectorEnv, VectorEnv):  # skrl recognises an env by its direct bases
    """`PlanningEnv`, many at a time. It takes the arguments of `SliceVectorEnv`."""

    task, observation_names = planning.TASK, planning.TASK.observation_names
