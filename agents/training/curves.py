"""The learning curve: the deterministic policy beside planners and the oracle, on worlds held out from training."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, FormatStrFormatter, NullFormatter

from isac_gym.agents.stored import Actor
from isac_gym.agents.training.config import TrainingConfig
from isac_gym.agents.wrappers.rollouts import rollout_rewards
from isac_gym.entrants.naming import REFERENCE, make_policy
from isac_gym.entrants.playing import collect_plans
from isac_gym.episodes.builder import EpisodeBuilder
from isac_gym.episodes.pools import build_pool
from isac_gym.evaluation.ranking import relative
from isac_gym.reports.exports import csv_text
from isac_gym.support.arrays import Array, Floats
from isac_gym.support.files import write_text
from isac_gym.support.plotting import plot_style, save_figure
from isac_gym.tasks import find_task
from isac_gym.world.base import WorldId

CURVE_TABLE, CURVE_FIGURE = "learning_curve.csv", "learning_curve.png"
_HELD_OUT = 2  # per scenario; they follow the pool in the training split, so no evaluation seed is touched
_TICKS = [digit * 10.0**power for power in range(-3, 3) for digit in (1, 2, 5)]


def _key(policy: str) -> str:
    return f"{policy.replace('-', '_')}_reward"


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
            self.baselines[_key(name)] = float(np.mean([task.score(*each)["reward"].mean() for each in played]))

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
    regrets, last = [point["oracle_reward"] - point["reward"] for point in curve], curve[-1]
    baselines = {
        name: last["oracle_reward"] - last[_key(name)] for name in (*find_task(config.task).curve_baselines, "oracle")
    }
    even_up_to = max(*baselines.values(), _TICKS[0])
    with plot_style():
        figure = Figure(figsize=(6.5, 3.6), layout="constrained")
        axes = figure.subplots()
        axes.plot([point["steps"] for point in curve], regrets, marker=".", label=config.algo)
        for place, (name, regret) in enumerate(baselines.items(), 1):
            axes.axhline(regret, color=f"C{place}", linestyle="--", label=name)
        axes.set_yscale("symlog", linthresh=even_up_to, linscale=2)
        top = 1.25 * max(even_up_to, *regrets)
        axes.set_yticks([0, *(tick for tick in _TICKS if even_up_to / 10 <= tick <= top)])
        axes.yaxis.set_major_formatter(FormatStrFormatter("%g"))
        axes.yaxis.set_minor_formatter(NullFormatter())
        axes.xaxis.set_major_formatter(EngFormatter())
        axes.set(xlabel="training steps", ylabel="regret on held-out training worlds", ylim=(-0.05 * even_up_to, top))
        figure.legend(loc="outside upper center", ncols=4)
        save_figure(figure, folder / CURVE_FIGURE)
