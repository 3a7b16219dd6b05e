"""The tasks, found by name. Each says what is observed, how a plan is scored, and what the oracle is.

Read `base` first, for the `Task` interface, and then `planning`, the simpler of the two built-in tasks. `provisioning`
is the other. `level_oracle` gives any task an oracle at a service level. This module holds the registry of tasks.
"""

import pkgutil
from functools import cache
from importlib import import_module
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

import gymnasium

from isac_gym.network.service import SCORE_COLUMNS
from isac_gym.support import sources
from isac_gym.support.errors import InputError, describe, suggest
from isac_gym.support.text import label
from isac_gym.tasks.base import BatchStepper, Stepper, Task, built_in_base

if TYPE_CHECKING:
    from isac_gym.tasks.planning import Planning as Planning
    from isac_gym.tasks.provisioning import Provisioning as Provisioning

TASKS = DEFAULT_TASK, _ = "planning", "provisioning"
_registered: dict[str, Task] = {}


def __getattr__(name: str) -> Any:
    """The classes `Planning` and `Provisioning`, which are imported on first use."""
    if name not in map(str.title, TASKS):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return type(find_task(name))


def register_task(task: type[Task]) -> type[Task]:
    """A class decorator that adds a task, and a Gymnasium env for each of its versions.

    Other processes import its module to find it.
    """
    name, source = getattr(task, "name", None), f"{task.__module__}:{task.__qualname__}"
    # A subclass of a built-in task may be defined in a script. `check_importable` refuses it later, if another process
    # turns out to need it.
    if "<locals>" in source or (task.__module__ == "__main__" and built_in_base(task) is Task):
        raise InputError(f"Workers cannot import {source}. Define the task at the top level of a module of its own.")
    if not isinstance(name, str) or not name.replace("-", "_").isidentifier() or label(name) != name:
        raise InputError(f'{source} needs a name in lower case, such as name = "my-task".')
    earlier = type(_registered.get(name, task()))
    if name in TASKS or _definition(earlier) != _definition(task):
        raise InputError(f"There is a task called {name!r} already. Give {source} another name.")
    if name in _registered and sources.was_run_as_file(task.__module__):
        return task  # its file was run again, for a policy or a scenario that it holds as well
    if task.score_columns[: len(SCORE_COLUMNS)] != SCORE_COLUMNS:
        raise InputError(f"The score_columns of {source} must begin with {', '.join(SCORE_COLUMNS)}.")
    if task.has_holding and (task.stepper is Stepper or task.batch_stepper is BatchStepper):
        raise InputError(f"{source} has a holding, which the default steppers do not keep. Give it its own.")
    if task.has_extra_cost and built_in_base(task) is Task:
        raise InputError(
            f"{source} defines extra_cost, which only a subclass of isac_gym.tasks.Planning or Provisioning applies. "
            "Subtract the cost in its own score, and give that method another name."
        )
    _registered[name] = task()
    for place, version in enumerate(_registered[name].versions):
        arguments = {"task": source, "env_version": version.env_version} if place else {"task": source}
        envs = "isac_gym.envs.registered"
        register_env(version.env_id, f"{envs}:TaskEnv", f"{envs}:TaskVectorEnv", **arguments)
    return task


def check_importable(task: Task) -> None:
    """Refuse a task that is defined in a script or notebook. Call this before another process needs the task."""
    if type(task).__module__ == "__main__":
        raise InputError(
            f"Other processes cannot import the task {task.name!r}, and several jobs, a time limit or a policy's own "
            "file need them. Move its class into a module of its own, and import that."
        )


@cache
def _definition(task: type[Task]) -> tuple[object, str]:
    """The file and the name that a class was defined under. They are cached, since its module may be unloaded."""
    return sources.file_of(task.__module__) or task.__module__, task.__qualname__


def register_env(env_id: str, entry_point: str, vector_entry_point: str, **arguments: Any) -> None:
    """Add an env to Gymnasium's registry, where it stands beside its task's other versions.

    If a later version has the same `name`, Gymnasium warns that an earlier one is out of date, and resolves an id
    without a version to the latest. Here version 0 has its own uses and is not out of date. So a later version's spec
    gets a `name` of its own, while its id is unchanged.
    """
    gymnasium.register(env_id, entry_point, vector_entry_point=vector_entry_point, kwargs=arguments)
    spec = gymnasium.spec(env_id)
    if spec.version:
        spec.name = f"{spec.name}-v{spec.version}"


def task_names() -> list[str]:
    return [*TASKS, *_registered]


def all_versions() -> list[Task]:
    """Every task, once for each version of its env."""
    return [version for name in task_names() for version in find_task(name).versions]


def find_task(name: str, env_version: int = 0) -> Task:
    """The task with this name, or the one that "module:Class" or "file.py:Class" registers."""
    if env_version != 0:
        versions = {task.env_version: task for task in find_task(name).versions}
        if not isinstance(env_version, Integral) or env_version not in versions:
            choices = " or ".join(map(str, versions))
            raise InputError(f"The task {name} has no env_version {env_version!r}. Use {choices}, or another task.")
        return versions[env_version]
    if isinstance(name, str) and ":" in name:
        name = _imported_task(name).name
    if not isinstance(name, str) or label(name) not in task_names():
        advice = "Your own needs @register_task, and is named file.py:Class or module:Class until it has been imported."
        raise InputError(f"Unknown task {name!r}. {suggest(str(name), task_names())} {advice}")
    return _registered.get(label(name)) or import_module(f"{__name__}.{label(name)}").TASK


def _imported_task(text: str) -> type[Task]:
    place, _, attribute = text.rpartition(":")
    try:
        module = sources.importable_name(Path(place)) if place.endswith(".py") else place
        found = pkgutil.resolve_name(f"{module}:{attribute}")
    except Exception as error:
        for task in map(type, _registered.values()):
            if f"{task.__module__}:{task.__qualname__}" == text:  # it was defined by code that no module holds
                return task
        hint = " Is it on PYTHONPATH? A task can also be file.py:Class." if isinstance(error, ImportError) else ""
        raise InputError(f"Cannot load the task {text!r} ({describe(error)}).{hint}") from None
    if not isinstance(getattr(found, "name", None), str):
        raise InputError(f"{text} is not a task. Name a subclass of isac_gym.Task that has @register_task.")
    return found  # type: ignore[no-any-return]
