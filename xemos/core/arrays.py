"""The array types of the core."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Keys = NDArray[np.uint64]


def plain(array: Floats) -> Floats:
    """The one array type that the kernels are compiled for."""
    return np.require(array, np.float64, ["C", "W"])
