"""The Hessian of bivariate EMOS's mean log score."""

from xemos.core.arrays import Floats
from xemos.core.models import bivariate_terms, density
from xemos.core.models.bivariate_problem import (
    BY_ENTRIES,
    BY_LOCATION,
    BY_MATRIX,
    INVERSE,
    MATRIX,
    MIXED,
    PER_STRETCH,
    STATE,
    Arrays,
    Sums,
)
from xemos.core.models.bivariate_scale import add_curvature
from xemos.core.models.bivariate_terms import LOCATION, STRETCH
from xemos.core.regression.design import Design, bend_row
from xemos.core.regression.newton import Solver
from xemos.core.regression.standardise import TOTAL_WEIGHT, WEIGHT
from xemos.core.vector.jit import helper, inline
from xemos.core.vector.lanes import (
    Lanes,
    add_to,
    add_totals,
    load,
    load_block,
    splat,
    store,
    width,
    zeros_for,
)
from xemos.core.vector.linalg import BLOCK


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
def _add_scale_hessian(tile: Floats, h: Lanes, e: Lanes) -> None:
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
        add_to(tile, BY_ENTRIES + i, upper[i])


@helper
def add_bends(
    sums: Sums, design: Design | None, arrays: Arrays, d: Lanes, first: int, length: int
) -> None:
    """Fill the tile's rows for the Hessian from its INVERSE and STATE, and add to `bends`."""
    rows, outcomes, tile = arrays
    for i in range(28):
        store(tile, BY_ENTRIES + i, 0, zeros_for(tile))
    for at in range(0, length, width(tile)):
        s = load_block(rows, sums.predictors, first + at)
        e = (
            d[0] * s[0] + d[1] * s[1],
            d[0] * s[1] + d[1] * s[2],
            d[2] * s[0] + d[3] * s[1],
            d[2] * s[1] + d[3] * s[2],
        )
        by_location, h, by_w, by_t = density.hessian(
            load_block(tile, INVERSE, at), load_block(tile, STATE, at)
        )
        if design is not None:
            w, t = load(tile, PER_STRETCH, at), load(tile, PER_STRETCH + 1, at)
            by_location = w * w * by_location[0], w * t * by_location[1], t * t * by_location[2]
            by_w, by_t = _times(w, by_w), _times(t, by_t)
        weight = load(outcomes, WEIGHT, first + at)
        by_location, h = _times(weight, by_location), _times(weight, h[:3]) + _times(weight, h[3:])
        with_w, with_t = _by_entries(_times(weight, by_w), e), _by_entries(_times(weight, by_t), e)
        _add_scale_hessian(tile, h, e)
        mixed = with_w + with_t + by_location
        for i in range(BY_ENTRIES - MIXED):
            store(tile, MIXED + i, at, mixed[i])
        if design is not None:
            for i in range(3):
                store(design.tile, bend_row(i // 2, (i + 1) // 2), at, by_location[i])
            matrix = load_block(tile, MATRIX, at)[:3]
            of_w, of_t = bivariate_terms.stretch_bends(load_block(tile, BY_MATRIX, at), h, matrix)
            bivariate_terms.store_bends(design.tile, at, LOCATION, with_w, matrix)
            bivariate_terms.store_bends(design.tile, at, LOCATION + 1, with_t, matrix)
            bivariate_terms.store_bends(design.tile, at, STRETCH, _by_entries(of_w, e), matrix)
            bivariate_terms.store_bends(design.tile, at, STRETCH + 1, _by_entries(of_t, e), matrix)
    for i in range(0, 28, BLOCK):
        add_totals(sums.bends, 0, i, load_block(tile, BY_ENTRIES + i, 0))


@helper
def fill_hessian(
    sums: Sums, natural: Floats, jacobian: Floats, solver: Solver, alpha: Lanes
) -> None:
    size, products, share = sums.predictors, sums.products, 1.0 / sums.state[TOTAL_WEIGHT]
    hessian, at = solver.hessian, 2 * size
    for j in range(size):
        row = BY_LOCATION + 3 * j
        for i in range(j + 1):
            hessian[i, j] = share * products[row, i]
            hessian[i, size + j] = hessian[j, size + i] = share * products[row + 1, i]
            hessian[size + i, size + j] = share * products[row + 2, i]
    for quantity in range(2):
        for j in range(size):
            mixed = splat(0.0)
            for i in range(7):
                mixed += products[MIXED + 7 * quantity + i, j] * load(jacobian, i, 0)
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
    add_curvature(hessian, solver.vectors, natural, at, alpha)
