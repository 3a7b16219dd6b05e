"""Steps a batch whose episodes may have different rules, as a family's draws and sites of different sizes do."""

from collections.abc import Hashable, Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from isac_gym.episodes.episode import Episode
from isac_gym.episodes.rules import Rules
from isac_gym.support.arrays import Floats, Floats32, Ints
from isac_gym.tasks.base import BatchStepper, Task

RulesInPlay = list[tuple[Rules, Ints | slice]]
"""Pairs of the rules in use in a batch and the envs that play under them."""


def _owner_of_rules(episode: Episode) -> Hashable:
    """A key that is equal for episodes with the same rules: the site, or in a family the world's id."""
    return episode.site if episode.draw is None else episode.world_id


class EpisodeBatch:
    """Equally long episodes laid end to end, as in `BatchStepper`, with a stepper for each group that shares rules.

    Attributes:
        first_holdings: for each episode, the fields of the plan that is held before its first step.
    """

    def __init__(self, task: Task, episodes: Sequence[Episode]) -> None:
        self.episodes, self.stride, first = list(episodes), episodes[0].windows + 1, episodes[0]
        self._columns, groups = len(task.score_columns), dict[Hashable, list[int]]()
        for slot, episode in enumerate(episodes):
            alike = _owner_of_rules(episode) == _owner_of_rules(first) or episode.rules == first.rules
            groups.setdefault(_owner_of_rules(first if alike else episode), []).append(slot)
        self._steppers: list[BatchStepper] = []
        self._groups, self._shifts = np.empty((2, len(episodes)), dtype=np.int64)
        self.first_holdings = np.empty((len(episodes), 6))
        for group, slots in enumerate(groups.values()):
            self._steppers.append(task.batch_stepper([episodes[slot] for slot in slots]))
            self._groups[slots], self._shifts[slots] = group, (np.arange(len(slots)) - slots) * self.stride
            self.first_holdings[slots] = task.first_holding(episodes[slots[0]].rules).row
        self._only = self._steppers[0] if len(groups) == 1 else None

    def observe(self, rows: Ints, held: Floats) -> Floats32:
        if self._only:
            return self._only.observe(rows, held)
        observations = np.empty((len(rows), self._steppers[0].observations.shape[1]), np.float32)
        for stepper, envs, own_rows in self._by_group(rows):
            observations[envs] = stepper.observe(own_rows, held[envs])
        return observations

    def advance(self, following: Ints, actions: Floats, held: Floats) -> Floats:
        if self._only:
            return self._only.advance(following, actions, held)
        scores = np.zeros((self._columns, len(following)))
        if not np.isfinite(actions[following >= 0]).all():  # before any group's holdings change
            return scores + np.nan
        for stepper, envs, own_rows in self._by_group(following):
            own_held = held[envs]
            own_scores = stepper.advance(own_rows, actions[envs], own_held)
            scores[: len(own_scores), envs] = own_scores  # a subclass's further columns are left to `OwnReward`
            held[envs] = own_held
        return scores

    def rules_in_play(self, rows: Ints) -> RulesInPlay:
        if self._only:
            return [(self.episodes[0].rules, slice(None))]
        return [(stepper.episodes[0].rules, envs) for stepper, envs, _ in self._by_group(rows)]

    def _by_group(self, rows: Ints) -> Iterator[tuple[Any, Ints, Ints]]:
        """Yield each stepper in use, its envs, and their rows within it. An env with a negative row is left out."""
        slots = rows // self.stride
        groups, own_rows = np.where(rows < 0, -1, self._groups[slots]), rows + self._shifts[slots]
        in_order = np.argsort(groups, kind="stable")
        in_use, starts = np.unique(groups[in_order], return_index=True)
        for group, (start, stop) in zip(in_use.tolist(), pairwise([*starts.tolist(), len(rows)]), strict=True):
            if group >= 0:
                envs = in_order[start:stop]
                yield self._steppers[group], envs, own_rows[envs]
