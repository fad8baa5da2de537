"""Reduce members to the few numbers per case that EMOS needs."""

from collections.abc import Sequence

import numpy as np

from xemos.core.arrays import Floats, Ints, plain
from xemos.core.vector.jit import kernel


def summarise(members: Sequence[Floats], groups: Ints) -> Floats:
    """From one (case, member) array per quantity to (row, case).

    The rows are each quantity's ensemble mean, then each quantity's group means, then the upper
    triangle of the ensemble covariance. A member counts when it has every quantity, an absent
    group takes the ensemble mean, and a case with fewer than two members is NaN.
    """
    dimension, group_count = len(members), int(groups.max()) + 1
    rows = dimension * (1 + group_count) + dimension * (dimension + 1) // 2
    out = np.empty((rows, len(members[0])))
    arrays = [plain(x) for x in members]
    order = np.argsort(groups, kind="stable")
    ends = np.cumsum(np.bincount(groups))
    _summarise(arrays[0], arrays[-1], dimension == 2, order, ends, out)
    return out


@kernel
def _summarise(x: Floats, y: Floats, both: bool, order: Ints, ends: Ints, out: Floats) -> None:
    groups, first_group = len(ends), 2 if both else 1
    for case in range(x.shape[0]):
        count, sum_x, sum_y, begin = 0, 0.0, 0.0, 0
        for group in range(groups):
            size, group_x, group_y = 0, 0.0, 0.0
            for position in range(begin, ends[group]):
                a, b = x[case, order[position]], y[case, order[position]]
                if not np.isnan(a + b):
                    size += 1
                    group_x += a
                    group_y += b
            begin = ends[group]
            out[first_group + group, case] = group_x / size
            if both:
                out[first_group + groups + group, case] = group_y / size
            count += size
            sum_x += group_x
            sum_y += group_y
        if count < 2:
            for row in range(out.shape[0]):
                out[row, case] = np.nan
            continue
        mean_x, mean_y = sum_x / count, sum_y / count
        xx = xy = yy = 0.0
        for member in range(x.shape[1]):
            a, b = x[case, member] - mean_x, y[case, member] - mean_y
            if not np.isnan(a + b):
                xx += a * a
                xy += a * b
                yy += b * b
        if count < x.shape[1]:
            for group in range(groups * first_group):
                if np.isnan(out[first_group + group, case]):
                    out[first_group + group, case] = mean_x if group < groups else mean_y
        out[0, case] = mean_x
        out[-1, case] = yy / (count - 1)
        if both:
            out[1, case] = mean_y
            out[-3, case] = xx / (count - 1)
            out[-2, case] = xy / (count - 1)
