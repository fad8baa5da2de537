"""Verification."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

import xarray as xr

from xemos.accessor.base import Base, saveable
from xemos.options.forms import Duration

if TYPE_CHECKING:
    import pandas as pd

    from xemos.verification.brier import Events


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

        `variable` scores that margin of a joint fit, or the raw ensemble of that one or that pair.
        `coverage` is the central interval's level, by default (M - 1) / (M + 1) for a case's M
        members. `monte_carlo` takes the energy score from so many draws, as the paper does, in
        place of quadrature. `names` and `time_tolerance` are by default the fit's.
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
        weights: xr.DataArray | str | None = None,
        seed: int | None = 0,
        names: Mapping[str, str] | None = None,
        time_tolerance: Duration | None = None,
    ) -> xr.Dataset:
        """Count the observations' multivariate and marginal ranks, in a fit or the raw ensemble.

        `by` keeps apart any of "lead_time", "site", "time.season", "time.month" and the labels of
        a site coordinate. `weights` are over the sites: a DataArray, its name, or "cos_latitude".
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
        return saveable(comparison.rank_histogram(contest, by, weights))

    def verify(
        self,
        fits: Mapping[str, xr.Dataset] | xr.Dataset | None = None,
        *,
        obs: xr.Dataset | None = None,
        variable: str | Sequence[str] | None = None,
        events: Events = None,
        by: str | Iterable[str] | None = None,
        weights: xr.DataArray | str | None = None,
        coverage: float | None = None,
        confidence: float = 0.95,
        block_days: int | None = None,
        seed: int | None = 0,
        names: Mapping[str, str] | None = None,
        time_tolerance: Duration | None = None,
    ) -> xr.Dataset:
        """Compare results and the raw ensemble on the cases that all share.

        `events` adds the Brier score and its kin for each name: bounds by quantity, as
        `probability` takes them, or for one variable a bare (low, high). Each score difference has
        an interval at the level `confidence`, from resampling runs of `block_days` days. Beside a
        univariate result, a joint one stands for its margin. The other keywords are those of
        `score` and `rank_histogram`. Read the outcome with `.emos.table()`, and pick from it with
        `.sel(model="raw")`.

        Examples
        --------
        >>> table = ds.emos.verify(fit, events={"frost": {"temperature": (None, "0 degC")}})
        """
        from xemos.verification import comparison, scoring

        contest = scoring.Contest(
            self._ds, comparison.named_fits(fits), obs, names, variable, seed, time_tolerance
        )
        by = by if by is None or isinstance(by, str) else list(by)
        compared = comparison.Comparison(
            contest,
            events=events,
            weights=weights,
            coverage=coverage,
            confidence=confidence,
            block_days=block_days,
            seed=seed,
            by=by,
        )
        return saveable(compared.tables({"asked": by})["asked"])

    def table(self, *, differences: bool = False, events: bool = False) -> pd.DataFrame:
        """Lay out what `verify` returned: the scores, or their `differences` with intervals.

        With `events`, they are those of the events.
        """
        from xemos.verification import tables

        if differences:
            return tables.difference_table(self._ds, events)
        return tables.event_table(self._ds) if events else tables.score_table(self._ds)
