"""Apply stored coefficients to new forecasts."""

import json
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xemos.axes.layout import as_slice
from xemos.axes.matching import (
    pick_steps,
    rename,
)
from xemos.axes.sites import tidy
from xemos.conventions import clock
from xemos.conventions.attributes import describe
from xemos.conventions.roles import Names
from xemos.conventions.units import parse
from xemos.conventions.vocabulary import BY_POSITION
from xemos.core import rolling
from xemos.core.arrays import Floats, Ints
from xemos.core.models.base import Model
from xemos.core.status import Status
from xemos.errors import XemosError, listing, warn
from xemos.fitting.failures import warn_of_failures
from xemos.fitting.methods import new_model
from xemos.inputs.reading import Data
from xemos.inputs.values import require_same_scale
from xemos.prediction.placing import placer
from xemos.prediction.timing import candidates
from xemos.results.casewise import Input, map_cases, per_member
from xemos.results.result import Result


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
    model = new_model(result.setting("method"), numbers.astype(np.int64), {})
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
    fitted = dict(zip(names, arrays[model.dimension :], strict=True))
    if "site_bias" in fitted:
        fitted["site_bias"] = fitted["site_bias"].reshape(-1, model.dimension)
    return rolling.forecast(model, model.summarise(arrays[: model.dimension]), fitted)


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
    place = placer(result, data, regions)
    chosen: dict[str, xr.Variable] = {}
    for steps, ages in zip(
        *candidates(source, target, bool(result.setting("by_hour"))), strict=True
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
