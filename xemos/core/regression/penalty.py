"""The shrinkage penalty's shared parts: its strength, and its pull on the slopes.

A precision is one over a prior variance in standardised units (see `standardise`).
"""

import numpy as np

from xemos.core.arrays import Floats
from xemos.core.vector.jit import helper

AUTO = -1.0  # How kernels are given shrinkage="auto".
CASES_PER_PARAMETER = 20
FEWEST_CASES = 10

INTERCEPT = 1.0
OWN_SLOPE = 20.0
CONTRAST = 100.0
CROSS_SLOPE = 300.0
SCALE = 30.0
OFF_DIAGONAL = 100.0
VARIANCE = SCALE / 2  # The same pull, for a parameter that is a scale's square.
LEAST_VARIANCE = 0.1  # Not a precision: the bound on univariate c at full strength.
LOG_SPREAD_SLOPE = 0.3  # Nor this: where the log link's d is pulled to...
LEAST_SPREAD = 1 / 3  # ...and its floor on the spread, as a share of the window's.
CORRELATION = 20.0
LOG_WEIGHT = 10.0
TERM = 200.0
SCALE_TERM = 300.0
CRPS_CURVATURE = 0.5  # The CRPS bends about half as much as the log score does.


@helper
def strength(shrinkage: float, total_weight: float, parameters: int) -> float:
    """The penalty's factor against the summed score. AUTO fades from 1 to 0 as the cases grow."""
    if shrinkage == AUTO:
        return max(1 - total_weight / (CASES_PER_PARAMETER * parameters), 0.0)
    return shrinkage


def slope_precision(shares: Floats, on_sum: float) -> Floats:
    """Precision of slopes on group means: `on_sum` for their sum, more for uneven weighting."""
    contrasts = np.eye(len(shares)) - shares[:, None]
    return on_sum + CONTRAST * contrasts.T @ contrasts


def regression_prior(shares: Floats) -> tuple[Floats, Floats]:
    """Centre and precision of two regressions, each on 1 and both quantities' group means."""
    intercept, none = np.array([[INTERCEPT]]), np.zeros_like(shares)
    own, cross = slope_precision(shares, OWN_SLOPE), slope_precision(shares, CROSS_SLOPE)
    centre = np.concatenate([[0], shares, none, [0], none, shares])
    return centre, block_diagonal(intercept, own, cross, intercept, cross, own)


def block_diagonal(*blocks: Floats) -> Floats:
    # SciPy's takes longer than several fits.
    out, at = np.zeros((sum(map(len, blocks)),) * 2), 0
    for block in blocks:
        out[at : at + len(block), at : at + len(block)] = block
        at += len(block)
    return out
