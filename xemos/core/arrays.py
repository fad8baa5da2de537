"""The array types of the core, and their plainest forms."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Keys = NDArray[np.uint64]


def plain(array: Floats) -> Floats:
    """The one array type that the kernels are compiled for."""
    return np.require(array, np.float64, ["C", "W"])


def as_slice(positions: Ints) -> Ints | slice:
    """A run of positions as a slice, which files, dask and NumPy serve far better."""
    if len(positions) and (positions[1:] - positions[:-1] == 1).all():
        return slice(int(positions[0]), int(positions[-1]) + 1)
    return positions
