"""Apply stored coefficients to new forecasts."""

import json
from collections.abc import Callable
from functools import partial
from math import prod
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xemos.core import rolling
from xemos.core.arrays import Floats, Ints
from xemos.core.models.base import Model
from xemos.core.models.bivariate import Bivariate
from xemos.core.models.bma import Bma
from xemos.core.models.margins import Copula, Independent
from xemos.core.models.univariate import Univariate
from xemos.core.status import Status
from xemos.errors import XemosError, listing, warn
from xemos.labelled import clock
from xemos.labelled.attributes import describe
from xemos.labelled.casewise import Input, map_cases, per_member
from xemos.labelled.fitting import warn_of_failures
from xemos.labelled.groups import read_pools
from xemos.labelled.layout import Layout, as_slice
from xemos.labelled.matching import (
    SiteMatch,
    match_sites,
    pick_steps,
    rename,
    require_same_calendar,
    site_sizes,
    take,
)
from xemos.labelled.reading import Data
from xemos.labelled.result import Result
from xemos.labelled.roles import Names
from xemos.labelled.sites import tidy
from xemos.labelled.timeline import Timeline
from xemos.labelled.units import parse
from xemos.labelled.values import require_same_scale
from xemos.labelled.vocabulary import BY_POSITION
from xemos.labelled.windows import series_of

STALE_AFTER = 7 * clock.DAY
_FALLBACKS = 7  # Earlier fits to try where the latest one failed.
_MODELS: dict[str, type[Model]] = {
    model.method: model for model in (Bivariate, Independent, Copula, Bma, Univariate)
}


def predict(
    result: Result,
    forecasts: xr.Dataset,
    names: Names | None,
    lead_time: Any,
    regions: xr.DataArray | None,
) -> xr.Dataset:
    data = result.read_data(forecasts, None, names, observed=False, lead_time=lead_time)
    _report_conversions(data, result)
    member_group, groups = result.require("member_group", "group")
    numbers = pd.Index(np.atleast_1d(groups.values)).get_indexer(
        np.atleast_1d(clock.labels_of(member_group))
    )
    model = _MODELS[result.setting("method")](numbers.astype(np.int64))
    order = _member_order(data, result)
    fitted = _fitted_values(result, model, data, regions)

    core = {**model.coefficient_dims, "site_bias": ("row",) if result.joint else ()}
    used = [name for name in core if name in fitted]
    if any(len(core[name]) != len(set(core[name]) & set(fitted[name].dims)) for name in used):
        raise XemosError(
            "the result's coefficients are cut along group, row or column. Keep them whole."
        )
    members = [
        rename(x.isel({data.member: as_slice(order)}), {data.member: "member"})
        for x in data.forecasts()
    ]
    if result.kinds[-1] == "temperature" and result.units[-1] is None:
        typical = result.parameters[len(members) - 1].mean()
        members[-1] = require_same_scale(
            members[-1], typical, "temperature", "temperature", "the fit's"
        )
    outputs = {
        name: {"member": len(order)} if name in model.member_parameters else {}
        for name in result.kind.parameter_names
    }
    inputs = [*per_member(members), *(Input(fitted[name], core[name]) for name in used)]
    variables = map_cases(partial(_forecast, model, used), inputs, outputs, len(order)) | fitted
    for name, variable in variables.items():
        variable.attrs = describe(name, result.units)
    own = {"member", "member_group", "group", "row", "column"} & set(result.ds.coords)
    prediction = data.layout.dataset(variables, {name: result.ds.variables[name] for name in own})
    prediction.attrs = {k: v for k, v in result.ds.attrs.items() if k != "emos_matched"}
    prediction.attrs["emos_names"] = json.dumps({**result.names, **(names or {})})
    warn_of_failures(fitted["status"])
    return prediction


def _forecast(model: Model, names: list[str], *arrays: Floats) -> rolling.Fields:
    fitted = dict(zip(names, arrays[model.quantities :], strict=True))
    if "site_bias" in fitted:
        fitted["site_bias"] = fitted["site_bias"].reshape(-1, model.quantities)
    return rolling.forecast(model, model.predictors(arrays[: model.quantities]), fitted)


