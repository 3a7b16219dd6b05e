"""What a leaderboard records: a policy's plans in an episode, their scores, and the oracle's."""

import os
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from isac_gym.entrants.entries import Entrant
from isac_gym.entrants.playing import PlayRequest
from isac_gym.episodes.builder import EpisodeBuilder
from isac_gym.episodes.conditions import excursions
from isac_gym.episodes.episode import Episode
from isac_gym.evaluation.runs import TARGET, Run, window_columns
from isac_gym.network.plan import NOTHING, PLAN_FIELDS
from isac_gym.network.service import consumption_by_resource
from isac_gym.scenarios.schema import Scenario
from isac_gym.support.arrays import Array, Floats
from isac_gym.support.errors import InputError
from isac_gym.support.own_functions import function_digest
from isac_gym.tasks import TASKS
from isac_gym.tasks.base import Scorer, Task
from isac_gym.tasks.extra_costs import ExtraCostError
from isac_gym.tasks.level_oracle import oracle_at_level
from isac_gym.twin.choices import TwinChoices


class PreparedEpisode(NamedTuple):
    """An episode, with everything that is computed once and shared by all its entrants.

    Attributes:
        oracle_columns: the oracle's plans and rewards in each window.
        oracle_key: a fingerprint and the service level. With the task and the seed, they determine `oracle_columns`.
        twin: the forecaster and detector for a policy's own warm-up episodes.
    """

    episode: Episode
    scenario: Scenario
    window_columns: dict[str, Array]
    oracle_columns: dict[str, Array]
    oracle_key: tuple[str, float | None]
    scorer: Scorer
    twin: TwinChoices


@cache
def _cost_digest_as_imported(task: type[Task]) -> str:
    return function_digest(task)


class PolicyRecorder:
    """The `Recorder` of leaderboards and sweeps, whose entrants are policies."""

    def __init__(self, task: Task) -> None:
        self.task = task
        self._process = os.getpid()
        self._cost_digest = function_digest(type(task)) if task.has_extra_cost else None

    @property
    def name(self) -> str | None:
        return self.task.name if self.task.name in TASKS else None  # no digest covers the code of a user's task

    @property
    def reads_tallies(self) -> bool:
        return self.task.reads_tallies

    @property
    def warm_up(self) -> str | None:
        return self.task.warm_up

    def prepare(self, builder: EpisodeBuilder, episode: Episode, earlier: PreparedEpisode | None) -> PreparedEpisode:
        self._check_cost_is_the_same()
        task, oracle_key = self.task, (builder.fingerprints.oracle, builder.satisfaction)
        # The built-in oracles ignore the twin, so their plans can be reused under another twin. A user's oracle is
        # handed briefings, and might depend on it.
        if earlier and earlier.oracle_key == oracle_key and task.name in TASKS:
            episode = replace(earlier.episode, trace=episode.trace, load=episode.load)
            oracle_columns = earlier.oracle_columns
        else:
            (episode,) = task.prepare_episodes(builder, [episode])
            oracle_columns = _oracle_columns(task, episode)
        if earlier:
            episode.share_look_ahead_of(earlier.episode)
        _ = episode.observations  # worked out once, for every entrant
        return PreparedEpisode(
            episode,
            builder.scenario,
            window_columns(episode),
            oracle_columns,
            oracle_key,
            task.scorer(builder, episode),
            builder.choices.built_in(),
        )

    def _check_cost_is_the_same(self) -> None:
        """Raise if this is a worker whose copy of the task's extra cost differs from the main process's.

        A worker imports the task anew, and so misses any value that the main process assigned after its own import.
        """
        is_worker = os.getpid() != self._process
        if self._cost_digest and is_worker and _cost_digest_as_imported(type(self.task)) != self._cost_digest:
            raise InputError(
                f"Workers import the task {self.task.name!r} from its file, where its code or values differ from this "
                "process's. Register a subclass for each value, or use one job."
            )

    def play(self, prepared: PreparedEpisode, entrant: Entrant) -> Run:
        episode = prepared.episode
        decisions = entrant.play(PlayRequest(episode, prepared.scenario, episode.windows, None, prepared.twin))
        if decisions.error:
            return Run({}, f"seed {episode.world_id.seed}, {decisions.error}")
        try:
            columns = _score(self.task, prepared, decisions.plans) | {"decision_s": decisions.seconds}
        except ExtraCostError as error:
            return Run({}, f"seed {episode.world_id.seed}, {error}")
        notices = []
        if entrant.replayed and not decisions.privileged and _are_the_oracles(columns):
            notices.append("It is a bound, and is not ranked: its stored plans are the oracle's.")
        columns["privileged"] = np.full(episode.windows, decisions.privileged or bool(notices))
        return Run(
            columns,
            notices=decisions.notices,
            files=decisions.files,
            elapsed_s=decisions.elapsed_s,
            aided=decisions.aided,
            episode_notices=notices,
            trainings=decisions.trainings,
            steered=decisions.steered,
            excursions=excursions(decisions.trainings or (), episode, self.task.has_holding),
        )


