"""Numba decorators, with a disk cache that cannot go stale."""

from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

from isac_gym.support.files import digest, file_digest, package_folders

F = TypeVar("F", bound=Callable[..., Any])


def formula(function: F) -> F:
    """Plain Python when Python calls it, compiled when a kernel does: one definition serves both."""
    return cast(F, register_jitable(error_model="numpy", forceinline=True)(function))


def lean_kernel(function: F) -> F:
    """A kernel that allocates nothing, and so is spared counting references on every slice."""
    return kernel(function, _nrt=False)


def kernel(function: F, **options: bool) -> F:
    """Compile on first use and keep the machine code on disk."""
    # Numba notices edits to a kernel's own file only, not to formulas it calls from other files. So the cache
    # folder is named after all of them. Numba reads the setting here, at decoration, and it is put back.
    usual = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(Path(usual or Path(__file__).parent / "__pycache__") / _kernel_folder())
    try:
        return cast(F, numba.njit(cache=True, error_model="numpy", **options)(function))
    except RuntimeError:  # nowhere is writable
        return cast(F, numba.njit(error_model="numpy", **options)(function))
    finally:
        numba.config.CACHE_DIR = usual


@cache
def _kernel_folder() -> str:
    sources = (path for folder in package_folders() for path in folder.rglob("*.py"))
    return "kernels-" + digest(sorted(file_digest(p) for p in sources if b"support.compiled" in p.read_bytes()))
