"""Numba decorators, with a disk cache that cannot go stale."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable
from platformdirs import user_cache_path

from isac_gym.support.files import IMPORTED_CODE, code_digest, digest, file_digest, package_folders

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
    # folder is named after all of them, and no other folder will do.
    places = [numba.config.CACHE_DIR, Path(__file__).parent / "__pycache__", user_cache_path("isac-gym")]
    for place in filter(None, places if code_digest() == IMPORTED_CODE else []):
        if cached := _cached_in(Path(place).absolute() / _kernel_folder(), function, options):
            return cast(F, cached)
    return cast(F, numba.njit(error_model="numpy", **options)(function))


def _cached_in(folder: Path, function: Callable[..., Any], options: dict[str, bool]) -> Any:
    """None if the folder cannot be written, where Numba would quietly choose another."""
    usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)  # read at decoration, and then put back
    try:
        with suppress(RuntimeError):  # nowhere is writable
            compiled = numba.njit(cache=True, error_model="numpy", **options)(function)
            if numba.config.DISABLE_JIT or Path(compiled.stats.cache_path).is_relative_to(folder):
                return compiled
        return None
    finally:
        numba.config.CACHE_DIR = usual


@cache
def _kernel_folder() -> str:
    sources = (path for folder in package_folders() for path in folder.rglob("*.py"))
    return "kernels-" + digest(sorted(file_digest(p) for p in sources if b"support.compiled" in p.read_bytes()))
