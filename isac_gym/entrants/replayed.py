"""An entrant whose plans were stored by another leaderboard."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from isac_gym.entrants.playing import Decisions, PlayRequest, naming_window_in_errors
from isac_gym.network.plan import Plan
from isac_gym.support.arrays import Floats
from isac_gym.support.errors import InputError

WORLD_COLUMNS = ("device_density_per_m2", "targets_per_device")
_ROUNDING = 1e-3  # another processor may take a target across the edge of its RoI


class StoredEpisode(NamedTuple):
    """A policy's plans in one episode, the `WORLD_COLUMNS` that it met, and whether it was a bound there."""

    plans: Floats
    world: Floats
    privileged: bool


class StoredPlans(NamedTuple):
    """One policy's stored plans.

    Attributes:
        episodes: by our name of the scenario, and seed. Where the policy had failed, the reason.
        aided, steered: as its row said.
        training_checked: whether its leaderboard had compared its training rows with the episodes.
        published: by our name of the scenario, the means that its leaderboard gave over the episodes that we play.
    """

    episodes: Mapping[tuple[str, int], StoredEpisode | str]
    aided: bool | None
    training_checked: bool
    published: Mapping[str, Mapping[str, float]]
    steered: bool = False

    def only(self, scenario: str, seed: int) -> "StoredPlans":
        """As much as a worker needs for one episode."""
        return self._replace(episodes={(scenario, seed): self.episodes[scenario, seed]})

    def play(self, request: PlayRequest) -> Decisions:
        """The plans, once they are seen to be valid and to have been made for this very episode."""
        episode = request.episode
        stored = self.episodes[request.scenario.name, episode.world_id.seed]
        if isinstance(stored, str):
            return Decisions(error=stored)
        world = np.column_stack([episode.played.column(name) for name in WORLD_COLUMNS])
        if world.shape != stored.world.shape:
            return Decisions(error=f"it has plans for {len(stored.plans):,} windows, of {episode.windows:,}.")
        if np.mean(~np.isclose(world, stored.world, rtol=_ROUNDING, atol=0)) > 0.01:
            return Decisions(error="its plans were made for other demand. Use the versions in its provenance.")
        try:
            for step, row in enumerate(stored.plans.tolist()):
                with naming_window_in_errors(step):
                    Plan.from_row(row)
        except InputError as error:
            return Decisions(error=str(error))
        return Decisions(
            stored.plans,
            np.full(episode.windows, np.nan),  # a time from another machine, which nobody can check, is not shown
            stored.privileged,
            aided=self.aided,
            trainings=None if self.training_checked else (),
            steered=self.steered,
        )
