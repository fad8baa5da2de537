"""The regression design: how parameters add up to effects, such as a location or a log scale.

Each parameter multiplies one row of a `Sample`, and adds to one effect. An objective reads a
tile of cases' effects, and writes their weighted scores' derivatives by the effects. This module
carries those over to the parameters, whatever the rows are.
"""

from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from xemos.core.arrays import Floats, Ints
from xemos.core.regression.newton import SLOPE, TRIAL, Solver
from xemos.core.vector.jit import helper, inline
from xemos.core.vector.lanes import WIDTH, buffer, load, store
from xemos.core.vector.linalg import BLOCK, TILE, add_products, clear


class Run(NamedTuple):
    """Parameters that add to one effect, from consecutive rows."""

    effect: int
    rows: range


class Design(NamedTuple):
    """By parameter its `effect` and `row`, the (begin, end) of each run, and room to work."""

    effect: Ints
    row: Ints
    runs: Ints
    tile: Floats
    scratch: Floats
    products: Floats


def new_design(runs: Sequence[Run], cases: int, own: int = 0) -> Design:
    """The objective itself looks after the first `own` runs, but for their ties with the rest."""
    lengths = [len(run.rows) for run in runs]
    ends, effects = list(accumulate(lengths)), 1 + max(run.effect for run in runs)
    shared = [(end - n, end) for end, n in zip(ends[own:], lengths[own:], strict=True) if n]
    height, width = 1 + ends[-1] + BLOCK, min(cases, TILE)
    return Design(
        np.array([run.effect for run in runs for _ in run.rows]),
        np.array([row for run in runs for row in run.rows]),
        np.array(shared),
        buffer(effects * (effects + 5) // 2, width),
        buffer(height, width),
        buffer(len(shared) * height, max(lengths[own:]) + BLOCK),
    )


@inline
def value_row(effect: int) -> int:
    """The row of `tile` with an effect's values."""
    return effect * (effect + 5) // 2


@inline
def slope_row(effect: int) -> int:
    """That for the derivatives by it."""
    return value_row(effect) + 1


@inline
def bend_row(effect: int, other: int) -> int:
    """That for the second derivatives by two effects."""
    return value_row(max(effect, other)) + 2 + min(effect, other)


@inline
def begin(design: Design) -> None:
    clear(design.products)


@helper
def fill_effects(design: Design, rows: Floats, vectors: Floats, first: int, length: int) -> None:
    """Put in `tile` what the runs add up to at TRIAL. An effect that has no run stays zero."""
    tile, runs, begun = design.tile, design.runs, 0
    for run in range(len(runs)):
        start, end = runs[run, 0], runs[run, 1]
        effect, offset = design.effect[start], design.row[start] - start
        again, begun = begun >> effect & 1, begun | 1 << effect
        for parameter in range(start, end, 2):  # In pairs, which halves the passes.
            second = min(parameter + 1, end - 1)
            a, b = vectors[TRIAL, parameter], vectors[TRIAL, second] * (second - parameter)
            for at in range(0, length, WIDTH):
                value = a * load(rows, offset + parameter, first + at)
                value += b * load(rows, offset + second, first + at)
                if again:
                    value += load(tile, value_row(effect), at)
                store(tile, value_row(effect), at, value)
            again = 1


@helper
def add_tile(design: Design, rows: Floats, first: int, length: int, with_hessian: bool) -> None:
    """Add the derivatives in `tile` to `products`: for each run its gradient, then its columns
    of the Hessian."""
    tile, scratch = design.tile, design.scratch
    for run in range(len(design.runs)):
        start, end = design.runs[run, 0], design.runs[run, 1]
        effect, above = design.effect[start], end if with_hessian else 0
        for at in range(0, length, WIDTH):
            store(scratch, 0, at, load(tile, slope_row(effect), at))
        for other in range(above):
            bend, row = bend_row(effect, design.effect[other]), design.row[other]
            for at in range(0, length, WIDTH):
                store(scratch, 1 + other, at, load(tile, bend, at) * load(rows, row, first + at))
        out, own = design.products[run * len(scratch) :], rows[design.row[start] :]
        for row in range(0, 1 + above, BLOCK):
            upper = range(max(row - 1 - start, 0), end - start)
            add_products(out, scratch, row, own, upper, first, length)


@helper
def collect(design: Design, solver: Solver, share: float, with_hessian: bool) -> None:
    """Write `share` times the runs' gradient and Hessian."""
    for run in range(len(design.runs)):
        start, top = design.runs[run, 0], run * len(design.scratch)
        for column in range(start, design.runs[run, 1]):
            solver.vectors[SLOPE, column] = share * design.products[top, column - start]
            for row in range(column + 1 if with_hessian else 0):
                solver.hessian[row, column] = share * design.products[top + 1 + row, column - start]
