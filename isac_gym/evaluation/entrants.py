"""A policy as the leaderboard knows it: a name, a way to make it, and a fingerprint of its behaviour."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from importlib.util import find_spec
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from isac_gym.evaluation.dependencies import local_files
from isac_gym.evaluation.policies import Source, find_source
from isac_gym.support.errors import InputError
from isac_gym.support.files import digest, file_digest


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
    path = Path(source.place)
    if source.kind == "file":
        files = local_files(path)
    elif source.kind == "agent":
        files = {*path.glob("agent.json"), *path.glob("*.safetensors")} if path.is_dir() else {path}
    elif source.place.startswith("isac_gym."):  # our own code is part of every run's key already
        return digest(source)
    elif not (files := _package_files(source.place)):
        return None
    module = source.place if source.kind == "module" else None
    return digest(module, source.attribute, sorted((file.name, file_digest(file)) for file in files))


def _package_files(module: str) -> set[Path]:
    with suppress(ImportError, ValueError):
        if spec := find_spec(module.partition(".")[0]):
            folders = map(Path, spec.submodule_search_locations or ())
            scripts = [script for folder in folders for script in folder.rglob("*.py")]
            scripts += [Path(spec.origin)] if spec.has_location and spec.origin else []
            return set().union(*map(local_files, scripts))
    return set()
