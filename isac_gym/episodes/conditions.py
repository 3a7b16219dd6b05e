"""The settings and loads that an episode is played under, and the ranges of those that an agent trained on."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from isac_gym.episodes.episode import Episode
from isac_gym.network.parameters import Network
from isac_gym.scenarios.idle_settings import REPLACED_BY_A_POSITION_LOG
from isac_gym.scenarios.schema import RewardSettings

Conditions = dict[str, float | None]
"""Values by dotted key. None is a setting that is absent, such as fading on a channel without it."""

RANGES_KEY = "ranges"  # in agent.json's "training"
WEIGHT, SETUP, REFERENCE = "reward.shortfall_weight", "reward.setup_windows", "reward.reference_consumption"
DEVICES, TARGETS = "load.devices_per_cell", "load.targets_per_device"
# The sensing power is left out, since it changes no figure.
_NETWORK_KEYS = tuple(key for key in Network.model_fields if key != "sensing_power_dbm")
CONDITION_KEYS = (*(f"network.{key}" for key in _NETWORK_KEYS), WEIGHT, SETUP, REFERENCE, DEVICES, TARGETS)
_LOAD_MARGIN = 1.5  # a measured load differs between episodes by chance, so it may exceed its range by this factor
_DRAWN_MARGIN = 1.01  # a family's draws come near the ends of its ranges, but never reach them
_ROUNDING = 1 + 1e-9


def conditions_of(episode: Episode) -> Conditions:
    """An episode's settings, and its mean loads over all its windows, history included."""
    rules, censuses = episode.rules, episode.censuses
    sightings = float(censuses.column("device_sightings").sum())
    return {
        **_network_conditions(rules.network),
        WEIGHT: rules.objective.shortfall_weight,
        SETUP: rules.setup_windows,
        REFERENCE: rules.objective.reference_consumption if rules.reference_is_given else None,
        DEVICES: float(censuses.column("device_density_per_m2").mean()) * rules.network.cell_area_m2,
        TARGETS: float(censuses.column("targets_in_roi").sum()) / max(sightings, 1.0),
    }


def _network_conditions(network: Network) -> Conditions:
    return {f"network.{key}": getattr(network, key) for key in _NETWORK_KEYS}


class Range(NamedTuple):
    """The values that one setting or load took.

    Attributes:
        between: the lowest and the highest, or None if it never had a value.
        absent: whether it was ever absent.
    """

    between: tuple[float, float] | None
    absent: bool = False

    @classmethod
    def of(cls, values: Sequence[float | None]) -> Self:
        numbers = [value for value in values if value is not None]
        return cls((min(numbers), max(numbers)) if numbers else None, absent=len(numbers) < len(values))

    def holds(self, value: float | None, margin: float) -> bool:
        """Whether a value lies within it, or at most a factor of `margin` outside."""
        if value is None:
            return self.absent
        if self.between is None:
            return False
        low, high = self.between
        return min(low / margin, low * margin) <= value <= max(high / margin, high * margin)  # decibels can be negative

    def __str__(self) -> str:
        numbers = dict.fromkeys(f"{end:.4g}" for end in self.between or ())
        return " or ".join(filter(None, [" to ".join(numbers), "absent" * self.absent]))


Ranges = dict[str, Range]


def ranges_of(all_conditions: Iterable[Conditions]) -> Ranges:
    """The range of each key that is present in all the given conditions."""
    listed = list(all_conditions)
    shared = [key for key in CONDITION_KEYS if listed and all(key in conditions for conditions in listed)]
    return {key: Range.of([conditions[key] for conditions in listed]) for key in shared}


def stored_ranges(ranges: Ranges) -> dict[str, Any]:
    """Ranges as agent.json holds them."""
    return {key: each._asdict() for key, each in ranges.items()}


