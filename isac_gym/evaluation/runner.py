"""Plays one entrant through one episode, and scores its plans."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from isac_gym.entrants.entries import Entrant
from isac_gym.entrants.playing import PlayRequest
from isac_gym.episodes.builder import EpisodeBuilder
from isac_gym.episodes.cache import EpisodeCache
from isac_gym.episodes.episode import Episode
from isac_gym.evaluation.provenance import libraries_digest
from isac_gym.network.delivery import total_cost
from isac_gym.network.plan import NOTHING, PLAN_FIELDS
from isac_gym.network.service import consumption_by_resource
from isac_gym.scenarios.schema import Scenario
from isac_gym.support.arrays import Array, Floats
from isac_gym.support.sources import LoadedFile
from isac_gym.tasks.base import Scorer, Task
from isac_gym.twin.choices import TwinChoices
from isac_gym.world.base import WorldId
from isac_gym.world.load_record import time_text


class PreparedEpisode(NamedTuple):
    """An episode, the per-window columns that are the same whoever plays it, and the libraries that made both."""

    episode: Episode
    scenario: Scenario
    columns: dict[str, Array]
    libraries: str
    scorer: Scorer
    twin: TwinChoices


class Run(NamedTuple):
    """One entrant's per-window records in one episode, or the reason that there are none.

    `libraries` and `files` say what was really run, as told by the processes that ran it. `notices` are about the
    entrant, and `episode_notices` about the entrant in this episode. `trainings` is as in `Decisions`.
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


def prepare(cache: EpisodeCache, builder: EpisodeBuilder, seed: int, task: Task) -> PreparedEpisode:
    builder = builder.of_episode(world_id := WorldId("evaluation", seed))
    (episode,) = task.prepare_episodes(builder, [cache.episode(builder, world_id)])
    _ = episode.observations  # worked out once, for every entrant
    objective, best = episode.rules.objective, task.oracle_plans(episode)
    columns: dict[str, Array] = {
        **window_columns(episode),
        "oracle_reward": task.score(episode, best)["reward"],
        "idle_reward": task.score(episode, np.tile(NOTHING.row, (episode.windows, 1)))["reward"],
        "clipped_oracle_reward": task.score(episode, np.clip(best, *episode.rules.actions.bounds))["reward"],
        **{f"oracle_{name}": values for name, values in zip(PLAN_FIELDS, best.T, strict=True)},
    }
    for weight in task.other_weights:
        other = replace(
            episode, rules=episode.rules._replace(objective=objective._replace(shortfall_weight=float(weight)))
        )
        columns[f"oracle_reward_at_w{weight}"] = task.score(other, task.oracle_plans(other))["reward"]
    return PreparedEpisode(
        episode,
        builder.scenario,
        columns,
        libraries_digest(),
        task.scorer(builder, episode),
        builder.choices.built_in(),
    )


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


def play_each(prepared: PreparedEpisode, entrants: Sequence[Entrant]) -> list[Run]:
    return [play(prepared, entrant) for entrant in entrants]


def play(prepared: PreparedEpisode, entrant: Entrant) -> Run:
    decisions = entrant.play(
        PlayRequest(prepared.episode, prepared.scenario, prepared.episode.windows, None, prepared.twin)
    )
    if decisions.error:
        return Run({}, f"seed {prepared.episode.world_id.seed}, {decisions.error}")
    columns, notices = score(prepared, decisions.plans) | {"decision_s": decisions.seconds}, []
    if entrant.replayed and not decisions.privileged and _are_the_oracles(columns):
        notices.append("It is a bound, and is not ranked: its stored plans are the oracle's.")
    columns["privileged"] = np.full(prepared.episode.windows, decisions.privileged or bool(notices))
    return Run(
        columns,
        notices=decisions.notices,
        libraries=sorted({prepared.libraries, libraries_digest()}),
        files=decisions.files,
        elapsed_s=decisions.elapsed_s,
        aided=decisions.aided,
        episode_notices=notices,
        trainings=decisions.trainings,
    )


def _are_the_oracles(columns: Mapping[str, Array]) -> bool:
    """Whether the oracle's plans buy something, and these are the same in every window."""
    same = (np.allclose(columns[name], columns[f"oracle_{name}"], rtol=1e-6, atol=0) for name in PLAN_FIELDS)
    return all(same) and not np.allclose(columns["oracle_reward"], columns["idle_reward"])


def score(prepared: PreparedEpisode, plans: Floats) -> dict[str, Array]:
    """Per-window records of the plans, exactly as given."""
    rules = prepared.episode.rules
    scores = prepared.scorer(plans)
    return {
        **prepared.columns,
        **dict(zip(PLAN_FIELDS, plans.T, strict=True)),
        **scores,
        **consumption_by_resource(rules.network, plans),
        "total_cost": total_cost(scores["consumption"], scores.get("setup", 0.0), rules.setup_windows),
        "regret": prepared.columns["oracle_reward"] - scores["reward"],
    }
