"""What a stored figure came from."""

import platform
from importlib.metadata import version

_PACKAGES = ("isac-gym", "gymnasium", "numpy", "scipy", "numba", "torch", "stable-baselines3", "pandas")


def versions() -> dict[str, str]:
    return {"python": platform.python_version(), **{name: version(name) for name in _PACKAGES}}
