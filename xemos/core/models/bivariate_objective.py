"""Bivariate EMOS's mean log score, with its exact gradient and Hessian.

The parameters are the wind's regression, the temperature's, seven for the scale matrix, then
any further terms. A tile of cases goes through several short loops, as the processor overlaps
the long chains of neighbouring cases only where it can see them at once.
"""

from xemos.core.arrays import Floats
from xemos.core.models import bivariate_terms, density
from xemos.core.models.bivariate_hessian import add_bends, fill_hessian
from xemos.core.models.bivariate_problem import (
    BY_LOCATION,
    BY_MATRIX,
    DETERMINANT,
    INVERSE,
    MATRIX,
    PAIR,
    PER_STRETCH,
    STATE,
    Arrays,
    Problem,
    Sums,
)
from xemos.core.models.bivariate_scale import fill_jacobian, scale_matrices
from xemos.core.models.bivariate_terms import LOCATION, STRETCH
from xemos.core.regression.design import Design, add_tile, begin, collect, fill_effects
from xemos.core.regression.newton import SLOPE, TRIAL, Solver
from xemos.core.regression.standardise import (
    COLLAPSED,
    COUNT,
    DEPTH,
    INTERCEPT,
    STEP,
    TOTAL_WEIGHT,
    WEIGHT,
)
from xemos.core.vector.jit import helper
from xemos.core.vector.lanes import (
    Lanes,
    add_totals,
    load,
    load_block,
    prefetch,
    splat,
    store,
    total,
    where,
    width,
    zeros_for,
)
from xemos.core.vector.linalg import (
    BLOCK,
    TILE,
    add_products,
    add_scaled,
    add_weighted_squares,
    clear,
)
from xemos.core.vector.special import exp, log, normal_cdf_parts

_CASES_IN_CACHE = 20_000
_LEAST_DETERMINANT = 1e-7  # A case with less is fitted exactly, not forecast.


@helper
def _add_scores(
    sums: Sums,
    design: Design | None,
    arrays: Arrays,
    vectors: Floats,
    c: Lanes,
    d: Lanes,
    first: int,
    length: int,
) -> float:
    """Fill the tile, add to `slopes`, and return the tile's total score."""
    rows, outcomes, tile = arrays
    size, state, cases = sums.predictors, sums.state, range(0, length, width(tile))
    zero, depth = zeros_for(tile), state[DEPTH]
    scores = collapsed = zero
    for at in cases:
        wind = temperature = zero
        if design is not None:
            wind, temperature = bivariate_terms.both_values(design.tile, LOCATION, at)
        for j in range(size):
            x = load(rows, j, first + at)
            wind += vectors[TRIAL, j] * x
            temperature += vectors[TRIAL, size + j] * x
        store(tile, PAIR, at, wind)
        store(tile, PAIR + 1, at, temperature)
    for at in cases:
        case, wind, temperature = first + at, load(tile, PAIR, at), load(tile, PAIR + 1, at)
        weight, padding = load(outcomes, WEIGHT, case), 1.0 - load(rows, INTERCEPT, case)
        ww, wt, tt, _ = load_block(rows, size, case)
        matrix = (
            c[0] + padding + d[0] * d[0] * ww + 2.0 * d[0] * d[1] * wt + d[1] * d[1] * tt,
            c[1] + d[0] * d[2] * ww + (d[0] * d[3] + d[1] * d[2]) * wt + d[1] * d[3] * tt,
            c[2] + padding + d[2] * d[2] * ww + 2.0 * d[2] * d[3] * wt + d[3] * d[3] * tt,
        )
        determinant, inverse = density.invert(*matrix)
        error_w, error_t = load(outcomes, 0, case) - wind, load(outcomes, 1, case) - temperature
        height = wind + depth
        if design is not None:
            stretch_w, stretch_t = bivariate_terms.both_values(design.tile, STRETCH, at)
            per_w, per_t = exp(-stretch_w), exp(-stretch_t)
            error_w, error_t, height = error_w * per_w, error_t * per_t, height * per_w
            scores += weight * (stretch_w + stretch_t)
            store(tile, PER_STRETCH, at, per_w)
            store(tile, PER_STRETCH + 1, at, per_t)
            for i in range(3):
                store(tile, MATRIX + i, at, matrix[i])
        misfit, u, v = density.whiten(error_w, error_t, inverse)
        scores += weight * misfit
        collapsed += where(determinant < _LEAST_DETERMINANT, weight, 0.0)
        store(tile, DETERMINANT, at, determinant)
        found = inverse + (u, v, height * inverse[3])  # noqa: RUF005
        for i in range(7):
            store(tile, INVERSE + i, at, found[i])
    for at in cases:
        if state[COUNT] > _CASES_IN_CACHE:  # This loop reads little, so the next tile comes free.
            ahead = first + int(state[STEP]) + at
            for row in range(size + 3):
                prefetch(rows, row, ahead)
            for row in range(WEIGHT + 1):
                prefetch(outcomes, row, ahead)
        factor, exponent, hazard = normal_cdf_parts(load(tile, STATE + 2, at))
        scores += load(outcomes, WEIGHT, first + at) * exponent
        store(tile, STATE + 3, at, hazard)
        store(tile, DETERMINANT, at, load(tile, DETERMINANT, at) * factor * factor)
    for at in cases:
        scores += 0.5 * load(outcomes, WEIGHT, first + at) * log(load(tile, DETERMINANT, at))
    by_ww = by_wt = by_tt = (zero, zero, zero, zero)
    for at in cases:
        weight = load(outcomes, WEIGHT, first + at)
        w, t, ww, wt, tt = density.gradient(
            load_block(tile, INVERSE, at), load_block(tile, STATE, at)
        )
        w, t, ww, wt, tt = weight * w, weight * t, weight * ww, weight * wt, weight * tt
        if design is not None:
            w, t = w * load(tile, PER_STRETCH, at), t * load(tile, PER_STRETCH + 1, at)
            for i in range(3):
                store(tile, BY_MATRIX + i, at, (ww, wt, tt)[i])
            bivariate_terms.store_slopes(
                design.tile, at, (w, t, ww, wt, tt), load_block(tile, MATRIX, at)
            )
        store(tile, PAIR, at, w)
        store(tile, PAIR + 1, at, t)
        s = load_block(rows, size, first + at)[:3] + (zero + 1.0,)  # noqa: RUF005
        by_ww, by_wt, by_tt = (
            add_scaled(by_ww, ww, s),
            add_scaled(by_wt, wt, s),
            add_scaled(by_tt, tt, s),
        )
    add_totals(sums.slopes, 0, 0, by_ww)
    add_totals(sums.slopes, 1, 0, by_wt)
    add_totals(sums.slopes, 2, 0, by_tt)
    state[COLLAPSED] += total(collapsed)
    return total(scores)


