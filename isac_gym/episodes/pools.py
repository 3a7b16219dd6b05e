"""Builds many episodes at once."""

import time
from collections.abc import Sequence
from numbers import Integral

import numpy as np

from isac_gym.episodes.builder import EpisodeBuilder
from isac_gym.episodes.cache import EpisodeCache
from isac_gym.episodes.episode import Episode
from isac_gym.support.errors import InputError
from isac_gym.support.parallel import local_executor, usable_cores
from isac_gym.world.base import WorldId

_WORKER_START_S = 5.0


def positive_whole(name: str, value: object) -> int:
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < 1:
        raise InputError(f"{name} must be a whole number of at least 1, not {value!r}.")
    return int(value)


def build_pool(builder: EpisodeBuilder, world_ids: Sequence[WorldId]) -> list[Episode]:
    """Load what is cached and build the rest, on every core once that repays starting the workers."""
    cache = EpisodeCache()
    episodes = {world_id: episode for world_id in world_ids if (episode := cache.load(builder, world_id))}
    missing = [world_id for world_id in world_ids if world_id not in episodes]
    quickest_s = np.inf
    for world_id in missing[:2]:  # the first also trains the twin
        started = time.perf_counter()
        episodes[world_id] = cache.build(builder, world_id)
        quickest_s = min(quickest_s, time.perf_counter() - started)
    if rest := missing[2:]:
        jobs = max(1, min(usable_cores(), int(quickest_s * len(rest) / _WORKER_START_S)))
        with local_executor(jobs) as executor:
            futures = [executor.submit(_build_all, cache, builder, rest[job::jobs]) for job in range(jobs)]
            episodes |= {episode.world_id: episode for future in futures for episode in future.result()}
    return [episodes[world_id] for world_id in world_ids]


def _build_all(cache: EpisodeCache, builder: EpisodeBuilder, world_ids: Sequence[WorldId]) -> list[Episode]:
    return [cache.build(builder, world_id) for world_id in world_ids]
