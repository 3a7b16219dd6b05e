"""A bucket sort for bounded, well-spread values. NumPy's sort would be half the cost of a synthetic episode."""

import numpy as np

from isac_gym.support.arrays import Floats32
from isac_gym.support.compiled import kernel

_FULLEST_BUCKET = 64


@kernel
def _bucket_sort(values: Floats32, highest: float) -> tuple[Floats32, bool]:
    last = len(values) // 2
    scale, buckets, ends = np.float32(last / highest), np.empty(len(values), np.uint32), np.zeros(last + 1, np.uint32)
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
        return values, False
    ordered = np.empty_like(values)
    for row in range(len(values)):
        ends[buckets[row]] -= 1
        ordered[ends[buckets[row]]] = values[row]
    for sweep in range(int(fullest)):  # odd-even transposition finishes every bucket at once, without branches
        pairs = ordered[sweep & 1 :]
        for pair in range(len(pairs) // 2):
            one, other = pairs[2 * pair], pairs[2 * pair + 1]
            pairs[2 * pair], pairs[2 * pair + 1] = min(one, other), max(one, other)
    return ordered, True


def ascending(values: Floats32, highest: float) -> Floats32:
    """A sorted copy of values in [0, `highest`]."""
    if len(values) < 2**24:  # bucket numbers stay exact in float32
        ordered, finished = _bucket_sort(values, highest)
        if finished:
            return ordered
    return np.sort(values)
