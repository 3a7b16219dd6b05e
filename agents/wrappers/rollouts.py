"""Plays whole episodes through an action mode, without an env."""

from collections.abc import Callable, Sequence

import numpy as np

from isac_gym.agents.wrappers.action_modes import action_mode
from isac_gym.agents.wrappers.load_features import load_feature_table
from isac_gym.episodes.episode import Episode
from isac_gym.support.arrays import Array, Floats
from isac_gym.tasks import find_task
from isac_gym.tasks.batches import EpisodeBatch
from isac_gym.tasks.own_rewards import OwnReward


def rollout_scores(
    act: Callable[[Array], Floats],
    mode_name: str,
    episodes: Sequence[Episode],
    load_observation: bool = False,
    env_version: int = 0,
    record_shortfalls: Callable[[Floats], None] | None = None,
) -> dict[str, Floats]:
    """Play a batched policy through one scenario's episodes, and return its reward and info by name.

    Each array has the shape (episodes, windows). `record_shortfalls` is called after each window, with the shortfall in
    each episode.
    """
    task = find_task(episodes[0].rules.task, env_version)
    mode, stepper = action_mode(task.name, mode_name), EpisodeBatch(task, episodes)
    rows, held = np.arange(len(episodes)) * stepper.stride, stepper.first_holdings.copy()
    own_reward = OwnReward.needed_for(task, task.batch_stepper)
    in_play = stepper.rules_in_play(rows)
    contexts, by_window = np.concatenate([episode.derived(mode) for episode in episodes]), []
    added = np.concatenate([episode.derived(load_feature_table) for episode in episodes]) if load_observation else None
    for step in range(stepper.stride - 1):
        seen = stepper.observe(rows + step, held)
        seen = seen if added is None else np.hstack([seen, added[rows + step]])
        actions = mode.batch_actions(in_play, contexts, rows + step, act(seen), held)
        played = rows + step + 1, actions.astype(np.float64), held
        scores = stepper.advance(*played)
        if own_reward:
            scores = own_reward.of_batch(stepper, *played, scores)
        by_window.append(scores)
        if record_shortfalls:
            record_shortfalls(1 - scores[task.score_columns.index("satisfaction")])
    return dict(zip(task.score_columns, np.stack(by_window, axis=2), strict=True))


def dt_rewards(episode: Episode) -> Floats:
    """`dt`'s reward at each step, and 0 after the last."""
    task = find_task(episode.rules.task)
    plans = np.ascontiguousarray(episode.derived(action_mode(task.name, "residual"))[:-1, :6])
    return np.append(task.score(episode, plans)["reward"], 0.0)


def zero_action_rewards(episode: Episode) -> Floats:
    """The reward at each step of a relative action of all zeros throughout, and 0 after the last."""
    return np.append(rollout_scores(_zeros, "relative", [episode])["reward"], 0.0)


def zero_v1_rewards(episode: Episode) -> Floats:
    """The reward at each step of Provisioning-v1's all-zero action throughout, and 0 after the last."""
    return np.append(rollout_scores(_zeros, "absolute", [episode], env_version=1)["reward"], 0.0)


def _zeros(observations: Array) -> Floats:
    return np.zeros((len(observations), 6))
