"""Fails the build if the API reference lacks a public name, or if a public class or function has no docstring."""

from collections.abc import Iterator
from importlib import import_module
from inspect import isfunction, signature
from typing import Any

import gymnasium
from gymnasium.envs.registration import load_env_creator
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment
from sphinx.util import logging

PUBLIC_MODULES = (
    "isac_gym",
    "isac_gym.agents",
    "isac_gym.audit",
    "isac_gym.baselines",
    "isac_gym.baselines.reproduction",
    "isac_gym.twin.ahead",
)


def _public_names() -> Iterator[tuple[str, Any]]:
    """Each name in an `__all__`, our classes that those functions return, and the registered envs."""
    for module in map(import_module, PUBLIC_MODULES):
        for name in module.__all__:
            yield f"{module.__name__}.{name}", (thing := getattr(module, name))
            result = signature(thing).return_annotation if isfunction(thing) else None
            if isinstance(result, type) and result.__module__.startswith("isac_gym"):
                yield f"{result.__module__}.{result.__name__}", result
    for spec in gymnasium.registry.values():
        if spec.namespace == "isac_gym":
            for entry_point in (spec.entry_point, spec.vector_entry_point):
                yield entry_point.replace(":", "."), load_env_creator(entry_point)


def _check(app: Sphinx, environment: BuildEnvironment) -> None:
    listed, logger = environment.domains["py"].objects, logging.getLogger(__name__)
    for name, thing in dict(_public_names()).items():
        if name not in listed:
            logger.warning("%s is public, but no page in docs/api lists it.", name)
        elif not thing.__doc__:
            logger.warning("%s is public, but has no docstring.", name)


def setup(app: Sphinx) -> None:
    app.connect("env-check-consistency", _check)
