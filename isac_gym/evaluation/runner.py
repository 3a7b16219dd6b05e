"""Plays one policy through one episode."""

import copy
import dataclasses
import sys
import time
from contextlib import nullcontext, redirect_stdout
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from isac_gym.entrants import dependencies
from isac_gym.entrants.naming import Policy, Source, make_policy
from isac_gym.episodes.arena import Arena
from isac_gym.episodes.cache import EpisodeCache
from isac_gym.episodes.episode import Episode
from isac_gym.network.oracle import oracle_rewards
from isac_gym.network.plan import PLAN_FIELDS, Plan
from isac_gym.network.service import SCORE_COLUMNS, consumption_by_resource, score_plans
from isac_gym.support.arrays import Array, Floats
from isac_gym.support.errors import InputError, describe
from isac_gym.support.seeding import seeded_globals
from isac_gym.world.base import WorldId

OTHER_WEIGHTS = (1, 2, 5, 10, 20, 50)
"""Shortfall weights at which every run is also scored."""

_opened_by_modules: dict[str, dict[str, bool]] = {}


class Match(NamedTuple):
    """An episode, with the per-window columns that are the same whoever plays it."""

    episode: Episode
    columns: dict[str, Array]


class Run(NamedTuple):
    """Per-window records, or the reason that there are none. `data` has a digest of each file that the policy read."""

    columns: dict[str, Array]
    error: str | None = None
    data: dict[str, str] | None = None


def prepare(cache: EpisodeCache, arena: Arena, seed: int) -> Match:
    episode = cache.episode(arena, WorldId("evaluation", seed))
    network, objective, played = episode.rules.network, episode.rules.objective, episode.played
    numbers = np.arange(1, episode.windows + 1)
    columns: dict[str, Array] = {
        "window": numbers,
        "drift_begins": np.isin(numbers, episode.drifts),
        "independent_drift": episode.flags[:-1, 0],
        "joint_drift": episode.flags[:-1, 1],
        "device_density_per_m2": played.column("device_density_per_m2"),
        "targets_per_device": played.column("targets_per_device"),
        "reference_consumption": np.full(episode.windows, objective.reference_consumption),
        "oracle_reward": oracle_rewards(network, objective, played),
    }
    for weight in OTHER_WEIGHTS:
        other = objective._replace(shortfall_weight=float(weight))
        columns[f"oracle_reward_at_w{weight}"] = oracle_rewards(network, other, played)
    return Match(episode, columns)


def is_privileged(policy: Policy) -> bool:
    return bool(getattr(policy, "privileged", False))


def collect_plans(policy: Policy, episode: Episode, steps: int | None = None) -> tuple[Floats, Floats]:
    """The plan for each window, or for the first `steps`, and the seconds that it took to decide."""
    steps = episode.windows if steps is None else steps
    # Briefings copy their arrays. With its own rules too, the policy holds nothing that anyone else reads.
    private = dataclasses.replace(episode, rules=copy.deepcopy(episode.rules))
    privileged = is_privileged(policy)
    if hasattr(policy, "reset"):
        policy.reset(episode.world_id.seed)
    plans, seconds = np.empty((steps, len(PLAN_FIELDS))), np.empty(steps)
    for step in range(steps):
        known = (private.briefing(step), private.preview(step)) if privileged else (private.briefing(step),)
        try:
            started = time.perf_counter()
            plan = policy.plan(*known)
            seconds[step] = time.perf_counter() - started
            plans[step] = checked_plan(plan).row
        except (Exception, SystemExit) as error:
            raise InputError(f"window {step + 1}: {describe(error)}") from error
    return plans, seconds


def checked_plan(plan: object) -> Plan:
    if not isinstance(plan, Plan):
        raise InputError(f"plan() must return a Plan, not {type(plan).__name__}.")
    return Plan(*(getattr(plan, name) for name in PLAN_FIELDS))  # it may have been altered since it was made


def decide(spec: Any, episode: Episode, step: int) -> tuple[Plan, Policy]:
    """A policy's plan at one step, once it has played the steps before. Step `episode.windows` follows the end."""
    try:
        with seeded_globals(episode.world_id.seed):
            policy = make_policy(spec)
            if step == episode.windows and is_privileged(policy):
                raise InputError("it is privileged, and the coming window has not happened yet. Choose another.")
            return Plan.from_row(collect_plans(policy, episode, step + 1)[0][-1].tolist()), policy
    except (Exception, SystemExit) as error:
        raise InputError(f"The policy gave no plan: {describe(error)}") from error


def play(match: Match, spec: Any) -> Run:
    """Score a policy's plans exactly as given. Whatever it raises becomes the run's error."""
    episode, watched = match.episode, isinstance(spec, Source) and spec.is_users_code
    opened = _opened_by(spec) if watched else {}
    watch = dependencies.watching_files(opened) if watched else nullcontext()
    try:
        with redirect_stdout(sys.stderr), seeded_globals(episode.world_id.seed), watch:
            policy = make_policy(spec)
            plans, seconds = collect_plans(policy, episode)
    except (Exception, SystemExit) as error:
        return Run({}, f"seed {episode.world_id.seed}, {describe(error)}")
    scores = score_plans(episode.rules.network, episode.rules.objective, plans, episode.played)
    return Run(
        {
            **match.columns,
            **dict(zip(PLAN_FIELDS, plans.T, strict=True)),
            **dict(zip(SCORE_COLUMNS, scores.T, strict=True)),
            **consumption_by_resource(episode.rules.network, plans),
            "regret": match.columns["oracle_reward"] - scores[:, 0],
            "decision_s": seconds,
            "privileged": np.full(episode.windows, is_privileged(policy)),
        },
        data=dependencies.data_digests(opened),
    )


def _opened_by(source: Source) -> dict[str, bool]:
    """A file runs afresh each time. A module reads some files only when first imported, so those are remembered."""
    if source.kind == "module":
        return _opened_by_modules.setdefault(source.place, {})
    return dict.fromkeys(dependencies.named_files(dependencies.local_modules(Path(source.place))), False)
