"""Standardise the further terms over a window. They are the last rows, and the last parameters."""

import math
from typing import NamedTuple

from xemos.core.arrays import Floats, Ints
from xemos.core.regression.cases import Table
from xemos.core.regression.newton import POINT, PULL, TRIAL, Solver
from xemos.core.regression.standardise import (
    COUNT,
    FORECAST,
    TOTAL_WEIGHT,
    UNIT,
    WEIGHT,
    Sample,
)
from xemos.core.vector.jit import helper
from xemos.core.vector.lanes import WIDTH, is_number, load, load_until, splat, store, total, where
from xemos.core.vector.linalg import BLOCK

# Columns of `TermRows.traits`: the fields of `terms.base.Row`, and the row's quantity.
PRECISION, BY_DATE, TIMES_MEAN, QUANTITY = range(4)
# Rows of a fit's entry in `TermRows.found`. CENTRE is the window's mean forecast.
COEFFICIENT, MEAN, DEVIATION, CENTRE = range(4)


class TermRows(NamedTuple):
    """The cases' rows, with the `traits` of those of the location and then of the scale."""

    location: Floats
    scale: Floats
    traits: Floats
    dates: Ints
    found: Floats


@helper
def load_terms(
    terms: TermRows | None,
    fit: int,
    table: Table,
    start: int,
    sample: Sample,
    scaling: Floats,
    solver: Solver,
    strength: float,
) -> None:
    if terms is None:
        return
    count, traits, split = int(sample.state[COUNT]), terms.traits, len(terms.location)
    for term in range(len(traits)):
        source, row = (terms.location, term) if term < split else (terms.scale, term - split)
        to, parameter = (
            len(sample.rows) - BLOCK - len(traits) + term,
            solver.size - len(traits) + term,
        )
        quantity = int(traits[term, QUANTITY])
        centre = scaling[quantity, FORECAST]
        for case in range(start, start + count, WIDTH):
            x = load_until(source, row, case, start + count, math.nan)
            if traits[term, TIMES_MEAN]:
                x *= load_until(table.mean, quantity, case, start + count, centre) - centre
            store(sample.rows, to, case - start, x)
        terms.found[fit, MEAN, term], terms.found[fit, DEVIATION, term] = _standardise(sample, to)
        terms.found[fit, CENTRE, term] = centre
        # Sites that share a date are not independent evidence of what they all share.
        copies = count / terms.dates[fit] if traits[term, BY_DATE] else 1.0
        pull = strength * traits[term, PRECISION] * copies / sample.state[TOTAL_WEIGHT]
        solver.vectors[PULL, parameter], solver.vectors[TRIAL, parameter] = pull, 0.0


@helper
def _standardise(sample: Sample, row: int) -> tuple[float, float]:
    """In place. A missing value becomes the mean, and a row that does not vary becomes zero."""
    rows, cases = sample.rows, range(0, int(sample.state[COUNT]), WIDTH)
    weights = sums = squares = splat(0.0)
    for case in cases:
        x, weight = load(rows, row, case), load(sample.outcomes, WEIGHT, case)
        weights += where(is_number(x), weight, 0.0)
        sums += where(is_number(x), weight * x, 0.0)
    share = 1.0 / total(weights) if total(weights) > 0.0 else 0.0
    mean = total(sums) * share
    for case in cases:
        x = where(is_number(load(rows, row, case)), load(rows, row, case) - mean, 0.0)
        squares += load(sample.outcomes, WEIGHT, case) * x * x
        store(rows, row, case, x)
    deviation = math.sqrt(total(squares) * share)
    deviation = deviation if deviation > 1e-10 * abs(mean) else 0.0
    factor = 1.0 / deviation if deviation else 0.0
    for case in cases:
        store(rows, row, case, load(rows, row, case) * factor)
    return mean, deviation


@helper
def record_terms(terms: TermRows | None, fit: int, scaling: Floats, solver: Solver) -> None:
    """Their coefficients, in the data's units."""
    if terms is None:
        return
    count = len(terms.traits)
    for term in range(count):
        value = solver.vectors[POINT, solver.size - count + term]
        if term < len(terms.location):
            value *= scaling[int(terms.traits[term, QUANTITY]), UNIT]
        deviation = terms.found[fit, DEVIATION, term]
        terms.found[fit, COEFFICIENT, term] = value / deviation if deviation else 0.0
