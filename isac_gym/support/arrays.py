"""Names for the array types used throughout."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Floats32: TypeAlias = NDArray[np.float32]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]
Array: TypeAlias = NDArray[Any]


def joined(parts: Sequence[Array]) -> Array:
    """`np.concatenate`, without the copy when there is one part."""
    return parts[0] if len(parts) == 1 else np.concatenate(parts)
