"""Lets an env's class take its arguments as one dictionary, which is how RLlib passes them."""

import inspect
from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any, TypeVar, cast

from isac_gym.support.errors import InputError, suggest

F = TypeVar("F", bound=Callable[..., None])


def or_one_dict(init: F) -> F:
    """Decorates `__init__`, so that `Env({"worlds": 4})` means `Env(worlds=4)`."""
    names = list(inspect.signature(init).parameters)[1:]

    @wraps(init)
    def unpacking(self: Any, *given: Any, **named: Any) -> None:
        if len(given) == 1 and isinstance(given[0], Mapping):
            for key in given[0]:
                if key not in names:
                    raise InputError(f"The env has no argument {key!r}. {suggest(str(key), names)}")
            init(self, **{**given[0], **named})
        else:
            init(self, *given, **named)

    return cast(F, unpacking)
