"""Finds what a user's policy relies on: the modules beside it, and the data files that it reads."""

import ast
import os
import site
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

from isac_gym.support.files import file_digest, package_folders

_NOT_DATA = (".py", ".pyc", ".nbi", ".nbc")
_watching: list[dict[str, bool]] = []


def _nodes(script: Path) -> Iterator[ast.AST]:
    with suppress(SyntaxError, ValueError):  # running it will say what is wrong
        yield from ast.walk(ast.parse(script.read_bytes()))


def local_modules(script: Path) -> set[Path]:
    """The script, and the modules and packages beside it that it imports at any depth."""
    found, waiting = set(), [script]
    while waiting:
        if (path := waiting.pop()) in found:
            continue
        found.add(path)
        names = []
        for node in _nodes(path):
            if isinstance(node, ast.Import):
                names += [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom) and not node.level:
                names.append(node.module or "")
        for top in {name.partition(".")[0] for name in names} - {"isac_gym"}:
            waiting += [*script.parent.glob(f"{top}.py"), *(script.parent / top).rglob("*.py")]
    return found


def named_files(scripts: Iterable[Path]) -> Iterator[str]:
    """Paths that strings in the scripts might mean. A compiled library may open these without Python seeing it."""
    for script in scripts:
        for node in _nodes(script):
            if isinstance(node, ast.Constant) and isinstance(node.value, str) and 0 < len(node.value) < 256:
                yield from (str(script.parent / node.value), node.value)


def _note_open(event: str, arguments: tuple[Any, ...]) -> None:
    if _watching and event == "open" and isinstance(arguments[0], str | os.PathLike):
        path, opened = str(arguments[0]), _watching[-1]
        opened[path] = opened.get(path, False) or bool(arguments[2] & (os.O_WRONLY | os.O_RDWR))


@cache
def _listen() -> None:
    sys.addaudithook(_note_open)  # cannot be removed, so it is added only once a user's policy plays


@contextmanager
def watching_files(opened: dict[str, bool]) -> Iterator[None]:
    """Notes in `opened` each path that Python opens meanwhile, and whether it was ever for writing."""
    _listen()
    _watching.append(opened)
    try:
        yield
    finally:
        _watching.pop()


def data_digests(opened: dict[str, bool]) -> dict[str, str]:
    """Of the files that were only read, leaving out code and whatever is part of the installation."""
    installed: list[str | Path] = [
        sys.prefix + "/lib",
        sys.base_prefix + "/lib",
        *site.getsitepackages(),
        "/proc",
        "/sys",
        *package_folders(),
    ]
    written: dict[Path, bool] = {}
    for name, was_written in opened.items():
        with suppress(OSError, ValueError):
            if (path := Path(name).resolve()).is_file() and path.suffix not in _NOT_DATA:
                written[path] = written.get(path, False) or was_written
    data = [path for path in written if not written[path] and not any(map(path.is_relative_to, installed))]
    return {str(path): file_digest(path) for path in data if os.access(path, os.R_OK)}


def unchanged(digests: dict[str, str]) -> bool:
    try:
        return all(file_digest(Path(path)) == digest for path, digest in digests.items())
    except OSError:
        return False
