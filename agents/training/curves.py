"""The learning curve: the deterministic policy beside planners and the oracle, on worlds held out from training."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from isac_gym.agents.stored import Actor
from isac_gym.agents.training.config import TrainingConfig
from isac_gym.agents.wrappers.rollouts import rollout_scores
from isac_gym.entrants.naming import CURVE_TABLE, REFERENCE, make_policy
from isac_gym.entrants.playing import collect_plans
from isac_gym.episodes.builder import EpisodeBuilder
from isac_gym.episodes.episode import Episode
from isac_gym.episodes.pools import build_pool
from isac_gym.evaluation.learning_curves import curve_column, mean_curve
from isac_gym.evaluation.ranking import relative
from isac_gym.evaluation.runs import TARGET
from isac_gym.reports.exports import csv_text
from isac_gym.reports.figures import Chart, journal_style
from isac_gym.reports.learning_charts import learning_chart, names_in
from isac_gym.reports.styles import policy_styles
from isac_gym.support.arrays import Array, Floats
from isac_gym.support.files import write_bytes, write_text
from isac_gym.tasks import find_task
from isac_gym.tasks.provisioning.v1.observations import at_other_weight
from isac_gym.world.base import WorldId

CURVE_FIGURE = "learning_curve.png"
_HELD_OUT = 2  # per scenario; they follow the pool in the training split, so no evaluation seed is touched


class HeldOutEvaluation:
    """Measures an actor, and once the baselines, on training worlds that lie outside the pool.

    Attributes:
        observations: the batches that the last actor measured acted on.
    """

    def __init__(self, config: TrainingConfig) -> None:
        task, first = find_task(config.task), config.hyperparameters.worlds
        world_ids = [WorldId("training", first + number) for number in range(_HELD_OUT)]
        options: dict[str, Any] = {"quiet": True, "tallied": task.scores_tallies, "satisfaction": config.satisfaction}
        builders = [EpisodeBuilder(each, config.twin, **options) for each in config.scenarios]
        self._episodes = [task.prepare_episodes(builder, build_pool(builder, world_ids)) for builder in builders]
        self._task = task
        self._level = config.satisfaction
        self.baselines: dict[str, float] = {}
        self.observations: list[Array] = []
        episodes = [episode for own in self._episodes for episode in own]
        reference = [REFERENCE] if self._level is None else []
        for name in dict.fromkeys([*reference, *task.curve_baselines, "oracle"]):
            scores = [task.score(each, collect_plans(make_policy(name), each, each.windows).plans) for each in episodes]
            self.baselines |= {curve_column(name, measure): mean for measure, mean in self._means(scores).items()}

    def measure(self, actor: Actor, steps: int) -> dict[str, float]:
        """A point of the curve. An agent for a service level plays as it would on a leaderboard."""
        self.observations = []
        means = self._means([scores for own in self._episodes for scores in self._play(actor, own)])
        point = {"steps": steps, **means, **self.baselines}
        if actor.level:
            return point | {"multiplier": actor.level.multiplier, TARGET: actor.level.satisfaction}
        best = self.baselines["oracle_reward"]
        regrets = best - np.array([means["reward"], self.baselines["dt_reward"]])
        return point | {"relative_regret": float(relative(regrets[0], regrets[1], self._task))}

    def _play(self, actor: Actor, episodes: Sequence[Episode]) -> list[dict[str, Floats]]:
        """The scores in each of one scenario's episodes."""
        steering = actor.level.steering(actor.level.satisfaction) if actor.level and actor.level.is_steered else None

        def act(observations: Array) -> Floats:
            if steering:
                own_weights = [episode.rules.objective.shortfall_weight for episode in episodes]
                observations = at_other_weight(observations, own_weights, steering.weight)
            self.observations.append(observations)
            return actor.act(observations)

        record = steering.record if steering else None
        scores = rollout_scores(act, actor.action_mode, episodes, actor.load_observation, actor.env_version, record)
        return [{name: values[place] for name, values in scores.items()} for place in range(len(episodes))]

    def _means(self, scores: Sequence[Mapping[str, Array]]) -> dict[str, float]:
        """The means over all episodes of the reward, and at a service level also of total cost and satisfaction."""
        by_measure = {"reward": [own["reward"] for own in scores]}
        if self._level is not None:
            rules = [episode.rules for own in self._episodes for episode in own]
            by_measure["total_cost"] = list(map(self._task.total_costs, rules, scores))
            by_measure["satisfaction"] = [own["satisfaction"] for own in scores]
        return {measure: float(np.mean([own.mean() for own in each])) for measure, each in by_measure.items()}


def save_curve(folder: Path, config: TrainingConfig, curve: Sequence[dict[str, float]]) -> None:
    write_text(folder / CURVE_TABLE, csv_text(curve))
    write_bytes(folder / CURVE_FIGURE, curve_chart(config, curve).png)


def curve_chart(config: TrainingConfig, curve: Sequence[dict[str, float]]) -> Chart:
    curves = [mean_curve(config.algo, [pd.DataFrame(curve)], find_task(config.task))]
    with journal_style():
        return learning_chart("learning-curve", curves, policy_styles(names_in(curves)))