def _report_conversions(data: Data, result: Result) -> None:
    for quantity, units in zip(data.quantities, result.units, strict=True):
        unit = parse(quantity.input_units, quantity.kind, quantity.name)
        given = unit.base if unit else units
        if given and units is None:
            raise XemosError(
                f"'{quantity.name}' is in {given}, but the fit's data had no units, so "
                "they cannot be checked. Refit on data with units, or drop the attribute if they "
                "agree."
            )
        if given and given != units:
            warn(f"'{quantity.name}' is in {given}. It is forecast in {units}, as it was fitted.")


def _member_order(data: Data, result: Result) -> Ints:
    wanted, offered = (
        tidy(np.atleast_1d(x)) for x in (result.ds["member"].values, data.member_labels)
    )
    if result.ds["member"].attrs.get("comment") == BY_POSITION and len(wanted) == len(offered):
        return np.arange(len(wanted))
    if sorted(wanted) != sorted(offered):
        raise XemosError(
            f"the fit is for {len(wanted)} members, {listing(wanted, 6)}, but the forecasts have "
            f"{len(offered)}, {listing(offered, 6)}. Relabel them with .assign_coords(), add "
            "absent ones as NaN with .reindex(), or refit."
        )
    return pd.Index(offered).get_indexer(wanted)


def _candidates(source: Timeline, target: Timeline, by_hour: bool) -> tuple[Ints, Ints]:
    """(choice, lead, row): the fits that each new forecast may use, best first, and their ages.

    At the same lead, a fit existed at issue time if its valid time is not later.
    """
    require_same_calendar(target, source, "the fit")
    if source.knows_lead and not target.knows_lead:
        raise XemosError(
            f"the fit is for {clock.show_leads(source.lead)}, but the forecasts state no lead "
            "time. Pass lead_time= (--lead-time)."
        )
    if target.knows_lead and not source.knows_lead:
        raise XemosError(
            "the fit states no lead time, so it cannot be matched to the forecasts' "
            f"{clock.show_leads(target.lead)}. Refit with lead_time= (--lead-time)."
        )
    if len(absent := np.setdiff1d(target.lead, source.lead)):
        raise XemosError(
            f"the fit is for lead times of {clock.show_leads(source.lead)}, and has none for "
            f"{clock.show_leads(absent)}. Select the leads that it has, or refit."
        )
    offered, wanted = (series_of(timeline, by_hour) for timeline in (source, target))
    steps = np.full((1 + _FALLBACKS, *wanted.shape), -1)
    for series in np.unique(wanted):
        own = np.flatnonzero(offered == series)
        if not len(own):
            hour = series % clock.DAY
            raise XemosError(
                "the fit has no coefficients for forecasts valid at "
                f"{hour // 3600:02}:{hour // 60 % 60:02} at their lead time. Select the hours that "
                "it has, or refit (by_hour=False pools them)."
            )
        own = own[np.argsort(source.valid.flat[own])]
        newest = (
            np.searchsorted(source.valid.flat[own], target.valid[wanted == series], side="right")
            - 1
        )
        choices = newest - np.arange(1 + _FALLBACKS)[:, None]
        steps[:, wanted == series] = np.where(choices >= 0, own[np.maximum(choices, 0)], -1)
    ages = np.where(steps >= 0, target.valid - source.valid.flat[steps], 0)
    steps[1:][ages[1:] > STALE_AFTER] = -1
    _report_ages(steps[0], ages[0], source, target)
    return steps, ages


def _report_ages(steps: Ints, ages: Ints, source: Timeline, target: Timeline) -> None:
    if (steps < 0).all():
        raise XemosError(
            f"the forecasts ({clock.show_span(target.valid, target.calendar)}) were issued before "
            f"any of the fit's coefficients ({clock.show_span(source.valid, source.calendar)}) "
            "existed, so using those would look ahead. Fit on earlier data."
        )
    if stale := int((ages > STALE_AFTER).sum()):
        warn(
            f"the coefficients are stale for {stale:,} of {ages.size:,} steps: up to "
            f"{ages.max() / clock.DAY:.0f} days old. Refit on recent data."
        )


