"""Each does what xarray's own way does."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from xemos.axes.shortcuts import dataset_of, picked


@pytest.fixture
def labelled():
    coords = {
        "time": ("time", pd.date_range("2020", periods=4), {"axis": "T"}),
        "site": ("site", ["a", "bc", "d"], {"cf_role": "timeseries_id"}),
        "height": ("site", [1.0, 2, 3]),
        "lead": 48,
    }
    return xr.Dataset({"x": (("time", "site"), np.arange(12.0).reshape(4, 3), {"a": 1})}, coords)


@pytest.mark.parametrize("rows", [slice(1, 3), np.array([3, 0])])
@pytest.mark.parametrize("sites", [slice(None, None, 2), np.array([2, 1])])
def test_picked_is_isel(labelled, rows, sites):
    indexers = {"time": rows, "site": sites}
    for ds in labelled, labelled.chunk():
        for variable in ds.variables.values():
            assert picked(variable, indexers).identical(
                variable.isel(indexers, missing_dims="ignore")
            )


def test_dataset_of_is_the_constructor(labelled):
    fields = dict(labelled.data_vars.variables)
    coords = {**labelled.coords.variables, "row": ["u", "v"], "group": ("group", ["all"], {"a": 2})}
    found, expected = dataset_of(fields, coords), xr.Dataset(fields, coords)
    xr.testing.assert_identical(found, expected)
    assert list(found.variables) == list(expected.variables)
    assert found.sel(row="v", site="bc", time="2020-01-02").x == 4
    assert found.row.dtype == expected.row.dtype
    found.group.attrs["a"], found.indexes["row"].name = 3, "changed"
    xr.testing.assert_identical(dataset_of(fields, coords), expected)
    assert dataset_of(fields, coords).indexes["row"].name == "row"
