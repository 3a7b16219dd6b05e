"""The learning curve: the deterministic policy against `dt` and the oracle, on worlds held out from training."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, FormatStrFormatter, NullFormatter

from isac_gym.agents.action_modes import ACTION_MODES
from isac_gym.agents.recipe import Recipe
from isac_gym.agents.stored import Actor
from isac_gym.agents.wrappers import reference_rewards
from isac_gym.episodes.arena import Arena
from isac_gym.episodes.episode import Episode
from isac_gym.episodes.pools import build_pool
from isac_gym.evaluation.ranking import relative
from isac_gym.network.oracle import oracle_rewards
from isac_gym.reports.exports import csv_text
from isac_gym.support.files import write_text
from isac_gym.support.plotting import house_style, save_figure
from isac_gym.tasks.planning.stepping import score_actions
from isac_gym.world.base import WorldId

_HELD_OUT = 2  # per scenario; they follow the pool in the training split, so no evaluation seed is touched


class Yardstick:
    def __init__(self, recipe: Recipe) -> None:
        first = recipe.hyperparameters.worlds
        world_ids = [WorldId("training", first + number) for number in range(_HELD_OUT)]
        arenas = [Arena(scenario, recipe.forecaster, quiet=True) for scenario in recipe.scenarios]
        self._episodes = [episode for arena in arenas for episode in build_pool(arena, world_ids)]
        self._dt = np.mean([reference_rewards(episode)[:-1].mean() for episode in self._episodes])
        self._oracle = np.mean([oracle_rewards(*e.rules[:2], e.played).mean() for e in self._episodes])

    def measure(self, actor: Actor, steps: int) -> dict[str, float]:
        reward = np.mean([_mean_reward(actor, episode) for episode in self._episodes])
        return {
            "steps": steps,
            "reward": float(reward),
            "dt_reward": float(self._dt),
            "oracle_reward": float(self._oracle),
            "relative_regret": float(relative(self._oracle - reward, self._oracle - self._dt)),
        }


def _mean_reward(actor: Actor, episode: Episode) -> float:
    mode, rules = ACTION_MODES[actor.action_mode], episode.rules
    actions = mode.env_actions(rules, episode.derived(mode)[:-1], actor.act(episode.observations[:-1]))
    return float(
        score_actions(rules.constants, episode.played, np.arange(episode.windows), actions.astype(np.float64))[0].mean()
    )


def save_curve(folder: Path, algo: str, curve: Sequence[dict[str, float]]) -> None:
    write_text(folder / "learning_curve.csv", csv_text(curve))
    with house_style():
        figure = Figure(figsize=(6.5, 3.6), layout="constrained")
        axes = figure.subplots()
        axes.plot([p["steps"] for p in curve], [p["relative_regret"] for p in curve], marker=".", label=algo)
        axes.axhline(1, color="C1", linestyle="--", label="dt")
        axes.axhline(0, color="C2", linestyle="--", label="oracle")
        axes.set_yscale("symlog", linthresh=1, linscale=2)
        top = max(1.0, *(point["relative_regret"] for point in curve)) * 1.25
        axes.set_yticks([tick for tick in (0, 0.2, 0.4, 0.6, 0.8, 1, 2, 5, 10, 20, 50, 100) if tick <= top])
        axes.yaxis.set_major_formatter(FormatStrFormatter("%g"))
        axes.yaxis.set_minor_formatter(NullFormatter())
        axes.xaxis.set_major_formatter(EngFormatter())
        axes.set(xlabel="training steps", ylabel="regret ÷ dt's regret", ylim=(-0.05, top))
        figure.legend(loc="outside upper center", ncols=3)
        save_figure(figure, folder / "learning_curve.png")
