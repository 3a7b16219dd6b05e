"""A trained actor as plain arrays. Playing one needs neither pickle nor torch."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
from safetensors import SafetensorError
from safetensors.numpy import load_file, save

from isac_gym.agents.wrappers.action_modes import action_mode
from isac_gym.agents.wrappers.load_features import LOAD_OBSERVATION_NAMES, load_features
from isac_gym.agents.wrappers.menu import MENU
from isac_gym.baselines.steering import Steering, plan_steered
from isac_gym.entrants.naming import AGENT_FILE
from isac_gym.entrants.notices import note, report_training
from isac_gym.episodes.briefing import Briefing
from isac_gym.network.plan import PLAN_FIELDS, Plan
from isac_gym.support.arrays import Array, Floats
from isac_gym.support.errors import InputError
from isac_gym.support.files import read_json, write_bytes, write_json
from isac_gym.tasks import DEFAULT_TASK, find_task
from isac_gym.tasks.base import Task

AGENT_FORMAT, _LEVEL_FORMAT, _V1_FORMAT, V0_FORMAT = 6, 5, 4, 3
"""The formats of agent.json.

Format 1 has no `task`, and is for planning. Before format 3, every folder holds an `Actor`. Format 4 adds
Provisioning-v1 and silu, format 5 a service level, and format 6 the menu of `DiscreteAction`. An agent is written in
the first of the formats 3 to 6 that can hold it, so that earlier releases open as many as they can play.
"""

WEIGHTS = "actor.safetensors"
Activation = Literal["tanh", "relu", "silu"]
_ACTIVATIONS: dict[str, Callable[[Floats], Floats]] = {
    "tanh": np.tanh,
    "relu": lambda values: np.maximum(values, 0),
    "silu": lambda values: values * (1 + np.tanh(values / 2)) / 2,
}
Output = Literal["clip", "tanh", "clipped_tanh", "menu"]
_SDE_MEAN_LIMIT = 2.0  # SB3's `clip_mean`, to which SAC with `use_sde` holds its mean before the tanh
_OUTPUTS: dict[str, Callable[[Floats], Floats]] = {
    "clip": lambda values: np.clip(values, -1, 1),
    "tanh": np.tanh,
    "clipped_tanh": lambda values: np.tanh(np.clip(values, -_SDE_MEAN_LIMIT, _SDE_MEAN_LIMIT)),
    "menu": lambda values: MENU[values.argmax(axis=-1)].astype(np.float64),
}


def output_of(algo: str, sb3_settings: Mapping[str, Any]) -> Output:
    """How an algorithm's actor turns its last layer into an action in [-1, 1]."""
    if algo == "ppo":
        return "clip"
    if algo == "dqn":
        return "menu"
    return "clipped_tanh" if algo == "sac" and sb3_settings.get("use_sde") else "tanh"


def _trained_output(described: dict[str, Any]) -> Any:
    """The `Output` that the agent was trained with, which is usually the `output` in its agent.json.

    Earlier releases wrote "tanh" for SAC with `use_sde`, which leaves out that algorithm's limit on its mean. Such a
    folder gets "clipped_tanh", with a notice.
    """
    try:
        recipe = described["training"]["recipe"]
        trained = output_of(recipe["algo"], recipe["hyperparameters"]["sb3"])
    except (LookupError, TypeError, AttributeError):
        return described["output"]
    if (described["output"], trained) != ("tanh", "clipped_tanh"):
        return described["output"]
    note(
        "The agent was saved without the limit that SAC with use_sde puts on its actions. It plays with that "
        "limit, as it was trained, so its learning curve and figures from earlier releases are another policy's."
    )
    return trained


def save_weights(arrays: dict[str, Array], folder: Path) -> None:
    write_bytes(folder / WEIGHTS, save(arrays))


def load_weights(folder: Path) -> dict[str, Array]:
    try:
        weights = load_file(folder / WEIGHTS)
    except (SafetensorError, OSError) as error:
        raise _damaged(folder, error) from None
    if faulty := [name for name, values in weights.items() if not np.isfinite(values).all()]:
        raise InputError(
            f"{folder / WEIGHTS} holds weights that are not finite, in {faulty[0]!r}. Its training diverged, or the "
            "file is damaged. Train again."
        )
    return weights


def _damaged(folder: Path, error: Exception) -> InputError:
    return InputError(f"{folder / WEIGHTS} is missing or damaged ({error}). Train again, or try `train --resume`.")


