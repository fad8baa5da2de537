"""Put a training window into units of its own forecast error.

This makes the penalty free of units, and the optimiser's tolerances mean the same on any data.
"""

import math

from xemos.core.arrays import Floats
from xemos.core.vector.jit import helper
from xemos.core.vector.lanes import WIDTH, lane_numbers, load_until, splat, store, total, where

# Columns of a quantity's row in `scaling`.
OBSERVED, FORECAST, UNIT, REGRESSION, PER_SPREAD = range(5)
SCALING_COLUMNS = 5

# The truncation point may lie this many scales above the mean location. Beyond it the
# distribution is an exponential one, and the location is on its way to minus infinity.
RUNAWAY = 5.0


@helper
def measure(table: Floats, start: int, stop: int, scaling: Floats) -> bool:
    """Regress each quantity on its ensemble mean. False if that leaves no error to model."""
    dimension, count = scaling.shape[0], stop - start
    for quantity in range(dimension):
        y0, x0 = table[quantity, start], table[dimension + quantity, start]
        sum_x = sum_y = sum_xx = sum_xy = sum_yy = splat(0.0)
        for case in range(start, stop, WIDTH):
            y = load_until(table, quantity, case, stop, y0) - y0
            x = load_until(table, dimension + quantity, case, stop, x0) - x0
            sum_x += x
            sum_y += y
            sum_xx += x * x
            sum_xy += x * y
            sum_yy += y * y
        mean_x, mean_y = total(sum_x) / count, total(sum_y) / count
        xx = total(sum_xx) / count - mean_x * mean_x
        xy = total(sum_xy) / count - mean_x * mean_y
        yy = total(sum_yy) / count - mean_y * mean_y
        slope = xy / xx if xx > 1e-20 * x0 * x0 else 1.0
        residual = yy - 2.0 * slope * xy + slope * slope * xx
        if not residual > 1e-10 * yy + 1e-20 * (y0 * y0 + x0 * x0):
            return False
        scaling[quantity, OBSERVED] = y0 + mean_y
        scaling[quantity, FORECAST] = x0 + mean_x
        scaling[quantity, UNIT] = math.sqrt(residual)
        scaling[quantity, REGRESSION] = slope
    return True


@helper
def per_spread(table: Floats, row: int, start: int, stop: int, unit: float) -> float:
    """One over the root of a row of ensemble variances' mean; 0 if there is no spread.

    A negligible spread is not blown up, or the penalty would make it explain half the error.
    """
    variances = splat(0.0)
    for case in range(start, stop, WIDTH):
        variances += load_until(table, row, case, stop, 0.0)
    spread = math.sqrt(total(variances) / (stop - start))
    return 1.0 / max(spread, 0.1 * unit) if spread > 1e-9 * unit else 0.0


@helper
def copy_scaled(
    table: Floats,
    row: int,
    start: int,
    stop: int,
    centre: float,
    factor: float,
    out: Floats,
    to: int,
) -> None:
    """Copy a row's window as `(x - centre) factor`, with zeros up to the end of the last vector."""
    for case in range(start, stop, WIDTH):
        store(out, to, case - start, (load_until(table, row, case, stop, centre) - centre) * factor)


@helper
def mark_cases(out: Floats, row: int, count: int) -> None:
    """Write 1 for each case and 0 for the padding: the intercept's predictor, and a weight."""
    for case in range(0, count, WIDTH):
        store(out, row, case, where(lane_numbers() < count - case, 1.0, 0.0))
