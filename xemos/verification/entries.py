"""Read the data that some results are about, and bring each result to its terms."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import xarray as xr

from xemos.conventions import units
from xemos.conventions.roles import Names, sole_forecast
from xemos.core.distributions.marginal import MarginalOf
from xemos.errors import XemosError, listing
from xemos.inputs.reading import Data, Observations, Sought, read
from xemos.results.result import Result


def read_for(
    ds: xr.Dataset,
    results: Sequence[Result],
    obs: Observations,
    names: Names | None,
    variable: Sought,
    time_tolerance: Any,
) -> tuple[Data, list[int | None]]:
    """With each result's margin, where a joint one stands for one variable, or else None."""
    if not results:
        variable = variable or sole_forecast(ds, names or {})
        return read(ds, obs, names=names, variable=variable, time_tolerance=time_tolerance), []
    first = next((result for result in results if not result.joint), results[0])
    if variable is not None and not (isinstance(variable, str) and variable in first.axes):
        raise XemosError(
            f"variable={variable!r} is none of the fit's, which are {listing(first.variables)}. "
            "Name one of those, or leave it out."
        )
    margins = [_margin(result, first) for result in results]
    if time_tolerance is None:
        remembered = (result.ds.attrs.get("emos_time_tolerance") for result in results)
        time_tolerance = next(filter(None, remembered), None)
    data = first.read_data(ds, obs, names, time_tolerance)
    for result, margin in zip(results, margins, strict=True):
        if result is not first:
            result.compare_meanings(data.quantities, margin or 0)
    if first.joint and variable is not None:
        axis = first.axes[str(variable)]
        return replace(data, quantities=(data.quantities[axis],), pair=None), [axis] * len(results)
    return data, margins


def _margin(result: Result, first: Result) -> int | None:
    if result.joint and not first.joint:
        for axis, (name, kind) in enumerate(zip(result.variables, result.kinds, strict=True)):
            alike = kind == first.kinds[0] and _source(result, axis) == _source(first, 0)
            if alike or name == first.variable:
                return axis
    elif result.variables == first.variables or (
        result.kinds == first.kinds and "other" not in first.kinds and result.rows == first.rows
    ):
        return None
    raise XemosError(
        f"results for {first.variables} and for {result.variables} cannot share a table. "
        "Verify them separately."
    )


def _source(result: Result, axis: int) -> list[str]:
    """The variables that a quantity was fitted on."""
    return result.records[axis]["variables"] if result.records else [result.variables[axis]]


def entry(result: Result, margin: int | None, data: Data) -> tuple[Any, list[xr.Variable]]:
    """What makes a result's distribution, and from which parameters, in the data's units."""
    parameters = list(result.parameters)
    for axis, quantity in enumerate(data.quantities, margin or 0):
        name, scale = quantity.name, axis + len(result.units)
        own = units.parse(result.units[axis], None, name)
        factor, offset = units.conversion(own, quantity.units, name)
        if factor != 1:
            parameters[axis], parameters[scale] = (
                parameters[i] * factor**result.power for i in (axis, scale)
            )
        parameters[axis] = parameters[axis] + offset if offset else parameters[axis]
    return result.kind if margin is None else MarginalOf(result.kind, margin), parameters
