"""Decides which episode a reset plays."""

import math

import numpy as np

from isac_gym.episodes.builder import EpisodeBuilder
from isac_gym.episodes.cache import EpisodeCache
from isac_gym.episodes.episode import Episode
from isac_gym.episodes.pools import build_pool, positive_whole
from isac_gym.support.errors import InputError, notify, suggest
from isac_gym.support.first_start import compiling_alongside
from isac_gym.support.limits import MOST_POOLED_TARGETS, MOST_POOLED_WINDOWS
from isac_gym.tasks.base import Task
from isac_gym.world.base import Split, WorldId

_SPLITS = ("evaluation", "training")
_FIRST_UNSEEDED = 2**32  # far above any `--seeds N`
_MOST_UNSEEDED_RESETS, _MOST_RESETS = 12, 200
"""The numbers of resets from which an env is taken to be used for training.

An env that is only checked or evaluated stays below them. SB3's `evaluate_policy` resets 11 times.
"""


def check_pool(builder: EpisodeBuilder, split: Split, worlds: int | None) -> int:
    """The number of episodes in the pool that an env's `worlds` asks for, or 0 without a pool.

    A pool that is too large is refused. This also gives the scenario's notices, and one if the pool leaves out sites.
    """
    size, name = 0 if worlds is None else positive_whole("worlds", worlds), builder.scenario.name
    if builder.single_episode:
        size = 1
    elif size * builder.scenario.world.windows > MOST_POOLED_WINDOWS:
        raise InputError(f"A pool may hold {MOST_POOLED_WINDOWS:,} windows in all. Lower worlds={size}.")
    if 0 < size < (sites := len(builder.world.sites_in(split))):
        notify([f"{name}: A pool of {size} worlds plays {size} of the {sites:,} sites. Raise worlds to play them all."])
    notify(f"{name}: {notice}" for notice in builder.play_notices)
    return size


def _expected_targets(builder: EpisodeBuilder) -> float:
    """The targets in one episode at its mean load, history included."""
    windows = builder.scenario.world.windows + builder.scenario.world.history_windows
    return builder.world.network.watched_m2 * windows * math.prod(builder.world.mean_load)


class EpisodeSampler:
    """Chooses and builds the episode that a reset plays.

    Seed s plays world s of the split, except in a training pool, where it only chooses among the pool.
    A reset without a seed draws from the pool, or without a pool plays a world never seen before.
    """

    def __init__(
        self, task: Task, builder: EpisodeBuilder, worlds: int | None, split: Split | None, envs: int = 1
    ) -> None:
        if split is not None and split not in _SPLITS:
            raise InputError(f"Unknown split {split!r}. {suggest(str(split), _SPLITS)}")
        self._task, self._builder, self._first = task, builder, True
        self.split: Split = split or ("evaluation" if worlds is None else "training")
        self._watches_for_training = builder.scenario.is_recorded and worlds is None and split is None
        self._resets = self._unseeded_resets = -2 * (envs - 1)  # each further env may play one episode, and reset
        size = check_pool(builder, self.split, worlds)
        self._check_memory(size)
        built = build_pool(builder, [WorldId(self.split, seed) for seed in range(size)]) if size else []
        self.pool = task.prepare_episodes(builder, built)

    def _check_memory(self, size: int) -> None:
        """Before a pool is built, refuse worlds that are too large to hold together."""
        builder = self._builder
        if size > 1 and (builder.rules_differ or (builder.world.draws_in_turn and self._task.scores_tallies)):
            targets = sum(_expected_targets(builder.of_episode(WorldId(self.split, seed))) for seed in range(size))
            if targets > MOST_POOLED_TARGETS:
                other_fix = ", or leave out the largest sites with demand.exclude" if builder.world.sizes_differ else ""
                raise InputError(
                    f"This pool would hold about {targets:,.0f} targets; the limit is {MOST_POOLED_TARGETS:,}. "
                    f"Lower worlds={size}{other_fix}."
                )

    def choose(self, seed: int | None, world: int | None, rng: np.random.Generator) -> int:
        """The number of the world to play."""
        if self._watches_for_training:
            self._count_reset(seed is None and world is None)
        if self._builder.single_episode:
            return 0
        if world is not None:
            return world
        if self.pool and (seed is None or self.split == "training"):
            return int(rng.random() * len(self.pool))
        return int(rng.integers(_FIRST_UNSEEDED, 2**63)) if seed is None else seed

    def _count_reset(self, unseeded: bool) -> None:
        """Count a reset, and give one notice if there are so many that the env seems to be used for training.

        It is called only for an env that plays a recording's evaluation rows because no split was chosen.
        """
        self._resets += 1
        self._unseeded_resets += unseeded
        if self._unseeded_resets >= _MOST_UNSEEDED_RESETS or self._resets >= _MOST_RESETS:
            self._watches_for_training = False
            notify(
                [
                    f"{self._builder.scenario.name}: This env seems to be used for training, but it plays the "
                    'evaluation rows, on which leaderboards rank. To train, pass worlds=N or split="training". To '
                    'evaluate without this notice, pass split="evaluation".'
                ]
            )

    def episode(self, world: int) -> Episode:
        if world < len(self.pool):
            return self.pool[world]
        # Only an env's first episode is cached on disk, since building that one includes training the twin.
        cached, self._first = self._first and world < _FIRST_UNSEEDED, False
        builder, world_id = self._builder, WorldId(self.split, world)
        with compiling_alongside(self._task.reset_warm_up):
            episode = EpisodeCache().episode(builder, world_id) if cached else builder.episode(world_id)
            return self._task.prepare_episodes(builder, [episode])[0]
