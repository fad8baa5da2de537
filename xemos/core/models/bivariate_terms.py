"""How further terms enter bivariate EMOS's objective. With no design, none of this is compiled.

The scale matrix is G M G, where G holds the exponentials of two STRETCH effects. The density is
taken of the errors over G with the matrix M, so M's derivatives need no change.
"""

from xemos.core.arrays import Floats
from xemos.core.regression.design import (
    Design,
    Run,
    bend_row,
    new_design,
    slope_row,
    value_row,
)
from xemos.core.regression.newton import Solver
from xemos.core.regression.standardise import INTERCEPT
from xemos.core.vector.jit import helper, inline
from xemos.core.vector.lanes import Lanes, load, splat, store

# The effects: two locations, the seven entries of C and D, and two stretches.
LOCATION, ENTRY, STRETCH = 0, 2, 9


def design_with_terms(predictors: int, terms: int, scale_terms: int, cases: int) -> Design:
    """The terms' rows follow the predictors and the three of S."""
    runs = [Run(LOCATION + quantity, range(predictors)) for quantity in range(2)]
    runs += [Run(ENTRY + entry, range(INTERCEPT, INTERCEPT + 1)) for entry in range(7)]
    own, row = len(runs), predictors + 3
    for effect, count in (LOCATION, terms), (STRETCH, scale_terms):
        for quantity in range(2):
            runs.append(Run(effect + quantity, range(row, row + count)))
            row += count
    return new_design(runs, cases, own)


@inline
def both_values(tile: Floats, effect: int, at: int) -> tuple[Lanes, Lanes]:
    return load(tile, value_row(effect), at), load(tile, value_row(effect + 1), at)


@inline
def by_stretch(by_matrix: Lanes, matrix: Lanes, quantity: int) -> Lanes:
    """Carry a derivative by the matrix's (ww, wt, tt) over to a quantity's stretch."""
    diagonal = by_matrix[2] * matrix[2] if quantity else by_matrix[0] * matrix[0]
    return 2.0 * diagonal + by_matrix[1] * matrix[1]


@inline
def store_slopes(tile: Floats, at: int, slope: Lanes, matrix: Lanes) -> None:
    """From the derivatives by (w, t, ww, wt, tt)."""
    for quantity in range(2):
        store(tile, slope_row(LOCATION + quantity), at, slope[quantity])
        store(tile, slope_row(STRETCH + quantity), at, by_stretch(slope[2:], matrix, quantity))


@inline
def stretch_bends(by_matrix: Lanes, h: Lanes, matrix: Lanes) -> tuple[Lanes, Lanes]:
    """For each stretch, the second derivatives by it and by the matrix."""
    ww, wt, tt = (h[0], h[1], h[2]), (h[1], h[3], h[4]), (h[2], h[4], h[5])
    wind = (
        by_stretch(ww, matrix, 0) + 2.0 * by_matrix[0],
        by_stretch(wt, matrix, 0) + by_matrix[1],
        by_stretch(tt, matrix, 0),
    )
    temperature = (
        by_stretch(ww, matrix, 1),
        by_stretch(wt, matrix, 1) + by_matrix[1],
        by_stretch(tt, matrix, 1) + 2.0 * by_matrix[2],
    )
    return wind, temperature


@inline
def store_bends(tile: Floats, at: int, effect: int, by_entries: Lanes, matrix: Lanes) -> None:
    """One effect's second derivatives with the seven entries, and so with the stretches."""
    for entry in range(7):
        store(tile, bend_row(effect, ENTRY + entry), at, by_entries[entry])
    for quantity in range(2):
        bend = by_stretch(by_entries[:3], matrix, quantity)
        store(tile, bend_row(effect, STRETCH + quantity), at, bend)


@helper
def tie_to_scale_parameters(solver: Solver, jacobian: Floats, at: int) -> None:
    """The terms' columns hold derivatives by the entries. Restate those by the parameters."""
    for column in range(solver.shared, solver.size):
        tied = splat(0.0)
        for entry in range(7):
            tied += solver.hessian[at + entry, column] * load(jacobian, entry, 0)
        store(jacobian, 7, 0, tied)
        for parameter in range(7):
            solver.hessian[at + parameter, column] = jacobian[7, parameter]
