"""The arrays that bivariate EMOS's objective works in, and what their rows hold."""

from typing import NamedTuple

import numpy as np

from xemos.core.arrays import Floats
from xemos.core.models.bivariate_terms import design_with_terms
from xemos.core.regression.design import Design
from xemos.core.regression.standardise import Sample, new_sample
from xemos.core.vector.lanes import WIDTH, buffer
from xemos.core.vector.linalg import BLOCK, TILE

# Rows of `tile`. INVERSE and STATE are four each, as `density` has them. PAIR holds the locations
# and later the derivatives by them. Only terms need the MATRIX, the derivatives by it, and
# one over each STRETCH.
INVERSE, STATE, PAIR, DETERMINANT, MATRIX, BY_MATRIX, PER_STRETCH = 0, 4, 8, 10, 11, 14, 17
# Rows of a `parts`, after the tile's INVERSE and STATE: the weight, the Hessian's 28 sums by the
# scale's entries, its 14 rows between those and the locations, its three by the locations, and
# the sample's rows.
CASE_WEIGHT, BY_ENTRIES, MIXED, BY_LOCATION, ROWS = 8, 9, 37, 51, 54


class Problem(NamedTuple):
    """The sample's rows are the `predictors` that both regressions share, S, then any terms.

    `slopes` sums the gradient by each location times the predictors, then that by each entry of
    the scale matrix times 1 and S. `bends` sums the Hessian by the entries of C and D.
    """

    predictors: int
    truncated: bool
    correlated: bool
    sample: Sample
    design: Design | None
    tile: Floats
    parts: Floats
    single_parts: Floats | None
    slopes: Floats
    products: Floats
    bends: Floats
    natural: Floats
    jacobian: Floats


def new_problem(
    predictors: int, terms: int, scale_terms: int, cases: int, truncated: bool, correlated: bool
) -> Problem:
    further, room = 2 * (terms + scale_terms), predictors + BLOCK
    return Problem(
        predictors,
        truncated,
        correlated,
        new_sample(predictors + 3 + further, cases),
        design_with_terms(predictors, terms, scale_terms, cases) if further else None,
        buffer(PER_STRETCH + 2, min(cases, TILE)),
        buffer(ROWS + room, min(cases, TILE)),
        None if further else buffer(ROWS + room, min(cases, TILE), np.float32),
        buffer(5, room),
        buffer(4 * BLOCK + 3 * predictors, room),
        buffer(1, 28),
        buffer(16, WIDTH),
        buffer(8, WIDTH),
    )
