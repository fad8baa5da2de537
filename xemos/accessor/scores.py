"""Verification."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

import xarray as xr

from xemos.accessor.base import Base, saveable
from xemos.options.forms import Duration

if TYPE_CHECKING:
    import pandas as pd


class Scores(Base):
    def score(
        self,
        fit: xr.Dataset | None = None,
        *,
        obs: xr.Dataset | None = None,
        variable: str | Sequence[str] | None = None,
        coverage: float | None = None,
        monte_carlo: int | None = None,
        seed: int | None = 0,
        names: Mapping[str, str] | None = None,
        time_tolerance: Duration | None = None,
    ) -> xr.Dataset:
        """Score a fit, or else the raw ensemble, case by case.

        `variable` scores the raw ensemble of that one, or that pair. `coverage` is the central
        interval's level, by default (M - 1) / (M + 1) for a case's M members. `monte_carlo` takes
        the energy score from so many draws, as the paper does, in place of quadrature. `names` and
        `time_tolerance` are by default the fit's.
        """
        from xemos.verification import scoring

        contest = scoring.Contest(
            self._ds,
            {} if fit is None else {"fit": fit},
            obs,
            names,
            variable,
            seed,
            time_tolerance,
        )
        request = contest.request(coverage, details=True, monte_carlo=monte_carlo)
        return saveable(scoring.score(contest, request))

    def rank_histogram(
        self,
        fit: xr.Dataset | None = None,
        *,
        obs: xr.Dataset | None = None,
        variable: str | Sequence[str] | None = None,
        by: str | Iterable[str] | None = None,
        seed: int | None = 0,
        names: Mapping[str, str] | None = None,
        time_tolerance: Duration | None = None,
    ) -> xr.Dataset:
        """Count the observations' multivariate and marginal ranks, in a fit or the raw ensemble.

        `by` keeps "lead_time", "site" or both apart.
        """
        from xemos.verification import comparison, scoring

        contest = scoring.Contest(
            self._ds,
            {} if fit is None else {"fit": fit},
            obs,
            names,
            variable,
            seed,
            time_tolerance,
        )
        return saveable(comparison.rank_histogram(contest, by))

    def verify(
        self,
        fits: Mapping[str, xr.Dataset] | xr.Dataset | None = None,
        *,
        obs: xr.Dataset | None = None,
        variable: str | Sequence[str] | None = None,
        by: str | Iterable[str] | None = None,
        coverage: float | None = None,
        confidence: float = 0.95,
        block_days: int | None = None,
        seed: int | None = 0,
        names: Mapping[str, str] | None = None,
        time_tolerance: Duration | None = None,
    ) -> xr.Dataset:
        """Compare results and the raw ensemble on the cases that all share.

        Each score difference has an interval at the level `confidence`, from resampling runs of
        `block_days` days. The other keywords are those of `score` and `rank_histogram`. Read the
        outcome with `.emos.table()`, and pick from it with `.sel({"method": "raw"})`: as a
        keyword, `method` is one of xarray's own.
        """
        from xemos.verification import comparison, scoring

        contest = scoring.Contest(
            self._ds, comparison.named_fits(fits), obs, names, variable, seed, time_tolerance
        )
        request = contest.request(coverage, comparing=True, details=True, ranks=True)
        return saveable(comparison.verify(contest, request, by, confidence, block_days, seed))

    def table(self, *, differences: bool = False) -> pd.DataFrame:
        """Lay out what `verify` returned: the scores, or their `differences` with intervals."""
        from xemos.verification import tables

        return tables.difference_table(self._ds) if differences else tables.score_table(self._ds)
