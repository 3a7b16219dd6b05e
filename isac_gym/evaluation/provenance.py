"""What a stored figure came from."""

import platform
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version

from isac_gym.support.files import code_digest, digest

_PACKAGES = (
    "isac-gym",
    "gymnasium",
    "numpy",
    "scipy",
    "numba",
    "torch",
    "stable-baselines3",
    "sb3-contrib",
    "pandas",
    "river",
)


def versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for name in _PACKAGES:
        with suppress(PackageNotFoundError):
            found[name] = version(name)
    return found


_IMPORTED_VERSIONS = versions()


def libraries_digest() -> str:
    """Our code and the libraries, as this process runs them."""
    return digest(code_digest(), _IMPORTED_VERSIONS)