@helper
def _sum_cases(
    sums: Sums,
    design: Design | None,
    arrays: Arrays,
    vectors: Floats,
    c: Lanes,
    d: Lanes,
    with_hessian: bool,
) -> float:
    """Fill `slopes`, `products` and `bends`, and return the total score."""
    size, state, (rows, _, tile) = sums.predictors, sums.state, arrays
    count, score = int(state[COUNT]), 0.0
    state[COLLAPSED] = 0.0
    clear(sums.slopes)
    clear(sums.products)
    clear(sums.bends)
    if design is not None:
        begin(design)
    for first in range(0, count, int(state[STEP])):
        length = min(TILE, count - first)
        if design is not None:
            fill_effects(design, rows, vectors, first, length)
        score += _add_scores(sums, design, arrays, vectors, c, d, first, length)
        if with_hessian:
            add_bends(sums, design, arrays, d, first, length)
            squares = sums.products[BY_LOCATION:]
            add_weighted_squares(squares, tile[BY_LOCATION:], rows, size, first, length)
        for row in range(0, BY_LOCATION if with_hessian else 1, BLOCK):
            add_products(sums.products, tile, row, rows, range(size), first, length)
        if design is not None:
            add_tile(design, rows, first, length, with_hessian)
    return score


@helper
def _natural_derivatives(sums: Sums, natural: Floats, d: Lanes, with_hessian: bool) -> None:
    """Put the Hessian by the entries of C and D in `natural[:7]`, and the gradient in row 7."""
    slopes, share = sums.slopes, 1.0 / sums.state[TOTAL_WEIGHT]
    for i in range(3):
        natural[7, i] = share * slopes[i, 3]
    at = 0
    for i in range(7 if with_hessian else 0):
        for j in range(i, 7):
            natural[i, j] = natural[j, i] = share * sums.bends[0, at]
            at += 1
    for i in range(4):
        natural[7, 3 + i] = 0.0
        for j in range(4):
            # D S D' is quadratic in D, so one number gives the gradient and the extra curvature.
            bend = share * slopes[i // 2 + j // 2, i % 2 + j % 2]
            bend *= 2.0 if i // 2 == j // 2 else 1.0
            natural[7, 3 + i] += bend * d[j]
            natural[3 + i, 3 + j] += bend


@helper
def _sum_and_collect(
    problem: Problem,
    design: Design | None,
    singles: Arrays | None,
    solver: Solver,
    with_hessian: bool,
) -> float:
    """What may be None is an argument, so that its branches are not compiled."""
    sums, natural, jacobian = problem.sums, problem.natural, problem.jacobian
    size, vectors, share = sums.predictors, solver.vectors, 1.0 / sums.state[TOTAL_WEIGHT]
    c, d, alpha = scale_matrices(vectors, TRIAL, 2 * size)
    if singles is not None and solver.rough[0]:
        score = _sum_cases(sums, None, singles, vectors, c, d, with_hessian)
    else:
        doubles = Arrays(problem.sample.rows, problem.sample.outcomes, problem.tile)
        score = _sum_cases(sums, design, doubles, vectors, c, d, with_hessian)
    _natural_derivatives(sums, natural, d, with_hessian)
    fill_jacobian(jacobian, vectors, 2 * size, alpha)
    for j in range(size):
        vectors[SLOPE, j] = share * sums.products[PAIR, j]
        vectors[SLOPE, size + j] = share * sums.products[PAIR + 1, j]
    slope = splat(0.0)
    for i in range(7):
        slope += natural[7, i] * load(jacobian, i, 0)
    store(vectors, SLOPE, 2 * size, slope)
    if with_hessian:
        fill_hessian(sums, natural, jacobian, solver, alpha)
    if design is not None:
        collect(design, solver, share, with_hessian)
        if with_hessian:
            bivariate_terms.tie_to_scale_parameters(solver, jacobian, 2 * size)
    return share * score


@helper
def objective(problem: Problem, solver: Solver, with_hessian: bool) -> float:
    return _sum_and_collect(problem, problem.design, problem.singles, solver, with_hessian)
