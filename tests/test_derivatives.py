"""Each objective's gradient and Hessian against central differences."""

import numba
import numpy as np
import pytest
from helpers import draw_members

from xemos.core import newton
from xemos.core.models import bivariate, bma, univariate
from xemos.core.models.base import Windows
from xemos.core.models.loop import Job
from xemos.core.standardise import SCALING_COLUMNS, measure

GROUPS = np.array([0, 1, 1, 2, 1])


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
            (univariate, univariate.Univariate(GROUPS, truncated=truncated, by_crps=by_crps))
            for truncated in (False, True)
            for by_crps in (False, True)
        ),
    ],
)
@pytest.mark.parametrize("wind_shift", [0, -3])
def test_derivatives(module, model, wind_shift):
    random, cases, count = np.random.default_rng(0), 301, model.quantities
    members = draw_members(random, cases, len(GROUPS))
    observed = np.abs(members.mean(axis=1) + random.normal(size=(cases, 2)))
    members[::7, 3] = np.nan
    predictors = model.predictors([members[..., q] for q in range(count)])
    table = np.ascontiguousarray(np.vstack([observed.T[:count], predictors]))
    windows, solver = Windows(table, np.array([0]), np.array([cases])), model.new_solver()
    scaling = np.empty((count, SCALING_COLUMNS))
    problem, records = model.new_problem(cases), model.new_records(windows)
    job, size = (
        Job(windows, np.zeros(1), model.sizes, problem, solver, scaling, records),
        solver.size,
    )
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
