"""A run: one entrant's records of one episode."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from isac_gym.episodes.episode import Episode
from isac_gym.support.arrays import Array
from isac_gym.support.sources import LoadedFile
from isac_gym.world.load_record import time_text

TARGET = "target_satisfaction"
"""The key that holds the service level in rows and records, where `satisfaction` is what a policy reached."""


class Run(NamedTuple):
    """One entrant's per-window records in one episode, or in `error` the reason that there are none.

    Attributes:
        columns: the records by name, each with an entry per window.
        notices: notices about the entrant.
        episode_notices: notices about the entrant in this episode.
        libraries, files: the digests of the libraries and the files that were really run, as reported by the processes
            that ran them.
        elapsed_s, aided, trainings, steered: as in `Decisions`.
        twin_files, twin_elapsed_s: the files and the time of a user's forecaster or detector in the episode's twin.
        excursions: an `Excursion` for each setting or load that lies outside what its stored agents trained on.
    """

    columns: dict[str, Array]
    error: str | None = None
    notices: Sequence[str] = ()
    libraries: Sequence[str] = ()
    files: Sequence[LoadedFile] = ()
    elapsed_s: float = 0.0
    aided: bool | None = None
    episode_notices: Sequence[str] = ()
    trainings: Sequence[Mapping[str, Any]] | None = None
    twin_files: Sequence[LoadedFile] = ()
    twin_elapsed_s: float = 0.0
    steered: bool = False
    excursions: Sequence[Sequence[Any]] = ()


def window_columns(episode: Episode) -> dict[str, Array]:
    """The per-window records that say what the world held, and what the twin had flagged before each window."""
    numbers = np.arange(1, episode.windows + 1)
    return {
        "window": numbers,
        **_load_columns(episode),
        "drift_begins": np.isin(numbers, episode.drifts),
        "independent_drift": episode.flags[:-1, 0],
        "joint_drift": episode.flags[:-1, 1],
        "device_density_per_m2": episode.played.column("device_density_per_m2"),
        "targets_per_device": episode.played.column("targets_per_device"),
        "reference_consumption": np.full(episode.windows, episode.rules.objective.reference_consumption),
    }


def _load_columns(episode: Episode) -> dict[str, Array]:
    """The records of a load history: each window's start as text, its value in the file, and any site."""
    if episode.load is None:
        return {}
    starts = [time_text(episode.load.start_of(step)) for step in range(episode.windows)]
    site = {} if episode.site is None else {"site": np.full(episode.windows, episode.site, dtype=object)}
    return {**site, "window_start": np.array(starts, dtype=object), "load": episode.load.played}
