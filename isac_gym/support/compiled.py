"""Numba decorators, with a disk cache that cannot go stale."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable
from platformdirs import user_cache_path

from isac_gym.support import first_start  # noqa: F401  (it listens for compilation)
from isac_gym.support.files import IMPORTED_CODE, code_digest
from isac_gym.support.imported_sources import reachable_source_digest
from isac_gym.support.interpreted import interpreted_formula, interpreted_kernel

F = TypeVar("F", bound=Callable[..., Any])
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}
IS_INTERPRETED = bool(numba.config.DISABLE_JIT)


def formula(function: F) -> F:
    """A function that is plain Python when Python calls it, and compiled when a kernel does."""
    if IS_INTERPRETED:
        return interpreted_formula(function)
    return cast(F, register_jitable(**_OPTIONS, forceinline=True)(function))


def lean_kernel(function: F) -> F:
    """Compile a function that allocates nothing, so that Numba need not count references on every slice."""
    return kernel(function, _nrt=False)


def search_kernel(function: F) -> F:
    """A lean kernel that never meets NaN, so that its minima and maxima are single instructions."""
    return kernel(function, _nrt=False, fastmath={"nnan", "nsz", "contract"})


def kernel(function: F, **options: Any) -> F:
    """A function that is compiled on first use, and whose machine code is kept on disk."""
    if IS_INTERPRETED:
        return interpreted_kernel(function)
    places = [numba.config.CACHE_DIR, Path(__file__).parent / "__pycache__", user_cache_path("isac-gym")]
    for place in filter(None, places if code_digest() == IMPORTED_CODE else []):
        if cached := _cached_in(Path(place).absolute() / _cache_name(function.__module__), function, options):
            return cast(F, cached)
    return cast(F, numba.njit(**_OPTIONS, **options)(function))


def _cached_in(folder: Path, function: Callable[..., Any], options: dict[str, Any]) -> Any:
    """The kernel with its disk cache in `folder`, or None if that folder cannot be written.

    Numba would silently fall back on another folder, so the folder that it chose is checked.
    """
    usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)  # read at decoration, and then put back
    try:
        with suppress(RuntimeError):  # nowhere is writable
            compiled = numba.njit(cache=True, **_OPTIONS, **options)(function)
            if Path(compiled.stats.cache_path).is_relative_to(folder):
                return compiled
        return None
    finally:
        numba.config.CACHE_DIR = usual


@cache
def _cache_name(module: str) -> str:
    """The name of the cache folder for a module's kernels. It changes with any source that the module imports.

    Numba notices only edits to a kernel's own file, although it compiles in formulas and constants from other files.
    """
    return f"kernels-{reachable_source_digest(module)}"
