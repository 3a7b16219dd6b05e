"""Finds the files that a user's policy file relies on, by reading it."""

import ast
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path


def local_files(script: Path) -> set[Path]:
    """The script, the modules beside it that it imports at any depth, and the files that those name in a string."""
    found, waiting = set(), [script]
    while waiting:
        path = waiting.pop()
        if path not in found:
            found.add(path)
            if path.suffix == ".py":
                waiting += _referenced(path, script.parent)
    return found


def _referenced(path: Path, root: Path) -> Iterator[Path]:
    try:
        tree = ast.parse(path.read_bytes())
    except (SyntaxError, ValueError):  # running it will say what is wrong
        return
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            for alias in node.names:
                yield from _module_files(root, alias.name)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield from _module_files(root, node.module or "")
        elif isinstance(node, ast.Constant) and isinstance(node.value, str) and 0 < len(node.value) < 256:
            for folder in (path.parent, Path.cwd()):
                with suppress(OSError, ValueError):
                    if (folder / node.value).is_file():
                        yield (folder / node.value).resolve()


def _module_files(root: Path, module: str) -> Iterator[Path]:
    top = module.partition(".")[0]
    if top != "isac_gym":
        yield from root.glob(f"{top}.py")
        yield from (root / top).rglob("*.py")
