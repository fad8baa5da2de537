"""Lay members out so that a vector holds one member of neighbouring cases."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from xemos.core.arrays import Floats
from xemos.core.vector.lanes import WIDTH, buffer

_VALUES_AT_A_TIME = 2**16  # Few enough to stay in a core's own cache.


def by_member(
    members: Sequence[Floats], dtype: Any = np.float64
) -> Iterator[tuple[int, int, Floats, Floats]]:
    """From one or two (case, member) arrays of any strides and precision.

    Yield a run's first case, its length, and both quantities as (member, case). Where there is
    one, it comes twice. Each run overwrites the last, and past its end a tile may hold anything.
    """
    cases, count = members[0].shape
    step = max(_VALUES_AT_A_TIME // (2 * WIDTH * count * len(members)), 1) * 2 * WIDTH
    tiles = [buffer(count, min(step, cases), dtype, zeroed=False) for _ in members]
    for first in range(0, cases, step):
        length = min(step, cases - first)
        for tile, values in zip(tiles, members, strict=True):
            tile[:, :length] = values[first : first + length].T
        yield first, length, tiles[0], tiles[-1]
