"""What is usual for a parameter at a given time of its cycle, such as an hour of the week."""

import math
from collections.abc import Sequence

_CYCLES = 6
_LEAST_WINDOWS = 96  # with a short cycle, or none, more than `_CYCLES` are read, to span about this many windows


def usual_value(values: Sequence[float], index: int, period: int) -> float:
    """The usual value at `index`: the interquartile mean of the values at the same phase in the last few cycles.

    It is NaN if none of them was measured. `index` may lie up to a period beyond the last value.
    """
    if index < period:
        return math.nan
    reach = max(_CYCLES, _LEAST_WINDOWS // period) * period
    earlier = values[max(index - reach, index % period) : index : period]
    known = sorted(value for value in earlier if not math.isnan(value))
    trimmed = (len(known) + 1) // 4
    middle = known[trimmed : len(known) - trimmed]
    return sum(middle) / len(middle) if middle else math.nan
