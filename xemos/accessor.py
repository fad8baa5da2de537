"""`ds.emos`: the public methods. They import late, so that `import xemos` stays cheap."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Unpack

import xarray as xr

from xemos.errors import XemosError
from xemos.options.declaration import takes
from xemos.options.forms import Duration
from xemos.options.methods import (
    BivariateOptions,
    BmaOptions,
    CopulaOptions,
    MarginOptions,
    UnivariateOptions,
)

if TYPE_CHECKING:
    import pandas as pd

    from xemos.axes.layout import Labelled
    from xemos.results.result import Result

Bounds = tuple[float | str | None, float | str | None]


def _saveable(data: Labelled) -> Labelled:
    from xemos.results.saving import saveable

    return saveable(data)


def _new_result(result: xr.Dataset, forecasts: xr.Dataset) -> xr.Dataset:
    from xemos.results.stamping import stamped

    return stamped(_saveable(result), forecasts)


@xr.register_dataset_accessor("emos")
class EmosAccessor:
    """Fit and verify on forecast data; take products from, and predict with, a result."""

    def __init__(self, ds: xr.Dataset) -> None:
        self._ds = ds

    def _result(self) -> Result:
        from xemos.results.result import Result

        return Result(self._ds)

    def _fit(
        self, method: str, obs: Any, options: Mapping[str, Any], variable: str | None = None
    ) -> xr.Dataset:
        from xemos.fitting import methods

        return _new_result(methods.fit(method, self._ds, obs, options, variable), self._ds)

    @takes(BivariateOptions)
    def fit_bivariate(
        self, obs: xr.Dataset | None = None, **options: Unpack[BivariateOptions]
    ) -> xr.Dataset:
        """Fit bivariate EMOS of wind speed and temperature on a rolling window.

        The forecast is normal with location A + sum of B_k (group k's sum) and scale matrix
        C + D S D', truncated at zero wind. S is the ensemble's covariance. Dask-backed input
        gives a lazy result.

        Parameters
        ----------
        obs
            The observations, if this Dataset does not hold them. They are matched by label.
        {keywords}

        Examples
        --------
        >>> fit = xemos.example().emos.fit_bivariate(window=40, groups="control")
        """
        return self._fit("bivariate", obs, options)

    @takes(UnivariateOptions)
    def fit_univariate(
        self,
        variable: str,
        obs: xr.Dataset | xr.DataArray | None = None,
        **options: Unpack[UnivariateOptions],
    ) -> xr.Dataset:
        """Fit EMOS of one variable: location a + sum of b_k (group k's sum), scale^2 c + d S^2.

        Parameters
        ----------
        variable
            A variable's name, or "wind" or "temperature".
        obs
            The observations, if this Dataset does not hold them. They are matched by label.
        {keywords}

        Examples
        --------
        >>> fit = xemos.example().emos.fit_univariate("temperature", training="local")
        """
        if not isinstance(variable, str):
            raise XemosError("fit_univariate takes a variable's name first, like 'temperature'.")
        return self._fit("univariate", obs, options, variable)

    @takes(MarginOptions)
    def fit_independent(
        self, obs: xr.Dataset | None = None, **options: Unpack[MarginOptions]
    ) -> xr.Dataset:
        """Fit wind and temperature by `fit_univariate`, as one joint result with no correlation.

        Parameters
        ----------
        obs
            The observations, if this Dataset does not hold them. They are matched by label.
        {keywords}

        Examples
        --------
        >>> fit = xemos.example().emos.fit_independent(loss="log_score")
        """
        return self._fit("independent", obs, options)

    @takes(CopulaOptions)
    def fit_copula(
        self, obs: xr.Dataset | None = None, **options: Unpack[CopulaOptions]
    ) -> xr.Dataset:
        """Join the margins of `fit_independent` by a Gaussian copula.

        Parameters
        ----------
        obs
            The observations, if this Dataset does not hold them. They are matched by label.
        {keywords}

        Examples
        --------
        >>> fit = xemos.example().emos.fit_copula(correlation=0.2)
        """
        return self._fit("copula", obs, options)

    @takes(BmaOptions)
    def fit_bma(self, obs: xr.Dataset | None = None, **options: Unpack[BmaOptions]) -> xr.Dataset:
        """Fit bivariate BMA: a mixture with a truncated normal around each corrected member.

        Parameters
        ----------
        obs
            The observations, if this Dataset does not hold them. They are matched by label.
        {keywords}

        Examples
        --------
        >>> fit = xemos.example().emos.fit_bma(groups="control")
        """
        return self._fit("bma", obs, options)

    def inspect(
        self,
        obs: xr.Dataset | None = None,
        *,
        window: int | Duration = 40,
        lead_time: Duration | None = None,
        groups: str | Sequence[Any] | xr.DataArray | None = None,
        names: Mapping[str, str] | None = None,
        time_tolerance: Duration | None = None,
    ) -> str:
        """Describe what is recognised and what is missing. This reads all values, to check them."""
        from xemos import inspection

        return inspection.inspect(self._ds, obs, names, window, lead_time, groups, time_tolerance)

    def score(
        self,
        fit: xr.Dataset | None = None,
        *,
        obs: xr.Dataset | None = None,
        variable: str | None = None,
        coverage: float | None = None,
        monte_carlo: int | None = None,
        seed: int | None = 0,
        names: Mapping[str, str] | None = None,
        time_tolerance: Duration | None = None,
    ) -> xr.Dataset:
        """Score a fit, or else the raw ensemble, case by case.

        `variable` scores the raw ensemble of that alone. `coverage` is the central interval's
        level, by default (M - 1) / (M + 1) for a case's M members. `monte_carlo` takes the energy
        score from so many draws, as the paper does, in place of quadrature. `names` and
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
        return _saveable(scoring.score(contest, request))

    def rank_histogram(
        self,
        fit: xr.Dataset | None = None,
        *,
        obs: xr.Dataset | None = None,
        variable: str | None = None,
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
        return _saveable(comparison.rank_histogram(contest, by))

    def verify(
        self,
        fits: Mapping[str, xr.Dataset] | xr.Dataset | None = None,
        *,
        obs: xr.Dataset | None = None,
        variable: str | None = None,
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
        return _saveable(comparison.verify(contest, request, by, confidence, block_days, seed))

    def table(self, *, differences: bool = False) -> pd.DataFrame:
        """Lay out what `verify` returned: the scores, or their `differences` with intervals."""
        from xemos.verification import tables

        return tables.difference_table(self._ds) if differences else tables.score_table(self._ds)

    def mean(self) -> xr.Dataset:
        """Return the predictive mean of each quantity."""
        from xemos.results import products

        return _saveable(products.point_forecast(self._result(), "mean"))

    def median(self) -> xr.Dataset:
        """Return the spatial median: the point with the least expected Euclidean error."""
        from xemos.results import products

        return _saveable(products.point_forecast(self._result(), "median"))

    def covariance(self) -> xr.DataArray:
        """Return the predictive covariance over `row` and `column`, or one variable's variance."""
        from xemos.results import products

        return _saveable(products.covariance(self._result()))

    def quantile(self, q: float | Sequence[float]) -> xr.Dataset:
        """Return each quantity's own quantiles, over `quantile`."""
        from xemos.results import products

        return _saveable(products.quantile(self._result(), q))

    def probability(
        self, bounds: Bounds | None = None, /, **by_quantity: Bounds | None
    ) -> xr.DataArray:
        """Return the probability that all given quantities lie within their (low, high) bounds.

        A bound is a number in the result's units, a text with units such as "30 kt", or None for an
        open end. A univariate result also takes its bounds without a name.

        Examples
        --------
        >>> gale_and_frost = fit.emos.probability(wind=(10, None), temperature=(None, 273.15))
        """
        from xemos.results import products

        return _saveable(products.probability(self._result(), bounds, by_quantity))

    def sample(self, n: int, *, seed: int | None = None) -> xr.Dataset:
        """Return `n` joint draws for each case, over `sample`. Cases are drawn independently."""
        from xemos.results import products

        return _saveable(products.sample(self._result(), n, seed))

    def members(
        self, forecasts: xr.Dataset, *, seed: int | None = 0, names: Mapping[str, str] | None = None
    ) -> xr.Dataset:
        """Return a calibrated ensemble in the raw one's rank order. `seed` breaks its ties."""
        from xemos.results import products

        return _saveable(products.members(self._result(), forecasts, names, seed))

    def predict(
        self,
        forecasts: xr.Dataset,
        *,
        lead_time: Duration | None = None,
        regions: xr.DataArray | None = None,
        names: Mapping[str, str] | None = None,
    ) -> xr.Dataset:
        """Return a result for new forecasts, from the latest good fit at their issue time.

        For a fit by regions, `regions` labels sites that the fit does not know.
        """
        from xemos.prediction import applying

        result = applying.predict(self._result(), forecasts, names, lead_time, regions)
        return _new_result(result, forecasts)
