"""Decides which episode a reset plays."""

import time
from collections.abc import Sequence
from numbers import Integral

import numpy as np

from isac_gym.episodes.arena import Arena
from isac_gym.episodes.cache import EpisodeCache
from isac_gym.episodes.episode import Episode
from isac_gym.support.errors import InputError, suggest
from isac_gym.support.limits import MOST_POOLED_WINDOWS
from isac_gym.support.parallel import local_executor, usable_cores
from isac_gym.world.base import Split, WorldId

_SPLITS = ("evaluation", "training")
_FIRST_UNSEEDED = 2**32  # far above any `--seeds N`
_WORKER_START_S = 5.0


def positive_whole(name: str, value: object) -> int:
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < 1:
        raise InputError(f"{name} must be a whole number of at least 1, not {value!r}.")
    return int(value)


def build_pool(arena: Arena, world_ids: Sequence[WorldId]) -> list[Episode]:
    """Load what is cached and build the rest, on every core once that repays starting the workers."""
    cache = EpisodeCache()
    episodes = {world_id: episode for world_id in world_ids if (episode := cache.load(arena, world_id))}
    missing = [world_id for world_id in world_ids if world_id not in episodes]
    quickest_s = np.inf
    for world_id in missing[:2]:  # the first also trains the twin
        started = time.perf_counter()
        episodes[world_id] = cache.build(arena, world_id)
        quickest_s = min(quickest_s, time.perf_counter() - started)
    if rest := missing[2:]:
        jobs = max(1, min(usable_cores(), int(quickest_s * len(rest) / _WORKER_START_S)))
        with local_executor(jobs) as executor:
            futures = [executor.submit(_build_all, cache, arena, rest[job::jobs]) for job in range(jobs)]
            episodes |= {episode.world_id: episode for future in futures for episode in future.result()}
    return [episodes[world_id] for world_id in world_ids]


def _build_all(cache: EpisodeCache, arena: Arena, world_ids: Sequence[WorldId]) -> list[Episode]:
    return [cache.build(arena, world_id) for world_id in world_ids]


class EpisodeSupply:
    """Without a pool, seed s plays world s of the split, and an unseeded reset a world never seen before.

    With a pool, the seed only chooses among worlds 0 to N − 1 of the split.
    """

    def __init__(self, arena: Arena, worlds: int | None, split: Split | None) -> None:
        if split is not None and split not in _SPLITS:
            raise InputError(f"Unknown split {split!r}. {suggest(str(split), _SPLITS)}")
        self.arena = arena
        self.split: Split = split or ("evaluation" if worlds is None else "training")
        self.pool: list[Episode] = []
        size = 0 if worlds is None else positive_whole("worlds", worlds)
        if arena.world.single_episode:
            size = 1
        elif size * arena.scenario.world.windows > MOST_POOLED_WINDOWS:
            raise InputError(f"A pool may hold {MOST_POOLED_WINDOWS:,} windows in all. Lower worlds={size}.")
        if size:
            self.pool = build_pool(arena, [WorldId(self.split, seed) for seed in range(size)])

    def pick(self, rng: np.random.Generator) -> int:
        return int(rng.random() * len(self.pool))

    def next(self, seed: int | None, rng: np.random.Generator) -> Episode:
        if self.pool:
            return self.pool[self.pick(rng)]
        if seed is None:
            seed = int(rng.integers(_FIRST_UNSEEDED, 2**63))
        return self.arena.episode(WorldId(self.split, seed))
