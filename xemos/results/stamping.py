"""What a new result records of the forecasts that it is for."""

import json
import re
from collections.abc import Hashable

import xarray as xr

from xemos.conventions.attributes import for_rows
from xemos.conventions.vocabulary import SITE_PREFIX
from xemos.core.distributions.catalogue import Kind
from xemos.inputs.reading import Data
from xemos.results.casewise import site_naming
from xemos.shortcuts import variables_of

_CELL_METHOD = re.compile(r"((?:\w+:\s*)+)[^:(]*?(?:\([^)]*\))?\s*(?=\w+:|$)")


def stamp(ds: xr.Dataset, data: Data, kind: Kind) -> None:
    """In place: how its sites are named, for `case_keys`, and its quantities' cell methods."""
    renamed = {name for name in data.layout.coords if f"{SITE_PREFIX}{name}" in variables_of(ds)}
    ds.attrs["emos_sites"] = json.dumps(site_naming(data.layout.beside(renamed)))
    for name, quantity in zip(kind.parameter_names, data.quantities, strict=False):
        stated = str(quantity.forecast.parts[0].attrs.get("cell_methods", ""))
        if methods := stated and _still_true(stated, {*data.layout.sizes, *ds.coords} - {"member"}):
            ds.variables[for_rows(name, data.rows)].attrs["cell_methods"] = methods


def _still_true(methods: str, axes: set[Hashable]) -> str:
    """Less those along the members, or along an axis that the result lacks."""
    known = {*axes, "time", "area"}
    kept = (m for m in _CELL_METHOD.finditer(methods) if set(re.findall(r"\w+", m[1])) <= known)
    return " ".join(method[0].strip() for method in kept)
