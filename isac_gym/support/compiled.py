"""Numba decorators, with a disk cache that cannot go stale."""

import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable
from platformdirs import user_cache_path

from isac_gym.support import first_start  # noqa: F401  (it listens for compilation)
from isac_gym.support.files import IMPORTED_CODE, bytes_digest, code_digest, digest, package_folders

F = TypeVar("F", bound=Callable[..., Any])
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}
_IMPORT = re.compile(r"^from (isac_gym[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def formula(function: F) -> F:
    """A function that is plain Python when Python calls it, and compiled when a kernel does."""
    return cast(F, register_jitable(**_OPTIONS, forceinline=True)(function))


def lean_kernel(function: F) -> F:
    """A kernel that allocates nothing, and so is spared counting references on every slice."""
    return kernel(function, _nrt=False)


def search_kernel(function: F) -> F:
    """A lean kernel that never meets NaN, so that its minima and maxima are single instructions."""
    return kernel(function, _nrt=False, fastmath={"nnan", "nsz", "contract"})


def kernel(function: F, **options: Any) -> F:
    """A function that is compiled on first use, and whose machine code is kept on disk."""
    places = [numba.config.CACHE_DIR, Path(__file__).parent / "__pycache__", user_cache_path("isac-gym")]
    for place in filter(None, places if code_digest() == IMPORTED_CODE else []):
        if cached := _cached_in(Path(place).absolute() / _cache_name(function.__module__), function, options):
            return cast(F, cached)
    return cast(F, numba.njit(**_OPTIONS, **options)(function))


def _cached_in(folder: Path, function: Callable[..., Any], options: dict[str, Any]) -> Any:
    """The kernel with its cache in `folder`. None if that cannot be written, where Numba would choose another."""
    usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)  # read at decoration, and then put back
    try:
        with suppress(RuntimeError):  # nowhere is writable
            compiled = numba.njit(cache=True, **_OPTIONS, **options)(function)
            if numba.config.DISABLE_JIT or Path(compiled.stats.cache_path).is_relative_to(folder):
                return compiled
        return None
    finally:
        numba.config.CACHE_DIR = usual


@cache
def _source(module: str) -> str:
    """The text of one of our modules; empty for any other name."""
    parts = module.split(".")[1:]
    for folder in package_folders():
        path = folder.joinpath(*(parts[1:] if parts[:1] == [folder.name] else parts))
        for file in (path.with_name(f"{path.name}.py"), path / "__init__.py"):
            if file.is_file():
                return file.read_text("utf-8")
    return ""


@cache
def _imported_by(module: str) -> set[str]:
    """The modules that a module imports from. A package counts only for names that are not its submodules."""
    pairs = [(place, name) for place, names in _IMPORT.findall(_source(module)) for name in re.findall(r"\w+", names)]
    return {f"{place}.{name}" if name.islower() and _source(f"{place}.{name}") else place for place, name in pairs}


@cache
def _cache_name(module: str) -> str:
    """A digest of all the compiled code that a module can reach. Numba notices edits to a kernel's own file only."""
    reached = [module]
    for name in reached:
        reached += _imported_by(name) - {*reached}
    sources = [text for text in map(_source, reached) if "import numba" in text or "support.compiled" in text]
    return "kernels-" + digest(sorted(bytes_digest(text.encode()) for text in sources))
