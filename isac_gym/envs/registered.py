"""The envs of a task that `register_task` added."""

from typing import Any

import gymnasium as gym

from isac_gym.envs.single import SliceEnv
from isac_gym.envs.vector import SliceVectorEnv
from isac_gym.tasks import find_task


class _FindsTask:
    def __init__(self, task: str, env_version: int = 0, **arguments: Any) -> None:
        self.task = find_task(task, env_version)
        self.observation_names = self.task.observation_names
        super().__init__(**arguments)


class TaskEnv(_FindsTask, SliceEnv, gym.Env): ...  # skrl recognises an env by its direct bases


class TaskVectorEnv(_FindsTask, SliceVectorEnv, gym.vector.VectorEnv): ...
