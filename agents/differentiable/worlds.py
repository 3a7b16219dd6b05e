"""Training episodes reduced to the tables that `DifferentiableEnv` plays. It needs no torch, so workers are small."""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np

from isac_gym.episodes.builder import EpisodeBuilder
from isac_gym.episodes.cache import EpisodeCache
from isac_gym.episodes.conditions import as_row, conditions_of
from isac_gym.episodes.pools import for_each_world
from isac_gym.network.service_curves import ServiceCurves, service_curves
from isac_gym.support.arrays import Array, Floats, Floats32, Ints
from isac_gym.tasks.base import Task
from isac_gym.tasks.provisioning.episode import ProvisioningEpisode
from isac_gym.tasks.provisioning.v1.observations import FIRST_HELD, episode_windows
from isac_gym.world.base import WorldId

_MOST_JOBS = 2  # a further process would take as much memory as the tables of 250 episodes
_WINDOWS_WORTH_A_WORKER = 30_000


class WorldTables(NamedTuple):
    """Episodes laid end to end. Each has a row before each of its windows.

    Attributes:
        curves: the service in that window.
        needs, observations: as in `Windows`, without the entries for what is held.
        constants: a row for each episode: its `Coefficients`, its `Objective` and κ.
        first_holdings: a row for each episode: the X_c, X_I, X_A and F that it starts with.
        conditions: a row for each episode: its settings and loads, in the order of `CONDITION_KEYS`.
        lengths: each episode's windows.
    """

    curves: ServiceCurves
    needs: Floats32
    observations: Floats32
    constants: Floats32
    first_holdings: Floats32
    conditions: Floats
    lengths: Ints

    @property
    def arrays(self) -> list[Array]:
        return [*self.curves, *self[1:]]  # type: ignore[list-item]

    @classmethod
    def from_arrays(cls, arrays: Sequence[Any]) -> "WorldTables":
        split = len(ServiceCurves._fields)
        return cls(ServiceCurves(*arrays[:split]), *arrays[split:])

    @classmethod
    def of(cls, episode: ProvisioningEpisode) -> "WorldTables":
        rules, windows = episode.rules, episode_windows(episode)
        return cls(
            service_curves(episode.played_tallies, rules.network.roi_radius_m),
            windows.needs[:-1].astype(np.float32),
            windows.observations[:-1, :FIRST_HELD].copy(),
            np.array([[*rules.network.coefficients, *rules.objective, rules.setup_windows]], np.float32),
            np.array([episode.first_holding.row[2:]], np.float32),
            np.array([as_row(conditions_of(episode))]),
            np.array([episode.windows]),
        )

    @classmethod
    def joined(cls, parts: Iterable["WorldTables"]) -> "WorldTables":
        """The tables of all the parts, end to end.

        Each part is copied as it comes into arrays that grow in place, so that no table is ever held twice.
        """
        whole: list[Array] = []
        for part in parts:
            whole = whole or [np.empty((0, *array.shape[1:]), array.dtype) for array in part.arrays]
            for grown, array in zip(whole, part.arrays, strict=True):
                grown.resize((len(grown) + len(array), *array.shape[1:]), refcheck=False)
                grown[len(grown) - len(array) :] = array
        return cls.from_arrays(whole)


def training_tables(task: Task, builders: Sequence[EpisodeBuilder], sizes: Sequence[int]) -> WorldTables:
    """The tables of each scenario's first training worlds. `sizes` says how many."""
    worlds = [
        (builder, WorldId("training", seed))
        for builder, size in zip(builders, sizes, strict=True)
        for seed in range(size)
    ]
    is_long = sum(builder.scenario.world.windows for builder, _ in worlds) >= _WINDOWS_WORTH_A_WORKER
    return WorldTables.joined(for_each_world(partial(_tables, task), worlds, _MOST_JOBS, is_long))


def _tables(task: Task, world: tuple[EpisodeBuilder, WorldId]) -> WorldTables:
    builder, world_id = world
    (episode,) = task.prepare_episodes(builder, [EpisodeCache().episode(builder, world_id, tallied=True)])
    return WorldTables.of(cast(ProvisioningEpisode, episode))
