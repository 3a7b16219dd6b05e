"""Tunes `dt-margin` and `lazy` on training seeds of Provisioning's default scenarios. Prints their defaults."""

import dataclasses

import optuna

from isac_gym.baselines.provisioning.margins import LazyPlanner, MarginPlanner
from isac_gym.entrants.playing import collect_plans
from isac_gym.episodes.builder import EpisodeBuilder
from isac_gym.episodes.pools import build_pool
from isac_gym.tasks import find_task
from isac_gym.world.base import WorldId

TASK, TRIALS = find_task("provisioning"), 120
RANGES = {"on_device": (0, 1.3), "slot_margin": (0, 3), "crowd_margin": (0, 3), "ap_margin": (0, 3), "slack": (0, 1)}


def main() -> None:
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    builders = map(EpisodeBuilder, TASK.scenarios)
    episodes = [
        e for builder in builders for e in TASK.prepare_episodes(builder, build_pool(builder, [WorldId("training", 0)]))
    ]
    for planner in (MarginPlanner, LazyPlanner):

        def mean_reward(trial: optuna.Trial, planner: type[MarginPlanner] = planner) -> float:
            policy = planner(*(trial.suggest_float(f.name, *RANGES[f.name]) for f in dataclasses.fields(planner)))
            scores = (TASK.score(e, collect_plans(policy, e, e.windows).plans) for e in episodes)
            return float(sum(score["reward"].mean() for score in scores)) / len(episodes)

        study = optuna.create_study(direction="maximize", sampler=optuna.samplers.TPESampler(seed=0, multivariate=True))
        study.optimize(mean_reward, TRIALS)
        found = {name: round(value, 2) for name, value in study.best_params.items()}
        print(f"{planner.__name__}: {found}, mean reward {study.best_value:.4f}")


if __name__ == "__main__":
    main()
