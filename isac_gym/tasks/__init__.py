"""The tasks, found by name. Each says what is observed, how a plan is scored, and what the oracle is."""

import pkgutil
from importlib import import_module
from numbers import Integral

import gymnasium

from isac_gym.network.service import SCORE_COLUMNS
from isac_gym.support.errors import InputError, describe, suggest
from isac_gym.support.text import label
from isac_gym.tasks.base import BatchStepper, Stepper, Task

TASKS = DEFAULT_TASK, _ = "planning", "provisioning"
_registered: dict[str, Task] = {}


def register_task(task: type[Task]) -> type[Task]:
    """A class decorator that adds a task, and its Gymnasium env. Other processes import its module to find it."""
    name, source = getattr(task, "name", None), f"{task.__module__}:{task.__qualname__}"
    if task.__module__ == "__main__" or "<locals>" in source:
        raise InputError(f"Workers cannot import {source}. Define the task at the top level of a module of its own.")
    if not isinstance(name, str) or not name.replace("-", "_").isidentifier() or label(name) != name:
        raise InputError(f'{source} needs a name in lower case, such as name = "my-task".')
    if name in TASKS or repr(type(_registered.get(name, task()))) != repr(task):
        raise InputError(f"There is a task called {name!r} already. Give {source} another name.")
    if task.score_columns[: len(SCORE_COLUMNS)] != SCORE_COLUMNS:
        raise InputError(f"The score_columns of {source} must begin with {', '.join(SCORE_COLUMNS)}.")
    if task.has_holding and (task.stepper is Stepper or task.batch_stepper is BatchStepper):
        raise InputError(f"{source} has a holding, which the default steppers do not keep. Give it its own.")
    _registered[name], envs = task(), "isac_gym.envs.registered"
    gymnasium.register(
        task().env_id, f"{envs}:TaskEnv", vector_entry_point=f"{envs}:TaskVectorEnv", kwargs={"task": source}
    )
    return task


def task_names() -> list[str]:
    return [*TASKS, *_registered]


def all_versions() -> list[Task]:
    """Every task, once for each version of its env."""
    return [version for name in task_names() for version in find_task(name).versions]


def find_task(name: str, env_version: int = 0) -> Task:
    """The task with this name, or the one that "module:Class" registers. Ours are imported on first use."""
    if env_version != 0:
        versions = find_task(name).versions
        if env_version not in range(len(versions)) or not isinstance(env_version, Integral):
            choices = " or ".join(str(task.env_version) for task in versions)
            raise InputError(f"The task {name} has no env_version {env_version!r}. Use {choices}, or another task.")
        return versions[env_version]
    if isinstance(name, str) and ":" in name:
        try:
            name = pkgutil.resolve_name(name).name
        except (ImportError, AttributeError, ValueError) as error:
            raise InputError(f"Cannot load the task {name!r} ({describe(error)}). Is it on PYTHONPATH?") from None
    if not isinstance(name, str) or label(name) not in task_names():
        advice = "Your own needs @register_task, and is named module:Class until it has been imported."
        raise InputError(f"Unknown task {name!r}. {suggest(str(name), task_names())} {advice}")
    return _registered.get(label(name)) or import_module(f"{__name__}.{label(name)}").TASK
