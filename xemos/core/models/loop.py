"""The compiled loop over training windows, shared by the models that run the optimiser."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np

from xemos.core.arrays import Floats, Ints
from xemos.core.models.base import COEFFICIENTS, SCORE, SHRINKAGE, STATUS, Model
from xemos.core.regression import penalty
from xemos.core.regression.cases import Table, Windows, variances
from xemos.core.regression.newton import Solver, go_on_from_point, is_well_conditioned
from xemos.core.regression.standardise import (
    SCALING_COLUMNS,
    TOTAL_WEIGHT,
    UNCENSORED,
    Censoring,
    load_weights,
    measure,
    thin,
    weight_above_zero,
)
from xemos.core.regression.term_rows import TermRows, load_terms, record_terms
from xemos.core.status import Status

_PART = 12_000  # Cases, about.
NO_SPREAD = 1e-18  # An ensemble variance up to this is rounding.


class Job(NamedTuple):
    """All that a fitting kernel reads and writes. `problem` has a `sample`, and room to work.

    A window with no cases is skipped.
    """

    table: Table
    terms: TermRows | None
    start: Ints
    stop: Ints
    shrinkage: float
    parameters: int
    censoring: Censoring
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
    thin_from: float = 65536,
    rough_first: bool = False,
) -> Callable[[Job], None]:
    """Join a model's steps into the body of its kernel.

    `prepare` loads the model's own rows and sets the start. `record` writes its coefficients and
    returns the score, both in the data's units. With `rough_first`, a search is steered in single
    precision, and made again in double if it fails or its minimum is too flat for that.
    """

    @numba.njit(inline="always")
    def search(job: Job, count: int, pull: float, rough: bool) -> tuple[float, bool]:
        """A large window starts from fits to ever larger, fixed parts of it."""
        stride = count // _PART | 1 if count >= thin_from else 1
        while True:
            if count >= thin_from:
                thin(job.problem.sample, stride)
            job.solver.rough[0] = rough
            score, converged = minimise(job.problem, job.solver, pull)
            if stride == 1:
                break
            stride = stride // 7 | 1
            go_on_from_point(job.solver)
        return score, converged

    def fit_windows(job: Job) -> None:
        records, sample = job.records, job.problem.sample
        for fit in range(len(records)):
            start, stop = job.start[fit], job.stop[fit]
            if start == stop:
                continue
            cases = load_weights(job.table, start, stop, sample)
            weight = sample.state[TOTAL_WEIGHT]
            sample.state[UNCENSORED] = weight
            if job.censoring.censored:
                sample.state[UNCENSORED] = weight_above_zero(job.table, start, stop, sample)
            # Zeros cannot show how the amounts behave, so they do not fade the penalty.
            strength = penalty.strength(job.shrinkage, sample.state[UNCENSORED], job.parameters)
            # The terms' penalty does not fade: there may be many, and most do little.
            on_terms = 1.0 if job.shrinkage == penalty.AUTO else strength
            unheld = 0 if on_terms else job.solver.size - job.solver.shared
            if cases + 0.5 < max(penalty.FEWEST_CASES, 0 if strength else job.parameters + unheld):
                continue
            status = Status.DEGENERATE.value
            if measure(job.table, start, stop, sample, job.scaling, job.censoring):
                rough, pull = rough_first and job.terms is None, strength / weight
                while True:
                    prepare(job, start, stop, strength)
                    load_terms(
                        job.terms, fit, job.table, start, sample, job.scaling, job.solver, on_terms
                    )
                    score, converged = search(job, stop - start, pull, rough)
                    if not rough or (converged and is_well_conditioned(job.solver, pull)):
                        break
                    rough = False
                if is_sound(job):
                    status = Status.OK.value if converged else Status.NO_CONVERGENCE.value
                if status == Status.OK.value:
                    records[fit, SCORE] = record(job, score, records[fit, COEFFICIENTS:])
                    records[fit, SHRINKAGE] = strength
                    record_terms(job.terms, fit, job.scaling, job.solver)
            records[fit, STATUS] = status

    return numba.njit(inline="always")(fit_windows)


class OptimisedModel(Model):
    @abstractmethod
    def new_solver(self) -> Solver:
        """With this model's penalty and bounds."""

    @abstractmethod
    def new_problem(self, cases: int) -> Any:
        """Room for a window of so many cases."""

    @abstractmethod
    def run(self, job: Job) -> None:
        """Call the kernel."""

    @property
    def curvature(self) -> float:
        """Of its score, against the log score's. The penalty follows it."""
        return 1.0

    @property
    def needs_spread(self) -> bool:
        """Whether its variance can collapse on cases with no spread."""
        return True

    @property
    def censoring(self) -> Censoring:
        return Censoring()

    @property
    def term_count(self) -> int:
        return self.dimension * sum(map(len, self.terms.rows.values()))

    def free_parameters(self, solver: Solver) -> int:
        return solver.size

    def new_job(self, windows: Windows) -> Job:
        solver = self.new_solver()
        return Job(
            Table.of(windows.cases),
            self.terms.for_kernel(windows, self.curvature),
            windows.start,
            windows.stop,
            penalty.AUTO if self.shrinkage == "auto" else float(self.shrinkage),
            self.free_parameters(solver),
            self.censoring,
            self.sizes,
            self.new_problem(int(windows.counts.max(initial=1))),
            solver,
            np.empty((self.dimension, SCALING_COLUMNS)),
            self.new_records(windows),
        )

    def fit(self, windows: Windows) -> Floats:
        records = self._finish(self.new_job(windows))
        retry = records[:, STATUS] > Status.TOO_FEW_CASES.value
        if self.shrinkage == "auto" and retry.any():
            # The likelihood has no maximum if it can pile up on calms, or on cases with no spread
            # that it fits exactly. Under the full penalty and without those cases it has one.
            windows = with_spread(windows) if self.needs_spread else windows
            windows = windows._replace(stop=np.where(retry, windows.stop, windows.start))
            again = self._finish(self.new_job(windows)._replace(shrinkage=1.0))
            tried = again[:, STATUS] != Status.TOO_FEW_CASES
            records[tried] = again[tried]
        return records

    def _finish(self, job: Job) -> Floats:
        self.run(job)
        if job.terms is not None:
            self.terms.store(job.terms, self.coefficients(job.records))
            job.records[job.records[:, STATUS] != Status.OK, COEFFICIENTS:] = np.nan
        return job.records


def with_spread(windows: Windows) -> Windows:
    keep = (variances(windows.cases) > NO_SPREAD).all(axis=0)
    return windows if keep.all() else windows.keeping(keep)
