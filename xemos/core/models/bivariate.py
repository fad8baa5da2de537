"""Bivariate EMOS: equations 3.2, 3.3 and 4.1 of Baran and Möller."""

import math

import numpy as np

from xemos.core import penalty
from xemos.core.arrays import Floats
from xemos.core.jit import helper, kernel
from xemos.core.models.base import (
    COEFFICIENTS,
    SCORE,
    STATUS,
    Model,
    Windows,
    longest,
    scale_parameters,
)
from xemos.core.models.bivariate_objective import Problem, new_problem, objective, scale_matrices
from xemos.core.newton import CENTRE, POINT, TRIAL, Solver, minimiser, new_solver
from xemos.core.special import LOG_2PI
from xemos.core.standardise import (
    FORECAST,
    OBSERVED,
    PER_SPREAD,
    REGRESSION,
    RUNAWAY,
    SCALING_COLUMNS,
    UNIT,
    copy_scaled,
    mark_cases,
    measure,
    per_spread,
)
from xemos.core.status import Status

_minimise = minimiser(objective)


class Bivariate(Model):
    method = "bivariate"
    coefficient_dims = {  # noqa: RUF012
        "coef_a": ("row",),
        "coef_b": ("group", "row", "column"),
        "coef_c": ("row", "column"),
        "coef_d": ("row", "column"),
    }

    def fit(self, windows: Windows) -> Floats:
        solver, records = self.new_solver(), self.new_records(windows)
        _fit_windows(
            windows,
            self.penalty_weights(windows, solver.size),
            self.sizes,
            new_problem(1 + 2 * len(self.sizes), longest(windows)),
            solver,
            np.empty((2, SCALING_COLUMNS)),
            records,
        )
        return records

    def new_solver(self) -> Solver:
        """Shrink towards each quantity following its own ensemble mean and spread."""
        centre, precision = penalty.regression_prior(self.sizes / self.sizes.sum())
        half = math.sqrt(0.5)  # C and D S D' each explain half of the error variance.
        on, off = penalty.SCALE, penalty.OFF_DIAGONAL
        return new_solver(
            np.concatenate([centre, [half, 0, half, half, 0, 0, 0]]),
            penalty.block_diagonal(precision, np.diag([on, off, on, 2 * on, 2 * on, off, off])),
        )

    def parameters(self, predictors: Floats, coefficients: dict[str, Floats]) -> dict[str, Floats]:
        a, b, c, d = (coefficients[name] for name in self.coefficient_dims)
        means = predictors[2:-3].reshape(2, len(self.sizes), *predictors.shape[1:])
        slopes = b * self.sizes[:, None, None]
        ww, wt, tt = predictors[-3:]

        def location(i: int) -> Floats:
            return a[..., i] + np.einsum("...gj,jg...->...", slopes[..., i, :], means)

        def scale(i: int, k: int) -> Floats:
            return (
                c[..., i, k]
                + d[..., i, 0] * d[..., k, 0] * ww
                + (d[..., i, 0] * d[..., k, 1] + d[..., i, 1] * d[..., k, 0]) * wt
                + d[..., i, 1] * d[..., k, 1] * tt
            )

        return {
            "wind_location": location(0),
            "temperature_location": location(1),
            **scale_parameters(scale(0, 0), scale(0, 1), scale(1, 1)),
        }


@helper
def _load(table: Floats, start: int, stop: int, scaling: Floats, problem: Problem) -> None:
    size, cases = problem.predictors, problem.cases
    groups = size // 2
    mark_cases(cases, 0, stop - start)
    for q in range(2):
        unit = scaling[q, UNIT]
        for j in range(q * groups, (q + 1) * groups):
            copy_scaled(table, 4 + j, start, stop, scaling[q, FORECAST], 1 / unit, cases, 1 + j)
        copy_scaled(table, q, start, stop, scaling[q, OBSERVED], 1 / unit, cases, size + q)
        scaling[q, PER_SPREAD] = per_spread(table, size + 3 + 2 * q, start, stop, unit)
    for i in range(3):
        factor = scaling[i // 2, PER_SPREAD] * scaling[(i + 1) // 2, PER_SPREAD]
        copy_scaled(table, size + 3 + i, start, stop, 0.0, factor, cases, size + 2 + i)
    problem.state[0] = stop - start
    problem.state[1] = scaling[0, OBSERVED] / scaling[0, UNIT]


@helper
def _record(vectors: Floats, scaling: Floats, sizes: Floats, out: Floats) -> None:
    """Write A, B, C and D in the data's units."""
    groups = len(sizes)
    size, at = 1 + 2 * groups, 2 + 4 * groups
    c, d, _ = scale_matrices(vectors, POINT, 2 * size)
    sign = -1.0 if d[0] + d[3] < 0 else 1.0  # D and -D are one model.
    for i in range(2):
        unit = scaling[i, UNIT]
        out[i] = scaling[i, OBSERVED] + unit * vectors[POINT, i * size]
        for j in range(2):
            for group in range(groups):
                slope = vectors[POINT, i * size + 1 + j * groups + group] * unit / scaling[j, UNIT]
                out[i] -= slope * scaling[j, FORECAST]
                out[2 + 4 * group + 2 * i + j] = slope / sizes[group]
            out[at + 2 * i + j] = c[i + j] * (unit * scaling[j, UNIT])
            out[at + 4 + 2 * i + j] = sign * d[2 * i + j] * unit * scaling[j, PER_SPREAD]


@kernel
def _fit_windows(
    windows: Windows,
    weights: Floats,
    sizes: Floats,
    problem: Problem,
    solver: Solver,
    scaling: Floats,
    records: Floats,
) -> None:
    vectors, size = solver.vectors, problem.predictors
    for fit in range(len(weights)):
        start, stop = windows.start[fit], windows.stop[fit]
        if np.isnan(weights[fit]):
            continue
        records[fit, STATUS] = Status.DEGENERATE.value
        if not measure(windows.table, start, stop, scaling):
            continue
        _load(windows.table, start, stop, scaling, problem)
        for i in range(solver.size):
            slope = scaling[i // size, REGRESSION] if i < 2 * size else 1.0
            vectors[TRIAL, i] = vectors[CENTRE, i] * slope
        score, converged = _minimise(problem, solver, weights[fit])
        c, d, _ = scale_matrices(vectors, POINT, 2 * size)
        height = problem.state[1] + vectors[POINT, 0]
        if problem.state[2] > 0 or height < -RUNAWAY * math.sqrt(c[0] + d[0] * d[0] + d[1] * d[1]):
            continue
        records[fit, STATUS] = Status.OK.value if converged else Status.NO_CONVERGENCE.value
        if converged:
            records[fit, SCORE] = score + LOG_2PI + math.log(scaling[0, UNIT] * scaling[1, UNIT])
            _record(vectors, scaling, sizes, records[fit, COEFFICIENTS:])
