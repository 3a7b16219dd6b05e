"""Builds many episodes at once."""

import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from numbers import Integral
from typing import TypeVar

import numpy as np

from isac_gym.episodes.builder import EpisodeBuilder
from isac_gym.episodes.cache import EpisodeCache
from isac_gym.episodes.episode import Episode
from isac_gym.support.errors import InputError
from isac_gym.support.own_functions import CannotBeSent
from isac_gym.support.parallel import usable_cores, worker_processes
from isac_gym.world.base import WorldId

T = TypeVar("T")
_WORKER_START_S = 5.0
_MOST_WORLDS_PER_CALL = 8  # so that few results are in transit at once


def positive_whole(name: str, value: object) -> int:
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < 1:
        raise InputError(f"{name} must be a whole number of at least 1, not {value!r}.")
    return int(value)


def build_pool(builder: EpisodeBuilder, world_ids: Sequence[WorldId]) -> list[Episode]:
    """Load what is cached and build the rest, on every core once that repays starting the workers."""
    cache = EpisodeCache()
    episodes = {world_id: episode for world_id in world_ids if (episode := cache.load(builder, world_id))}
    missing = [world_id for world_id in world_ids if world_id not in episodes]
    episodes |= zip(missing, for_each_world(partial(cache.build, builder), missing), strict=True)
    return [episodes[world_id] for world_id in world_ids]


def for_each_world(work: Callable[[WorldId], T], world_ids: Sequence[WorldId], most_jobs: int = 0) -> Iterator[T]:
    """The results of some picklable work, in order.

    It runs on every core, or on `most_jobs`, once that repays starting the workers. This process is one of them.
    """
    quickest_s = np.inf
    for world_id in world_ids[:2]:  # the first also trains the twin
        started, result = time.perf_counter(), work(world_id)
        quickest_s = min(quickest_s, time.perf_counter() - started)
        yield result
    rest = world_ids[2:]
    jobs = min(usable_cores(), most_jobs or len(rest), int(quickest_s * len(rest) / _WORKER_START_S)) if rest else 1
    if jobs <= 1:
        yield from map(work, rest)
        return
    size = min(-(-len(rest) // jobs), _MOST_WORLDS_PER_CALL)
    calls = [partial(_for_all, work, rest[start : start + size]) for start in range(0, len(rest), size)]
    with worker_processes(jobs - 1) as executor:
        sent = {place: executor.submit(call) for place, call in enumerate(calls) if place % jobs}
        for place, call in enumerate(calls):
            try:
                results = sent.pop(place).result() if place in sent else call()
            except CannotBeSent:  # a user's generator
                results = call()
            yield from results


def _for_all(work: Callable[[WorldId], T], world_ids: Sequence[WorldId]) -> list[T]:
    return [work(world_id) for world_id in world_ids]
