"""Bivariate EMOS's mean log score, with its exact gradient and Hessian.

The parameters are the wind's regression, the temperature's, seven for the scale matrix, then
any further terms.
"""

from typing import NamedTuple

from xemos.core.arrays import Floats
from xemos.core.models import bivariate_terms, density
from xemos.core.models.bivariate_scale import add_curvature, fill_jacobian, scale_matrices
from xemos.core.models.bivariate_terms import LOCATION, STRETCH
from xemos.core.regression.design import Design, add_tile, begin, bend_row, collect, fill_effects
from xemos.core.regression.newton import SLOPE, TRIAL, Solver
from xemos.core.regression.standardise import (
    COLLAPSED,
    COUNT,
    DEPTH,
    INTERCEPT,
    STEP,
    TOTAL_WEIGHT,
    WEIGHT,
    Sample,
    new_sample,
)
from xemos.core.vector.jit import helper, inline
from xemos.core.vector.lanes import WIDTH, Lanes, add_to, buffer, load, splat, store, total, where
from xemos.core.vector.linalg import BLOCK, TILE, add_products, add_weighted_squares, clear
from xemos.core.vector.special import exp

_LEAST_DETERMINANT = 1e-7  # A case with less is fitted exactly, not forecast.

# Rows of `parts`: two of the location's gradient, 14 between location and scale, then three
# of the location's Hessian. `products` has those three for each predictor.
_MIXED, _BY_LOCATION = 2, 16
# Rows of `sums`: the gradient by C, that times S, then the scale's Hessian.
_TIMES_S, _SCALE = 3, 12


class Problem(NamedTuple):
    """The sample's rows are the `predictors` that both regressions share, S, then any terms."""

    predictors: int
    truncated: bool
    correlated: bool
    sample: Sample
    design: Design | None
    parts: Floats
    products: Floats
    sums: Floats
    natural: Floats
    jacobian: Floats


def new_problem(
    predictors: int, terms: int, scale_terms: int, cases: int, truncated: bool, correlated: bool
) -> Problem:
    further = 2 * (terms + scale_terms)
    return Problem(
        predictors,
        truncated,
        correlated,
        new_sample(predictors + 3 + further, cases),
        bivariate_terms.design_with_terms(predictors, terms, scale_terms, cases)
        if further
        else None,
        buffer(_BY_LOCATION + 3, min(cases, TILE)),
        buffer(_BY_LOCATION + 3 * predictors, predictors + BLOCK),
        buffer(_SCALE + 28, WIDTH),
        buffer(16, WIDTH),
        buffer(8, WIDTH),
    )


@inline
def _by_d(by_scale: Lanes, e: Lanes) -> Lanes:
    """Carry a derivative by (ww, wt, tt) over to D's entries, where `e` is D S."""
    ww, wt, tt = 2.0 * by_scale[0], by_scale[1], 2.0 * by_scale[2]
    return (
        ww * e[0] + wt * e[2],
        ww * e[1] + wt * e[3],
        wt * e[0] + tt * e[2],
        wt * e[1] + tt * e[3],
    )


@inline
def _by_entries(by_scale: Lanes, e: Lanes) -> Lanes:
    return by_scale + _by_d(by_scale, e)


@inline
def _times(factor: Lanes, three: Lanes) -> Lanes:
    return factor * three[0], factor * three[1], factor * three[2]


@inline
def _add_scale_hessian(sums: Floats, h: Lanes, e: Lanes) -> None:
    ww = _by_d((h[0], h[1], h[2]), e)
    wt = _by_d((h[1], h[3], h[4]), e)
    tt = _by_d((h[2], h[4], h[5]), e)
    upper = (
        h[:3] + ww + h[3:5] + wt + h[5:] + tt
        + _by_d((ww[0], wt[0], tt[0]), e)
        + _by_d((ww[1], wt[1], tt[1]), e)[1:]
        + _by_d((ww[2], wt[2], tt[2]), e)[2:]
        + _by_d((ww[3], wt[3], tt[3]), e)[3:]
    )  # fmt: skip
    for i in range(28):
        add_to(sums, _SCALE + i, upper[i])


