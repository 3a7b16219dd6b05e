"""A family's figures setting by setting: each policy in the episodes that drew low, usual or high values."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from isac_gym.evaluation import metrics
from isac_gym.evaluation.ranking import Row, ScenarioRuns
from isac_gym.evaluation.runs import TARGET
from isac_gym.scenarios.families import DEVICES_PER_CELL, LOAD_NAME
from isac_gym.support.arrays import Floats

BY_SETTING = "by_setting"  # the document's key
_LOAD_KEYS = (DEVICES_PER_CELL, LOAD_NAME)  # the load's other keys each apply to only one kind of load


class _Group(NamedTuple):
    """The episodes that drew similar values of one setting. `values` describes those values, as in "2 to 3.5"."""

    values: str
    episodes: list[int]


def setting_rows(played: ScenarioRuns, draws: Sequence[Mapping[str, Any]]) -> list[Row]:
    """A row for each drawn setting, group of its values, and policy that finished. `draws` has one for each seed."""
    regrets = {policy: _episode_regrets(played, policy) for policy, error in played.errors.items() if not error}
    if not regrets:
        return []
    oracle_costs, least = _oracle_costs(played), _least_regrets(played, regrets)
    keys = [key for key in draws[0] if key in _LOAD_KEYS or not key.startswith("load.")]
    rows = []
    for key in keys:
        for group in _groups([draw.get(key) for draw in draws]):
            for policy, all_regrets in regrets.items():
                own = all_regrets[group.episodes]
                row: Row = {"scenario": played.name, "setting": key, "values": group.values, "policy": policy}
                row |= {"seeds": group.episodes, "regret": float(own.mean())}
                row |= {"cost_above_oracle": None, "times_best": None}
                if oracle_costs is not None:
                    row["cost_above_oracle"] = float(np.median(100 * own / oracle_costs[group.episodes]))
                if least is not None and not played.privileged(policy):
                    ratios = np.maximum(own, played.task.oracle_tolerance) / least[group.episodes]
                    row["times_best"] = float(np.exp(np.log(ratios).mean()))
                rows.append(row)
    return rows


def _episode_regrets(played: ScenarioRuns, policy: str) -> Floats:
    """The mean regret in each episode. A group's is the mean of its members'."""
    by_run = metrics.stacked(played.runs[policy], "regret").mean(axis=1)
    return np.asarray(by_run.reshape(-1, len(played.reference)).mean(axis=0))


def _oracle_costs(played: ScenarioRuns) -> Floats | None:
    """The oracle's cost in each episode, in the units of regret. None if that is not above 0 in every episode."""
    if not played.has_percentages:
        return None
    if TARGET not in played.reference[0].columns:
        return np.asarray(-metrics.stacked(played.reference, "oracle_reward").mean(axis=1))
    costs, scales = (metrics.stacked(played.reference, key) for key in ("oracle_total_cost", "reference_consumption"))
    return np.asarray((costs / scales).mean(axis=1))


def _least_regrets(played: ScenarioRuns, regrets: Mapping[str, Floats]) -> Floats | None:
    """In each episode the least regret of any ranked policy, and at least the oracle's tolerance.

    None if there are not two policies to compare, or if regret can be negative, so that its ratios mean nothing.
    """
    ranked = [own for policy, own in regrets.items() if not played.privileged(policy)]
    if len(ranked) < 2 or TARGET in played.reference[0].columns or not played.task.oracle_knows_reward:
        return None
    return np.asarray(np.maximum(np.min(ranked, axis=0), played.task.oracle_tolerance))


def _groups(values: Sequence[Any]) -> Iterator[_Group]:
    """Group the episodes by their values of one setting.

    Each distinct name makes a group, and so do the episodes that lack the setting. Numbers are split at their median.
    If several episodes have exactly the median, as happens with a key's default, those are a group of their own.
    """
    numbers = {episode: value for episode, value in enumerate(values) if isinstance(value, int | float)}
    for name in dict.fromkeys(value for episode, value in enumerate(values) if episode not in numbers):
        yield _Group(name or "absent", [episode for episode, value in enumerate(values) if value == name])
    if not numbers:
        return
    median = sorted(numbers.values())[len(numbers) // 2]
    below = [episode for episode, value in numbers.items() if value < median]
    at = [episode for episode, value in numbers.items() if value == median]
    above = [episode for episode, value in numbers.items() if value > median]
    for episodes in filter(None, (below, at, above) if len(at) > 1 else (below, sorted(at + above))):
        ends = (end(numbers[episode] for episode in episodes) for end in (min, max))
        yield _Group(" to ".join(dict.fromkeys(f"{end:.3g}" for end in ends)), episodes)
