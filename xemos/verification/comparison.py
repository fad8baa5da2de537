"""The paper's tables: scores and ranks summed up over the cases that all methods share."""

from collections.abc import Hashable, Iterable, Mapping
from functools import partial, reduce
from operator import and_
from typing import Any

import numpy as np
import xarray as xr

from xemos.axes.layout import Layout
from xemos.conventions import clock
from xemos.conventions.attributes import for_rows
from xemos.core.bootstrap import difference_interval
from xemos.errors import XemosError, listing
from xemos.verification.scoring import RAW, Contest, Request

By = str | Iterable[str] | None


def _summed_dims(layout: Layout, by: By) -> list[Hashable]:
    timeline, kept = layout.timeline, set()
    known: dict[Hashable, Any] = {
        "lead_time": [timeline.lead_dim],
        "site": layout.site_dims,
        **{dim: [dim] for dim in layout.sizes if dim != timeline.row_dim},
    }
    for name in [by] if isinstance(by, str) else by or []:
        if name not in known:
            raise XemosError(f"by={name!r} is not known. The choices are {listing(known)}.")
        if name == "lead_time" and (timeline.lead != timeline.lead[:, :1]).any():
            raise XemosError("the lead time varies along the time axis. Make it a dimension first.")
        kept.update(known[name])
    return [dim for dim in layout.sizes if dim not in kept]


def _labels(layout: Layout, summed: list[Hashable]) -> dict[Hashable, xr.Variable]:
    kept = {k: v for k, v in layout.coords.items() if not set(v.dims) & set(summed)}
    return {k: v for k, v in kept.items() if v.ndim or k == layout.timeline.names.get("lead_time")}


def _mean(values: Any, counted: Any, summed: list[Hashable]) -> Any:
    """NaN if a counted case is, so that no method is averaged over fewer cases than another."""
    count = counted.sum(summed)
    return values.where(counted, 0).sum(summed, skipna=False) / count.where(count > 0)


def _histograms(frequency: xr.DataArray, contest: Contest) -> dict[str, xr.DataArray]:
    names = [quantity.name for quantity in contest.data.quantities]
    size = frequency.sizes["rank"]
    frequency = frequency.assign_coords(
        histogram=["multivariate", *contest.data.rows] if len(names) == 2 else names,
        rank=np.arange(1, size + 1),
    )
    return {
        "rank_frequency": frequency.assign_attrs(
            long_name="relative frequency of the rank", units="1"
        ),
        "reliability_index": abs(frequency - 1 / size)
        .sum("rank", skipna=False)
        .assign_attrs(long_name="reliability index", units="1"),
    }


def rank_histogram(contest: Contest, by: By) -> xr.Dataset:
    """Of the first entry: the fit if there is one, or else the raw ensemble."""
    layout, name = contest.data.layout, next(iter(contest.entries))
    summed = _summed_dims(layout, by)
    ranks = xr.DataArray(contest.evaluate(name, contest.request(ranks=True))["ranks"])
    counted = ranks.isel(histogram=0, rank=0).notnull()
    histograms = _histograms(_mean(ranks, counted, summed), contest)
    return xr.Dataset({**histograms, "n_cases": counted.sum(summed)}, _labels(layout, summed))


def _correlation(
    pairs: xr.DataArray, counted: xr.DataArray, summed: list[Hashable]
) -> xr.DataArray:
    # One pass over the cases, so that dask need not hold them. Double precision can afford it.
    w, t = (pairs.isel(quantity=i) for i in (0, 1))
    mean = partial(_mean, counted=counted, summed=summed)
    variances = (mean(w * w) - mean(w) ** 2) * (mean(t * t) - mean(t) ** 2)
    return (mean(w * t) - mean(w) * mean(t)) / variances.where(variances > 1e-12) ** 0.5


