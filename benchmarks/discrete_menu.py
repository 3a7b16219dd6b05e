"""The menu of `DiscreteAction`.

    python benchmarks/discrete_menu.py choose    searches for its levels, on training worlds
    python benchmarks/discrete_menu.py           gives the regret that its best use leaves, on the real suite

A menu is judged by the shipped `backprop`, with each entry of its action moved to the nearest level.
"""

import sys
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
from common import print_table

import isac_gym
from isac_gym.agents.stored import Actor, shipped_folders
from isac_gym.agents.wrappers.menu import LEVELS, MENU
from isac_gym.agents.wrappers.rollouts import rollout_scores
from isac_gym.entrants.playing import collect_plans
from isac_gym.episodes.builder import EpisodeBuilder
from isac_gym.episodes.episode import Episode
from isac_gym.episodes.pools import build_pool
from isac_gym.network.service import consumption_by_resource
from isac_gym.scenarios.loading import REAL_SCENARIOS
from isac_gym.tasks import find_task
from isac_gym.tasks.batches import EpisodeBatch
from isac_gym.world.base import WorldId

TASK = find_task("provisioning")
TRAINING_WORLDS = {"auckland": 18, "paper": 1, "weekly": 2, "events": 2}
MOST_CHOICES = 72
BEAM, EPISODES_JUDGED = 48, 6
_STEPS = (0.08, 0.04, 0.02, 0.01)
_TEACHER: Path = next(folder for folder in shipped_folders() if folder.name == "backprop")
Levels = Sequence[Sequence[float]]


def episodes_of(name: str, split: str, count: int) -> list[Episode]:
    builder = EpisodeBuilder(name, "linear", quiet=True)
    return TASK.prepare_episodes(builder, build_pool(builder, [WorldId(split, seed) for seed in range(count)]))


def nearest_levels(actor: Actor, levels: Levels, observations: np.ndarray) -> np.ndarray:
    wanted = actor.act(observations).T
    columns = [
        np.take(own, np.abs(entry[:, None] - own).argmin(axis=1)) for entry, own in zip(wanted, levels, strict=True)
    ]
    return np.column_stack(columns)


def rewards(act, episodes: Sequence[Episode]) -> np.ndarray:
    return rollout_scores(act, "absolute", episodes, env_version=1)["reward"].mean(axis=1)


def choose() -> None:
    """Start with one level for each entry. Add the level that gains most for its size, while the menu has room."""
    actor = Actor.load(_TEACHER)
    pools = [episodes_of(name, "training", count) for name, count in TRAINING_WORLDS.items()]
    by_length: dict[int, list[Episode]] = {}
    for episode in (episode for pool in pools for episode in pool):
        by_length.setdefault(episode.windows, []).append(episode)
    actions: list[np.ndarray] = []

    def mean_reward(act) -> float:
        return float(np.concatenate([rewards(act, episodes) for episodes in by_length.values()]).mean())

    def recording(observations: np.ndarray) -> np.ndarray:
        actions.append(actor.act(observations))
        return actions[-1]

    def worth(levels: Levels) -> float:
        return mean_reward(partial(nearest_levels, actor, levels))

    def at_quantiles(counts: Sequence[int]) -> list[list[float]]:
        played = np.concatenate(actions).T
        return [
            np.quantile(own, (np.arange(n) + 0.5) / n).round(2).tolist() for own, n in zip(played, counts, strict=True)
        ]

    unrestricted, counts = mean_reward(recording), np.ones(6, int)
    while larger := [more for more in counts + np.eye(6, dtype=int) if more.prod() <= MOST_CHOICES]:
        now = worth(at_quantiles(counts))
        counts = max(larger, key=lambda more: (worth(at_quantiles(more)) - now) / np.log(more.prod() / counts.prod()))
    levels = polished(at_quantiles(counts), worth)
    print(f"{counts.prod()} choices, which lose {unrestricted - worth(levels):.4f} per window:", *levels, sep="\n")


def polished(levels: list[list[float]], worth) -> list[list[float]]:
    """A compass search over the levels."""
    best = worth(levels)
    for step in _STEPS:
        for own in levels:
            for place in range(len(own)):
                for move in (step, -step):
                    while abs(tried := round((kept := own[place]) + move, 2)) <= 1:
                        own[place] = tried
                        if (found := worth(levels)) <= best:
                            own[place] = kept
                            break
                        best = found
    return [sorted(own) for own in levels]


def best_in_hindsight(episode: Episode) -> float:
    """The mean reward of the best sequence of choices that a beam search finds. It knows the coming load."""
    batch, rules = EpisodeBatch(find_task(TASK.name, 1), [episode]), episode.rules
    held, totals = batch.first_holdings.copy(), np.zeros(1)
    for step in range(episode.windows):
        held, totals = np.repeat(held, len(MENU), axis=0), np.repeat(totals, len(MENU))
        actions = np.tile(MENU.astype(float), (len(held) // len(MENU), 1))
        totals += batch.advance(np.full(len(held), step + 1), actions, held)[0]
        # What is held saves about half its set-up later. Of sequences that hold the same, only the best matters.
        rent = sum(consumption_by_resource(rules.network, held).values()) / rules.objective.reference_consumption
        order = np.argsort(-(totals + rules.setup_windows * rent / 2))
        kept = order[np.sort(np.unique(held[order, 2:], axis=0, return_index=True)[1])[:BEAM]]
        held, totals = held[kept], totals[kept]
    return float(totals.max() / episode.windows)


def judge() -> None:
    actor, regrets = Actor.load(_TEACHER), {}
    for name in REAL_SCENARIOS:
        episodes = episodes_of(name, "evaluation", EPISODES_JUDGED)
        by_mpc = [collect_plans(isac_gym.make_policy("mpc"), each, each.windows).plans for each in episodes]
        earned = {
            "mpc": [TASK.score(each, plans)["reward"].mean() for each, plans in zip(episodes, by_mpc, strict=True)],
            "the best choices in hindsight": list(map(best_in_hindsight, episodes)),
            "backprop": rewards(actor.act, episodes),
            "backprop, held to the menu": rewards(partial(nearest_levels, actor, LEVELS), episodes),
        }
        best = np.mean([TASK.score(each, TASK.oracle_plans(each))["reward"].mean() for each in episodes])
        for player, own in earned.items():
            regrets.setdefault(player, []).append(best - np.mean(own))
    rows = [(player, f"{np.mean(own):.4f}", f"{sum(own) / sum(regrets['mpc']):.2f}") for player, own in regrets.items()]
    print_table((f"{EPISODES_JUDGED} sites of each real scenario", "regret", "÷ mpc's"), rows)


if __name__ == "__main__":
    choose() if sys.argv[1:] == ["choose"] else judge()