def can_play(trained_for: str, played: str) -> bool:
    """Whether an agent for one task can play another: the same one, or a subclass that keeps the built-in spaces."""
    if trained_for == played:
        return True
    task = find_task(played)
    keeps_spaces = task.inherits("observation_space", "observer", "observe", "action_ranges", "action_map")
    return keeps_spaces and isinstance(task, type(find_task(trained_for)))


def plan_from_action(task: Task, briefing: Briefing, mode_name: str, action: Floats) -> Plan:
    """The plan that the task's env would play for the action, through this action mode."""
    rules = briefing.rules
    holding = task.holding_in(briefing) or rules.actions.lowest
    mode, held = action_mode(rules.task, mode_name), np.array([holding.row])
    return task.action_map(briefing).decode(
        mode.env_actions(rules, mode.context(briefing)[None], np.zeros(1, np.int64), action[None], held)[0]
    )


class TrainedLevel(NamedTuple):
    """The service level that an agent was trained for.

    Attributes:
        multiplier: the Lagrange multiplier at the end of its training.
        reach: it trained at weights within this factor of the multiplier. At 1 it cannot be steered.
    """

    satisfaction: float
    multiplier: float
    reach: float

    @property
    def is_steered(self) -> bool:
        return self.reach > 1

    def steering(self, level: float) -> Steering:
        """The rule that holds the agent to a level, by weights that it has trained at."""
        first_weight = self.multiplier * (1 - self.satisfaction) / (1 - level)
        return Steering(level, first_weight, (self.multiplier / self.reach, self.multiplier * self.reach))


def _read_level(described: Mapping[str, Any], folder: Path) -> TrainedLevel | None:
    if (stored := described.get("service_level")) is None:
        return None
    with suppress(TypeError):
        level = TrainedLevel(**stored)
        if 0 < level.satisfaction < 1 and 0 < level.multiplier < math.inf and 1 <= level.reach < math.inf:
            return level
    raise InputError(f"{folder / AGENT_FILE}: service_level is {stored!r}, not as `train` wrote it. Restore the file.")


def _level_notice(trained: TrainedLevel | None, asked: float | None) -> str | None:
    """What to say of an agent that plays at another service level than it was trained for."""
    if trained is None:
        return None if asked is None else f"It was not trained for a service level, and does not aim at {asked}."
    if asked == trained.satisfaction:
        return None
    start = f"It was trained for a service level of {trained.satisfaction}"
    if asked is None:
        return f"{start}, and aims at that, although none is asked for here."
    if trained.is_steered:
        return f"{start}, not {asked}. It is steered toward {asked}, as far as the weights that it trained at allow."
    return f"{start}, not {asked}, and still aims at its own."


