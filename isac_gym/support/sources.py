"""Runs users' code from its source, and records which source that was. Data that the code reads is not watched."""

import importlib
import os
import pkgutil
import sys
import sysconfig
import types
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from importlib.machinery import ExtensionFileLoader, PathFinder, SourceFileLoader
from pathlib import Path
from typing import Any, NamedTuple

from isac_gym.support.collecting import Collector
from isac_gym.support.errors import InputError, suggest
from isac_gym.support.files import bytes_digest, digest, file_digest, package_folders
from isac_gym.support.importing import first_spec


class LoadedFile(NamedTuple):
    """A file as it was when a run loaded it. `module` is empty unless it was imported by name."""

    path: str
    digest: str
    module: str = ""
    by_user: bool = False  # code that is not part of an installed package


_STANDARD_LIBRARY = Path(sysconfig.get_path("stdlib"))
_VERSIONED_FOLDERS = [folder.resolve() for folder in (_STANDARD_LIBRARY, *package_folders())]
# Their objects pass between a policy and us, so both must use the same copy.
SHARED_LIBRARIES = frozenset({"numpy", "numba", "llvmlite", "gymnasium"})
_RUN_AS_FILE = "isac_gym_entrant_"  # how the name of a module from `execute` begins
_loaded = Collector[LoadedFile]("sources")
recording, record = _loaded.collecting, _loaded.add


@cache
def is_installed(path: str) -> bool:
    """Whether a file belongs to an installed package, to the standard library or to isac-gym itself."""
    real = Path(path).resolve()
    return bool({"site-packages", "dist-packages"} & {*real.parts}) or any(map(real.is_relative_to, _VERSIONED_FOLDERS))


def _compile(path: str, module: str = "") -> types.CodeType:
    """Compile a file from its source, and record it.

    A .pyc file is never used, since one passes for current after an edit of the same size within the same second.
    """
    source = Path(path).read_bytes()
    record([LoadedFile(str(Path(path).absolute()), bytes_digest(source), module, by_user=True)])
    return compile(source, path, "exec", dont_inherit=True)


@contextmanager
def importing_from_source(is_versioned: Callable[[str], bool] = lambda module: True) -> Iterator[None]:
    """A context in which users' modules are compiled from source, and each imported file is recorded.

    An installed module is not recorded if `is_versioned(name)`, since its version number then identifies it.
    """
    get_code, create_module = SourceFileLoader.get_code, ExtensionFileLoader.create_module

    def record_unless_versioned(loader: Any) -> None:
        by_user = not is_installed(loader.path)
        if by_user or not is_versioned(loader.name):
            record([LoadedFile(loader.path, file_digest(Path(loader.path)), loader.name, by_user)])

    def from_source(loader: Any, name: str) -> types.CodeType | None:
        if not is_installed(loader.path):
            return _compile(loader.path, name)
        record_unless_versioned(loader)
        return get_code(loader, name)

    def from_binary(loader: Any, spec: Any) -> types.ModuleType:
        record_unless_versioned(loader)
        return create_module(loader, spec)

    loaders: Any = (SourceFileLoader, ExtensionFileLoader)
    loaders[0].get_code, loaders[1].create_module = from_source, from_binary
    try:
        yield
    finally:
        loaders[0].get_code, loaders[1].create_module = get_code, create_module


def search_path(folder: Path | None) -> list[str]:
    """The import path for a policy file in `folder`: the standard library, then that folder, then the rest."""
    if folder is None:
        return list(sys.path)
    standard = [entry for entry in sys.path if Path(entry) in (_STANDARD_LIBRARY, _STANDARD_LIBRARY / "lib-dynload")]
    return list(dict.fromkeys([*standard, str(folder), *sys.path]))


def execute(path: Path) -> types.ModuleType:
    """Run a file afresh, and return it as a module.

    It imports the modules in its own folder, even where others of the same names are loaded already.
    """
    folder, usual_path = path.parent, list(sys.path)
    importlib.invalidate_caches()
    namesakes = _namesakes(folder)
    set_aside = {name: sys.modules.pop(name) for name in list(sys.modules) if name.partition(".")[0] in namesakes}
    module = types.ModuleType(f"{_RUN_AS_FILE}{digest(path)}")
    module.__file__ = str(path)
    sys.modules[module.__name__], sys.path[:] = module, search_path(folder)
    try:
        with importing_from_source():
            exec(_compile(str(path)), vars(module))
    finally:
        if str(folder) in sys.path and str(folder) not in usual_path:  # for imports within functions
            sys.path.remove(str(folder))
            sys.path.append(str(folder))
        for name, earlier in set_aside.items():
            if name not in sys.modules or not namesakes[name.partition(".")[0]]:
                sys.modules[name] = earlier
    return module


