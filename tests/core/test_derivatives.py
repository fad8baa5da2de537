"""Gradients and Hessians against central differences, and the optimiser's path."""

import numba
import numpy as np
import pytest
from helpers import draw_members

from xemos.core.models import bivariate, bma, univariate
from xemos.core.models.base import Windows
from xemos.core.models.loop import Job
from xemos.core.regression import newton
from xemos.core.regression.standardise import SCALING_COLUMNS, measure

pytestmark = pytest.mark.slow

GROUPS = np.array([0, 1, 1, 2, 1])


def new_job(model, random):
    cases, count = 301, model.dimension
    members = draw_members(random, cases, len(GROUPS))
    observed = np.abs(members.mean(axis=1) + random.normal(size=(cases, 2)))
    members[::7, 3] = np.nan
    predictors = model.predictors([members[..., q] for q in range(count)])
    table = np.ascontiguousarray(np.vstack([observed.T[:count], predictors]))
    windows, solver = Windows(table, np.array([0]), np.array([cases])), model.new_solver()
    scaling = np.empty((count, SCALING_COLUMNS))
    problem, records = model.new_problem(cases), model.new_records(windows)
    return Job(windows, np.zeros(1), model.sizes, problem, solver, scaling, records)


def compiled(module):
    prepare, objective = module._prepare, module.objective

    @numba.njit
    def evaluate(job, point, with_hessian):
        stop = job.windows.stop[0]
        measure(job.windows.table, 0, stop, job.scaling)
        prepare(job, job.windows.start[0], stop, 0.0)
        for i in range(len(point)):
            job.solver.vectors[newton.TRIAL, i] = point[i]
        return objective(job.problem, job.solver, with_hessian)

    return evaluate


EVALUATE = {module: compiled(module) for module in (bivariate, univariate, bma)}


@pytest.mark.parametrize(
    ("module", "model"),
    [
        (bivariate, bivariate.Bivariate(GROUPS)),
        (bma, bma.Bma(GROUPS)),
        (bma, bma.Bma(GROUPS, parsimonious=True)),
        *(
            (univariate, univariate.Univariate(GROUPS, distribution=law, loss=loss))
            for law in ("normal", "truncated_normal")
            for loss in ("crps", "log_score")
        ),
    ],
)
@pytest.mark.parametrize("wind_shift", [0, -3])
def test_derivatives(module, model, wind_shift):
    random = np.random.default_rng(0)
    job = new_job(model, random)
    solver = job.solver
    size = solver.size
    point = solver.vectors[newton.CENTRE, :size] + random.uniform(-0.2, 0.2, size)
    point[0] += wind_shift

    def at(x, with_hessian=False):
        return EVALUATE[module](job, x, with_hessian), solver.vectors[newton.SLOPE, :size].copy()

    _, gradient = at(point, True)
    hessian = np.triu(solver.hessian[:, :size])
    pairs = [(at(point + step), at(point - step)) for step in 1e-5 * np.eye(size)]
    by_value, by_slope = (np.array([up[k] - down[k] for up, down in pairs]) / 2e-5 for k in (0, 1))
    np.testing.assert_allclose(gradient, by_value, rtol=1e-6, atol=1e-7, equal_nan=False)
    np.testing.assert_allclose(hessian, np.triu(by_slope), rtol=1e-6, atol=1e-6, equal_nan=False)


def test_the_likelihood_of_bma_never_falls():
    """The log has a row for each evaluation: its score, its point, and the point then accepted."""

    @numba.njit
    def logged(problem_and_log, solver, with_hessian):
        problem, log = problem_and_log
        score, row = bma.objective(problem, solver, with_hessian), int(log[0, 0]) + 1
        log[0, 0], log[row, 0] = row, score
        log[row, 1], log[row, 2] = solver.vectors[newton.TRIAL, 0], solver.vectors[newton.POINT, 0]
        return score

    minimise = newton.minimiser(logged, metric_steps=3)
    job, log = new_job(bma.Bma(GROUPS), np.random.default_rng(0)), np.full((2000, 3), np.nan)
    EVALUATE[bma](job, job.solver.vectors[newton.CENTRE, : job.solver.size].copy(), False)
    log[0, 0] = 0
    _, converged = numba.njit(lambda a, b: minimise(a, b, 0.0))((job.problem, log), job.solver)
    accepted = log[np.isin(log[:, 1], log[:, 2]), 0]
    assert converged
    assert len(accepted) > 5
    assert np.diff(accepted).max() < 1e-11
