"""The compiled loop over training windows, shared by the models that run the optimiser."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import numba
import numpy as np

from xemos.core.arrays import Floats
from xemos.core.models.base import CASES, COEFFICIENTS, SCORE, SHRINKAGE, STATUS, Model, Windows
from xemos.core.regression import penalty
from xemos.core.regression.newton import Solver
from xemos.core.regression.standardise import SCALING_COLUMNS, measure
from xemos.core.status import Status


class Job(NamedTuple):
    """All that a fitting kernel reads and writes. A NaN strength skips its window."""

    windows: Windows
    strengths: Floats
    sizes: Floats
    problem: Any
    solver: Solver
    scaling: Floats
    records: Floats


def window_loop(
    prepare: Callable[[Job, int, int, float], None],
    minimise: Callable[[Any, Solver, float], tuple[float, bool]],
    is_sound: Callable[[Job], bool],
    record: Callable[[Job, float, Floats], float],
) -> Callable[[Job], None]:
    """Join a model's steps into the body of its kernel.

    `prepare` loads a window and sets the start. `record` writes the coefficients and returns
    the score, both in the data's units.
    """

    def fit_windows(job: Job) -> None:
        records = job.records
        for fit in range(len(records)):
            if np.isnan(job.strengths[fit]):
                continue
            start, stop = job.windows.start[fit], job.windows.stop[fit]
            status = Status.DEGENERATE.value
            if measure(job.windows.table, start, stop, job.scaling):
                prepare(job, start, stop, job.strengths[fit])
                weight = job.strengths[fit] / (stop - start)
                score, converged = minimise(job.problem, job.solver, weight)
                if is_sound(job):
                    status = Status.OK.value if converged else Status.NO_CONVERGENCE.value
                if status == Status.OK.value:
                    records[fit, SCORE] = record(job, score, records[fit, COEFFICIENTS:])
                    records[fit, SHRINKAGE] = job.strengths[fit]
            records[fit, STATUS] = status

    return numba.njit(inline="always")(fit_windows)


class OptimisedModel(Model):
    variance_rows: ClassVar[tuple[int, ...]] = ()  # The predictors that are ensemble variances.

    @abstractmethod
    def new_solver(self) -> Solver:
        """With this model's penalty and bounds."""

    @abstractmethod
    def new_problem(self, cases: int) -> Any:
        """Room for a window of so many cases."""

    @abstractmethod
    def run(self, job: Job) -> None:
        """Call the kernel."""

    def free_parameters(self, solver: Solver) -> int:
        return solver.size

    def fit(self, windows: Windows) -> Floats:
        solver, records, cases = self.new_solver(), self.new_records(windows), windows.cases
        strengths = penalty.strengths(self.shrinkage, cases, self.free_parameters(solver))
        problem = self.new_problem(int(cases.max(initial=1)))
        scaling = np.empty((self.dimension, SCALING_COLUMNS))
        job = Job(windows, strengths, self.sizes, problem, solver, scaling, records)
        self.run(job)
        retry = records[:, STATUS] > Status.TOO_FEW_CASES
        if self.shrinkage == "auto" and retry.any():
            # The likelihood has no maximum if it can pile up on calms, or on cases with no spread
            # that it fits exactly. Under the full penalty and without those cases it has one.
            windows = self._with_spread(windows)
            retry &= windows.cases >= penalty.FEWEST_CASES
            records[retry, CASES] = windows.cases[retry]
            self.run(job._replace(windows=windows, strengths=np.where(retry, 1.0, np.nan)))
        return records

    def _with_spread(self, windows: Windows) -> Windows:
        keep = (windows.table[list(self.variance_rows)] > 1e-18).all(axis=0)
        before = np.concatenate([[0], np.cumsum(keep)])
        table = windows.table if keep.all() else windows.table.compress(keep, axis=1)
        return Windows(table, before[windows.start], before[windows.stop])
