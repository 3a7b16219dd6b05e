"""Runs kernels as plain Python, for `NUMBA_DISABLE_JIT=1`, so that a debugger can step through them.

Compiled code lets integers wrap, and gives infinity or NaN for 1/0, log 0 or √−1. So does NumPy, but Python's own
floats and its `math` raise. Within a kernel, floats are therefore NumPy's, and `math` gives what NumPy would.
"""

import math
from collections.abc import Callable
from contextvars import ContextVar
from functools import partial, wraps
from typing import Any, TypeVar, cast

import numpy as np

F = TypeVar("F", bound=Callable[..., Any])
_in_kernel = ContextVar("in_kernel", default=False)


class _KernelMath:
    """Stands in for the module `math`. Inside a kernel it gives NaN or infinity where `math` would raise."""

    def __getattr__(self, name: str) -> Any:
        member = getattr(math, name)
        return partial(_without_raising, name) if callable(member) and _in_kernel.get() else member


def _without_raising(name: str, *arguments: Any) -> Any:
    try:
        return _with_floats(np.float64, getattr(math, name)(*arguments))
    except (ValueError, OverflowError):
        return getattr(np, name)(*arguments)


def interpreted_formula(function: F) -> F:
    """Return the function, after replacing its module's `math` by one that does not raise inside kernels."""
    if function.__globals__.get("math") is math:
        function.__globals__["math"] = _KernelMath()
    return function


def interpreted_kernel(function: F) -> F:
    """Wrap a kernel so that, as plain Python, it treats floats as compiled code would."""
    interpreted_formula(function)

    @wraps(function)
    def call(*arguments: Any, **named: Any) -> Any:
        if _in_kernel.get():
            return function(*arguments, **named)
        token = _in_kernel.set(True)
        try:
            with np.errstate(all="ignore"):
                return _with_floats(float, function(*_with_floats(np.float64, arguments), **named))
        finally:
            _in_kernel.reset(token)

    return cast(F, call)


def _with_floats(kind: type, value: Any) -> Any:
    """The value with each float converted to `kind`, including the floats within tuples."""
    if isinstance(value, tuple):
        return getattr(value, "_make", tuple)(_with_floats(kind, item) for item in value)
    return kind(value) if isinstance(value, float) else value