@helper
def _sum_cases(
    problem: Problem, design: Design | None, vectors: Floats, c: Lanes, d: Lanes, with_hessian: bool
) -> float:
    """Fill `products` and `sums`, and return the total score."""
    size, parts, sums = problem.predictors, problem.parts, problem.sums
    rows, outcomes, state = problem.sample
    count, depth = int(state[COUNT]), state[DEPTH]
    scores = collapsed = splat(0.0)
    if design is not None:
        begin(design)
    for first in range(0, count, int(state[STEP])):
        length = min(TILE, count - first)
        if design is not None:
            fill_effects(design, rows, vectors, first, length)
        for at in range(0, length, WIDTH):
            wind = temperature = splat(0.0)
            if design is not None:
                wind, temperature = bivariate_terms.both_values(design.tile, LOCATION, at)
            for j in range(size):
                x = load(rows, j, first + at)
                wind += vectors[TRIAL, j] * x
                temperature += vectors[TRIAL, size + j] * x
            store(parts, 0, at, wind)
            store(parts, 1, at, temperature)
        # A loop of its own, so that the processor can overlap these long chains across cases.
        for at in range(0, length, WIDTH):
            case, wind, temperature = first + at, load(parts, 0, at), load(parts, 1, at)
            weight, padding = load(outcomes, WEIGHT, case), 1.0 - load(rows, INTERCEPT, case)
            s = load(rows, size, case), load(rows, size + 1, case), load(rows, size + 2, case)
            e = (
                d[0] * s[0] + d[1] * s[1],
                d[0] * s[1] + d[1] * s[2],
                d[2] * s[0] + d[3] * s[1],
                d[2] * s[1] + d[3] * s[2],
            )
            matrix = (
                c[0] + padding + d[0] * e[0] + d[1] * e[1],
                c[1] + d[0] * e[2] + d[1] * e[3],
                c[2] + padding + d[2] * e[2] + d[3] * e[3],
            )
            determinant, inverse = density.invert(*matrix)
            per_w = per_t = splat(1.0)
            if design is not None:
                stretch_w, stretch_t = bivariate_terms.both_values(design.tile, STRETCH, at)
                per_w, per_t = exp(-stretch_w), exp(-stretch_t)
                scores += weight * (stretch_w + stretch_t)
            score, found = density.log_score(
                (load(outcomes, 0, case) - wind) * per_w,
                (load(outcomes, 1, case) - temperature) * per_t,
                (wind + depth) * per_w,
                determinant,
                inverse,
            )
            scores += weight * score
            collapsed += where(determinant < _LEAST_DETERMINANT, weight, 0.0)
            weight_w, weight_t = weight * per_w, weight * per_t
            slope = density.gradient(inverse, found)
            slope = (weight_w * slope[0], weight_t * slope[1]) + _times(weight, slope[2:])  # noqa: RUF005
            store(parts, 0, at, slope[0])
            store(parts, 1, at, slope[1])
            for i in range(3):
                add_to(sums, i, slope[2 + i])
                for j in range(3):
                    add_to(sums, _TIMES_S + 3 * i + j, slope[2 + i] * s[j])
            if design is not None:
                bivariate_terms.store_slopes(design.tile, at, slope, matrix)
            if not with_hessian:
                continue
            (ww, wt, tt), h, by_w, by_t = density.hessian(inverse, found)
            by_location = weight_w * per_w * ww, weight_w * per_t * wt, weight_t * per_t * tt
            with_w = _by_entries(_times(weight_w, by_w), e)
            with_t = _by_entries(_times(weight_t, by_t), e)
            h = _times(weight, h[:3]) + _times(weight, h[3:])
            _add_scale_hessian(sums, h, e)
            for i in range(7):
                store(parts, _MIXED + i, at, with_w[i])
                store(parts, _MIXED + 7 + i, at, with_t[i])
            for i in range(3):
                store(parts, _BY_LOCATION + i, at, by_location[i])
            if design is not None:
                for i in range(3):
                    store(design.tile, bend_row(i // 2, (i + 1) // 2), at, by_location[i])
                of_w, of_t = bivariate_terms.stretch_bends(slope, h, matrix)
                bivariate_terms.store_bends(design.tile, at, LOCATION, with_w, matrix)
                bivariate_terms.store_bends(design.tile, at, LOCATION + 1, with_t, matrix)
                bivariate_terms.store_bends(design.tile, at, STRETCH, _by_entries(of_w, e), matrix)
                bivariate_terms.store_bends(
                    design.tile, at, STRETCH + 1, _by_entries(of_t, e), matrix
                )
        for row in range(0, _BY_LOCATION if with_hessian else 1, BLOCK):
            add_products(problem.products, parts, row, rows, range(size), first, length)
        if with_hessian:
            add_weighted_squares(problem.products, parts, _BY_LOCATION, rows, size, first, length)
        if design is not None:
            add_tile(design, rows, first, length, with_hessian)
    state[COLLAPSED] = total(collapsed)
    return total(scores)


@helper
def _natural_derivatives(problem: Problem, d: Lanes, with_hessian: bool) -> None:
    """Put the Hessian by the entries of C and D in `natural[:7]`, and the gradient in row 7."""
    sums, natural, share = problem.sums, problem.natural, 1.0 / problem.sample.state[TOTAL_WEIGHT]
    for i in range(3):
        natural[7, i] = share * total(load(sums, i, 0))
        for j in range(3):
            natural[8 + i, j] = share * total(load(sums, _TIMES_S + 3 * i + j, 0))
    row = _SCALE
    for i in range(7 if with_hessian else 0):
        for j in range(i, 7):
            natural[i, j] = natural[j, i] = share * total(load(sums, row, 0))
            row += 1
    for i in range(4):
        natural[7, 3 + i] = 0.0
        for j in range(4):
            # D S D' is quadratic in D, so one number gives the gradient and the extra curvature.
            bend = natural[8 + i // 2 + j // 2, i % 2 + j % 2] * (2.0 if i // 2 == j // 2 else 1.0)
            natural[7, 3 + i] += bend * d[j]
            natural[3 + i, 3 + j] += bend


@helper
def _fill_hessian(problem: Problem, solver: Solver, alpha: Lanes) -> None:
    size, products, share = (
        problem.predictors,
        problem.products,
        1.0 / problem.sample.state[TOTAL_WEIGHT],
    )
    natural, jacobian, hessian, at = problem.natural, problem.jacobian, solver.hessian, 2 * size
    for j in range(size):
        row = _BY_LOCATION + 3 * j
        for i in range(j + 1):
            hessian[i, j] = share * products[row, i]
            hessian[i, size + j] = hessian[j, size + i] = share * products[row + 1, i]
            hessian[size + i, size + j] = share * products[row + 2, i]
    for quantity in range(2):
        for j in range(size):
            mixed = splat(0.0)
            for i in range(7):
                mixed += products[_MIXED + 7 * quantity + i, j] * load(jacobian, i, 0)
            store(hessian, quantity * size + j, at, share * mixed)
    for j in range(7):
        half = splat(0.0)
        for i in range(7):
            half += natural[j, i] * load(jacobian, i, 0)
        store(natural, 8 + j, 0, half)
    for j in range(7):
        whole = splat(0.0)
        for i in range(7):
            whole += jacobian[i, j] * load(natural, 8 + i, 0)
        store(hessian, at + j, at, whole)
    add_curvature(solver, natural, at, alpha)


@helper
def _collect_terms(
    design: Design | None, problem: Problem, solver: Solver, with_hessian: bool
) -> None:
    if design is not None:
        collect(design, solver, 1.0 / problem.sample.state[TOTAL_WEIGHT], with_hessian)
        if with_hessian:
            bivariate_terms.tie_to_scale_parameters(
                solver, problem.jacobian, 2 * problem.predictors
            )


@helper
def objective(problem: Problem, solver: Solver, with_hessian: bool) -> float:
    size, vectors, share = (
        problem.predictors,
        solver.vectors,
        1.0 / problem.sample.state[TOTAL_WEIGHT],
    )
    c, d, alpha = scale_matrices(vectors, TRIAL, 2 * size)
    clear(problem.products)
    clear(problem.sums)
    score = _sum_cases(problem, problem.design, vectors, c, d, with_hessian)
    _natural_derivatives(problem, d, with_hessian)
    fill_jacobian(problem.jacobian, vectors, 2 * size, alpha)
    for j in range(size):
        vectors[SLOPE, j] = share * problem.products[0, j]
        vectors[SLOPE, size + j] = share * problem.products[1, j]
    slope = splat(0.0)
    for i in range(7):
        slope += problem.natural[7, i] * load(problem.jacobian, i, 0)
    store(vectors, SLOPE, 2 * size, slope)
    if with_hessian:
        _fill_hessian(problem, solver, alpha)
    _collect_terms(problem.design, problem, solver, with_hessian)
    return share * score
