"""Remembers an env's plans, and shows them in the chosen render mode."""

from typing import TYPE_CHECKING, Any

from isac_gym.episodes.builder import EpisodeBuilder
from isac_gym.episodes.episode import Episode
from isac_gym.network.plan import Plan
from isac_gym.rendering.view import View
from isac_gym.support.arrays import Array

if TYPE_CHECKING:
    from isac_gym.rendering.window import Window

RENDER_MODES = ["human", "rgb_array", "ansi"]
FRAMES_PER_SECOND = 4


class Renderer:
    """Renders one env. In "human" mode every reset and step is shown at once, as Gymnasium expects."""

    def __init__(self, mode: str, builder: EpisodeBuilder) -> None:
        self._mode, self._builder = mode, builder
        self._window: Window | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_window": None}

    def begin(self, episode: Episode, step: int) -> None:
        self._view = View(
            self._builder.scenario.name + ("" if episode.site is None else f", {episode.site}"), episode, step, [], {}
        )
        if self._mode == "human":
            self.render()

    def record(self, plan: Plan, score: dict[str, float]) -> None:
        self._view.plans.append(plan)
        self._view.score.update(score)
        if self._mode == "human":
            self.render()

    def render(self) -> Array | str | None:
        if self._mode == "ansi":
            return self._view.text()
        from isac_gym.rendering.frame import draw_frame  # loads matplotlib

        frame = draw_frame(self._view, self._builder.of_played(self._view.episode).world)
        if self._mode == "rgb_array":
            return frame
        from isac_gym.rendering.window import Window  # loads pygame

        self._window = self._window or Window(FRAMES_PER_SECOND)
        self._window.show(frame)
        return None

    def close(self) -> None:
        if self._window:
            self._window.close()
        self._window = None
