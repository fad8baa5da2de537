"""The paper's tables: scores and ranks summed up over the cases that all methods share."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xemos.conventions import clock
from xemos.conventions.attributes import for_rows
from xemos.core.bootstrap import difference_interval
from xemos.core.events import BIN_EDGES, bin_of
from xemos.errors import XemosError, listing
from xemos.verification import brier
from xemos.verification.pooling import By, Pooling, Sums, Weights, read_weights
from xemos.verification.scoring import RAW, Contest, Request

_OWN_DIMS = {"method", "model", "reference", "point", "bound", "histogram", "rank", "quantity"}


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


def _pooling(contest: Contest, by: By) -> Pooling:
    pooling = Pooling(contest.data, by)
    if taken := pooling.groups.keys() & {*_OWN_DIMS, "event", "bin"}:
        raise XemosError(f"the table has its own {listing(taken)}. Rename that coordinate.")
    return pooling


def rank_histogram(contest: Contest, by: By, weights: Weights = None) -> xr.Dataset:
    """Of the first entry: the fit if there is one, or else the raw ensemble."""
    pooling, name = _pooling(contest, by), next(iter(contest.entries))
    ranks = xr.DataArray(contest.evaluate(name, contest.request(ranks=True))["ranks"])
    counted = ranks.isel(histogram=0, rank=0).notnull()
    sums = Sums(pooling, counted, read_weights(weights, contest.data))
    histograms = _histograms(sums.mean(ranks), contest)
    return xr.Dataset({**histograms, "n_cases": sums.count()}, pooling.labels)


def _correlation(pairs: xr.DataArray, sums: Sums) -> xr.DataArray:
    # One pass over the cases, so that dask need not hold them. Double precision can afford it.
    w, t, mean = pairs.isel(quantity=0), pairs.isel(quantity=1), sums.mean
    variances = (mean(w * w) - mean(w) ** 2) * (mean(t * t) - mean(t) ** 2)
    return (mean(w * t) - mean(w) * mean(t)) / variances.where(variances > 1e-12) ** 0.5


class Comparison:
    """Every method's scores case by case, which can be summed up in several ways."""

    def __init__(
        self,
        contest: Contest,
        *,
        events: brier.Events = None,
        weights: Weights = None,
        coverage: float | None = None,
        confidence: float = 0.95,
        block_days: int | None = None,
        seed: int | None = 0,
        by: By = None,
    ) -> None:
        """`by` is only checked, so that a mistake in it costs no time."""
        if not 0 < confidence < 1:
            raise XemosError(f"confidence={confidence!r} must lie between 0 and 1, like 0.95.")
        if block_days is not None and (
            not isinstance(block_days, int | np.integer) or block_days < 1
        ):
            raise XemosError(f"block_days={block_days!r} must be a whole number from 1 up.")
        _pooling(contest, by)
        self.contest, self.methods = contest, list(contest.entries)
        self.request: Request = contest.request(coverage, comparing=True, details=True, ranks=True)
        self.events = brier.read_events(events, contest)
        self.weights = read_weights(weights, contest.data)
        self.bootstrap = {"confidence": confidence, "block": block_days, "seed": seed}
        each = [xr.Dataset(contest.evaluate(name, self.request)) for name in self.methods]
        self.cases = xr.concat(each, "method")
        self.shared = self.cases[self.request.headline].notnull().all("method")
        if self.shared.chunks is None and not self.shared.any():
            raise XemosError(
                "no case has an observation and a forecast from every method. Check the results' "
                "status, and that the observations cover the days after the first window."
            )
        self.event_cases = brier.event_cases(contest, self.events) if self.events else None

    def skill(self, by: By) -> xr.Dataset:
        """The headline score and its skill alone."""
        sums = Sums(_pooling(self.contest, by), self.shared, self.weights)
        return self._labelled(self._headline(sums), sums.pooling, {})

    def table(self, by: By) -> xr.Dataset:
        sums = Sums(_pooling(self.contest, by), self.shared, self.weights)
        table = self._headline(sums) | self._details(sums)
        if self.request.dimension == 2:
            table |= self._correlations(sums)
        for name in self.request.headline, "log_score":
            table |= self._differences(name, table[name], self.cases[name], sums)
        labels = {
            "reference": self.methods,
            "point": ["median", "mean"],
            "bound": ["low", "high"],
            "pit_bin": brier.centres(BIN_EDGES),
        }
        if (cases := self.event_cases) is not None:
            decided = sums.among(cases["happened"].notnull())
            table |= brier.event_scores(cases, decided)
            errors = (cases["probability"] - cases["happened"]) ** 2
            table |= self._differences("brier_score", table["brier_score"], errors, decided)
            labels |= brier.event_labels(self.events)
        return self._labelled(table, sums.pooling, labels)

    def _mean(self, name: str, sums: Sums) -> xr.DataArray:
        return sums.mean(self.cases[name]).assign_attrs(self.contest.describe(name, self.request))

    def _headline(self, sums: Sums) -> dict[str, xr.DataArray]:
        score = self._mean(name := self.request.headline, sums)
        skill = (1 - score / score.isel(method=-1)).drop_attrs()
        count = sums.count().expand_dims(method=len(self.methods))
        return {
            name: score,
            "skill": skill.assign_attrs(
                long_name=f"1 - {name} / that of the raw ensemble", units="1"
            ),
            "n_cases": count.assign_attrs(long_name="number of cases"),
        }

    def _details(self, sums: Sums) -> dict[str, xr.DataArray]:
        table = {}
        for name, values in self.cases.data_vars.items():
            if (name := str(name)).endswith("pit"):
                found = xr.apply_ufunc(
                    partial(bin_of, edges=BIN_EDGES), values, dask="parallelized"
                )
                shares = sums.mean(0 * values + 1, bins={"pit_bin": (found, len(BIN_EDGES) - 1)})
                name += "_frequency"
                table[name] = shares.assign_attrs(self.contest.describe(name, self.request))
            elif name not in ("points", "ranks", self.request.headline):
                table[name] = self._mean(name, sums)
        histograms = _histograms(sums.mean(self.cases["ranks"]), self.contest)
        errors = xr.concat([table.pop("median_error"), table["euclidean_error"]], "point")
        return table | {
            "euclidean_error": errors.assign_attrs(long_name="Euclidean error"),
            "reliability_index": histograms["reliability_index"].isel(histogram=0, drop=True),
            "rank_frequency": histograms["rank_frequency"],
        }

    def _correlations(self, sums: Sums) -> dict[str, xr.DataArray]:
        data, points = self.contest.data, self.cases["points"]
        pair = [x.set_dims(data.layout.sizes).astype(float) for x in self.contest.observed]
        observed = xr.DataArray(xr.Variable.concat(pair, "quantity"))
        return {
            name: _correlation(pairs, sums).assign_attrs(
                long_name=f"correlation of {' and '.join(data.rows)} in {what}", units="1"
            )
            for name, pairs, what in (
                ("correlation", points, "the point forecasts"),
                ("error_correlation", points - observed, "their errors"),
                ("observed_correlation", observed, "the observations"),
            )
        }

    def _differences(
        self, name: str, means: xr.DataArray, scores: xr.DataArray, sums: Sums
    ) -> dict[str, xr.DataArray]:
        timeline = self.contest.data.layout.timeline
        row = timeline.row_dim or "_row"
        totals, weights = (sums.total(x, keep=row) for x in (scores, sums.counted))
        if not timeline.row_dim:
            totals, weights = totals.expand_dims(row), weights.expand_dims(row)
        days = timeline.valid.min(axis=0) // clock.DAY
        bounds = xr.apply_ufunc(
            partial(difference_interval, days=days, **self.bootstrap),  # type: ignore[arg-type]
            totals,
            weights,
            input_core_dims=[["method", row], [row]],
            output_core_dims=[["method", "reference", "bound"]],
            vectorize=True,
            dask="parallelized",
            output_dtypes=[float],
            dask_gufunc_kwargs={
                "allow_rechunk": True,
                "output_sizes": {"reference": len(self.methods), "bound": 2},
            },
        )
        return {
            f"{name}_difference": (means - means.rename(method="reference")).assign_attrs(
                long_name=f"{name} of the method less that of the reference"
            ),
            f"{name}_interval": bounds.assign_attrs(
                long_name=f"block bootstrap interval of {name}_difference",
                confidence=self.bootstrap["confidence"],
            ),
        }

    def _labelled(
        self, variables: Mapping[str, xr.DataArray], pooling: Pooling, labels: Mapping[str, Any]
    ) -> xr.Dataset:
        data = self.contest.data
        table = xr.Dataset({for_rows(name, data.rows): x for name, x in variables.items()})
        table = table.assign_coords({**pooling.labels, "method": self.methods, **labels})
        if "model" not in {*table.variables, *table.dims}:
            table = table.assign_coords(model=("method", self.methods)).set_xindex("model")
        table.attrs = {
            "title": "Verification on the cases that all methods share",
            "quantity_units": ", ".join(q.units for q in data.quantities if q.units),
        }
        return table.transpose("method", ...)


def named_fits(fits: Mapping[str, xr.Dataset] | xr.Dataset | None) -> Mapping[str, xr.Dataset]:
    if isinstance(fits, xr.Dataset):
        return {str(fits.attrs.get("emos_method", "fit")): fits}
    if fits is not None and not isinstance(fits, Mapping):
        raise XemosError('verify takes results by name, like {"EMOS": fit}.')
    if RAW in (fits or {}):
        raise XemosError(f"the name '{RAW}' is the raw ensemble's. Give the result another.")
    return dict(fits or {})  # type: ignore[arg-type]
