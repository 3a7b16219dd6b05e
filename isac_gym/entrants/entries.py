"""A policy as the leaderboard knows it: a name, a way to make it, and a fingerprint of its behaviour."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from importlib.util import find_spec
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from isac_gym.entrants.dependencies import local_modules
from isac_gym.entrants.naming import Source, find_source
from isac_gym.support.errors import InputError
from isac_gym.support.files import digest, file_digest

_first_seen: dict[str, str] = {}


class Entrant(NamedTuple):
    """`fingerprint` is None for an object in memory, whose runs are therefore never reused."""

    name: str
    spec: Any
    fingerprint: str | None


def enter(policies: Any) -> list[Entrant]:
    """From one policy, several, or a mapping of names to them. `make_policy` lists what a policy may be."""
    if isinstance(policies, Mapping):
        named = [(str(name), spec) for name, spec in policies.items()]
    else:
        several = isinstance(policies, Iterable) and not isinstance(policies, str) and not hasattr(policies, "plan")
        named = [(_name(spec), spec) for spec in (policies if several else [policies])]
    entrants: dict[str, Entrant] = {}
    for name, spec in named:
        source = find_source(spec) if isinstance(spec, str | PathLike) else None
        entrant = Entrant(name, source or spec, _fingerprint(source) if source else None)
        if entrants.setdefault(name, entrant) != entrant:
            raise InputError(f"Two policies are called {name!r}. Pass a dict that gives each its own name.")
    if not entrants:
        raise InputError("There is no policy to evaluate. Name at least one.")
    return list(entrants.values())


def _name(spec: Any) -> str:
    return str(spec) if isinstance(spec, str | PathLike) else getattr(spec, "__name__", type(spec).__name__)


def _fingerprint(source: Source) -> str | None:
    """Covers code and stored agents. The data files that code reads are noted with each run instead."""
    path = Path(source.place)
    if source.kind == "agent":
        return _content({*path.glob("agent.json"), *path.glob("*.safetensors")} if path.is_dir() else {path})
    if source.kind == "file":
        return digest(source, _content(local_modules(path)))
    if not source.is_users_code:  # our own code is part of every run's key already
        return digest(source)
    scripts = _package_scripts(source.place)
    content = _content(scripts)
    # Python keeps running a module as it was first imported, so one edited since is not what its files say.
    return digest(source, content) if scripts and _first_seen.setdefault(source.place, content) == content else None


def _content(files: set[Path]) -> str:
    return digest(sorted((file.name, file_digest(file)) for file in files))


def _package_scripts(module: str) -> set[Path]:
    with suppress(ImportError, ValueError):
        if spec := find_spec(module.partition(".")[0]):
            if spec.submodule_search_locations:
                return {script for folder in spec.submodule_search_locations for script in Path(folder).rglob("*.py")}
            if spec.has_location and spec.origin:
                return local_modules(Path(spec.origin))
    return set()
