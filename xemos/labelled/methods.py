"""Each method's own options, turned into a model for the rolling engine."""

from collections.abc import Mapping
from dataclasses import fields, replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from xemos.core.distributions.copula import GaussianCopula, correlation_from_moments
from xemos.core.models.bivariate import Bivariate
from xemos.core.models.bma import Bma
from xemos.core.models.margins import Copula, Independent
from xemos.core.models.univariate import Univariate
from xemos.core.penalty import FEWEST_CASES
from xemos.errors import XemosError, listing, require_choice, warn
from xemos.labelled.fitting import Options, fit, require_flag
from xemos.labelled.reading import Data, Observations, read
from xemos.labelled.result import Result
from xemos.labelled.roles import names_in
from xemos.labelled.windows import select_rows


def read_options(keywords: Mapping[str, Any]) -> Options:
    known = [field.name for field in fields(Options)]
    if unknown := keywords.keys() - known:
        raise TypeError(
            f"unexpected keyword {listing(unknown)}. The shared ones are {listing(known, 20)}."
        )
    return Options(**keywords)


def _read(ds: xr.Dataset, obs: Observations, options: Options, **choices: Any) -> Data:
    return read(ds, obs, names=options.names, lead_time=options.lead_time, **choices)


def _margin_choices(loss: str, nonnegative: bool) -> tuple[dict[str, Any], dict[str, Any]]:
    """As a model's arguments, and as a result's settings."""
    require_choice("loss", loss, ["crps", "log_score"])
    require_flag("nonnegative", nonnegative)
    arguments = {"by_crps": loss == "crps", "nonnegative": bool(nonnegative)}
    return arguments, {"loss": loss, "nonnegative": int(nonnegative)}


def fit_bivariate(ds: xr.Dataset, obs: Observations, options: Options) -> xr.Dataset:
    return fit(_read(ds, obs, options), Bivariate, options, {})


def fit_bma(ds: xr.Dataset, obs: Observations, options: Options, parsimonious: bool) -> xr.Dataset:
    require_flag("parsimonious", parsimonious)
    model = partial(Bma, parsimonious=bool(parsimonious))
    return fit(_read(ds, obs, options), model, options, {"parsimonious": int(parsimonious)})


def fit_univariate(
    ds: xr.Dataset,
    variable: str,
    obs: Observations,
    options: Options,
    distribution: str | None,
    loss: str,
    nonnegative: bool,
) -> xr.Dataset:
    if not isinstance(variable, str):
        raise XemosError("fit_univariate takes a variable's name first, like 'temperature'.")
    if distribution is not None:
        require_choice("distribution", distribution, ["normal", "truncated_normal"])
    arguments, settings = _margin_choices(loss, nonnegative)
    data = _read(
        ds, obs, options, variable=variable, nonnegative=distribution == "truncated_normal"
    )
    quantity = data.quantities[0]
    truncated = distribution == "truncated_normal" if distribution else quantity.kind == "wind"
    settings |= {"variable": quantity.name, "kind": quantity.kind or "other"}
    return fit(data, partial(Univariate, truncated=truncated, **arguments), options, settings)


def fit_independent(
    ds: xr.Dataset, obs: Observations, options: Options, loss: str, nonnegative: bool
) -> xr.Dataset:
    arguments, settings = _margin_choices(loss, nonnegative)
    return fit(_read(ds, obs, options), partial(Independent, **arguments), options, settings)


def fit_copula(
    ds: xr.Dataset,
    obs: Observations,
    options: Options,
    correlation: float | xr.Dataset | None,
    loss: str,
    nonnegative: bool,
) -> xr.Dataset:
    arguments, settings = _margin_choices(loss, nonnegative)
    data = _read(ds, obs, options)
    if isinstance(correlation, xr.Dataset):
        correlation = _correlation_of_period(correlation, obs, data, options, arguments)
    elif correlation is not None:
        if not isinstance(correlation, Real) or not -1 < float(correlation) < 1:
            raise XemosError(
                f"correlation={correlation!r} must be a number between -1 and 1, or a Dataset "
                "with the forecasts and observations of a separate period."
            )
        correlation = float(correlation)
    settings["correlation"] = "window" if correlation is None else correlation
    return fit(data, partial(Copula, correlation=correlation, **arguments), options, settings)


def _correlation_of_period(
    period: xr.Dataset, obs: Observations, data: Data, options: Options, arguments: dict[str, Any]
) -> float:
    """That of the normal scores of a period's rolling forecasts, over all its leads and sites."""
    timeline = data.layout.timeline.take(select_rows(data.layout.timeline, options.times))
    options = replace(options, times=None, scores=False)
    try:
        earlier = _read(period, obs, options)
    except XemosError:  # The period may bring its own observations.
        names = {k: v for k, v in (options.names or {}).items() if v in names_in(period)}
        earlier = _read(period, None, replace(options, names=names))
    result = Result(fit(earlier, partial(Independent, **arguments), options, {}).compute())
    sizes = earlier.layout.sizes
    parameters, observed = (
        np.stack([variable.set_dims(sizes).values.ravel() for variable in variables])
        for variables in (result.parameters, earlier.observations(earlier.forecasts()))
    )
    known = ~np.isnan(np.concatenate([parameters, observed])).any(axis=0)
    if known.sum() < FEWEST_CASES:
        raise XemosError(
            f"the period for the correlation has only {known.sum()} forecasts with observations "
            "after its first training window. Give a longer one."
        )
    if early := int((timeline.valid - timeline.lead < earlier.layout.timeline.valid.max()).sum()):
        warn(
            f"the period for the correlation ends after the issue time of {early:,} of the steps, "
            "so their scores may flatter. Give an earlier period, or select later times."
        )
    moments = GaussianCopula(*parameters[:, known]).moments_of_scores(observed[:, known].T)
    return float(correlation_from_moments(moments.mean(axis=1)))
