"""Inspects a user's function to find the values that it uses, to name and digest it, and to send it to a worker."""

import inspect
import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from functools import cached_property, partial
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from isac_gym.support import sources
from isac_gym.support.errors import InputError, describe
from isac_gym.support.files import bytes_digest, digest

_MOST_ITEMS = 1000  # a longer list or dict is data, and is not looked into
_PLAIN = (bool, int, float, complex, str, np.generic, type(None))


class CannotBeSent(InputError):
    """A user's function is needed in another process, and cannot be taken there."""


def _is_users(module: str | None) -> bool:
    """Whether a module is the user's own, and not an installed one.

    A module without a file, such as a notebook's or one made by hand, is the user's unless it is built in.
    """
    file = sources.file_of(module or "")
    return not sources.is_installed(str(file)) if file else module not in sys.builtin_module_names


def values_used_by(function: Callable[..., Any]) -> list[Any]:
    """The function, and all that it reaches through variables, arguments and attributes within the user's own code.

    It does not reach what the code looks up by a computed name, or reads from a file.
    """
    found, seen = [function], {id(function)}
    for value in found:
        for part in _parts(value):
            if isinstance(part, _PLAIN) or id(part) not in seen:
                seen.add(id(part))
                found.append(part)
    return found


def _parts(value: Any) -> Iterator[Any]:
    if isinstance(value, (*_PLAIN, ModuleType, np.ndarray)):
        return
    if isinstance(value, FunctionType):
        if _is_users(value.__module__):
            yield from _variables(value)
    elif isinstance(value, partial):
        yield from (value.func, value.args, value.keywords)
    elif isinstance(value, list | tuple | dict):
        if len(value) <= _MOST_ITEMS:
            yield from value.values() if isinstance(value, dict) else value
    elif isinstance(value, type):
        if _is_users(value.__module__):
            yield from value.__bases__
            yield from (each for name, each in vars(value).items() if callable(each) or not name.startswith("__"))
    elif _is_users(type(value).__module__):
        yield type(value)
        yield from getattr(value, "__dict__", {}).values()
    else:  # such as a bound method, or a function with a decorator
        yield from (getattr(value, name, None) for name in ("__self__", "__func__", "__wrapped__"))


def _variables(function: FunctionType) -> Iterator[Any]:
    """A function's defaults, and the global and enclosing variables that it names."""
    names = list(_names_in(function.__code__))
    values = [function.__globals__[name] for name in names if name in function.__globals__]
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # it has no value yet
            values.append(cell.cell_contents)
    yield from (function.__defaults__, function.__kwdefaults__, *values)
    for module in values:
        if isinstance(module, ModuleType) and _is_users(module.__name__):
            yield from (vars(module)[name] for name in names if name in vars(module))


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


def name_of(choice: Any) -> str:
    """The name of a function or class, for tables and messages. A string is returned as it is."""
    if isinstance(choice, str):
        return choice
    named = getattr(choice, "func", choice)  # a partial is named after what it calls
    return str(getattr(named, "__name__", type(named).__name__))


def function_digest(function: Callable[..., Any]) -> str:
    """A digest of the source, numbers, text and arrays among `values_used_by`. It is for records, not for caches."""
    if isinstance(function, SentFunction):
        return function.digest
    contents = []
    for value in values_used_by(function):
        if isinstance(value, FunctionType):
            contents.append(_source_of(value) if _is_users(value.__module__) else value.__qualname__)
        elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
            contents.append(bytes_digest(value.tobytes()))
        elif isinstance(value, _PLAIN) and value is not None:
            contents.append(str(value))
    return digest(contents)


def _source_of(function: FunctionType) -> str:
    try:
        return inspect.getsource(function.__code__)
    except OSError:  # it was typed at a prompt
        code = function.__code__
        return code.co_code.hex() + str([each for each in code.co_consts if isinstance(each, _PLAIN)])


class SentFunction:
    """A user's function, pickled for another process with its code and variables as they are now.

    It is unpickled only where it is called, so a process that merely passes it on needs none of what it imports.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self.__name__ = name_of(function)
        self.digest = function_digest(function)
        self._pickled, self._problem = b"", ""
        try:
            self._pickled = _pickled_by_value(function)
        except Exception as error:
            self._problem = describe(error)

    @classmethod
    def of(cls, function: Callable[..., Any]) -> "SentFunction":
        return function if isinstance(function, cls) else cls(function)

    @cached_property
    def function(self) -> Any:
        problem = self._problem
        if not problem:
            try:
                return pickle.loads(self._pickled)
            except Exception as error:
                problem = describe(error)
        raise CannotBeSent(f"{self.__name__} cannot go to another process ({problem}). Use one job.")

    def __call__(self, *arguments: Any) -> Any:
        return self.function(*arguments)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "function"}


def loaded(function: Any) -> Any:
    """The user's function itself, whether or not it has come from another process."""
    return function.function if isinstance(function, SentFunction) else function


def _pickled_by_value(function: Callable[..., Any]) -> bytes:
    """The function, pickled together with the code of the user's modules that it uses.

    If it were pickled by name, the other process would import the user's files from disk, and they may have been edited
    since.
    """
    names = set()
    for value in values_used_by(function):
        if isinstance(value, FunctionType | type | ModuleType):
            names.add(value.__name__ if isinstance(value, ModuleType) else value.__module__)
    with ExitStack() as registered:
        for name in names - {"__main__"} - cloudpickle.list_registry_pickle_by_value():
            if name in sys.modules and _is_users(name):
                cloudpickle.register_pickle_by_value(sys.modules[name])
                registered.callback(cloudpickle.unregister_pickle_by_value, sys.modules[name])
        return bytes(cloudpickle.dumps(function))