def verify(
    contest: Contest,
    request: Request,
    by: By,
    confidence: float,
    block_days: int | None,
    seed: int | None,
) -> xr.Dataset:
    if not 0 < confidence < 1:
        raise XemosError(f"confidence={confidence!r} must lie between 0 and 1, like 0.95.")
    if block_days is not None and (not isinstance(block_days, int | np.integer) or block_days < 1):
        raise XemosError(f"block_days={block_days!r} must be a whole number from 1 up.")
    layout, methods, headline = contest.data.layout, list(contest.entries), request.headline
    summed = _summed_dims(layout, by)
    each = [xr.Dataset(contest.evaluate(name, request)) for name in methods]
    shared = reduce(and_, (cases[headline].notnull() for cases in each))
    if shared.chunks is None and not shared.any():
        raise XemosError(
            "no case has an observation and a forecast from every method. Check the results' "
            "status, and that the observations cover the days after the first window."
        )
    cases = xr.concat(each, "method")
    pits = [name for name in cases.data_vars if str(name).endswith("pit")]
    table = _mean(cases.drop_vars(["points", *pits]), shared, summed)
    for name in table.data_vars.keys() - {"ranks"}:
        table[name].attrs = contest.describe(str(name), request)
    histograms = _histograms(table["ranks"], contest)
    errors = xr.concat([table["median_error"], table["euclidean_error"]], "point")
    table = table.drop_vars(["ranks", "median_error"]).assign(
        euclidean_error=errors.assign_attrs(long_name="Euclidean error"),
        reliability_index=histograms["reliability_index"].isel(histogram=0, drop=True),
        rank_frequency=histograms["rank_frequency"],
        skill=(1 - table[headline] / table[headline].isel(method=-1)).assign_attrs(
            long_name=f"1 - {headline} / that of the raw ensemble", units="1"
        ),
        n_cases=shared.sum(summed)
        .expand_dims(method=len(methods))
        .assign_attrs(long_name="number of cases"),
    )
    if request.dimension == 2:
        observed = xr.DataArray(
            xr.Variable.concat(
                [x.set_dims(layout.sizes).astype(float) for x in contest.observed], "quantity"
            )
        )
        for name, pairs, what in (
            ("correlation", cases["points"], "the point forecasts"),
            ("error_correlation", cases["points"] - observed, "their errors"),
            ("observed_correlation", observed, "the observations"),
        ):
            long_name = f"correlation of {' and '.join(contest.data.rows)} in {what}"
            table[name] = _correlation(pairs, shared, summed).assign_attrs(
                long_name=long_name, units="1"
            )
    interval = partial(difference_interval, confidence=confidence, block=block_days, seed=seed)
    for name in headline, "log_score":
        table[f"{name}_difference"] = (
            table[name] - table[name].rename(method="reference")
        ).assign_attrs(long_name=f"{name} of the method less that of the reference")
        bounds = _bootstrap(cases[name], shared, layout, summed, interval)
        table[f"{name}_interval"] = bounds.assign_attrs(
            long_name=f"block bootstrap interval of {name}_difference", confidence=confidence
        )
    table = table.assign_coords(
        {
            **_labels(layout, summed),
            "method": methods,
            "reference": methods,
            "point": ["median", "mean"],
            "bound": ["low", "high"],
        }
    )
    table.attrs = {
        "title": "Verification on the cases that all methods share",
        "quantity_units": ", ".join(q.units for q in contest.data.quantities if q.units),
    }
    named = {name: for_rows(str(name), contest.data.rows) for name in table.data_vars}
    return table.rename_vars(named).transpose("method", ...)


def _bootstrap(
    scores: xr.DataArray,
    shared: xr.DataArray,
    layout: Layout,
    summed: list[Hashable],
    interval: Any,
) -> xr.DataArray:
    timeline = layout.timeline
    row = timeline.row_dim or "_row"
    within = [dim for dim in summed if dim != row]
    sums, counts = scores.where(shared, 0).sum(within, skipna=False), shared.sum(within)
    if not timeline.row_dim:
        sums, counts = sums.expand_dims(row), counts.expand_dims(row)
    return xr.apply_ufunc(
        partial(interval, days=timeline.valid.min(axis=0) // clock.DAY),
        sums,
        counts,
        input_core_dims=[["method", row], [row]],
        output_core_dims=[["method", "reference", "bound"]],
        vectorize=True,
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={
            "allow_rechunk": True,
            "output_sizes": {"reference": sums.sizes["method"], "bound": 2},
        },
    )


def named_fits(fits: Mapping[str, xr.Dataset] | xr.Dataset | None) -> Mapping[str, xr.Dataset]:
    if isinstance(fits, xr.Dataset):
        return {str(fits.attrs.get("emos_method", "fit")): fits}
    if fits is not None and not isinstance(fits, Mapping):
        raise XemosError('verify takes results by name, like {"EMOS": fit}.')
    if RAW in (fits or {}):
        raise XemosError(f"the name '{RAW}' is the raw ensemble's. Give the result another.")
    return dict(fits or {})  # type: ignore[arg-type]
