"""The totals that a verification is worked out from."""

from collections.abc import Hashable, Mapping
from functools import partial
from typing import Any, NamedTuple

import xarray as xr

from xemos.core.arrays import Floats
from xemos.core.events import BIN_EDGES, ROC_EDGES, bin_of
from xemos.verification.pooling import Pooling
from xemos.verification.summing import Bins, Cases, Sums, Totals, sum_up

_NO_SCORES = ("points", "probability", "happened")


class Plan(NamedTuple):
    """What a task needs to know of a `Pooling`. `groups` has the number of each one's labels."""

    summed: list[Hashable]
    groups: dict[str, int]
    row: Hashable
    in_full: bool


def tally(
    scores: Cases,
    counted: xr.Variable,
    weights: xr.Variable | None,
    poolings: Mapping[str, tuple[Pooling, bool]],
) -> dict[str, dict[str, xr.DataArray]]:
    """For each pooling, the totals of the first of the `scores`, or `in_full` of everything."""
    cases, plans = {"_counted": counted, **scores}, {}
    cases |= {} if weights is None else {"_weights": weights}
    for key, (pooling, in_full) in poolings.items():
        cases |= {f"_{key}/{name}": groups.codes for name, groups in pooling.groups.items()}
        lengths = {name: groups.labels.size for name, groups in pooling.groups.items()}
        plans[key] = Plan(pooling.summed, lengths, pooling.layout.timeline.row_dim, in_full)
    found: dict[str, dict[str, xr.DataArray]] = {key: {} for key in plans}
    for (key, name), total in sum_up(cases, counted.dims, partial(_of_block, plans)).items():
        groups = [dim for dim in total.dims if dim in counted.dims] + list(plans[key].groups)
        found[key][name] = xr.DataArray(total.transpose(*groups, ...))
    return found


def _of_block(plans: Mapping[str, Plan], cases: Cases) -> Totals:
    counted, weights = cases["_counted"], cases.get("_weights")
    totals: Totals = {}
    counted = counted if weights is None else counted & (weights > 0)
    scores = {name: values for name, values in cases.items() if not name.startswith("_")}
    for key, plan in plans.items():
        groups = {name: (cases[f"_{key}/{name}"], length) for name, length in plan.groups.items()}
        sums, first = Sums(plan.summed, groups, counted, weights), next(iter(scores))
        own = {"weight": sums.total(), "n_cases": sums.count(), first: sums.total(scores[first])}
        if plan.in_full:
            own |= _details(scores, sums)
            own["daily_weight"] = sums.total(keep=plan.row)
            for name in first, "log_score":
                own[f"daily_{name}"] = sums.total(scores[name], keep=plan.row)
            own |= _of_events(scores, sums, plan.row) if "happened" in scores else {}
        totals |= {(key, name): total for name, total in own.items()}
    return totals


def _bins(name: str, values: xr.Variable, edges: Floats) -> Bins:
    return {name: (values.copy(data=bin_of(values.values, edges)), len(edges) - 1)}


def _details(scores: Cases, sums: Sums) -> Totals:
    totals = {}
    for name, values in scores.items():
        if name.endswith("pit"):
            totals[f"{name}_frequency"] = sums.total(None, _bins("pit_bin", values, BIN_EDGES))
        elif name not in _NO_SCORES and not name.startswith("observed"):
            totals[name] = sums.total(values)
    if "observed_1" in scores:
        points = [scores["points"].isel(quantity=axis) for axis in (0, 1)]
        observed = [scores[f"observed_{axis}"].astype(float) for axis in (0, 1)]
        errors = [point - truth for point, truth in zip(points, observed, strict=True)]
        for name, (w, t) in {"": points, "error_": errors, "observed_": observed}.items():
            # Moments about zero need only one pass, and double precision can afford them.
            moments = [xr.DataArray(sums.total(x)) for x in (w, t, w * w, w * t, t * t)]
            totals[f"{name}correlation"] = xr.concat(moments, "_moment").variable
    return totals


def _of_events(scores: Cases, sums: Sums, row: Any) -> Totals:
    forecast, happened = scores["probability"], scores["happened"]
    sums, errors = sums.among(happened.notnull()), (forecast - happened) ** 2
    coarse, fine = _bins("bin", forecast, BIN_EDGES), _bins("roc_step", forecast, ROC_EDGES)
    return {
        "event_weight": sums.total(),
        "brier_score": sums.total(errors),
        "happened": sums.total(happened),
        "n_events": sums.count(happened),
        "bin_count": sums.count(None, coarse),
        "bin_weight": sums.total(None, coarse),
        "bin_probability": sums.total(forecast, coarse),
        "bin_frequency": sums.total(happened, coarse),
        "step_happened": sums.total(happened, fine),
        "step_not_happened": sums.total(1 - happened, fine),
        "daily_event_weight": sums.total(keep=row),
        "daily_brier_score": sums.total(errors, keep=row),
    }
