"""The learning curve: the deterministic policy beside planners and the oracle, on worlds held out from training."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from isac_gym.agents.stored import Actor
from isac_gym.agents.training.config import TrainingConfig
from isac_gym.agents.wrappers.rollouts import rollout_rewards
from isac_gym.entrants.naming import CURVE_TABLE, REFERENCE, make_policy
from isac_gym.entrants.playing import collect_plans
from isac_gym.episodes.builder import EpisodeBuilder
from isac_gym.episodes.pools import build_pool
from isac_gym.evaluation.learning_curves import mean_curve, reward_column
from isac_gym.evaluation.ranking import relative
from isac_gym.reports.exports import csv_text
from isac_gym.reports.figures import Chart, journal_style
from isac_gym.reports.learning_charts import learning_chart, names_in
from isac_gym.reports.styles import policy_styles
from isac_gym.support.arrays import Array, Floats
from isac_gym.support.files import write_bytes, write_text
from isac_gym.tasks import find_task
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
        builders = [EpisodeBuilder(scenario, config.twin, quiet=True) for scenario in config.scenarios]
        self._episodes = [task.prepare_episodes(builder, build_pool(builder, world_ids)) for builder in builders]
        self._task, self.baselines = task, {}
        self.observations: list[Array] = []
        for name in dict.fromkeys([REFERENCE, *task.curve_baselines, "oracle"]):
            played = [(e, collect_plans(make_policy(name), e, e.windows).plans) for own in self._episodes for e in own]
            self.baselines[reward_column(name)] = float(
                np.mean([task.score(*each)["reward"].mean() for each in played])
            )

    def measure(self, actor: Actor, steps: int) -> dict[str, float]:
        def act(observations: Array) -> Floats:
            self.observations.append(observations)
            return actor.act(observations)

        self.observations = []
        reward = np.mean(
            [
                rollout_rewards(act, actor.action_mode, own, actor.load_observation, actor.env_version).mean()
                for own in self._episodes
            ]
        )
        best = self.baselines["oracle_reward"]
        ratio = float(relative(best - reward, best - np.float64(self.baselines["dt_reward"]), self._task))  # type: ignore[arg-type]
        return {"steps": steps, "reward": float(reward), **self.baselines, "relative_regret": ratio}


def save_curve(folder: Path, config: TrainingConfig, curve: Sequence[dict[str, float]]) -> None:
    write_text(folder / CURVE_TABLE, csv_text(curve))
    write_bytes(folder / CURVE_FIGURE, curve_chart(config, curve).png)


def curve_chart(config: TrainingConfig, curve: Sequence[dict[str, float]]) -> Chart:
    curves = [mean_curve(config.algo, [pd.DataFrame(curve)], find_task(config.task))]
    with journal_style():
        return learning_chart("learning-curve", curves, policy_styles(names_in(curves)))
