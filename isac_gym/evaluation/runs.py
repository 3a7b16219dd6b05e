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
    """One entrant's per-window records in one episode, or the reason that there are none.

    `libraries` and `files` say what was really run, as told by the processes that ran it. `notices` are about the
    entrant, and `episode_notices` about the entrant in this episode. `trainings` and `steered` are as in
    `Decisions`.
    `twin_files` and `twin_elapsed_s` are those of a user's forecaster or detector in the episode's twin.
    `excursions` lists the settings and loads that lie outside what its stored agents trained on, each an `Excursion`.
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
    """For a load history: the site if it has sites, when each window starts as text, and the file's value in it."""
    if episode.load is None:
        return {}
    starts = [time_text(episode.load.start_of(step)) for step in range(episode.windows)]
    site = {} if episode.site is None else {"site": np.full(episode.windows, episode.site, dtype=object)}
    return {**site, "window_start": np.array(starts, dtype=object), "load": episode.load.played}
