"""A digest of all the source that a module can reach by its imports, found without importing anything."""

import re
from collections.abc import Iterator
from functools import cache
from importlib.util import resolve_name
from pathlib import Path

from isac_gym.support import sources
from isac_gym.support.files import bytes_digest, digest, package_folders

# Matches an import statement. One starts a line, or follows a semicolon or a colon. Its names may continue on further
# lines, within brackets or after a backslash.
_IMPORT = re.compile(
    r"(?:^|[;:])[ \t]*(?:from[ \t]+([\w.]+)[ \t\\\n]+)?import\b[ \t]*(\((?:[^)#]|#.*)*\)|(?:[^\n;\\]|\\\n)*)",
    re.MULTILINE,
)


def reachable_source_digest(module: str) -> str:
    """A digest of a module and of all that it imports, directly or not, apart from installed libraries."""
    reached = [module]
    for name in reached:
        reached += _imported_by(name) - {*reached}
    return digest(sorted(bytes_digest(_source(name).encode()) for name in reached))


@cache
def _imported_by(module: str) -> set[str]:
    return {name for name in _named_in(module) if _file(name)}


def _named_in(module: str) -> Iterator[str]:
    """The modules in a module's import statements. A package counts only for names that are not its submodules."""
    file = _file(module)
    package = module if file and file.stem == "__init__" else module.rpartition(".")[0]
    for place, listed in _IMPORT.findall(_source(module)):
        names = re.findall(r"[\w.]+|\*", re.sub(r"#.*|\bas\s+\w+", "", listed))
        if not place:
            yield from names
            continue
        origin = resolve_name(place, package) if package else place
        for name in names:
            is_submodule = name.islower() and _file(f"{origin}.{name}")
            yield f"{origin}.{name}" if is_submodule else origin


@cache
def _source(module: str) -> str:
    file = _file(module)
    return file.read_text("utf-8", errors="replace") if file else ""


@cache
def _file(module: str) -> Path | None:
    """The file of one of our modules, or of a loaded module of the user's own. None for any other name."""
    top, *parts = module.split(".")
    if top != "isac_gym":
        file = sources.file_of(module)
        return file if file and file.is_file() and not sources.is_installed(str(file)) else None
    for folder in _our_folders():
        path = folder.joinpath(*(parts[1:] if parts[:1] == [folder.name] else parts))
        for file in (path.with_name(f"{path.name}.py"), path / "__init__.py"):
            if file.is_file():
                return file
    return None


_our_folders = cache(package_folders)
