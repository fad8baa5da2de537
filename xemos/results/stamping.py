"""What a new result records of the forecasts that it is for."""

import json
import re
from collections.abc import Hashable

import xarray as xr

from xemos.conventions.attributes import for_rows
from xemos.results.casewise import site_naming
from xemos.results.result import Result

_CELL_METHOD = re.compile(r"((?:\w+:\s*)+)[^:(]*?(?:\([^)]*\))?\s*(?=\w+:|$)")


def stamped(ds: xr.Dataset, forecasts: xr.Dataset) -> xr.Dataset:
    """In place: how its sites are named, for `case_keys`, and its quantities' cell methods."""
    result = Result(ds)
    ds.attrs["emos_sites"] = json.dumps(site_naming(result.layout))
    records = json.loads(ds.attrs.get("emos_quantities", "[]"))
    for name, record in zip(result.kind.parameter_names, records, strict=False):
        source = forecasts.variables.get(record["variables"][0])
        stated = str(source.attrs.get("cell_methods", "")) if source is not None else ""
        if methods := _still_true(stated, {*result.scale.dims, *ds.coords} - {"member"}):
            ds.variables[for_rows(name, result.rows)].attrs["cell_methods"] = methods
    return ds


def _still_true(methods: str, axes: set[Hashable]) -> str:
    """Less those along the members, or along an axis that the result lacks."""
    known = {*axes, "time", "area"}
    kept = (m for m in _CELL_METHOD.finditer(methods) if set(re.findall(r"\w+", m[1])) <= known)
    return " ".join(method[0].strip() for method in kept)
