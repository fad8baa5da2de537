"""Bivariate EMOS's mean log score, with its exact gradient and Hessian.

The parameters are the wind's regression, the temperature's, then seven for the scale matrix
C + D S D'. Three are C's symmetric square root; a triangular one would leave a curved valley
where the wind's part of C vanishes. Four give D, which acts on complex z as
`alpha z + beta conj(z)`: they are sqrt(det D), Re beta, Im beta and the angle of alpha. So
det D >= 0 holds with no constraint, and the search stays in the basin where it starts.
"""

import math
from typing import NamedTuple

from xemos.core.arrays import Floats
from xemos.core.models import density
from xemos.core.regression.newton import SLOPE, TRIAL, Solver
from xemos.core.vector.jit import helper, inline
from xemos.core.vector.lanes import WIDTH, Lanes, add_to, buffer, load, splat, store, total, where
from xemos.core.vector.linalg import BLOCK, TILE, add_products, add_weighted_squares, clear

VARIANCE_FLOOR = 1e-9  # Keeps C regular, for a later forecast that has no spread.
COLLAPSED = 1e-7  # A case with a smaller determinant is fitted exactly, not forecast.

# Rows of `terms`: two of the location's gradient, 14 between location and scale, then three
# of the location's Hessian. `products` has those three for each predictor.
_MIXED, _LOCATION = 2, 16
# Rows of `sums`: the gradient by C, that times S, then the scale's Hessian.
_TIMES_S, _SCALE = 3, 12


class Problem(NamedTuple):
    """A standardised window, and room to work.

    The rows of `cases` are the predictors, the two observations, and S. `state` holds the
    number of cases, the truncation point's depth, and the number of collapsed cases.
    """

    predictors: int
    cases: Floats
    state: Floats
    terms: Floats
    products: Floats
    sums: Floats
    natural: Floats
    jacobian: Floats


def new_problem(predictors: int, cases: int) -> Problem:
    return Problem(
        predictors,
        buffer(predictors + 5, cases),
        buffer(1, 3)[0],
        buffer(_LOCATION + 3, min(cases, TILE)),
        buffer(_LOCATION + 3 * predictors, predictors + BLOCK),
        buffer(_SCALE + 28, WIDTH),
        buffer(16, WIDTH),
        buffer(7, WIDTH),
    )


@inline
def scale_matrices(vectors: Floats, row: int, at: int) -> tuple[Lanes, Lanes, Lanes]:
    """Return C as (ww, wt, tt), D by rows, and alpha as (modulus, cosine, sine)."""
    ww, wt, tt = vectors[row, at], vectors[row, at + 1], vectors[row, at + 2]
    root, real, imaginary = vectors[row, at + 3], vectors[row, at + 4], vectors[row, at + 5]
    cosine, sine = math.cos(vectors[row, at + 6]), math.sin(vectors[row, at + 6])
    modulus = math.sqrt(root * root + real * real + imaginary * imaginary + 1e-30)
    c = (ww * ww + wt * wt + VARIANCE_FLOOR, wt * (ww + tt), wt * wt + tt * tt + VARIANCE_FLOOR)
    x, y = modulus * cosine, modulus * sine
    return c, (x + real, imaginary - y, imaginary + y, x - real), (modulus, cosine, sine)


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
def _store_seven(terms: Floats, row: int, at: int, by_scale: Lanes, e: Lanes) -> None:
    values = by_scale + _by_d(by_scale, e)
    for i in range(7):
        store(terms, row + i, at, values[i])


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
def _sum_cases(problem: Problem, vectors: Floats, c: Lanes, d: Lanes, with_hessian: bool) -> float:
    """Fill `products` and `sums`, and return the total score."""
    size, cases, terms, sums = problem.predictors, problem.cases, problem.terms, problem.sums
    count, depth = int(problem.state[0]), problem.state[1]
    scores = collapsed = splat(0.0)
    for first in range(0, count, TILE):
        length = min(TILE, count - first)
        for at in range(0, length, WIDTH):
            case = first + at
            wind = temperature = splat(0.0)
            for j in range(size):
                x = load(cases, j, case)
                wind += vectors[TRIAL, j] * x
                temperature += vectors[TRIAL, size + j] * x
            store(terms, 0, at, wind)
            store(terms, 1, at, temperature)
        # A loop of its own, so that the processor can overlap these long chains across cases.
        for at in range(0, length, WIDTH):
            case = first + at
            real, wind, temperature = load(cases, 0, case), load(terms, 0, at), load(terms, 1, at)
            s = (
                load(cases, size + 2, case),
                load(cases, size + 3, case),
                load(cases, size + 4, case),
            )
            e = (
                d[0] * s[0] + d[1] * s[1],
                d[0] * s[1] + d[1] * s[2],
                d[2] * s[0] + d[3] * s[1],
                d[2] * s[1] + d[3] * s[2],
            )
            determinant, inverse = density.invert(
                c[0] + (1.0 - real) + d[0] * e[0] + d[1] * e[1],
                c[1] + d[0] * e[2] + d[1] * e[3],
                c[2] + (1.0 - real) + d[2] * e[2] + d[3] * e[3],
            )
            score, state = density.log_score(
                load(cases, size, case) - wind,
                load(cases, size + 1, case) - temperature,
                wind + depth,
                determinant,
                inverse,
            )
            scores += real * score
            collapsed += where(determinant < COLLAPSED, 1.0, 0.0)
            slope = density.gradient(inverse, state)
            store(terms, 0, at, slope[0])
            store(terms, 1, at, slope[1])
            for i in range(3):
                add_to(sums, i, real * slope[2 + i])
                for j in range(3):
                    add_to(sums, _TIMES_S + 3 * i + j, slope[2 + i] * s[j])
            if with_hessian:
                by_location, h, by_w, by_t = density.hessian(inverse, state)
                _store_seven(terms, _MIXED, at, by_w, e)
                _store_seven(terms, _MIXED + 7, at, by_t, e)
                h = real * h[0], real * h[1], real * h[2], real * h[3], real * h[4], real * h[5]
                _add_scale_hessian(sums, h, e)
                for i in range(3):
                    store(terms, _LOCATION + i, at, by_location[i])
        for row in range(0, _LOCATION if with_hessian else 1, BLOCK):
            add_products(problem.products, terms, row, cases, size, first, length)
        if with_hessian:
            add_weighted_squares(problem.products, terms, _LOCATION, cases, size, first, length)
    problem.state[2] = total(collapsed)
    return total(scores)