def read_ranges(training: Mapping[str, Any]) -> Ranges | None:
    """The ranges in agent.json's "training", or None if they are damaged.

    If the agent has no stored ranges, they are taken from the settings of the scenarios in its recipe, and the loads
    get none. `learned-mpc` has no ranges, since it learns nothing about the network.
    """
    try:
        if RANGES_KEY in training:
            return {key: _read_range(**stored) for key, stored in training[RANGES_KEY].items()}
        recipe = training.get("recipe", {})
        ranges = ranges_of(map(_stored_conditions, recipe.get("scenarios", ())))
        return without_idle(ranges, recipe.get("satisfaction") is not None)
    except (TypeError, ValueError, AttributeError):
        return None


def _read_range(between: Any, absent: Any) -> Range:
    if between is None:
        return Range(None, bool(absent))
    low, high = map(float, between)
    if not -math.inf < low <= high < math.inf:
        raise ValueError(between)
    return Range((low, high), bool(absent))


def _stored_conditions(scenario: Mapping[str, Any]) -> Conditions:
    conditions = _network_conditions(Network(**scenario.get("network", {})))
    for key in REPLACED_BY_A_POSITION_LOG if scenario.get("positions") else ():
        del conditions[f"network.{key}"]
    return conditions | {f"reward.{key}": value for key, value in RewardSettings(**scenario.get("reward", {}))}


def without_idle(ranges: Ranges, at_level: bool) -> Ranges:
    """The ranges, without that of the shortfall weight w if the agent trained at a service level.

    Such an agent has a multiplier in place of w.
    """
    return {key: each for key, each in ranges.items() if not (at_level and key == WEIGHT)}


class Excursion(NamedTuple):
    """One setting or load that lies outside the range that an agent trained on. `trained` is that range, as text."""

    key: str
    value: float | None
    trained: str


def excursions(trainings: Iterable[Mapping[str, Any]], episode: Episode, has_setup: bool) -> list[Excursion]:
    """The settings and loads of an episode that lie outside the training ranges of the agents that played it.

    `trainings` holds each agent's "training" from agent.json. Without `has_setup`, κ is ignored.
    """
    found: list[Excursion] = []
    for training in trainings:
        ranges, conditions = read_ranges(training), conditions_of(episode)
        if ranges is None:
            found.append(Excursion(RANGES_KEY, None, ""))
            continue
        for key, value in conditions.items():
            if key not in ranges or (key == SETUP and not has_setup):
                continue
            if not ranges[key].holds(value, _margin(key, ranges[key])):
                found.append(Excursion(key, value, str(ranges[key])))
    return found


def _margin(key: str, trained: Range) -> float:
    """The factor by which a value may lie outside its range without a notice."""
    if key in (DEVICES, TARGETS):
        return _LOAD_MARGIN
    return _DRAWN_MARGIN if len(set(trained.between or ())) > 1 else _ROUNDING


def excursion_notices(found: Iterable[Sequence[Any]]) -> list[str]:
    """At most two notices for an agent's excursions in one or several episodes."""
    values_by_range: dict[tuple[str, str], list[float | None]] = {}
    for key, value, trained in found:
        values_by_range.setdefault((key, trained), []).append(value)
    notices = []
    if values_by_range.pop((RANGES_KEY, ""), None):
        notices.append("The ranges in its agent.json are damaged, so nothing tells whether it trained on this network.")
    if values_by_range:
        in_order = sorted(values_by_range.items(), key=lambda item: CONDITION_KEYS.index(item[0][0]))
        listed = "; ".join(f"{key} is {Range.of(values)} (trained on {trained})" for (key, trained), values in in_order)
        notices.append(
            f"It plays outside the ranges that it trained on, and may do far worse than within them: {listed}."
        )
    return notices


def as_row(conditions: Conditions) -> list[float]:
    """Conditions as numbers in the order of `CONDITION_KEYS`, with NaN for an absent one."""
    return [np.nan if (value := conditions[key]) is None else value for key in CONDITION_KEYS]


def from_row(row: Sequence[float]) -> Conditions:
    return {key: None if math.isnan(value) else value for key, value in zip(CONDITION_KEYS, row, strict=True)}
