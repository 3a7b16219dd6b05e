"""An env for the runner, which has an episode already and wants to know what was played in it."""

from typing import Any

from isac_gym.envs.single import SliceEnv
from isac_gym.episodes.episode import Episode
from isac_gym.network.plan import Plan
from isac_gym.scenarios.schema import Scenario
from isac_gym.support.arrays import Floats32
from isac_gym.tasks import find_task


class ReplayEnv(SliceEnv):
    """An env whose every reset starts the same episode. `plans` are those played since the last reset."""

    def __init__(self, episode: Episode, scenario: Scenario) -> None:
        self.task = find_task(episode.rules.task)
        self.observation_names = self.task.observation_names
        self._open(scenario, episode.rules)
        self._replayed = episode
        self.plans: list[Plan] = []

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats32, dict[str, Any]]:
        self.plans = []
        return super().reset(seed=seed, options=options)

    def step(self, action: Floats32) -> tuple[Floats32, float, bool, bool, dict[str, Any]]:
        outcome = super().step(action)
        self.plans.append(self.decode(action))
        return outcome

    def _next_episode(self, seed: int | None, world: int | None) -> Episode:
        return self._replayed
