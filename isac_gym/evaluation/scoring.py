"""What a leaderboard records: a policy's plans in an episode, their scores, and the oracle's."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from isac_gym.entrants.entries import Entrant
from isac_gym.entrants.playing import PlayRequest
from isac_gym.episodes.builder import EpisodeBuilder
from isac_gym.episodes.episode import Episode
from isac_gym.evaluation.runs import Run, window_columns
from isac_gym.network.delivery import total_cost
from isac_gym.network.plan import NOTHING, PLAN_FIELDS
from isac_gym.network.service import consumption_by_resource
from isac_gym.scenarios.schema import Scenario
from isac_gym.support.arrays import Array, Floats
from isac_gym.tasks import TASKS
from isac_gym.tasks.base import Scorer, Task
from isac_gym.twin.choices import TwinChoices


class PreparedEpisode(NamedTuple):
    """An episode, and what is the same whoever plays it.

    Attributes:
        oracle_columns: the oracle's plans and rewards in each window.
        oracle_key: the fingerprint of all that those depend on, beside the task and the seed.
        twin: the forecaster and detector for a policy's own warm-up episodes.
    """

    episode: Episode
    scenario: Scenario
    window_columns: dict[str, Array]
    oracle_columns: dict[str, Array]
    oracle_key: str
    scorer: Scorer
    twin: TwinChoices


@dataclass(frozen=True)
class PolicyRecorder:
    """The `Recorder` of leaderboards and sweeps, whose entrants are policies."""

    task: Task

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
        task, oracle_key = self.task, builder.fingerprints.oracle
        # Our oracles ignore the twin. A user's is handed briefings, and might not.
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

    def play(self, prepared: PreparedEpisode, entrant: Entrant) -> Run:
        episode = prepared.episode
        decisions = entrant.play(PlayRequest(episode, prepared.scenario, episode.windows, None, prepared.twin))
        if decisions.error:
            return Run({}, f"seed {episode.world_id.seed}, {decisions.error}")
        columns = _score(prepared, decisions.plans) | {"decision_s": decisions.seconds}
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
        )


def _oracle_columns(task: Task, episode: Episode) -> dict[str, Array]:
    best = task.oracle_plans(episode)
    columns: dict[str, Array] = {
        "oracle_reward": task.score(episode, best)["reward"],
        "idle_reward": task.score(episode, np.tile(NOTHING.row, (episode.windows, 1)))["reward"],
        "clipped_oracle_reward": task.score(episode, np.clip(best, *episode.rules.actions.bounds))["reward"],
        **{f"oracle_{name}": values for name, values in zip(PLAN_FIELDS, best.T, strict=True)},
    }
    for weight in task.other_weights:
        objective = episode.rules.objective._replace(shortfall_weight=float(weight))
        other = replace(episode, rules=episode.rules._replace(objective=objective))
        columns[f"oracle_reward_at_w{weight}"] = task.score(other, task.oracle_plans(other))["reward"]
    return columns


def _are_the_oracles(columns: Mapping[str, Array]) -> bool:
    """Whether the oracle's plans buy something, and these are the same in every window."""
    same = (np.allclose(columns[name], columns[f"oracle_{name}"], rtol=1e-6, atol=0) for name in PLAN_FIELDS)
    return all(same) and not np.allclose(columns["oracle_reward"], columns["idle_reward"])


def _score(prepared: PreparedEpisode, plans: Floats) -> dict[str, Array]:
    """Per-window records of the plans, exactly as given."""
    rules = prepared.episode.rules
    scores = prepared.scorer(plans)
    return {
        **prepared.window_columns,
        **prepared.oracle_columns,
        **dict(zip(PLAN_FIELDS, plans.T, strict=True)),
        **scores,
        **consumption_by_resource(rules.network, plans),
        "total_cost": total_cost(scores["consumption"], scores.get("setup", 0.0), rules.setup_windows),
        "regret": prepared.oracle_columns["oracle_reward"] - scores["reward"],
    }
