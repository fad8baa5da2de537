"""`ds.emos`: the public methods. They import late, so that `import xemos` stays cheap."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from datetime import timedelta
from typing import TYPE_CHECKING, Any, Literal, TypedDict, Unpack

import numpy as np
import xarray as xr

if TYPE_CHECKING:
    import pandas as pd

    from xemos.labelled.result import Result

Duration = str | timedelta | np.timedelta64
Bounds = tuple[float | None, float | None]
Loss = Literal["crps", "log_score"]


class FitOptions(TypedDict, total=False):
    """The keywords of `fit_bivariate`, which every other method takes too."""

    window: int | Duration
    min_days: int | None
    lead_time: Duration | None
    by_hour: bool
    groups: str | Sequence[Any] | xr.DataArray | None
    training: str | xr.DataArray
    shrinkage: float | Literal["auto"]
    site_bias: bool
    times: Any
    scores: bool
    names: Mapping[str, str] | None


@xr.register_dataset_accessor("emos")
class EmosAccessor:
    """Fit and verify on forecast data; take products from, and predict with, a result."""

    def __init__(self, ds: xr.Dataset) -> None:
        self._ds = ds

    def _result(self) -> Result:
        from xemos.labelled.result import Result

        return Result(self._ds)

    def fit_bivariate(
        self,
        obs: xr.Dataset | None = None,
        *,
        window: int | Duration = 40,
        min_days: int | None = None,
        lead_time: Duration | None = None,
        by_hour: bool = True,
        groups: str | Sequence[Any] | xr.DataArray | None = None,
        training: str | xr.DataArray = "regional",
        shrinkage: float | Literal["auto"] = "auto",
        site_bias: bool = False,
        times: Any = None,
        scores: bool = True,
        names: Mapping[str, str] | None = None,
    ) -> xr.Dataset:
        """Fit bivariate EMOS of wind speed and temperature on a rolling window.

        The forecast is normal with location A + sum of B_k (group k's sum) and scale matrix
        C + D S D', truncated at zero wind. S is the ensemble's covariance. Dask-backed input
        gives a lazy result.

        Parameters
        ----------
        obs
            The observations, if this Dataset does not hold them. They are matched by label.
        window
            So many latest dates that were known at issue time, or a span such as "40D".
        min_days
            The fewest dates to fit on. By default all of a count, or half of a span.
        lead_time
            Such as "48h", where the data does not say.
        by_hour
            Whether each hour of the day has its own windows. If not, `window` counts time steps.
        groups
            Exchangeable members: "control" (the first, then the rest), "distinct", or a label for
            each member. By default the members' `group` coordinate, or else one group.
        training
            "regional" pools all sites, "local" fits each alone, and labels pool by region.
        shrinkage
            The strength of the penalty for small windows. 0 is maximum likelihood, and so is
            "auto" from 20 cases per parameter up.
        site_bias
            Whether to take out each site's own mean error before the pooled fit.
        times
            The valid times to fit: a date, several, a slice, or "latest". By default all.
        scores
            Whether the result holds each case's scores.
        names
            Variables by role, such as {"temperature": "t2m"}, where they are not recognised.

        Examples
        --------
        >>> fit = xemos.example().emos.fit_bivariate(window=40, groups="control")
        """
        from xemos.labelled import methods

        options = methods.Options(
            window,
            min_days,
            lead_time,
            by_hour,
            groups,
            training,
            shrinkage,
            site_bias,
            times,
            scores,
            names,
        )
        return methods.fit_bivariate(self._ds, obs, options)

    def fit_univariate(
        self,
        variable: str,
        obs: xr.Dataset | xr.DataArray | None = None,
        *,
        distribution: Literal["normal", "truncated_normal"] | None = None,
        loss: Loss = "crps",
        nonnegative: bool = True,
        **options: Unpack[FitOptions],
    ) -> xr.Dataset:
        """Fit EMOS of one variable: location a + sum of b_k (group k's sum), variance c + d S^2.

        `distribution` is by default truncated at zero for a wind speed, and else normal. `loss`
        is the score to minimise, and `nonnegative` keeps b >= 0. See `fit_bivariate` for the rest.
        """
        from xemos.labelled import methods

        shared = methods.read_options(options)
        return methods.fit_univariate(
            self._ds, variable, obs, shared, distribution, loss, nonnegative
        )

    def fit_independent(
        self,
        obs: xr.Dataset | None = None,
        *,
        loss: Loss = "crps",
        nonnegative: bool = True,
        **options: Unpack[FitOptions],
    ) -> xr.Dataset:
        """Fit wind and temperature by `fit_univariate`, as one joint result with no correlation."""
        from xemos.labelled import methods

        return methods.fit_independent(
            self._ds, obs, methods.read_options(options), loss, nonnegative
        )

    def fit_copula(
        self,
        obs: xr.Dataset | None = None,
        *,
        correlation: float | xr.Dataset | None = None,
        loss: Loss = "crps",
        nonnegative: bool = True,
        **options: Unpack[FitOptions],
    ) -> xr.Dataset:
        """Join the margins of `fit_independent` by a Gaussian copula.

        Its `correlation` comes from each window's training cases, or is a given number, or comes
        from the forecasts and observations of a separate period, which is computed at once.
        """
        from xemos.labelled import methods

        shared = methods.read_options(options)
        return methods.fit_copula(self._ds, obs, shared, correlation, loss, nonnegative)

    def fit_bma(
        self,
        obs: xr.Dataset | None = None,
        *,
        parsimonious: bool = False,
        **options: Unpack[FitOptions],
    ) -> xr.Dataset:
        """Fit bivariate BMA: a mixture with a truncated normal around each corrected member.

        With `parsimonious`, all groups share one correction. See `fit_bivariate` for the rest.
        """
        from xemos.labelled import methods

        return methods.fit_bma(self._ds, obs, methods.read_options(options), parsimonious)

    def inspect(
        self,
        obs: xr.Dataset | None = None,
        *,
        window: int | Duration = 40,
        lead_time: Duration | None = None,
        groups: str | Sequence[Any] | xr.DataArray | None = None,
        names: Mapping[str, str] | None = None,
    ) -> str:
        """Describe what is recognised and what is missing. This reads all values, to check them."""
        from xemos.labelled import inspection

        return inspection.inspect(self._ds, obs, names, window, lead_time, groups)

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
    ) -> xr.Dataset:
        """Score a fit, or else the raw ensemble, case by case.

        `variable` scores the raw ensemble of that alone. `coverage` is the central interval's
        level, by default (M - 1) / (M + 1). `monte_carlo` takes the energy score from so many
        draws, as the paper does, in place of quadrature.
        """
        from xemos.labelled import scoring

        contest = scoring.Contest(
            self._ds, {} if fit is None else {"fit": fit}, obs, names, variable, seed
        )
        return scoring.score(
            contest, contest.request(coverage, details=True, monte_carlo=monte_carlo)
        )

    def rank_histogram(
        self,
        fit: xr.Dataset | None = None,
        *,
        obs: xr.Dataset | None = None,
        variable: str | None = None,
        by: str | Iterable[str] | None = None,
        seed: int | None = 0,
        names: Mapping[str, str] | None = None,
    ) -> xr.Dataset:
        """Count the observations' multivariate and marginal ranks, in a fit or the raw ensemble.

        `by` keeps "lead_time", "site" or both apart.
        """
        from xemos.labelled import scoring, verification

        contest = scoring.Contest(
            self._ds, {} if fit is None else {"fit": fit}, obs, names, variable, seed
        )
        return verification.rank_histogram(contest, by)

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
    ) -> xr.Dataset:
        """Compare results and the raw ensemble on the cases that all share.

        Each score difference has an interval at the level `confidence`, from resampling runs of
        `block_days` days. The other keywords are those of `score` and `rank_histogram`. Read the
        outcome with `.emos.table()`, and pick from it with `.sel({"method": "raw"})`: as a
        keyword, `method` is one of xarray's own.
        """
        from xemos.labelled import scoring, verification

        contest = scoring.Contest(
            self._ds, verification.named_fits(fits), obs, names, variable, seed
        )
        request = contest.request(coverage, details=True, ranks=True)
        return verification.verify(contest, request, by, confidence, block_days, seed)

    def table(self, *, differences: bool = False) -> pd.DataFrame:
        """Lay out what `verify` returned: the scores, or their `differences` with intervals."""
        from xemos.labelled import tables

        return tables.difference_table(self._ds) if differences else tables.score_table(self._ds)

    def mean(self) -> xr.Dataset:
        """Return the predictive mean of each quantity."""
        from xemos.labelled import products

        return products.point_forecast(self._result(), "mean")

    def median(self) -> xr.Dataset:
        """Return the spatial median: the point with the least expected Euclidean error."""
        from xemos.labelled import products

        return products.point_forecast(self._result(), "median")

    def covariance(self) -> xr.DataArray:
        """Return the predictive covariance over `row` and `column`, or one variable's variance."""
        from xemos.labelled import products

        return products.covariance(self._result())

    def quantile(self, q: float | Sequence[float]) -> xr.Dataset:
        """Return each quantity's own quantiles, over `quantile`."""
        from xemos.labelled import products

        return products.quantile(self._result(), q)

    def probability(
        self, bounds: Bounds | None = None, /, **by_quantity: Bounds | None
    ) -> xr.DataArray:
        """Return the probability that all given quantities lie within their (low, high) bounds.

        None is an open end, and bounds are in the result's units. A univariate result also takes
        its bounds without a name.

        Examples
        --------
        >>> gale_and_frost = fit.emos.probability(wind=(10, None), temperature=(None, 273.15))
        """
        from xemos.labelled import products

        return products.probability(self._result(), bounds, by_quantity)

    def sample(self, n: int, *, seed: int | None = None) -> xr.Dataset:
        """Return `n` joint draws for each case, over `sample`. Cases are drawn independently."""
        from xemos.labelled import products

        return products.sample(self._result(), n, seed)

    def members(
        self, forecasts: xr.Dataset, *, seed: int | None = 0, names: Mapping[str, str] | None = None
    ) -> xr.Dataset:
        """Return a calibrated ensemble in the raw one's rank order. `seed` breaks its ties."""
        from xemos.labelled import products

        return products.members(self._result(), forecasts, names, seed)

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
        from xemos.labelled import prediction

        return prediction.predict(self._result(), forecasts, names, lead_time, regions)
