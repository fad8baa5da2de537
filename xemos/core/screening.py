"""Find observations that are wildly off, from each case and its site's past alone."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from xemos.core.arrays import Floats, Ints, plain
from xemos.core.regression.cases import Cases, Days, variances
from xemos.core.vector.jit import kernel

REACH = 60 * 86400
_TIMES_USUAL = 6.0  # A wild error is so many times the third largest of that past,
_FEWEST_PAST = 10  # which must hold so many.
_ENOUGH_DAYS = 40


def find_wild(
    history: Cases, days: Days, members: int, least: Sequence[float], power: float, ahead: bool
) -> Any:
    """(quantity, day, site). An infinite observation stands for one that was out of range.

    `least` is each quantity's smallest wild error, or 0 where its size is not known. From twice
    that, an error is wild whatever the past. None is that some member might have foreseen.
    A verdict that changes no number may look `ahead`, where too little of the past was read.
    """
    observed, mean = history["observed"], history["mean"]
    errors = observed - mean if power == 1 else observed ** (1 / power) - mean ** (1 / power)
    wild = np.abs(errors, out=errors) > np.array(least)[:, None, None]
    for quantity, smallest in enumerate(least):
        if not len(suspects := wild[quantity].ravel().nonzero()[0]):
            continue
        y, x, variance = (
            rows[quantity].take(suspects) for rows in (observed, mean, variances(history))
        )
        # No member lies more than the root of their number of standard deviations from the mean.
        unforeseen = suspects[np.abs(y - x) > (members**0.5 + 1) * np.sqrt(variance)]
        certain, (start, stop) = 2 * smallest or np.inf, days.past(REACH)
        if ahead:
            last = days.series.searchsorted(days.series, "right")
            stop = np.maximum(stop, np.minimum(start + _ENOUGH_DAYS, last))
        wild[quantity] = False
        own = errors[quantity], plain(observed[quantity])
        _mark_unusual(*own, unforeseen, start, stop, certain, wild[quantity])
    return wild


@kernel
def _mark_unusual(
    errors: Floats,
    observed: Floats,
    cases: Ints,
    start: Ints,
    stop: Ints,
    certain: float,
    wild: Any,
) -> None:
    for case in cases:
        day, site = divmod(case, errors.shape[1])
        count = alike = 0
        for past in range(start[day], stop[day]):
            if past == day:
                continue
            error = errors[past, site]
            count += error < certain
            # A dry spell says nothing of how wrong the next shower may be.
            dry = certain == np.inf and observed[past, site] == 0
            alike += dry or certain > error > errors[day, site] / _TIMES_USUAL
            if alike > 2:
                break
        wild[day, site] = errors[day, site] >= certain or (alike <= 2 and count >= _FEWEST_PAST)
