"""The learning curve: the deterministic policy beside planners and the oracle, on worlds held out from training."""

from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Future
from contextlib import contextmanager
from functools import cached_property, partial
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
from isac_gym.scenarios.schema import Scenario
from isac_gym.support.arrays import Array, Floats
from isac_gym.support.files import write_bytes, write_text
from isac_gym.support.parallel import submit_as_it_is, usable_cores, worker_processes
from isac_gym.tasks import TASKS, find_task
from isac_gym.tasks.base import Task
from isac_gym.tasks.provisioning.v1.observations import at_other_weight
from isac_gym.world.base import WorldId

CURVE_FIGURE = "learning_curve.png"
_HELD_OUT, _HELD_OUT_OF_FAMILY = 2, 6  # episodes of a scenario
_MOST_HELD_OUT = 12  # in all, so that the curve costs no more for thousands of networks than for a few
_STEPS_WORTH_A_WORKER = 500_000  # a shorter training would end before a second process has played the baselines


class HeldOutEvaluation:
    """Measures an actor on a few worlds outside the training pool. The baselines are measured there once.

    Those worlds follow the pool in the training split, so no evaluation seed is touched.

    Attributes:
        observations: the batches of observations that the actor saw in the latest measurement.
    """

    def __init__(self, config: TrainingConfig) -> None:
        task, first = find_task(config.task), config.hyperparameters.worlds
        options: dict[str, Any] = {"quiet": True, "tallied": task.scores_tallies, "satisfaction": config.satisfaction}
        self._episodes = []
        for scenario, count in _held_out_counts(config.scenarios):
            builder = EpisodeBuilder(scenario, config.twin, **options)
            world_ids = [WorldId("training", first + number) for number in range(count)]
            self._episodes.append(task.prepare_episodes(builder, build_pool(builder, world_ids)))
        self._all_episodes = [episode for own in self._episodes for episode in own]
        self._task = task
        self._is_long = config.hyperparameters.steps >= _STEPS_WORTH_A_WORKER
        self._coming_baselines: Future[dict[str, float]] | None = None
        self.observations: list[Array] = []

    @contextmanager
    def playing_baselines(self) -> Iterator[None]:
        """Within this context a second process plays the baselines, if the training is long enough to repay that.

        Training itself uses only one core.
        """
        if not (self._is_long and self._task.name in TASKS and usable_cores() > 1):
            yield
            return
        with worker_processes(1) as executor:
            self._coming_baselines = submit_as_it_is(executor, partial(_baselines, self._task, self._all_episodes))
            yield

    @property
    def is_waiting(self) -> bool:
        """Whether the second process is still playing the baselines."""
        return self._coming_baselines is not None and not self._coming_baselines.done()

    @cached_property
    def baselines(self) -> dict[str, float]:
        """The planners' and the oracle's figures, by their columns."""
        if self._coming_baselines is None:
            return _baselines(self._task, self._all_episodes)
        return self._coming_baselines.result()

    def measure(self, actor: Actor, steps: int) -> dict[str, float]:
        """A point of the curve."""
        return self.with_baselines(self.own_figures(actor, steps))

    def own_figures(self, actor: Actor, steps: int) -> dict[str, float]:
        """A point without the baselines. An agent for a service level plays as it would on a leaderboard."""
        self.observations = []
        scores = [scores for own in self._episodes for scores in self._play(actor, own)]
        point = {"steps": steps, **_means(self._task, self._all_episodes, scores)}
        if actor.level:
            return point | {"multiplier": actor.level.multiplier, TARGET: actor.level.satisfaction}
        return point

    def with_baselines(self, point: dict[str, float]) -> dict[str, float]:
        """The point with the baselines' figures added. A point that already has them is returned as it is."""
        if "oracle_reward" in point:
            return point
        if TARGET in point:
            return point | self.baselines
        regrets = self.baselines["oracle_reward"] - np.array([point["reward"], self.baselines["dt_reward"]])
        return point | self.baselines | {"relative_regret": float(relative(regrets[0], regrets[1], self._task))}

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


def _held_out_counts(scenarios: Sequence[Scenario]) -> list[tuple[Scenario, int]]:
    """The scenarios that the curve plays, each with its number of episodes. Of many, evenly spaced ones are taken."""
    taken = min(len(scenarios), _MOST_HELD_OUT // _HELD_OUT)
    chosen = [scenarios[round(place)] for place in np.linspace(0, len(scenarios) - 1, taken)]
    of_family = min(_HELD_OUT_OF_FAMILY, _MOST_HELD_OUT // taken)
    return [(scenario, of_family if scenario.is_family else _HELD_OUT) for scenario in chosen]


def _baselines(task: Task, episodes: Sequence[Episode]) -> dict[str, float]:
    figures: dict[str, float] = {}
    reference = [REFERENCE] if episodes[0].rules.satisfaction is None else []
    for name in dict.fromkeys([*reference, *task.curve_baselines, "oracle"]):
        scores = [task.score(each, collect_plans(make_policy(name), each, each.windows).plans) for each in episodes]
        figures |= {curve_column(name, measure): mean for measure, mean in _means(task, episodes, scores).items()}
    return figures


def _means(task: Task, episodes: Sequence[Episode], scores: Sequence[Mapping[str, Array]]) -> dict[str, float]:
    """The means over all episodes of the reward, and at a service level also of total cost and satisfaction."""
    by_measure = {"reward": [own["reward"] for own in scores]}
    if episodes[0].rules.satisfaction is not None:
        by_measure["total_cost"] = list(map(task.total_costs, [episode.rules for episode in episodes], scores))
        by_measure["satisfaction"] = [own["satisfaction"] for own in scores]
    return {measure: float(np.mean([own.mean() for own in each])) for measure, each in by_measure.items()}


def save_curve(folder: Path, config: TrainingConfig, curve: Sequence[dict[str, float]]) -> None:
    write_text(folder / CURVE_TABLE, csv_text(curve))
    write_bytes(folder / CURVE_FIGURE, curve_chart(config, curve).png)


def curve_chart(config: TrainingConfig, curve: Sequence[dict[str, float]]) -> Chart:
    curves = [mean_curve(config.algo, [pd.DataFrame(curve)], find_task(config.task))]
    with journal_style():
        return learning_chart("learning-curve", curves, policy_styles(names_in(curves)))
