"""The shrinkage penalty's shared parts: its strength, and its pull on the slopes.

A precision is one over a prior variance in standardised units (see `standardise`).
"""

import numpy as np

from xemos.core.arrays import Floats, Ints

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
CORRELATION = 20.0
LOG_WEIGHT = 10.0
CRPS_CURVATURE = 0.5  # The CRPS bends about half as much as the log score does.


def strengths(shrinkage: float | str, cases: Ints, parameters: int) -> Floats:
    """The penalty's factor against the summed score; NaN where the cases are too few to fit.

    With `shrinkage=None` it fades from 1 to 0 as the cases grow.
    """
    if shrinkage == "auto":
        strength = np.maximum(1 - cases / (CASES_PER_PARAMETER * parameters), 0)
    else:
        strength = np.full(cases.shape, float(shrinkage))
    fewest = np.where(strength > 0, FEWEST_CASES, max(FEWEST_CASES, parameters))
    return np.where(cases >= fewest, strength, np.nan)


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
