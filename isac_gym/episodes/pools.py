"""Builds many episodes at once."""

import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future
from functools import partial
from numbers import Integral
from typing import TypeVar

import numpy as np

from isac_gym.episodes.builder import EpisodeBuilder
from isac_gym.episodes.cache import EpisodeCache
from isac_gym.episodes.episode import Episode
from isac_gym.support.errors import InputError
from isac_gym.support.own_functions import CannotBeSent
from isac_gym.support.parallel import SerialExecutor, submit_as_it_is, usable_cores, worker_processes
from isac_gym.world.base import WorldId

T = TypeVar("T")
W = TypeVar("W")
_WORKER_START_S = 5.0
_MOST_WORLDS_PER_CALL = 4  # so that few results are in transit at once
_CALLS_PER_WORKER = 3  # calls queued per worker, so that it stays busy while this process works on one


def positive_whole(name: str, value: object) -> int:
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < 1:
        raise InputError(f"{name} must be a whole number of at least 1, not {value!r}.")
    return int(value)


def build_pool(builder: EpisodeBuilder, world_ids: Sequence[WorldId]) -> list[Episode]:
    """The episodes of these ids, from the cache or newly built. Workers are used if that repays starting them."""
    cache = EpisodeCache()
    episodes = {world_id: episode for world_id in world_ids if (episode := cache.load(builder, world_id))}
    missing = [world_id for world_id in world_ids if world_id not in episodes]
    episodes |= zip(missing, for_each_world(partial(cache.build, builder), missing), strict=True)
    return [episodes[world_id] for world_id in world_ids]


def for_each_world(
    work: Callable[[W], T], worlds: Sequence[W], most_jobs: int = 0, is_long: bool = False
) -> Iterator[T]:
    """Yield `work(world)` for each world, in order. `work` must be picklable.

    It runs on every core, or on at most `most_jobs`, if that repays starting the workers. This process counts as one of
    them. To decide, it times the first two worlds, unless `is_long` says that the work is long for certain.
    """
    quickest_s, timed = np.inf, 0 if is_long else 2  # the first also trains the twin
    for world in worlds[:timed]:
        started, result = time.perf_counter(), work(world)
        quickest_s = min(quickest_s, time.perf_counter() - started)
        yield result
    rest = worlds[timed:]
    repaid = quickest_s * len(rest) / _WORKER_START_S
    jobs = int(min(usable_cores(), most_jobs or len(rest), repaid)) if rest else 1
    if jobs <= 1:
        yield from map(work, rest)
        return
    size = min(-(-len(rest) // jobs), _MOST_WORLDS_PER_CALL)
    calls = [partial(_for_all, work, rest[start : start + size]) for start in range(0, len(rest), size)]
    with worker_processes(jobs - 1) as executor:
        for results in _shared_with(executor, jobs - 1, calls):
            yield from results


def _shared_with(executor: Executor, workers: int, calls: Sequence[Callable[[], T]]) -> Iterator[T]:
    """The calls' results in order. This process takes the next call whenever the workers have enough to do."""
    waiting = deque(calls)
    begun: deque[tuple[Callable[[], T], Future[T]]] = deque()
    while waiting or begun:
        busy = sum(not future.done() for _, future in begun)
        if begun and (begun[0][1].done() or not waiting):
            call, future = begun.popleft()
            try:
                yield future.result()
            except CannotBeSent:  # a user's generator
                yield call()
        else:
            # Near the end a worker gets no second call, which this process would have to wait for.
            calls_each = _CALLS_PER_WORKER if len(waiting) > _CALLS_PER_WORKER * workers else 1
            call = waiting.popleft()
            has_room = busy < calls_each * workers
            begun.append((call, submit_as_it_is(executor, call) if has_room else SerialExecutor().submit(call)))


def _for_all(work: Callable[[W], T], worlds: Sequence[W]) -> list[T]:
    return [work(world) for world in worlds]