def _fitted_values(
    result: Result, model: Model, data: Data, regions: xr.DataArray | None
) -> dict[str, xr.Variable]:
    """The latest good fit for each new step and site."""
    if "coefficient_age" in result.ds:
        raise XemosError(
            "this result came from predict, so its coefficients are copies. Use the fit."
        )
    source, target = result.layout.timeline, data.layout.timeline
    names = [
        *model.coefficient_dims,
        *rolling.BOOKKEEPING,
        *(["site_bias"] * result.setting("site_bias")),
    ]
    stored = dict(zip(names, result.require(*names), strict=True))
    place = _placer(result, data, regions)
    chosen: dict[str, xr.Variable] = {}
    for steps, ages in zip(
        *_candidates(source, target, bool(result.setting("by_hour"))), strict=True
    ):
        if chosen and (steps < 0).all():
            break
        values = {
            name: place(name, pick_steps(v, source, target, steps)) for name, v in stored.items()
        }
        values["coefficient_age"] = target.label(np.where(steps >= 0, ages / clock.HOUR, np.nan))
        if chosen:
            better = (chosen["status"] != Status.OK) & (values["status"] == Status.OK)
            values = {name: xr.where(better, v, chosen[name]) for name, v in values.items()}
        chosen = values
        if chosen["status"].chunks is None and (chosen["status"].values == Status.OK).all():
            break
    chosen["status"] = chosen["status"].fillna(Status.WINDOW_NOT_FULL.value).astype(np.int8)
    chosen["n_train"] = chosen["n_train"].fillna(0).astype(np.int32)
    chosen["coefficient_age"] = chosen["coefficient_age"].where(chosen["status"] == Status.OK)
    return chosen


def _placer(
    result: Result, data: Data, regions: xr.DataArray | None
) -> Callable[[str, xr.Variable], xr.Variable]:
    """Return the function that carries a stored variable over to the new sites."""
    training, layout = result.setting("training"), data.layout
    if regions is not None and training != "regions":
        raise XemosError(
            f"regions= applies to a fit by regions, but this one is {training}. Leave it out."
        )
    needs_all = training == "local" or (training == "regions" and regions is None)
    sites = None
    if needs_all or result.setting("site_bias"):
        try:
            sites = match_sites(layout, site_sizes(result.layout), result.layout.coords, "the fit")
        except XemosError:
            if needs_all:
                raise
        if sites and sites.unconfirmed:
            warn(
                "the forecasts and the fit share no site labels, so they are matched by order "
                "alone."
            )
        total = prod(layout.site_shape)
        if unknown := total - (sites.matched if sites else 0):
            if needs_all:
                cure = (
                    "refit" if training == "local" else "pass their labels as regions= (--regions)"
                )
                raise XemosError(
                    f"{unknown:,} of the forecasts' {total:,} sites are not in this {training} "
                    f"fit. Leave them out, or {cure}."
                )
            warn(
                f"{unknown:,} of {total:,} sites have no bias in the fit. The pooled fit serves "
                "them."
            )
    region = _region_positions(result, layout, regions, sites) if training == "regions" else None

    def place(name: str, variable: xr.Variable) -> xr.Variable:
        if name == "site_bias":
            if sites:
                return sites.apply(variable).fillna(0)
            return xr.zeros_like(variable.isel(dict.fromkeys(result.layout.site_dims, 0)))
        if region is not None:
            taken = take(variable, "region", region.values.ravel())
            return taken.unstack(region=region.sizes) if region.ndim else taken.isel(region=0)
        return sites.apply(variable) if sites and training == "local" else variable

    return place


def _region_positions(
    result: Result, layout: Layout, regions: xr.DataArray | None, sites: SiteMatch | None
) -> xr.Variable:
    if regions is None:
        assert sites is not None
        (stored,) = result.require("site_region")
        return sites.apply(xr.Variable(stored.dims, clock.labels_of(stored)))
    pools = read_pools(layout, regions)
    assert pools.labels is not None
    assert pools.numbers is not None
    positions = pd.Index(tidy(result.ds["region"].values)).get_indexer(tidy(pools.labels))
    if (positions < 0).any():
        raise XemosError(
            f"the fit has no regions {listing(pools.labels[positions < 0])}. "
            f"Use its own: {listing(result.ds['region'].values)}."
        )
    return xr.Variable(layout.site_dims, np.where(pools.numbers < 0, -1, positions[pools.numbers]))
