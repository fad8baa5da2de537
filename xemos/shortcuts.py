"""Quick forms of xarray's general operations, which would take most of a small fit's time.

They use its private parts.
"""

from collections.abc import Callable, Hashable, Mapping
from functools import lru_cache
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr
from xarray.core.indexes import create_default_index_implicit
from xarray.core.indexing import PandasIndexingAdapter
from xarray.indexes import PandasIndex

from xemos.core.arrays import Ints

Found = TypeVar("Found")

_FEW_WORDS = 100


def is_chunked(variable: xr.Variable) -> bool:
    """Asking for `chunks` is slow, so what is plainly in memory is not asked."""
    if type(variable._data) in (np.ndarray, PandasIndexingAdapter):
        return False
    return variable.chunks is not None


def index_behind(variable: xr.Variable) -> pd.Index | None:
    """That of a plain dimension coordinate, as xarray's own ways to it are slow."""
    data: Any = variable._data
    plain = type(data) is PandasIndexingAdapter and isinstance(data.dtype, np.dtype)
    return data.array if plain and not isinstance(data.array, pd.PeriodIndex) else None


def variables_of(ds: xr.Dataset) -> Mapping[Hashable, xr.Variable]:
    """`variables`, which is slow to search."""
    return ds._variables


def coords_of(data: xr.Dataset | xr.DataArray) -> Mapping[Hashable, xr.Variable]:
    """`coords.variables`"""
    if isinstance(data, xr.DataArray):
        return data._coords
    return {name: label for name, label in data._variables.items() if name in data._coord_names}


def fields_of(ds: xr.Dataset) -> Mapping[Hashable, xr.Variable]:
    """`data_vars.variables`"""
    return {name: field for name, field in ds._variables.items() if name not in ds._coord_names}


def picked(variable: xr.Variable, indexers: Mapping[Hashable, Ints | slice]) -> xr.Variable:
    """`isel`, along those of the dimensions that it has."""
    if indexers.keys().isdisjoint(variable.dims):
        return variable
    picks, data = tuple(indexers.get(dim, slice(None)) for dim in variable.dims), variable._data
    if type(data) is np.ndarray and sum(type(x) is not slice for x in picks) <= 1:
        return _holding(variable, data[picks], variable._encoding)
    if (index := index_behind(variable)) is not None:
        return _holding(variable, _adapted(index[picks[0]], variable.dtype), variable._encoding)
    return variable.isel(indexers, missing_dims="ignore")


def bare(variable: xr.Variable) -> xr.Variable:
    """A shallow copy, without the packing and chunking of the file that it came from."""
    return _holding(variable, variable._data, None)


def copied(variable: xr.Variable) -> xr.Variable:
    """`copy(deep=False)`"""
    return _holding(variable, variable._data, variable._encoding)


def _holding(variable: xr.Variable, data: Any, encoding: Any) -> xr.Variable:
    return unchecked(variable.dims, data, variable._attrs, encoding, type(variable))


def unchecked(
    dims: tuple[Hashable, ...],
    data: Any,
    attrs: Any = None,
    encoding: Any = None,
    kind: type[xr.Variable] = xr.Variable,
) -> xr.Variable:
    """`xr.Variable`, for an array that it would take as it is."""
    variable = object.__new__(kind)
    variable._dims, variable._data = dims, data
    variable._attrs, variable._encoding = (
        {**attrs} if attrs else None,
        {**encoding} if encoding else None,
    )
    return variable


def once_per_index(read: Callable[[xr.Variable], Found]) -> Callable[[xr.Variable], Found]:
    """Keep what was last read from the values of an index of text, which cannot change in place.

    So the fits of a backtest, or a fit and its scores, share the work on a Dataset's site ids.
    """
    last: list[Any] = [(None, None, None)]

    def read_or_recall(variable: xr.Variable) -> Found:
        if (index := index_behind(variable)) is None or variable.dtype.kind != "U":
            return read(variable)
        seen, dtype, found = last[0]
        if not index.is_(seen) or dtype != variable.dtype:
            last[0] = index, variable.dtype, (found := read(variable))
        return found

    return read_or_recall


def dataset_of(fields: Mapping[Any, xr.Variable], coords: Mapping[Any, Any]) -> xr.Dataset:
    """`xr.Dataset`, for parts that need no aligning. It takes the fields as its own."""
    labels = {name: _as_variable(label, name) for name, label in coords.items()}
    indexes: dict[Any, Any] = {}
    for name, label in list(labels.items()):
        if label.dims == (name,):
            index, indexed = _indexed(label, labels)
            indexes |= dict.fromkeys(indexed, index)
            labels |= indexed
        elif name not in indexes and isinstance(label, xr.IndexVariable):
            labels[name] = label.to_base_variable()
    variables = {**fields, **labels}
    return xr.Dataset._construct_direct(variables, set(labels), _sizes(variables), indexes=indexes)


def _sizes(variables: Mapping[Any, xr.Variable]) -> dict[Any, int] | None:
    """None if they clash, which leaves it to xarray to say how."""
    found = [pair for v in variables.values() for pair in zip(v._dims, v._data.shape, strict=True)]
    sizes = dict(found)
    return sizes if len(sizes) == len(set(found)) else None


def _as_variable(label: Any, name: Hashable) -> xr.Variable:
    if isinstance(label, xr.Variable):
        return copied(label)
    if type(label) is tuple and type(label[1]) is np.ndarray and label[1].dtype.kind in "iufU":
        dims, *rest = label
        return unchecked((dims,) if isinstance(dims, str) else dims, *rest)
    return xr.as_variable(label, name, auto_convert=False)


def _indexed(label: xr.Variable, labels: Mapping[Any, xr.Variable]) -> tuple[Any, Any]:
    (dim,), index = label.dims, index_behind(label)
    if label.dtype.kind == "U" and type(label._data) is np.ndarray and label.size <= _FEW_WORDS:
        index = _index_of_words(*label._data.tolist())
    if index is None:
        ready = label if isinstance(label, xr.IndexVariable) else label.to_index_variable()
        return create_default_index_implicit(ready, labels)
    if index.name != dim:
        index = index.view()  # So that its name is its own.
        index.name = dim
    data = _adapted(index, label.dtype)
    indexed = unchecked(label.dims, data, label._attrs, label._encoding, xr.IndexVariable)
    return PandasIndex(index, dim, label.dtype, fastpath=True), {dim: indexed}


def _adapted(index: pd.Index, dtype: Any) -> PandasIndexingAdapter:
    """For an index that xarray has checked already."""
    adapter = object.__new__(PandasIndexingAdapter)
    adapter.array, adapter._dtype = index, dtype
    return adapter


@lru_cache(32)
def _index_of_words(*words: str) -> pd.Index:
    """Rows, groups and members are the same from fit to fit, and pandas is slow to index text."""
    return pd.Index(np.array(words))
