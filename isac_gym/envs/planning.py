"""isac_gym/Planning-v0."""

from collections.abc import Callable
from typing import Any

import gymnasium as gym
from gymnasium.error import ResetNeeded

from isac_gym.envs.stepping import score_action
from isac_gym.episodes.actions import action_space, checked_actions, not_finite_error
from isac_gym.episodes.arena import Arena
from isac_gym.episodes.briefing import Briefing, Preview
from isac_gym.episodes.episode import Episode
from isac_gym.episodes.observations import OBSERVATION_NAMES, observation_space
from isac_gym.episodes.pools import EpisodeSupply
from isac_gym.network.plan import Plan
from isac_gym.rendering.renderer import FRAMES_PER_SECOND, RENDER_MODES, Renderer
from isac_gym.scenarios.loading import ScenarioChoice
from isac_gym.support.arrays import Floats, Floats32
from isac_gym.support.errors import InputError
from isac_gym.twin.forecasters import ForecasterChoice
from isac_gym.world.base import Split


class PlanningEnv(gym.Env[Floats32, Floats32]):
    """Plan the sensing and communication slices of a cooperative ISAC network, one window per step.

    ## Action
    `Box(-1, 1, (6,), float32)`, mapped linearly onto `rules.actions`, whose ranges come from the scenario.
    Entries beyond the box are clipped, and counts go to the nearest whole number.

    | index | plan field | at −1 | at +1 |
    | --- | --- | --- | --- |
    | 0 | `subregion_radius_m` D_max | 0 | D̂ |
    | 1 | `comm_probability` ρ_c | slots for all of a device's targets at peak load | 1 |
    | 2 | `comm_subcarriers` X_c | 0 | the need at peak load |
    | 3 | `device_bands` X_I | 0 | half the cost of sensing the peak by APs, or the whole RoI made safe |
    | 4 | `ap_bands` X_A | 0 | the peak served by APs alone |
    | 5 | `edge_cpu_hz` F | 0 | the same |

    ## Observation
    `Box((24,), float32)`, named by `observation_names`; `to_physical` undoes the scaling.

    | index | entries | shown as |
    | --- | --- | --- |
    | 0–3 | adaptive forecast of λ, λ_U, μ, σ | asinh(x / its value at the scenario's mean load) |
    | 4–7 | the last window's estimates | the same |
    | 8–11 | the last window's (forecast − estimate)/estimate | asinh(x / 0.1) |
    | 12 | forecast devices per cell | asinh(x / 10) |
    | 13 | forecast bands an AP would need to track every target | asinh(x) |
    | 14, 15 | H^S, H^D | 0 or 1 |
    | 16–23 | the last window's share of targets within D̂/8, 2 D̂/8, ..., D̂ | as is |

    ## Reward
    −(consumption/Z_ref + w (1 − satisfaction)). `info` holds `satisfaction`, `comm_satisfaction`,
    `sensing_satisfaction`, `consumption`, and `cost` = 1 − satisfaction.

    ## Episode end
    The last window truncates; nothing terminates. Plans do not affect later windows.

    ## Arguments
    - `scenario`: a built-in name, a TOML path or a `Scenario`.
    - `forecaster`: "lstm", "linear", or a callable that makes a `Forecaster`.
    - `render_mode`: "rgb_array", "human" or "ansi". A frame shows the window just played.
    - `worlds`: reuse a pool of this many episodes, cached on disk. By default every reset builds a new one.
    - `split`: "evaluation", where `reset(seed=s)` plays the leaderboard's seed s, or "training", which
      shares no world with it. The default is "training" with a pool and "evaluation" without.
    """

    metadata: dict[str, Any] = {"render_modes": RENDER_MODES, "render_fps": FRAMES_PER_SECOND}  # noqa: RUF012
    observation_names = OBSERVATION_NAMES

    def __init__(
        self,
        scenario: ScenarioChoice = "paper",
        forecaster: ForecasterChoice = "lstm",
        render_mode: str | None = None,
        worlds: int | None = None,
        split: Split | None = None,
    ) -> None:
        if render_mode is not None and render_mode not in self.metadata["render_modes"]:
            raise InputError(f"Unknown render_mode {render_mode!r}. Choose from {self.metadata['render_modes']}.")
        self.render_mode = render_mode
        self.action_space, self.observation_space = action_space(), observation_space()
        arena = Arena(scenario, forecaster)
        self.scenario, self.rules = arena.scenario, arena.rules
        self._supply = EpisodeSupply(arena, worlds, split)
        self._renderer = Renderer(render_mode, arena) if render_mode else None
        self._episode: Episode | None = None
        self._step = self._windows = 0

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats32, dict[str, Any]]:
        super().reset(seed=seed)
        episode = self._episode = self._supply.next(seed, self.np_random)
        self._step, self._windows, self._history = 0, episode.windows, episode.history
        self._observations = episode.observations
        self._scoring = (*self.rules.constants, *episode.censuses.arrays)
        if self._renderer:
            self._renderer.begin(episode)
        return self._observations[0].copy(), {}

    def step(self, action: Floats32) -> tuple[Floats32, float, bool, bool, dict[str, Any]]:
        step = self._step
        if step >= self._windows:
            raise self._reset_needed()
        reward, satisfaction, comm, sensing, consumption, cost = score_action(
            *self._scoring, self._history + step, checked_actions(action, (6,))
        )
        if reward != reward:
            raise not_finite_error()
        self._step = step = step + 1
        if self._renderer:
            self._renderer.record(self.decode(action))
        info = {
            "satisfaction": satisfaction,
            "comm_satisfaction": comm,
            "sensing_satisfaction": sensing,
            "consumption": consumption,
            "cost": cost,
        }
        return self._observations[step].copy(), reward, False, step == self._windows, info

    def render(self) -> Any:
        self._position()
        if self._renderer is None:
            gym.logger.warn('There is no render_mode. Pass one, such as gym.make(..., render_mode="rgb_array").')
            return None
        return self._renderer.render()

    def close(self) -> None:
        if self._renderer:
            self._renderer.close()

    @property
    def briefing(self) -> Briefing:
        """What a controller knows before the coming window."""
        episode, step = self._position()
        return episode.briefing(step)

    def preview(self) -> Preview:
        """The coming window itself. A policy that uses it is a bound, not a competitor."""
        episode, step = self._position()
        if step >= self._windows:
            raise self._reset_needed()
        return episode.preview(step)

    def encode(self, plan: Plan) -> Floats32:
        """The action for a plan, clipped to the action's ranges."""
        return self.rules.actions.encode(plan)

    def decode(self, action: Floats32) -> Plan:
        """The plan that an action stands for."""
        return self.rules.actions.decode(action)

    def to_physical(self, observation: Floats32) -> dict[str, float]:
        """An observation by name, in SI units."""
        return self.rules.observations.to_physical(observation)

    def _current_rows(self, tabulate: Callable[[Episode], Floats]) -> Floats:
        """For our wrappers: this step's row of a table derived from the episode, as a batch of one."""
        episode, step = self._position()
        return episode.derived(tabulate)[step : step + 1]

    def _position(self) -> tuple[Episode, int]:
        if self._episode is None:
            raise self._reset_needed()
        return self._episode, self._step

    def _reset_needed(self) -> ResetNeeded:
        state = "has not begun" if self._episode is None else f"ended after window {self._windows}"
        return ResetNeeded(f"The episode {state}. Call reset() first.")