def _oracle_columns(task: Task, episode: Episode) -> dict[str, Array]:
    level = episode.rules.satisfaction
    best = task.oracle_plans(episode) if level is None else oracle_at_level(task, episode).plans
    scores = task.checked_score(episode, best)
    columns: dict[str, Array] = {
        "oracle_reward": scores["reward"],
        "idle_reward": _reward_for_notices(task, episode, np.tile(NOTHING.row, (episode.windows, 1))),
        "clipped_oracle_reward": task.score(episode, np.clip(best, *episode.rules.actions.bounds))["reward"],
        **{f"oracle_{name}": values for name, values in zip(PLAN_FIELDS, best.T, strict=True)},
    }
    if level is not None:
        return columns | {
            TARGET: np.full(episode.windows, level),
            "oracle_total_cost": task.total_costs(episode.rules, scores),
            "oracle_gap": np.full(episode.windows, oracle_at_level(task, episode).gap),
        }
    for weight in task.other_weights:
        other = episode.at_weight(weight)
        columns[f"oracle_reward_at_w{weight}"] = task.score(other, task.oracle_plans(other))["reward"]
    return columns


def _reward_for_notices(task: Task, episode: Episode, plans: Floats) -> Array:
    """The reward of plans that no entrant chose. It is NaN if an extra cost is undefined there, as log 0 is."""
    try:
        with np.errstate(all="ignore"):
            return task.score(episode, plans)["reward"]
    except ExtraCostError:
        return np.full(episode.windows, np.nan)


def _are_the_oracles(columns: Mapping[str, Array]) -> bool:
    """Whether an entrant's plans equal the oracle's in every window. An oracle that buys nothing does not count."""
    same = (np.allclose(columns[name], columns[f"oracle_{name}"], rtol=1e-6, atol=0) for name in PLAN_FIELDS)
    return all(same) and not np.allclose(columns["oracle_reward"], columns["idle_reward"])


def _score(task: Task, prepared: PreparedEpisode, plans: Floats) -> dict[str, Array]:
    """Per-window records of the plans, exactly as given."""
    rules = prepared.episode.rules
    scores = prepared.scorer(plans)
    cost, oracle = task.total_costs(rules, scores), prepared.oracle_columns
    if rules.satisfaction is None:
        regret = oracle["oracle_reward"] - scores["reward"]
        for weight in task.other_weights if task.has_own_reward else ():  # other columns cannot give this reward
            scores[f"reward_at_w{weight}"] = task.score(prepared.episode.at_weight(weight), plans)["reward"]
    else:  # the shortfall is then a constraint, and no part of the objective
        regret = (cost - oracle["oracle_total_cost"]) / rules.objective.reference_consumption
    return {
        **prepared.window_columns,
        **prepared.oracle_columns,
        **dict(zip(PLAN_FIELDS, plans.T, strict=True)),
        **scores,
        **consumption_by_resource(rules.network, plans),
        "total_cost": cost,
        "regret": regret,
    }
