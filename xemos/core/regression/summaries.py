"""Reduce members to the few numbers per case that EMOS needs."""

from collections.abc import Sequence

import numpy as np

from xemos.core.arrays import Floats, Ints, plain
from xemos.core.regression.cases import Cases
from xemos.core.vector.jit import kernel


def summarise(members: Sequence[Floats], groups: Ints) -> Cases:
    """From one (case, member) array per quantity to `mean`, `regressor` and `covariance`.

    A member counts when it has every quantity, an absent group takes the ensemble mean, and a
    case with fewer than two members is NaN.
    """
    dimension, sizes = len(members), np.bincount(groups)
    rows = dimension, dimension * len(sizes), dimension * (dimension + 1) // 2
    mean, regressor, covariance = (np.empty((count, len(members[0]))) for count in rows)
    arrays, order = [plain(x) for x in members], np.argsort(groups, kind="stable")
    _summarise(arrays[0], arrays[-1], order, np.cumsum(sizes), mean, regressor, covariance)
    return {"mean": mean, "regressor": regressor, "covariance": covariance}


@kernel
def _summarise(
    x: Floats, y: Floats, order: Ints, ends: Ints, mean: Floats, grouped: Floats, covariance: Floats
) -> None:
    groups, both = len(ends), len(mean) == 2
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
            grouped[group, case] = group_x / size
            if both:
                grouped[groups + group, case] = group_y / size
            count += size
            sum_x += group_x
            sum_y += group_y
        mean_x, mean_y = (sum_x / count, sum_y / count) if count > 1 else (np.nan, np.nan)
        xx = xy = yy = 0.0
        for member in range(x.shape[1]):
            a, b = x[case, member] - mean_x, y[case, member] - mean_y
            if not np.isnan(a + b):
                xx += a * a
                xy += a * b
                yy += b * b
        if count < x.shape[1]:
            for group in range(len(grouped)):
                if count < 2 or np.isnan(grouped[group, case]):
                    grouped[group, case] = mean_x if group < groups else mean_y
        degrees = count - 1 if count > 1 else np.nan
        mean[0, case], covariance[0, case] = mean_x, xx / degrees
        if both:
            mean[1, case] = mean_y
            covariance[1, case], covariance[2, case] = xy / degrees, yy / degrees
