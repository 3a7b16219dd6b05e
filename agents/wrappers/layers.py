"""Walks down a stack of wrappers."""

from typing import Any

import gymnasium as gym
from gymnasium.vector import VectorWrapper


def layers(env: Any) -> list[Any]:
    """From the outermost wrapper to the env itself, for Gymnasium's single and vector envs."""
    found = [env]
    while isinstance(found[-1], gym.Wrapper | VectorWrapper):
        found.append(found[-1].env)
    return found


def sb3_layers(venv: Any) -> list[Any]:
    """From the outermost wrapper to the env itself, for Stable-Baselines3's `VecEnv`."""
    found = [venv]
    while "venv" in vars(found[-1]):
        found.append(found[-1].venv)
    return found
