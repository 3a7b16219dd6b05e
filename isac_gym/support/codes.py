"""Indexing and counting with arrays of narrow integer codes.

NumPy would first copy the codes to 64 bits, and spend most of its time on that copy.
"""

import numpy as np

from isac_gym.support.arrays import Array, Ints
from isac_gym.support.compiled import kernel


@kernel
def look_up(table: Array, codes: Array) -> Array:
    """`table[codes]`."""
    found = np.empty(len(codes), table.dtype)
    for row in range(len(codes)):
        found[row] = table[codes[row]]
    return found


@kernel
def tally(codes: Array, size: int) -> Ints:
    """`np.bincount(codes, minlength=size)`."""
    counts = np.zeros(size, np.int64)
    for code in codes:
        counts[code] += 1
    return counts
