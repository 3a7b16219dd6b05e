"""The policy interface, and every way of naming a policy."""

import pkgutil
import re
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from os import PathLike
from pathlib import Path
from typing import Any, Literal, NamedTuple, Protocol

from isac_gym.episodes.briefing import Briefing
from isac_gym.network.plan import Plan
from isac_gym.support import sources
from isac_gym.support.errors import InputError, suggest
from isac_gym.support.text import label
from isac_gym.tasks import DEFAULT_TASK, find_task, task_names

AGENT_FILE = "agent.json"  # describes the agent in a training folder
CURVE_TABLE = "learning_curve.csv"  # the learning curve in a training folder
RESULTS_FILE = "results.json"  # describes the figures in a leaderboard's folder
ENTRY_POINT_GROUP = "isac_gym.policies"
REFERENCE = "dt"


class Policy(Protocol):
    """A policy is any object with a `plan` method.

    Two more members are optional. `reset(seed)` is called before each episode. `privileged = True` makes the
    runner call `plan(briefing, preview)` with the coming window, and show the policy as an unranked bound.
    """

    def plan(self, briefing: Briefing, /) -> Plan:
        """The plan for the coming window."""


class Source(NamedTuple):
    """Where a named policy comes from: a module, a Python file, a stored agent, or a leaderboard's results."""

    kind: Literal["module", "file", "agent", "results"]
    place: str
    attribute: str = ""

    @property
    def is_users_code(self) -> bool:
        return self.kind == "file" or (self.kind == "module" and not self.place.startswith("isac_gym."))

    @property
    def may_run_users_code(self) -> bool:
        """Whether loading it can run users' code, as the pickles in an SB3 .zip can."""
        return self.is_users_code or (self.kind == "agent" and not Path(self.place).is_dir())

    @property
    def is_only_in_memory(self) -> bool:
        return self.kind == "module" and sources.is_only_in_memory(self.place)

    @property
    def folder(self) -> Path | None:
        """The folder of a policy file, from which it may import other modules."""
        return Path(self.place).parent if self.kind == "file" else None

    def load(self) -> Any:
        if self.kind == "results":
            raise InputError(
                f"{self.place} holds a leaderboard's results, whose plans fit only its own episodes. Enter it by "
                "itself in `leaderboard` or `evaluate`."
            )
        if self.kind == "agent":
            return Path(self.place)
        if self.kind == "module":
            return pkgutil.resolve_name(f"{self.place}:{self.attribute}")
        return sources.defined_in(Path(self.place), self.attribute)


@cache
def _registered() -> dict[str, EntryPoint]:
    return {point.name: point for point in entry_points(group=ENTRY_POINT_GROUP)}


def registered_policies(task: str = DEFAULT_TASK) -> list[str]:
    """The names of the registered policies that can play the task."""
    restricted = {name for other in task_names() for name in find_task(other).own_policies}
    foreign = restricted - set(find_task(task).own_policies)
    return [name for name in _registered() if name not in foreign]


def is_registered(name: str) -> bool:
    return name in _registered() or label(name) in _registered()


def code_source(text: str) -> Source:
    """The source that "file.py:Class" or "module:Class" names."""
    place, _, attribute = text.rpartition(":")
    if place.endswith(".py"):
        return Source("file", str(Path(place).expanduser().resolve()), attribute)
    return Source("module", place, attribute)


def find_source(spec: str | PathLike[str]) -> Source:
    """Work out what a name or path means, without running anything."""
    if isinstance(spec, str) and (point := _registered().get(spec) or _registered().get(label(spec))):
        return Source("module", point.module, point.attr or "")
    text = str(spec)
    place = text.rpartition(":")[0]
    if place.endswith(".py"):
        if not Path(place).expanduser().is_file():
            raise InputError(f"There is no file {place!r}. Check the path in {text!r}.")
        return code_source(text)
    if text.endswith(".py"):
        raise InputError(f"Name the class as well: {text}:MyPolicy.")
    if text.strip() and (path := Path(text).expanduser()).exists():
        path = path.resolve().parent if path.name == RESULTS_FILE else path.resolve()
        holds_results = (path / RESULTS_FILE).is_file() and not (path / AGENT_FILE).exists()
        return Source("results" if holds_results else "agent", str(path))
    if re.fullmatch(r"\w+(\.\w+)*:[\w.]+", text):
        return code_source(text)
    raise InputError(
        f"No policy, file or folder is called {text!r}. {suggest(text, _registered())} "
        "A policy can also be file.py:Class, module:Class, a training folder, an SB3 .zip or a results folder."
    )


def make_policy(spec: Any) -> Policy:
    """Make a policy from its name, its path or an object.

    `spec` is a registered name, "module:Class", "file.py:Class", a training folder, an SB3 .zip, a class or factory, a
    `GymAgent`, or an object with `plan` or with SB3's `predict`.

    A file runs in this process. Its top-level imports find the modules in its own folder. An import within a function
    gets whichever module of that name is loaded.

    Example:
        >>> import gymnasium as gym
        >>> import isac_gym
        >>> env = gym.make("isac_gym/Planning-v0", forecaster="linear").unwrapped
        >>> _ = env.reset(seed=0)
        >>> plan = isac_gym.make_policy("dt").plan(env.briefing)
        >>> round(env.step(env.encode(plan))[4]["satisfaction"], 1)
        1.0
    """
    if isinstance(spec, str | PathLike):
        spec = find_source(spec)
    found = spec.load() if isinstance(spec, Source) else spec
    if isinstance(found, type) or (callable(found) and not (hasattr(found, "plan") or hasattr(found, "predict"))):
        found = found()
    if callable(getattr(found, "plan", None)):
        return found  # type: ignore[no-any-return]
    if isinstance(found, Path) or is_bare_model(found):
        from isac_gym.agents.playing.loading import load_agent  # only agents need torch

        return load_agent(found)
    raise InputError(f"A {type(found).__name__} is not a policy. Give it a plan(briefing) method that returns a Plan.")


def is_bare_model(found: Any) -> bool:
    """Whether this is a model with SB3's `predict` and no `plan`, which must be wrapped to become a policy."""
    return not isinstance(found, type) and hasattr(found, "predict") and not callable(getattr(found, "plan", None))
