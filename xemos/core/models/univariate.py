"""Univariate EMOS: location a + sum of b (group sum), variance c + d S^2."""

import math
from dataclasses import dataclass

import numpy as np

from xemos.core import penalty
from xemos.core.arrays import Floats
from xemos.core.jit import helper, kernel
from xemos.core.models.base import COEFFICIENTS, SCORE, STATUS, Model, Windows, longest
from xemos.core.models.univariate_objective import Problem, new_problem, objective
from xemos.core.newton import CENTRE, LOWER, POINT, TRIAL, Solver, minimiser, new_solver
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

_VARIANCE_FLOOR = 1e-6  # Keeps c positive, for a later forecast that has no spread.
_minimise = minimiser(objective)


@dataclass(frozen=True, eq=False)
class Univariate(Model):
    truncated: bool = False
    by_crps: bool = True
    nonnegative: bool = True

    method = "univariate"
    quantities = 1
    coefficient_dims = {"coef_a": (), "coef_b": ("group",), "coef_c": (), "coef_d": ()}  # noqa: RUF012

    def fit(self, windows: Windows) -> Floats:
        solver, records = self.new_solver(), self.new_records(windows)
        _fit_windows(
            windows,
            self.penalty_weights(windows, solver.size),
            self.sizes,
            new_problem(1 + len(self.sizes), longest(windows), self.truncated, self.by_crps),
            solver,
            np.empty((1, SCALING_COLUMNS)),
            records,
        )
        return records

    def new_solver(self) -> Solver:
        shares = self.sizes / self.sizes.sum()
        precision = penalty.block_diagonal(
            np.array([[penalty.INTERCEPT]]),
            penalty.slope_precision(shares, penalty.OWN_SLOPE),
            penalty.VARIANCE * np.eye(2),
        )
        least_slopes = np.full(len(shares), 0 if self.nonnegative else -np.inf)
        return new_solver(
            np.concatenate([[0], shares, [0.5, 0.5]]),
            precision * (penalty.CRPS_CURVATURE if self.by_crps else 1),
            np.concatenate([[-np.inf], least_slopes, [_VARIANCE_FLOOR, 0]]),
        )

    def parameters(self, predictors: Floats, coefficients: dict[str, Floats]) -> dict[str, Floats]:
        a, b, c, d = (coefficients[name] for name in self.coefficient_dims)
        return {
            "location": a + np.einsum("...g,g...->...", b * self.sizes, predictors[1:-1]),
            "scale": np.sqrt(c + d * predictors[-1]),
        }


@helper
def _load(table: Floats, start: int, stop: int, scaling: Floats, problem: Problem) -> None:
    size, cases, unit = problem.predictors, problem.cases, scaling[0, UNIT]
    mark_cases(cases, 0, stop - start)
    for j in range(1, size):
        copy_scaled(table, 1 + j, start, stop, scaling[0, FORECAST], 1 / unit, cases, j)
    copy_scaled(table, 0, start, stop, scaling[0, OBSERVED], 1 / unit, cases, size)
    scaling[0, PER_SPREAD] = per_spread(table, size + 1, start, stop, unit)
    copy_scaled(table, size + 1, start, stop, 0.0, scaling[0, PER_SPREAD] ** 2, cases, size + 1)
    problem.state[0] = stop - start
    problem.state[1] = scaling[0, OBSERVED] / unit if problem.truncated else 0.0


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
            slope = scaling[0, REGRESSION] if i < size else 1.0
            vectors[TRIAL, i] = max(vectors[CENTRE, i] * slope, vectors[LOWER, i])
        score, converged = _minimise(problem, solver, weights[fit])
        c, d, unit = vectors[POINT, size], vectors[POINT, size + 1], scaling[0, UNIT]
        height = problem.state[1] + vectors[POINT, 0]
        if problem.state[2] > 0 or (problem.truncated and height < -RUNAWAY * math.sqrt(c + d)):
            continue
        records[fit, STATUS] = Status.OK.value if converged else Status.NO_CONVERGENCE.value
        if converged:
            records[fit, SCORE] = score * unit if problem.by_crps else score + math.log(unit)
            out = records[fit, COEFFICIENTS:]
            out[0] = scaling[0, OBSERVED] + unit * vectors[POINT, 0]
            for j in range(1, size):
                out[0] -= vectors[POINT, j] * scaling[0, FORECAST]
                out[j] = vectors[POINT, j] / sizes[j - 1]
            out[size], out[size + 1] = c * unit * unit, d * (unit * scaling[0, PER_SPREAD]) ** 2
