"""Quick forms of xarray's general operations, which would take most of a small fit's time."""

from collections.abc import Hashable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from xarray.core.indexes import create_default_index_implicit
from xarray.indexes import PandasIndex

from xemos.core.arrays import Ints

_FEW_WORDS = 100


def picked(variable: xr.Variable, indexers: Mapping[Hashable, Ints | slice]) -> xr.Variable:
    """`isel`, along those of the dimensions that it has."""
    if indexers.keys().isdisjoint(variable.dims):
        return variable
    picks = tuple(indexers.get(dim, slice(None)) for dim in variable.dims)
    if type(variable._data) is not np.ndarray or sum(type(x) is not slice for x in picks) > 1:
        return variable.isel(indexers, missing_dims="ignore")
    return variable._replace(data=variable._data[picks])


def dataset_of(fields: Mapping[Any, xr.Variable], coords: Mapping[Any, Any]) -> xr.Dataset:
    """`xr.Dataset`, for parts that need no aligning. It takes the fields as its own."""
    labels = {
        name: xr.as_variable(label, name, auto_convert=False) for name, label in coords.items()
    }
    indexes: dict[Any, Any] = {}
    for name, label in list(labels.items()):
        if label.dims == (name,):
            index, indexed = _indexed(label, labels)
            indexes |= dict.fromkeys(indexed, index)
            labels |= indexed
        elif name not in indexes and isinstance(label, xr.IndexVariable):
            labels[name] = label.to_base_variable()
    return xr.Dataset._construct_direct({**fields, **labels}, set(labels), indexes=indexes)


def _indexed(label: xr.Variable, labels: Mapping[Any, xr.Variable]) -> tuple[Any, Any]:
    (dim,) = label.dims
    if label.dtype.kind == "U" and type(label._data) is np.ndarray and label.size <= _FEW_WORDS:
        index = PandasIndex(_index_of_words(*label._data.tolist()).rename(dim), dim, label.dtype)
        return index, index.create_variables({dim: label})
    ready = label if isinstance(label, xr.IndexVariable) else label.to_index_variable()
    return create_default_index_implicit(ready, labels)


@lru_cache(32)
def _index_of_words(*words: str) -> pd.Index:
    """Rows, groups and members are the same from fit to fit, and pandas is slow to index text."""
    return pd.Index(np.array(words))
