"""The episodes in which a `GymAgent`'s wrappers warm up."""

from isac_gym.entrants.playing import PlayRequest, untimed
from isac_gym.episodes.builder import EpisodeBuilder
from isac_gym.episodes.cache import EpisodeCache
from isac_gym.episodes.episode import Episode
from isac_gym.support.errors import InputError
from isac_gym.tasks import find_task
from isac_gym.world.base import WorldId


class WarmUpEpisodes:
    """Builds training episodes of a request's scenario on demand.

    A call returns None if the scenario has no training episode, as when a position log is too short.
    """

    def __init__(self, request: PlayRequest) -> None:
        self._scenario, self._task = request.scenario, request.episode.rules.task
        self._twin, self._world, self._refusal = request.twin, request.world, ""

    def __call__(self, world: int) -> Episode | None:
        with untimed():
            try:
                builder = EpisodeBuilder(self._scenario, self._twin, quiet=True, world=self._world)
                episode = EpisodeCache().episode(builder, WorldId("training", 0 if builder.single_episode else world))
            except InputError as error:
                self._refusal = str(error)
                return None
            return find_task(self._task).prepare_episodes(builder, [episode])[0]

    @property
    def notice(self) -> str:
        start = "Its wrappers took steps before the episode began."
        if self._refusal:
            return f"{start} They were played in that very episode, for lack of a training one: {self._refusal}"
        twin = "the {forecaster} forecaster and the {detector} detector".format_map(self._twin.names)
        return f"{start} That warm-up was played in training worlds, with {twin}, and is not scored."
