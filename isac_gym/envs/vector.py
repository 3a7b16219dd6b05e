"""The native vector env behind `gym.make_vec`."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from isac_gym.envs.stepping import score_actions
from isac_gym.episodes.actions import action_space, checked_actions, not_finite_error
from isac_gym.episodes.arena import Arena
from isac_gym.episodes.briefing import Briefing
from isac_gym.episodes.episode import Episode
from isac_gym.episodes.observations import OBSERVATION_NAMES, observation_space
from isac_gym.episodes.pools import EpisodeSupply, positive_whole
from isac_gym.network.census import Censuses
from isac_gym.network.service import SCORE_COLUMNS
from isac_gym.scenarios.loading import ScenarioChoice
from isac_gym.support.arrays import Array, Bools, Floats, Floats32
from isac_gym.support.errors import InputError
from isac_gym.twin.forecasters import ForecasterChoice
from isac_gym.world.base import Split

_INFO_KEYS = [(column, name, f"_{name}") for column, name in enumerate(SCORE_COLUMNS) if name != "reward"]


class _Shelf:
    """Equally long episodes laid end to end. Row r holds an observation; the census that it precedes is r + 1."""

    def __init__(self, episodes: Sequence[Episode]) -> None:
        self.episodes = list(episodes)
        self.stride = episodes[0].windows + 1
        self.observations = np.concatenate([episode.observations for episode in episodes])
        self.censuses = Censuses.joined([e.censuses.stretch(e.history - 1, len(e.censuses)) for e in episodes])
        self.is_last = np.arange(len(self.observations)) % self.stride == self.stride - 1
        self.derived: dict[Callable[[Episode], Floats], Floats] = {}


class PlanningVectorEnv(VectorEnv):
    """`PlanningEnv`, many at a time: `reset(seed=s)` gives env i what a single env gives for seed s + i.

    It takes the single env's arguments, and two more.
    - `autoreset_mode`: any of Gymnasium's three; NEXT_STEP by default. All accept `options={"reset_mask": ...}`.
    - `stagger`: a full reset starts each env at a random window, so that a batch mixes the windows before and
      after a drift. Each env's first episode is then shorter.
    """

    metadata: dict[str, Any] = {"render_modes": [], "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012
    observation_names = OBSERVATION_NAMES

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
    ) -> None:
        if render_mode is not None:
            raise InputError('The native vector env does not render. Pass vectorization_mode="sync" to make_vec.')
        self.num_envs = positive_whole("num_envs", num_envs)
        self._mode, self._stagger = AutoresetMode(autoreset_mode), stagger
        self.metadata = {**self.metadata, "autoreset_mode": self._mode}
        self.single_action_space, self.single_observation_space = action_space(), observation_space()
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        arena = Arena(scenario, forecaster)
        self.scenario, self.rules = arena.scenario, arena.rules
        self._constants = self.rules.constants
        self._supply = EpisodeSupply(arena, worlds, split)
        self._pool_shelf = _Shelf(self._supply.pool) if self._supply.pool else None
        self._shelf: _Shelf | None = None
        self._rngs = [seeding.np_random()[0] for _ in range(self.num_envs)]
        self._rows = np.zeros(self.num_envs, dtype=np.int64)
        self._ended = np.zeros(self.num_envs, dtype=bool)

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats32, dict[str, Any]]:
        if seed is None or isinstance(seed, int):
            super().reset(seed=seed)
            seed = [None if seed is None else seed + env for env in range(self.num_envs)]
        if not isinstance(seed, Sequence) or len(seed) != self.num_envs:
            raise InputError(f"seed must be None, a Python int or a list of {self.num_envs} of them.")
        mask = (options or {}).get("reset_mask")
        chosen = np.ones(self.num_envs, dtype=bool) if mask is None else np.asarray(mask)
        if chosen.shape != (self.num_envs,) or chosen.dtype != bool:
            raise InputError(f"reset_mask must be a boolean array of shape ({self.num_envs},).")
        if not chosen.all():
            self._started()
        shelf = self._begin(chosen, seed)
        if self._stagger and mask is None:
            self._rows += [int(rng.integers(shelf.stride - 1)) for rng in self._rngs]
        return shelf.observations.take(self._rows, axis=0), {}

    def step(self, actions: Floats32) -> tuple[Floats32, Floats, Bools, Bools, dict[str, Any]]:
        shelf, resetting = self._started(), self._ended
        any_resetting = np.count_nonzero(resetting)
        if any_resetting and self._mode is AutoresetMode.DISABLED:
            raise ResetNeeded('Some episodes have ended. Call reset(options={"reset_mask": truncations}) first.')
        following = self._rows + 1
        windows = np.where(resetting, -1, following) if any_resetting else following
        values = checked_actions(actions, (self.num_envs, 6))
        scores = score_actions(self._constants, shelf.censuses, windows, values)
        if np.isnan(scores[0].sum()):
            raise not_finite_error()
        self._rows, info = following, _info(scores, ~resetting)
        if any_resetting:
            shelf = self._begin(resetting)
        self._ended = shelf.is_last.take(self._rows)
        truncations, observations = self._ended.copy(), shelf.observations.take(self._rows, axis=0)
        if self._mode is AutoresetMode.SAME_STEP and np.count_nonzero(truncations):
            info |= _final_info(observations, scores, truncations.copy())
            observations = self._begin(truncations).observations.take(self._rows, axis=0)
        return observations, scores[0], np.zeros(self.num_envs, dtype=bool), truncations, info

    def briefing(self, env: int) -> Briefing:
        """What the controller of one env knows before its coming window."""
        shelf = self._started()
        slot, step = divmod(int(self._rows[env]), shelf.stride)
        return shelf.episodes[slot].briefing(step)

    def _current_rows(self, tabulate: Callable[[Episode], Floats]) -> Floats:
        """For our wrappers: each env's row of a table derived from its episode."""
        shelf = self._started()
        if tabulate not in shelf.derived:
            shelf.derived[tabulate] = np.concatenate([episode.derived(tabulate) for episode in shelf.episodes])
        return shelf.derived[tabulate].take(self._rows, axis=0)

    def _started(self) -> _Shelf:
        if self._shelf is None:
            raise ResetNeeded("The episodes have not begun. Call reset() first.")
        return self._shelf

    def _begin(self, chosen: Bools, seeds: Sequence[int | None] | None = None) -> _Shelf:
        """Start new episodes in the chosen envs."""
        envs, seeds = np.flatnonzero(chosen).tolist(), seeds or [None] * self.num_envs
        for env in envs:
            if seeds[env] is not None:
                self._rngs[env] = seeding.np_random(seeds[env])[0]
        if self._pool_shelf:
            self._shelf, slots = self._pool_shelf, [self._supply.pick(self._rngs[env]) for env in envs]
        else:
            new = {env: self._supply.next(seeds[env], self._rngs[env]) for env in envs}
            self._shelf, slots = _Shelf([new.get(e) or self._started().episodes[e] for e in range(self.num_envs)]), envs
        self._rows[envs] = np.array(slots, dtype=np.int64) * self._shelf.stride
        self._ended = self._ended & ~chosen
        return self._shelf


def _info(scores: Floats, present: Bools) -> dict[str, Any]:
    info: dict[str, Array] = {}
    for column, name, mask_name in _INFO_KEYS:
        info[name], info[mask_name] = scores[column], present
    return info


def _final_info(observations: Floats32, scores: Floats, ended: Bools) -> dict[str, Any]:
    final = np.full(len(ended), None, dtype=object)
    for env in np.flatnonzero(ended):
        final[env] = observations[env]
    return {"final_obs": final, "_final_obs": ended, "final_info": _info(scores * ended, ended), "_final_info": ended}
