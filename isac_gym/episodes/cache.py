"""Episodes on disk. An entry is written whole or not at all, so any number of processes can share the folder."""

import os
import time
import warnings
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from platformdirs import user_cache_path

from isac_gym.episodes.builder import EpisodeBuilder
from isac_gym.episodes.episode import Episode
from isac_gym.network.census import Censuses
from isac_gym.support.errors import InputError
from isac_gym.support.files import PARTIAL_SUFFIX, atomic_path, code_digest, digest
from isac_gym.twin.twin import Trace
from isac_gym.world.base import Realisation, WorldId

_DEFAULT_MEGABYTES = 1024
_ABANDONED_AFTER_S = 3600


@cache
def _library_versions() -> list[str]:
    return [version(name) for name in ("numpy", "scipy", "numba", "torch")]


def numerics_digest() -> str:
    """A digest of our code, and of the versions of the libraries whose arithmetic goes into an episode."""
    return digest(code_digest(), _library_versions())


class EpisodeCache:
    """Built episodes on disk. It lives in `ISAC_GYM_CACHE` ("off" for none) and holds at most `ISAC_GYM_CACHE_MB`.

    An entry holds a world and the twin's record of it, so it serves any prices and weights.
    Episodes with a user's own forecaster, detector or generator are never cached, since those may have changed.
    """

    def __init__(self) -> None:
        place = os.environ.get("ISAC_GYM_CACHE") or user_cache_path("isac-gym")
        self.folder = None if place == "off" else Path(place).expanduser().absolute() / "episodes"
        megabytes = os.environ.get("ISAC_GYM_CACHE_MB") or str(_DEFAULT_MEGABYTES)
        if not megabytes.strip().isdecimal():
            raise InputError(f"ISAC_GYM_CACHE_MB is {megabytes!r}. Set it to a whole number of megabytes.")
        self.most_bytes = int(megabytes) * 2**20

    def episode(self, builder: EpisodeBuilder, world_id: WorldId, tallied: bool = False) -> Episode:
        """The cached episode, or a new one. `tallied` is as in `EpisodeBuilder.episode`."""
        return self.load(builder, world_id) or self.build(builder, world_id, tallied)

    def load(self, builder: EpisodeBuilder, world_id: WorldId) -> Episode | None:
        path = self._path(builder, world_id)
        if path is None:
            return None
        try:
            with path.open("rb") as stream, np.load(stream, allow_pickle=False) as stored:
                if stored["key"] != path.stem:
                    return None
                censuses = Censuses(stored["table"], stored["offsets"], stored["distances_m"])
                trace = Trace(*(stored[name] for name in Trace._fields))
                history, drifts = int(stored["history"]), tuple(stored["drifts"].tolist())
                earlier = stored["earlier"]
        except Exception:  # absent or damaged in any way; the archive's checksums catch altered bytes
            return None
        with suppress(OSError):
            os.utime(path)
        return builder.assemble(world_id, Realisation(censuses, history, drifts, earlier), trace)

    def build(self, builder: EpisodeBuilder, world_id: WorldId, tallied: bool = False) -> Episode:
        episode = builder.episode(world_id, tallied)
        self.save(builder, episode)
        return episode

    def save(self, builder: EpisodeBuilder, episode: Episode) -> None:
        path = self._path(builder, episode.world_id)
        if path is None:
            return
        arrays: dict[str, Any] = dict(zip(("table", "offsets", "distances_m"), episode.censuses.arrays, strict=True))
        arrays |= episode.trace._asdict()
        try:
            with atomic_path(path) as scratch, scratch.open("wb") as stream:
                np.savez(
                    stream,
                    allow_pickle=False,
                    key=path.stem,
                    history=episode.history,
                    drifts=episode.drifts,
                    earlier=episode.earlier,
                    **arrays,
                )
            self._trim(path.parent)
        except OSError as error:
            message = f"Cannot cache episodes in {path.parent}: {error.strerror}. ISAC_GYM_CACHE moves the cache."
            warnings.warn(message, stacklevel=1)

    def _path(self, builder: EpisodeBuilder, world_id: WorldId) -> Path | None:
        if self.folder is None or not builder.choices.are_built_in or builder.scenario.has_own_generator:
            return None
        builder = builder.of_draw(world_id)
        site = builder.world.site_of(world_id)
        key = digest(builder.fingerprints.trace, builder.choices.names, world_id, site, numerics_digest())
        return self.folder / f"isac-{key}.npz"

    def _trim(self, folder: Path) -> None:
        """Delete the least recently used entries beyond the size limit, and the partial files of killed writers.

        Any other file in the folder is not ours, and is left alone.
        """
        entries = []
        for path in folder.iterdir():
            with suppress(OSError):  # another process may be trimming too
                status = path.stat()
                if path.match("isac-*.npz"):
                    entries.append((status.st_mtime, status.st_size, path))
                elif path.match(f".*{PARTIAL_SUFFIX}") and time.time() - status.st_mtime > _ABANDONED_AFTER_S:
                    path.unlink()
        total = 0
        for _, size, path in sorted(entries, reverse=True):
            total += size
            if total > self.most_bytes:
                path.unlink(missing_ok=True)
