"""Standardise the further terms over a window. They are the last rows, and the last parameters."""

import math
from typing import NamedTuple

from xemos.core.arrays import Floats, Ints
from xemos.core.regression.cases import Table
from xemos.core.regression.newton import CENTRE, POINT, PULL, TRIAL, Solver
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

# Columns of `TermRows.traits`: the fields of `terms.base.Row`, and the row's quantity.
PRECISION, EXPECTED, IN_ERRORS, YEARLY, TIMES_MEAN, QUANTITY = range(6)
# Rows of a fit's entry in `TermRows.found`.
COEFFICIENT, MEAN, DEVIATION, MEAN_FORECAST = range(4)
_WAVE_VARIANCE = 0.5
_HARDEST_PULL = 1e6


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
    """A missing value becomes the mean, and a row that does not vary becomes zero."""
    if terms is None:
        return
    count, traits, split = int(sample.state[COUNT]), terms.traits, len(terms.location)
    stop, vectors = start + count, solver.vectors
    for term in range(len(traits)):
        source, row = (terms.location, term) if term < split else (terms.scale, term - split)
        to, parameter = len(sample.rows) - len(traits) + term, solver.size - len(traits) + term
        quantity = int(traits[term, QUANTITY])
        centre, pull = scaling[quantity, FORECAST], strength * traits[term, PRECISION]
        for case in range(0, count, WIDTH):
            store(sample.rows, to, case, load_until(source, row, start + case, stop, math.nan))
        mean, deviation = _moments(sample, to)
        if traits[term, YEARLY] and deviation:
            # Sites that share a date are not independent evidence of a season. And a wave's
            # size is that over a year: blown up to a few weeks' it would be a trend.
            pull *= count / terms.dates[fit] * _WAVE_VARIANCE / deviation**2
        unit = scaling[quantity, UNIT]
        if traits[term, IN_ERRORS] and deviation:
            pull *= (unit / deviation) ** 2
        if traits[term, TIMES_MEAN]:
            for case in range(0, count, WIDTH):
                x = load_until(table.mean, quantity, start + case, stop, centre) - centre
                store(sample.rows, to, case, x * load(sample.rows, to, case))
            mean, deviation = _moments(sample, to)
        factor = 1.0 / deviation if deviation else 0.0
        for case in range(0, count, WIDTH):
            x = load(sample.rows, to, case)
            store(sample.rows, to, case, where(is_number(x), (x - mean) * factor, 0.0))
        found = terms.found[fit]
        found[MEAN, term], found[DEVIATION, term], found[MEAN_FORECAST, term] = (
            mean,
            deviation,
            centre,
        )
        pull /= sample.state[TOTAL_WEIGHT]
        vectors[PULL, parameter] = min(pull, _HARDEST_PULL)
        vectors[TRIAL, parameter] = traits[term, EXPECTED] * deviation / unit
        vectors[CENTRE, parameter] = vectors[TRIAL, parameter]


@helper
def _moments(sample: Sample, row: int) -> tuple[float, float]:
    """The weighted mean and standard deviation of the values that are there."""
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
    deviation = math.sqrt(total(squares) * share)
    return mean, deviation if deviation > 1e-10 * abs(mean) else 0.0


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
