"""Bivariate Bayesian model averaging: a truncated normal around each bias-corrected member."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xemos.core import penalty
from xemos.core.arrays import Floats, Ints
from xemos.core.jit import helper, kernel
from xemos.core.lanes import WIDTH, load_until, store, where
from xemos.core.models.base import (
    COEFFICIENTS,
    SCORE,
    STATUS,
    Model,
    Windows,
    longest,
    scale_parameters,
)
from xemos.core.models.bma_objective import Problem, new_problem, objective
from xemos.core.newton import CENTRE, POINT, TRIAL, Solver, minimiser, new_solver
from xemos.core.special import LOG_2PI
from xemos.core.standardise import (
    FORECAST,
    OBSERVED,
    REGRESSION,
    RUNAWAY,
    SCALING_COLUMNS,
    UNIT,
    copy_scaled,
    mark_cases,
    measure,
)
from xemos.core.status import Status

_PLAIN_EM_STEPS = 3
_COLLAPSED = 1e-7
_minimise = minimiser(objective, metric_steps=_PLAIN_EM_STEPS)


@dataclass(frozen=True, eq=False)
class Bma(Model):
    """With `parsimonious`, all groups share one A and B. `coef_weight` is that of each member."""

    parsimonious: bool = False

    method = "bma"
    coefficient_dims = {  # noqa: RUF012
        "coef_a": ("group", "row"),
        "coef_b": ("group", "row", "column"),
        "coef_sigma": ("row", "column"),
        "coef_weight": ("group",),
    }

    def predictors(self, members: Sequence[Floats]) -> Floats:
        """The ensemble means, then all members' wind, then their temperature."""
        means = super().predictors(members)[:2]
        absent = np.isnan(members[0] + members[1]).T | np.isnan(means[0])
        return np.concatenate([means, *(np.where(absent, np.nan, x.T) for x in members)])

    def shifted_rows(self, quantity: int) -> list[int]:
        first = 2 + quantity * len(self.groups)
        return [quantity, *range(first, first + len(self.groups))]

    @property
    def regressions(self) -> Ints:
        """Which A and B each group uses."""
        return np.arange(len(self.sizes)) * (not self.parsimonious)

    def fit(self, windows: Windows) -> Floats:
        solver, records = self.new_solver(), self.new_records(windows)
        _fit_windows(
            windows,
            self.penalty_weights(windows, solver.size - 1),
            self.sizes,
            new_problem(self.groups, self.regressions, longest(windows)),
            solver,
            np.empty((2, SCALING_COLUMNS)),
            records,
        )
        return records

    def new_solver(self) -> Solver:
        """Shrink towards equal weights, and towards one regression that follows the member."""
        shares = np.bincount(self.regressions, self.sizes) / self.sizes.sum()
        centre, on_mean = penalty.regression_prior(np.ones(1))
        contrasts = np.eye(len(shares)) - shares
        regressions = np.kron(np.outer(shares, shares), on_mean) + np.kron(
            contrasts.T @ contrasts, np.maximum(on_mean, penalty.CONTRAST * np.eye(6))
        )
        scale = np.diag([penalty.VARIANCE, penalty.CORRELATION, penalty.VARIANCE])
        groups = len(self.sizes)
        return new_solver(
            np.concatenate([np.tile(centre, len(shares)), [1, 0, 1], np.zeros(groups)]),
            penalty.block_diagonal(regressions, scale, penalty.LOG_WEIGHT * np.eye(groups)),
        )

    def parameters(self, predictors: Floats, coefficients: dict[str, Floats]) -> dict[str, Floats]:
        a, b, sigma, weight = (coefficients[name] for name in self.coefficient_dims)
        a, b = a[..., self.groups, :], b[..., self.groups, :, :]
        wind, temperature = (np.moveaxis(x, 0, -1) for x in np.split(predictors[2:], 2))
        weight = np.where(np.isnan(wind), 0, weight[..., self.groups])
        nan_if_missing = 0 * predictors[0]
        return {
            "wind_location": a[..., 0] + b[..., 0, 0] * wind + b[..., 0, 1] * temperature,
            "temperature_location": a[..., 1] + b[..., 1, 0] * wind + b[..., 1, 1] * temperature,
            **scale_parameters(*(sigma[..., i, j] + nan_if_missing for i, j in ((0, 0), (0, 1), (1, 1)))),
            "weight": weight / (weight.sum(axis=-1) + nan_if_missing + 0 * sigma[..., 0, 0])[..., None],
        }


@helper
def _load(table: Floats, start: int, stop: int, scaling: Floats, problem: Problem) -> None:
    cases, members = problem.cases, len(problem.groups)
    mark_cases(cases, 0, stop - start)
    for q in range(2):
        centre, factor = scaling[q, FORECAST], 1 / scaling[q, UNIT]
        copy_scaled(table, q, start, stop, scaling[q, OBSERVED], factor, cases, 1 + q)
        for member in range(members):
            for case in range(start, stop, WIDTH):
                x = load_until(table, 4 + q * members + member, case, stop, centre) - centre
                present = x < np.inf
                store(cases, 3 + 3 * member + q, case - start, where(present, x * factor, 0.0))
                store(cases, 5 + 3 * member, case - start, where(present, 1.0, 0.0))
    problem.state[0] = stop - start
    problem.state[1] = scaling[0, OBSERVED] / scaling[0, UNIT]


@helper
def _record(point: Floats, places: Ints, scaling: Floats, sizes: Floats, out: Floats) -> None:
    """Write A, B, the scale matrix and the weights in the data's units."""
    groups, weights = len(sizes), 0.0
    for group in range(groups):
        weights += sizes[group] * math.exp(point[places[group, 9]])
    for group in range(groups):
        out[6 * groups + 4 + group] = math.exp(point[places[group, 9]]) / weights
        for i in range(2):
            unit, at = scaling[i, UNIT], places[group, 3 * i]
            out[2 * group + i] = scaling[i, OBSERVED] + unit * point[at]
            for j in range(2):
                slope = point[at + 1 + j] * unit / scaling[j, UNIT]
                out[2 * group + i] -= slope * scaling[j, FORECAST]
                out[2 * groups + 4 * group + 2 * i + j] = slope
                out[6 * groups + 2 * i + j] = point[places[0, 6 + i + j]] * (unit * scaling[j, UNIT])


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
    vectors, at = solver.vectors, problem.places[0, 6]
    for fit in range(len(weights)):
        start, stop = windows.start[fit], windows.stop[fit]
        if np.isnan(weights[fit]):
            continue
        records[fit, STATUS] = Status.DEGENERATE.value
        if not measure(windows.table, start, stop, scaling):
            continue
        _load(windows.table, start, stop, scaling, problem)
        for i in range(solver.size):
            slope = scaling[i // 3 % 2, REGRESSION] if i < at else 1.0
            vectors[TRIAL, i] = vectors[CENTRE, i] * slope
        score, converged = _minimise(problem, solver, weights[fit])
        point, highest = vectors[POINT], -np.inf
        for i in range(0, at, 6):
            highest = max(highest, problem.state[1] + point[i])
        determinant = point[at] * point[at + 2] - point[at + 1] ** 2
        if determinant < _COLLAPSED or highest < -RUNAWAY * math.sqrt(point[at]):
            continue
        records[fit, STATUS] = Status.OK.value if converged else Status.NO_CONVERGENCE.value
        if converged:
            records[fit, SCORE] = score + LOG_2PI + math.log(scaling[0, UNIT] * scaling[1, UNIT])
            _record(point, problem.places, scaling, sizes, records[fit, COEFFICIENTS:])
