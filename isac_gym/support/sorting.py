"""A bucket sort for bounded, well-spread values. Without AVX-512 it takes half of NumPy's time."""

import numpy as np

from isac_gym.support.arrays import Array, Floats32
from isac_gym.support.compiled import lean_kernel

_FULLEST_BUCKET = 64


@lean_kernel
def _bucket_sort(values: Floats32, highest: float, buckets: Array, ends: Array, ordered: Floats32) -> bool:
    """Sort `values` into `ordered` and return True, or return False if a bucket is too full.

    `buckets` and `ends` are scratch space. `ends` must hold a 0 for each bucket.
    """
    last = len(ends) - 1
    scale = np.float32(last / highest)
    for row in range(len(values)):
        buckets[row] = np.uint32(min(values[row] * scale, np.float32(last)))
    for own in buckets:
        ends[own] += 1
    total = fullest = np.uint32(0)
    for bucket in range(len(ends)):
        fullest = max(fullest, ends[bucket])
        total += ends[bucket]
        ends[bucket] = total
    if fullest > _FULLEST_BUCKET:
        return False
    for row in range(len(values)):
        ends[buckets[row]] -= 1
        ordered[ends[buckets[row]]] = values[row]
    for sweep in range(np.int64(fullest)):  # odd-even transposition finishes every bucket at once, without branches
        pairs = ordered[sweep & 1 :]
        for pair in range(len(pairs) // 2):
            one, other = pairs[2 * pair], pairs[2 * pair + 1]
            pairs[2 * pair], pairs[2 * pair + 1] = min(one, other), max(one, other)
    return True


def ascending(values: Floats32, highest: float) -> Floats32:
    """A sorted copy of values in [0, `highest`]."""
    if len(values) < 2**24:  # bucket numbers stay exact in float32
        ordered, ends = np.empty_like(values), np.zeros(len(values) // 2 + 1, np.uint32)
        if _bucket_sort(values, highest, np.empty(len(values), np.uint32), ends, ordered):
            return ordered
    return np.sort(values)