@helper
def _natural_derivatives(problem: Problem, d: Lanes, with_hessian: bool) -> None:
    """Put the Hessian by the entries of C and D in `natural[:7]`, and the gradient in row 7."""
    sums, natural, share = problem.sums, problem.natural, 1.0 / problem.state[0]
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
def _fill_jacobian(jacobian: Floats, vectors: Floats, at: int, alpha: Lanes) -> None:
    """Row i holds the derivatives of entry i of C and D."""
    modulus, cosine, sine = alpha
    ww, wt, tt = vectors[TRIAL, at], vectors[TRIAL, at + 1], vectors[TRIAL, at + 2]
    jacobian[0, 0], jacobian[0, 1] = 2.0 * ww, 2.0 * wt
    jacobian[1, 0], jacobian[1, 1], jacobian[1, 2] = wt, ww + tt, wt
    jacobian[2, 1], jacobian[2, 2] = 2.0 * wt, 2.0 * tt
    for j in range(3, 7):
        if j < 6:
            growth = vectors[TRIAL, at + j] / modulus
            x, y = growth * cosine, growth * sine
        else:
            x, y = -modulus * sine, modulus * cosine
        real, imaginary = 1.0 if j == 4 else 0.0, 1.0 if j == 5 else 0.0
        jacobian[3, j], jacobian[4, j] = x + real, imaginary - y
        jacobian[5, j], jacobian[6, j] = imaginary + y, x - real


@helper
def _fill_hessian(problem: Problem, solver: Solver, alpha: Lanes) -> None:
    size, products, share = problem.predictors, problem.products, 1.0 / problem.state[0]
    natural, jacobian, hessian, at = problem.natural, problem.jacobian, solver.hessian, 2 * size
    for j in range(size):
        row = _LOCATION + 3 * j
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

    # The curvature of the maps themselves, weighted by the gradient.
    hessian[at, at] += 2.0 * natural[7, 0]
    hessian[at, at + 1] += natural[7, 1]
    hessian[at + 1, at + 1] += 2.0 * (natural[7, 0] + natural[7, 2])
    hessian[at + 1, at + 2] += natural[7, 1]
    hessian[at + 2, at + 2] += 2.0 * natural[7, 2]
    modulus, cosine, sine = alpha
    by_x, by_y = natural[7, 3] + natural[7, 6], natural[7, 5] - natural[7, 4]
    outward, around = by_x * cosine + by_y * sine, by_y * cosine - by_x * sine
    inverse = 1.0 / modulus
    for i in range(at + 3, at + 6):
        direction = solver.vectors[TRIAL, i] * inverse
        hessian[i, i] += outward * inverse
        for j in range(i, at + 6):
            hessian[i, j] -= outward * direction * solver.vectors[TRIAL, j] * inverse * inverse
        hessian[i, at + 6] += around * direction
    hessian[at + 6, at + 6] -= outward * modulus


@helper
def objective(problem: Problem, solver: Solver, with_hessian: bool) -> float:
    size, vectors, share = problem.predictors, solver.vectors, 1.0 / problem.state[0]
    c, d, alpha = scale_matrices(vectors, TRIAL, 2 * size)
    clear(problem.products)
    clear(problem.sums)
    score = _sum_cases(problem, vectors, c, d, with_hessian)
    _natural_derivatives(problem, d, with_hessian)
    _fill_jacobian(problem.jacobian, vectors, 2 * size, alpha)
    for j in range(size):
        vectors[SLOPE, j] = share * problem.products[0, j]
        vectors[SLOPE, size + j] = share * problem.products[1, j]
    slope = splat(0.0)
    for i in range(7):
        slope += problem.natural[7, i] * load(problem.jacobian, i, 0)
    store(vectors, SLOPE, 2 * size, slope)
    if with_hessian:
        _fill_hessian(problem, solver, alpha)
    return share * score