def defined_in(path: Path, name: str) -> Any:
    """What a file defines under a name. The file is run afresh."""
    module = execute(path)
    if not hasattr(module, name):
        names = [each for each, value in vars(module).items() if each[0] != "_" and type(value) is not types.ModuleType]
        raise InputError(f"{path} defines no {name!r}. {suggest(name, names)}")
    return getattr(module, name)


def was_run_as_file(module: str) -> bool:
    """Whether a module came from `execute`, so that no other process can import it."""
    return module.startswith(_RUN_AS_FILE)


def file_of(module: str) -> Path | None:
    """The file of a loaded module, if it has one."""
    file = getattr(sys.modules.get(module), "__dict__", {}).get("__file__")
    return Path(file).resolve() if isinstance(file, str) else None


def importable_name(path: Path) -> str:
    """The name by which this process and its workers can import a file. Its folder is put on the import path."""
    path = path.expanduser().resolve()
    if not path.is_file():
        raise InputError(f"there is no file {path}")
    if not path.stem.isidentifier():
        raise InputError("workers import it by its name, so give the file one of letters, digits and underscores")
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    importlib.invalidate_caches()
    found = file_of(path.stem) or Path(origin(path.stem) or "").resolve()
    if found != path:
        raise InputError(f"another module is called {path.stem} too, so rename the file")
    return path.stem


def _namesakes(folder: Path) -> dict[str, bool]:
    """The loaded modules that share a name with a module in the folder, each with whether it came from there."""
    replaceable = set(sys.modules) - {"__main__", "isac_gym", *SHARED_LIBRARIES, *sys.stdlib_module_names}
    found = dict.fromkeys(shadowed(replaceable, [str(folder)]), False)
    for name in {entry.stem for entry in folder.iterdir()} & set(sys.modules) - {"__main__", "isac_gym"}:
        about = getattr(sys.modules[name], "__dict__", {})
        place = about.get("__file__") or next(iter(about.get("__path__", ())), None)
        if place and not is_installed(place) and PathFinder.find_spec(name, [str(folder)]):
            found[name] = Path(place).parent in (folder, folder / name)
    return found


def shadowed(names: Iterable[str], path: Sequence[str]) -> list[str]:
    """The loaded top-level modules among `names` that would be imported from another file on this import path."""
    found = []
    for name in names:
        loaded = getattr(sys.modules.get(name), "__dict__", {}).get("__spec__")
        if name.isidentifier() and loaded and loaded.name == name and (loaded.has_location or not loaded.origin):
            spec = PathFinder.find_spec(name, path)
            if spec and spec.origin and os.path.realpath(spec.origin) != os.path.realpath(loaded.origin or ""):
                found.append(name)
    return sorted(found)


def origin(module: str, folder: Path | None = None) -> str | None:
    """The file that a top-level name leads to now, "" for a module without one, and None for no module."""
    spec = PathFinder.find_spec(module, search_path(folder)) or first_spec(sys.meta_path, module)
    return None if spec is None else spec.origin or ""


def is_only_in_memory(module: str) -> bool:
    """Whether no other process could import a module, as with `__main__` or a module made by hand."""
    top = module.partition(".")[0]
    return top in sys.modules and (top == "__main__" or origin(top) is None)


def libraries_replaced(folder: Path | None) -> list[str]:
    """The installed modules that have a namesake in a policy file's folder, which it would import in their place."""
    own = [found.name for found in pkgutil.iter_modules([str(folder)])] if folder else []
    return sorted(name for name in own if (place := origin(name)) and is_installed(place))


def is_current(file: LoadedFile, folder: Path | None) -> bool:
    """Whether importing this file's module now would load the same file, with the same content."""
    path = Path(file.path)
    found = file.module.isidentifier() and origin(file.module, folder)
    try:
        return file_digest(path) == file.digest and (not found or path.samefile(found))
    except OSError:
        return False