@dataclass(frozen=True, eq=False)
class Actor:
    """A trained policy as a multilayer perceptron.

    Attributes:
        layers: the (weight, bias) of each layer.
        output: how the last layer's values become an action.
        training: the "training" entry of agent.json, if the actor was loaded from a folder.
        level: the service level that it was trained for, if any.
    """

    layers: Sequence[tuple[Array, Array]]
    activation: Activation
    output: Output
    action_mode: str
    task: str = DEFAULT_TASK
    load_observation: bool = False
    env_version: int = 0
    training: Mapping[str, Any] | None = field(default=None, repr=False)
    level: TrainedLevel | None = None

    @property
    def aided(self) -> bool:
        """Whether an action wrapper does part of its planning."""
        return self.action_mode != "absolute"

    @cached_property
    def _double_layers(self) -> list[tuple[Floats, Floats]]:
        return [(weight.astype(np.float64), bias.astype(np.float64)) for weight, bias in self.layers]

    @cached_property
    def _task(self) -> Task:
        return find_task(self.task, self.env_version)

    def act(self, observations: Array) -> Floats:
        return _OUTPUTS[self.output](self.last_layer(observations))

    def last_layer(self, observations: Array) -> Floats:
        """The values that `output` turns into an action. For "menu" they are the Q-value of each choice."""
        values = observations.astype(np.float64)
        *hidden, (last_weight, last_bias) = self._double_layers
        for weight, bias in hidden:
            values = _ACTIVATIONS[self.activation](values @ weight.T + bias)
        return values @ last_weight.T + last_bias

    def plan(self, briefing: Briefing) -> Plan:
        played = briefing.rules.task
        if not can_play(self.task, played):
            raise InputError(
                f"This agent was trained for {self.task}, not {played}. Pass --task {self.task}, or train another "
                f"with --task {played}."
            )
        if played != self.task and briefing.window == 1:
            note(f"It was trained for {self.task}, and knows nothing of what {played} changes.")
        text = _level_notice(self.level, briefing.rules.satisfaction)
        if text and briefing.window == 1 and (self.level or not briefing.is_steered):
            note(text)
        report_training(self.training)
        if self.level and self.level.is_steered:
            level = briefing.rules.satisfaction or self.level.satisfaction
            return plan_steered(self, self._plan_at_weight, briefing, level, self.level.steering)
        return self._plan_at_weight(briefing)

    def _plan_at_weight(self, briefing: Briefing) -> Plan:
        seen = np.append(self._task.observe(briefing), load_features(briefing.load) if self.load_observation else ())
        return plan_from_action(self._task, briefing, self.action_mode, self.act(seen))

    def save(self, folder: Path, training: dict[str, Any]) -> None:
        arrays: dict[str, Array] = {}
        for index, (weight, bias) in enumerate(self.layers):
            arrays |= {f"{index}.weight": np.ascontiguousarray(weight), f"{index}.bias": bias}
        save_weights(arrays, folder)
        description = {
            "format": _V1_FORMAT if self.env_version or self.activation == "silu" else V0_FORMAT,
            "task": self.task,
            "environment": self._task.env_id,
            "action_mode": self.action_mode,
            "load_observation": self.load_observation,
            "activation": self.activation,
            "output": self.output,
            "training": training,
        }
        if self.level:
            description |= {"format": _LEVEL_FORMAT, "service_level": self.level._asdict()}
        if self.output == "menu":
            description["format"] = AGENT_FORMAT
        write_json(folder / AGENT_FILE, description)

    @classmethod
    def load(cls, folder: Path) -> "Actor":
        if not (folder / AGENT_FILE).is_file():
            raise InputError(f"{folder} holds no {AGENT_FILE}. Give the folder that `isac-gym train --out` wrote.")
        described: dict[str, Any] = {"task": "planning", "load_observation": False} | read_json(
            folder / AGENT_FILE, AGENT_FORMAT
        )
        versions = find_task(described["task"]).versions
        task = next((each for each in versions if each.env_id == described.get("environment")), versions[0])
        known: dict[str, list[Any]] = {
            "load_observation": [False, True],
            "environment": [each.env_id for each in versions],
            "action_mode": list(task.action_modes),
            "activation": list(_ACTIVATIONS),
            "output": list(_OUTPUTS),
        }
        for key, choices in known.items():
            if described.get(key) not in choices:
                raise InputError(f"{folder / AGENT_FILE}: {key} is {described.get(key)!r}, not one of {choices}.")
        try:
            arrays = load_weights(folder)
            layers = [(arrays[f"{index}.weight"], arrays[f"{index}.bias"]) for index in range(len(arrays) // 2)]
            shape = (layers[0][0].shape[1], len(layers[-1][1]))
        except LookupError as error:
            raise _damaged(folder, error) from None
        observed = len(task.observation_names) + len(LOAD_OBSERVATION_NAMES) * described["load_observation"]
        if shape != (expected := (observed, len(MENU if described["output"] == "menu" else PLAN_FIELDS))):
            raise InputError(f"{folder} has (observation, action) sizes {shape}, but the env has {expected}.")
        return cls(
            layers,
            described["activation"],
            _trained_output(described),
            described["action_mode"],
            task.name,
            described["load_observation"],
            task.env_version,
            described.get("training") or {},
            _read_level(described, folder),
        )


def shipped_folders() -> list[Path]:
    """The folders of the agents that come with the package. Each is TASK/NAME."""
    return sorted(path.parent for path in (Path(__file__).parent / "shipped").glob(f"*/*/{AGENT_FILE}"))


class PretrainedAgent:
    """The agents that come with the package for one algorithm. It plays the one of the briefing's task."""

    def __init__(self, algo: str) -> None:
        self._actors = {folder.parent.name: Actor.load(folder) for folder in shipped_folders() if folder.name == algo}
        self.aided = any(actor.aided for actor in self._actors.values())

    def plan(self, briefing: Briefing) -> Plan:
        for task, actor in self._actors.items():
            if can_play(task, briefing.rules.task):
                return actor.plan(briefing)
        raise InputError(f"No pretrained agent comes for {briefing.rules.task}. Train one with `isac-gym train`.")


shipped_ppo, shipped_sac = partial(PretrainedAgent, "ppo"), partial(PretrainedAgent, "sac")
shipped_ppo_bare = partial(PretrainedAgent, "ppo-bare")
shipped_ppo_v1, shipped_backprop = partial(PretrainedAgent, "ppo-v1"), partial(PretrainedAgent, "backprop")
shipped_generalist = partial(PretrainedAgent, "generalist")
