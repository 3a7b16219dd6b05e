"""An entrant whose plans were stored by another leaderboard."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from isac_gym.entrants.playing import Decisions, PlayRequest, naming_window_in_errors
from isac_gym.network.plan import Plan
from isac_gym.support.arrays import Floats
from isac_gym.support.errors import InputError

WORLD_COLUMNS = ("device_density_per_m2", "targets_per_device")
_ROUNDING = 1e-3  # relative; another processor's rounding may move a target across the edge of its RoI


class StoredEpisode(NamedTuple):
    """A policy's plans in one episode, the `WORLD_COLUMNS` that it met, and whether it was a bound there."""

    plans: Floats
    world: Floats
    privileged: bool


class StoredPlans(NamedTuple):
    """One policy's stored plans.

    Attributes:
        episodes: the stored episodes, by the scenario's name in this leaderboard and the seed. Where the policy had
            failed, the value is the reason.
        aided, steered: the values in its stored row.
        training_checked: whether its leaderboard had compared its training rows with the episodes.
        published: the means that its leaderboard gave over the episodes that are played here, by the scenario's name in
            this leaderboard.
    """

    episodes: Mapping[tuple[str, int], StoredEpisode | str]
    aided: bool | None
    training_checked: bool
    published: Mapping[str, Mapping[str, float]]
    steered: bool = False

    def only(self, scenario: str, seed: int) -> "StoredPlans":
        """A copy that holds the plans of just one episode, which is all that a worker needs."""
        return self._replace(episodes={(scenario, seed): self.episodes[scenario, seed]})

    def play(self, request: PlayRequest) -> Decisions:
        """The stored plans for the request, or an error if they are invalid or were made for another episode."""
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
