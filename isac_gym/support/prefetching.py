"""Prefetching: a hint to the processor to load into its cache what a kernel will read next.

`benchmarks/warm_speeds.py` measures the time that this saves in a batch of envs.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from isac_gym.support.arrays import Array
from isac_gym.support.compiled import IS_INTERPRETED, formula

_CACHE_LINE_BYTES = 64


@intrinsic
def _prefetch(typing_context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer, word = cgutils.voidptr_t, ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer, word, word, word])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [pointer], kind)
        builder.call(hint, [builder.inttoptr(arguments[0], pointer), word(0), word(3), word(1)])  # to read, and keep

    return types.void(types.uintp), generate


@formula
def prefetch(values: Array) -> None:
    """Hint that a contiguous, one-dimensional array will be read soon. Only kernels may call this."""
    if IS_INTERPRETED:
        return
    for offset in range(0, len(values) * values.itemsize, _CACHE_LINE_BYTES):
        _prefetch(values.ctypes.data + types.uintp(offset))
