"""What each task observes, how it scores a plan, and what its oracle is."""

from importlib import import_module

from isac_gym.support.errors import InputError, suggest
from isac_gym.support.text import label
from isac_gym.tasks.base import Task

TASKS = ("planning", "provisioning")


def find_task(name: str) -> Task:
    """Each is imported on first use, so that neither slows the other's start."""
    if not isinstance(name, str) or label(name) not in TASKS:
        raise InputError(f"Unknown task {name!r}. {suggest(str(name), TASKS)}")
    task: Task = import_module(f"{__name__}.{label(name)}").TASK
    return task
