"""Walks down a stack of wrappers."""

from typing import Any

import gymnasium as gym
from gymnasium.vector import VectorWrapper


def layers(env: Any) -> list[Any]:
    """The layers of a Gymnasium single or vector env, from the outermost wrapper to the env itself."""
    found = [env]
    while isinstance(found[-1], gym.Wrapper | VectorWrapper):
        found.append(found[-1].env)
    return found


def sb3_layers(venv: Any) -> list[Any]:
    """The layers of a Stable-Baselines3 `VecEnv`, from the outermost wrapper to the env itself."""
    found = [venv]
    while "venv" in vars(found[-1]):
        found.append(found[-1].venv)
    return found
