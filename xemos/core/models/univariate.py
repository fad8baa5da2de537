"""Univariate EMOS: location a + sum of b (group sum), variance c + d S^2."""

import math
from dataclasses import dataclass

import numpy as np

from xemos.core.arrays import Floats
from xemos.core.models.loop import Job, OptimisedModel, window_loop
from xemos.core.models.univariate_objective import Problem, new_problem, objective
from xemos.core.regression import penalty
from xemos.core.regression.newton import CENTRE, LOWER, POINT, TRIAL, Solver, minimiser, new_solver
from xemos.core.regression.standardise import (
    FORECAST,
    OBSERVED,
    PER_SPREAD,
    REGRESSION,
    RUNAWAY,
    UNIT,
    copy_scaled,
    mark_cases,
    per_spread,
)
from xemos.core.vector.jit import helper, kernel

_VARIANCE_FLOOR = 1e-6  # Keeps c positive, for a later forecast that has no spread.


@dataclass(frozen=True, eq=False)
class Univariate(OptimisedModel):
    distribution: str = "normal"
    loss: str = "crps"
    nonnegative: bool = True

    dimension = 1
    variance_rows = (-1,)
    coefficient_dims = {"coef_a": (), "coef_b": ("group",), "coef_c": (), "coef_d": ()}

    def run(self, job: Job) -> None:
        _fit_windows(job)

    def new_problem(self, cases: int) -> Problem:
        return new_problem(
            1 + len(self.sizes), cases, self.distribution == "truncated_normal", self.loss == "crps"
        )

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
            precision * (penalty.CRPS_CURVATURE if self.loss == "crps" else 1),
            np.concatenate([[-np.inf], least_slopes, [_VARIANCE_FLOOR, 0]]),
        )

    def parameters(self, predictors: Floats, coefficients: dict[str, Floats]) -> dict[str, Floats]:
        a, b, c, d = (coefficients[name] for name in self.coefficient_dims)
        return {
            "location": a + np.einsum("...g,g...->...", b * self.sizes, predictors[1:-1]),
            "scale": np.sqrt(c + d * predictors[-1]),
        }


@helper
def _prepare(job: Job, start: int, stop: int, strength: float) -> None:
    table = job.windows.table
    scaling = job.scaling
    problem = job.problem
    vectors = job.solver.vectors
    size, cases, unit = problem.predictors, problem.cases, scaling[0, UNIT]
    mark_cases(cases, 0, stop - start)
    for j in range(1, size):
        copy_scaled(table, 1 + j, start, stop, scaling[0, FORECAST], 1 / unit, cases, j)
    copy_scaled(table, 0, start, stop, scaling[0, OBSERVED], 1 / unit, cases, size)
    scaling[0, PER_SPREAD] = per_spread(table, size + 1, start, stop, unit)
    copy_scaled(table, size + 1, start, stop, 0.0, scaling[0, PER_SPREAD] ** 2, cases, size + 1)
    problem.state[0] = stop - start
    problem.state[1] = scaling[0, OBSERVED] / unit if problem.truncated else 0.0
    vectors[LOWER, size] = max(_VARIANCE_FLOOR, penalty.LEAST_VARIANCE * min(strength, 1.0))
    for i in range(size + 2):
        slope = scaling[0, REGRESSION] if i < size else 1.0
        vectors[TRIAL, i] = max(vectors[CENTRE, i] * slope, vectors[LOWER, i])


@helper
def _is_sound(job: Job) -> bool:
    problem, point = job.problem, job.solver.vectors[POINT]
    scale = math.sqrt(point[problem.predictors] + point[problem.predictors + 1])
    if problem.truncated and problem.state[1] + point[0] < -RUNAWAY * scale:
        return False
    # The CRPS gains little from a vanishing variance; the log score gains without limit.
    return problem.state[2] < (problem.state[0] / 2 if problem.by_crps else 1)


@helper
def _record(job: Job, score: float, out: Floats) -> float:
    point, scaling, size = job.solver.vectors[POINT], job.scaling[0], job.problem.predictors
    unit = scaling[UNIT]
    out[0] = scaling[OBSERVED] + unit * point[0]
    for j in range(1, size):
        out[0] -= point[j] * scaling[FORECAST]
        out[j] = point[j] / job.sizes[j - 1]
    out[size] = point[size] * unit * unit
    out[size + 1] = point[size + 1] * (unit * scaling[PER_SPREAD]) ** 2
    return score * unit if job.problem.by_crps else score + math.log(unit)


_loop = window_loop(_prepare, minimiser(objective), _is_sound, _record)


@kernel
def _fit_windows(job: Job) -> None:
    _loop(job)
