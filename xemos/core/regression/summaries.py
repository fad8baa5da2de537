"""Reduce members to the few numbers per case that EMOS needs."""

from collections.abc import Sequence

import numpy as np

from xemos.core.arrays import Floats, Ints
from xemos.core.regression.cases import Cases
from xemos.core.vector.jit import kernel
from xemos.core.vector.lanes import WIDTH, is_number, load, splat, store, where
from xemos.core.vector.members import by_member


def summarise(members: Sequence[Floats], groups: Ints) -> Cases:
    """From one (case, member) array per quantity to `mean`, `regressor` and `covariance`.

    A member counts when it has every quantity, an absent group takes the ensemble mean, and a
    case with fewer than two members is NaN.
    """
    dimension, sizes = len(members), np.bincount(groups)
    cases, order, ends = len(members[0]), groups.argsort(kind="stable"), sizes.cumsum()
    regressors = dimension * len(sizes) if len(sizes) > 1 else 0
    rows = {"mean": dimension, "regressor": regressors, "covariance": 2 * dimension - 1}
    table = {name: np.empty((count, cases + WIDTH)) for name, count in rows.items()}
    for first, length, x, y in by_member(members):
        _summarise(first, length, x, y if dimension == 2 else None, order, ends, *table.values())
    return {name: values[:, :cases] for name, values in table.items() if len(values)}


@kernel
def _summarise(
    first: int,
    length: int,
    x: Floats,
    y: Floats | None,
    order: Ints,
    ends: Ints,
    mean: Floats,
    grouped: Floats,
    covariance: Floats,
) -> None:
    groups, zero = len(ends), splat(0.0)
    for at in range(0, length, WIDTH):
        case, begin = first + at, 0
        count = sum_x = sum_y = zero
        for group in range(groups):
            size = group_x = group_y = zero
            for position in range(begin, ends[group]):
                a = load(x, order[position], at)
                b = a if y is None else load(y, order[position], at)
                present = is_number(a if y is None else a + b)
                size += where(present, 1.0, 0.0)
                group_x += where(present, a, 0.0)
                group_y += where(present, b, 0.0)
            begin = ends[group]
            if len(grouped):
                store(grouped, group, case, group_x / size)
                if y is not None:
                    store(grouped, groups + group, case, group_y / size)
            count, sum_x, sum_y = count + size, sum_x + group_x, sum_y + group_y
        count = where(count > 1.0, count, np.nan)
        mean_x, mean_y = sum_x / count, sum_y / count
        xx = xy = yy = zero
        for member in range(len(x)):
            a = load(x, member, at) - mean_x
            b = a if y is None else load(y, member, at) - mean_y
            present = is_number(a if y is None else a + b)
            xx += where(present, a * a, 0.0)
            xy += where(present, a * b, 0.0)
            yy += where(present, b * b, 0.0)
        for row in range(len(grouped)):
            own, whole = load(grouped, row, case), mean_x if row < groups else mean_y
            store(grouped, row, case, where(is_number(own + count), own, whole))
        store(mean, 0, case, mean_x)
        store(covariance, 0, case, xx / (count - 1.0))
        if y is not None:
            store(mean, 1, case, mean_y)
            store(covariance, 1, case, xy / (count - 1.0))
            store(covariance, 2, case, yy / (count - 1.0))
