"""An import hook, to run code around a library's first import without importing the library ourselves."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from importlib.machinery import ModuleSpec, SourceFileLoader
from types import ModuleType
from typing import Any

Wanted = Callable[[str, str], bool]
Around = Callable[[str], AbstractContextManager[object]]


def first_spec(finders: Sequence[Any], name: str, path: Sequence[str] | None = None) -> ModuleSpec | None:
    """Where the finders would import a module from, whether or not it is loaded already."""
    return next(
        filter(None, (finder.find_spec(name, path) for finder in finders if hasattr(finder, "find_spec"))), None
    )


class _Finder:
    """An import hook that runs the wanted modules' code inside a context manager."""

    def __init__(self, wanted: Wanted, around: Around) -> None:
        self._wanted, self._around = wanted, around

    def find_spec(self, name: str, path: Sequence[str] | None = None, target: object = None) -> ModuleSpec | None:
        finders: list[Any] = sys.meta_path
        spec = first_spec(finders[finders.index(self) + 1 :] if self in finders else [], name, path)
        if spec and isinstance(spec.loader, SourceFileLoader) and self._wanted(name, spec.loader.path):
            execute = spec.loader.exec_module

            def exec_module(module: ModuleType) -> None:
                with self._around(name):
                    execute(module)

            spec.loader.exec_module = exec_module  # type: ignore[method-assign]
        return spec


@contextmanager
def around_imports(wanted: Wanted, around: Around) -> Iterator[None]:
    """A context in which the first import of a module runs inside `around(name)`, if `wanted(name, path)`."""
    finder = _Finder(wanted, around)
    sys.meta_path.insert(0, finder)
    try:
        yield
    finally:
        sys.meta_path.remove(finder)
