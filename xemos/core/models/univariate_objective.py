"""Univariate EMOS's mean CRPS or log score, with its exact gradient and Hessian.

The parameters are the regression for the location, then c and d of the variance c + d S^2.
"""

from typing import NamedTuple

from xemos.core.arrays import Floats
from xemos.core.regression.newton import SLOPE, TRIAL, Solver
from xemos.core.vector.jit import helper, inline
from xemos.core.vector.lanes import (
    WIDTH,
    Lanes,
    absolute,
    buffer,
    load,
    splat,
    sqrt,
    store,
    total,
    where,
)
from xemos.core.vector.linalg import BLOCK, TILE, add_products, clear
from xemos.core.vector.special import (
    SQRT_2,
    SQRT_2PI,
    SQRT_PI,
    exp,
    log,
    normal_cdf_parts,
    scaled_tail,
)

COLLAPSED = 1e-5  # A case with a smaller variance is fitted exactly, not forecast.


class Problem(NamedTuple):
    """A standardised window, and room to work.

    The rows of `cases` are the predictors, the observation, and the ensemble variance. `state`
    holds the number of cases, the truncation point's depth, and the number of collapsed cases.
    """

    predictors: int
    truncated: bool
    by_crps: bool
    cases: Floats
    state: Floats
    terms: Floats
    products: Floats


def new_problem(predictors: int, cases: int, truncated: bool, by_crps: bool) -> Problem:
    rows = 3 + predictors + BLOCK
    return Problem(
        predictors,
        truncated,
        by_crps,
        buffer(predictors + BLOCK, cases),
        buffer(1, 3)[0],
        buffer(rows, min(cases, TILE)),
        buffer(rows, predictors + BLOCK),
    )


@inline
def _crps(z: Lanes, ratio: Lanes, scale: Lanes, per_scale: Lanes, truncated: bool) -> Lanes:
    """The score, its derivatives by location and scale, and its three second derivatives."""
    tail = scaled_tail(absolute(z))
    if truncated:
        factor, exponent, hazard = normal_cdf_parts(ratio)
        per_mass = 1.0 / factor
        # Phi(sqrt(2) ratio) has twice the exponent of Phi(ratio), so the two cancel.
        pair = normal_cdf_parts(SQRT_2 * ratio)[0] * per_mass * per_mass * (1 / SQRT_PI)
    else:
        exponent, hazard, per_mass, pair = splat(0.0), splat(0.0), splat(1.0), splat(1 / SQRT_PI)
    bell = exp(-0.5 * z * z - exponent) * per_mass
    density = bell * (1 / SQRT_2PI)
    above = where(z < 0.0, per_mass - tail * bell, tail * bell)
    excess = density - z * above
    value = z + 2.0 * excess - pair
    # The score is scale * value(z, ratio).
    by_z, zz = 1.0 - 2.0 * above, 2.0 * density
    bend, pair_slope = -hazard * (ratio + hazard), 2.0 * hazard * (hazard - pair)
    by_ratio, zr = -2.0 * excess * hazard - pair_slope, 2.0 * above * hazard
    rr = 2.0 * (
        excess * (hazard * hazard - bend) + pair_slope * hazard + bend * (pair - 2 * hazard)
    )
    return (
        scale * value,
        by_ratio - by_z,
        value - z * by_z - ratio * by_ratio,
        (zz - 2.0 * zr + rr) * per_scale,
        (z * zz + (ratio - z) * zr - ratio * rr) * per_scale,
        (z * z * zz + ratio * (2.0 * z * zr + ratio * rr)) * per_scale,
    )


@inline
def _log_score(z: Lanes, ratio: Lanes, scale: Lanes, per_scale: Lanes, truncated: bool) -> Lanes:
    """Like `_crps`."""
    if truncated:
        factor, exponent, hazard = normal_cdf_parts(ratio)
    else:
        factor, exponent, hazard = splat(1.0), splat(0.0), splat(0.0)
    bend, per_variance = -hazard * (ratio + hazard), per_scale * per_scale
    return (
        0.5 * z * z + log(SQRT_2PI * scale * factor) + exponent,
        (hazard - z) * per_scale,
        (1.0 - z * z - ratio * hazard) * per_scale,
        (1.0 + bend) * per_variance,
        (2.0 * z - hazard - ratio * bend) * per_variance,
        (3.0 * z * z - 1.0 + ratio * (2.0 * hazard + ratio * bend)) * per_variance,
    )


@helper
def objective(problem: Problem, solver: Solver, with_hessian: bool) -> float:
    size = problem.predictors
    cases = problem.cases
    terms = problem.terms
    products = problem.products
    vectors, hessian, count = solver.vectors, solver.hessian, int(problem.state[0])
    clear(products)
    scores = collapsed = by_c = by_d = cc = cd = dd = splat(0.0)
    for first in range(0, count, TILE):
        length = min(TILE, count - first)
        for at in range(0, length, WIDTH):
            case = first + at
            location = splat(0.0)
            for j in range(size):
                location += vectors[TRIAL, j] * load(cases, j, case)
            real, spread = load(cases, 0, case), load(cases, size + 1, case)
            variance = vectors[TRIAL, size] + vectors[TRIAL, size + 1] * spread + (1.0 - real)
            scale = sqrt(variance)
            per_scale = 1.0 / scale
            z = (load(cases, size, case) - location) * per_scale
            ratio = (location + problem.state[1]) * per_scale
            if problem.by_crps:
                parts = _crps(z, ratio, scale, per_scale, problem.truncated)
            else:
                parts = _log_score(z, ratio, scale, per_scale, problem.truncated)
            score, by_location, by_scale, location_twice, mixed, scale_twice = parts
            half = 0.5 * per_scale * real  # The scale's derivative by the variance.
            scores += real * score
            collapsed += where(variance < COLLAPSED, 1.0, 0.0)
            by_c += by_scale * half
            by_d += by_scale * half * spread
            store(terms, 0, at, by_location)
            if with_hessian:
                twice = (scale_twice - by_scale * per_scale) * half * half
                cc += twice
                cd += twice * spread
                dd += twice * spread * spread
                store(terms, 1, at, mixed * half)
                store(terms, 2, at, mixed * half * spread)
                for j in range(size):
                    store(terms, 3 + j, at, location_twice * load(cases, j, case))
        for row in range(0, 3 + size if with_hessian else 1, BLOCK):
            needed = min(size, row + 1) if row else size
            add_products(products, terms, row, cases, needed, first, length)
    share = 1.0 / count
    for j in range(size):
        vectors[SLOPE, j] = share * products[0, j]
    vectors[SLOPE, size], vectors[SLOPE, size + 1] = share * total(by_c), share * total(by_d)
    if with_hessian:
        for j in range(size):
            hessian[j, size], hessian[j, size + 1] = share * products[1, j], share * products[2, j]
            for i in range(j + 1):
                hessian[i, j] = share * products[3 + j, i]
        hessian[size, size], hessian[size, size + 1] = share * total(cc), share * total(cd)
        hessian[size + 1, size + 1] = share * total(dd)
    problem.state[2] = total(collapsed)
    return share * total(scores)
