"""A way for code deep in a call to report items to an outer caller, without passing a list down."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Generic, TypeVar

T = TypeVar("T")


class Collector(Generic[T]):
    """A list that code deep in a call can add to, and that the caller receives from `with collecting()`."""

    def __init__(self, name: str) -> None:
        self._items: ContextVar[list[T] | None] = ContextVar(name, default=None)

    @contextmanager
    def collecting(self) -> Iterator[list[T]]:
        items: list[T] = []
        token = self._items.set(items)
        try:
            yield items
        finally:
            self._items.reset(token)

    def add(self, new: Iterable[T]) -> bool:
        """Add items to the list that is being collected. Return False if no caller is collecting."""
        if (items := self._items.get()) is not None:
            items.extend(new)
        return items is not None
