"""Each does what xarray's own way does."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from xemos.conventions.clock import labels_of
from xemos.shortcuts import (
    coords_of,
    copied,
    dataset_of,
    fields_of,
    once_per_index,
    picked,
    unchecked,
    variables_of,
)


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


INDEXES = {
    "text": ["a", "bc", "d"],
    "objects": np.array(["a", "bc", "d"], object),
    "bytes": [b"a", b"bc", b"d"],
    "singles": np.float32([1, 2.5, 3]),
    "range": pd.RangeIndex(3),
    "dates": pd.date_range("2020", periods=3, unit="s"),
    "zoned": pd.date_range("2020", periods=3, tz="Asia/Tokyo"),
    "noleap": xr.date_range("2020", periods=3, calendar="noleap"),
    "periods": pd.period_range("2020", periods=3, freq="D"),
    "categories": pd.CategoricalIndex(["a", "bc", "d"]),
}


@pytest.mark.parametrize("kind", INDEXES)
def test_every_kind_of_index_is_read_cut_and_reused_as_xarray_does(kind):
    ds = xr.Dataset(coords={"at": ("at", INDEXES[kind], {"a": 1})})
    label = ds.variables["at"]
    assert labels_of(label).dtype == label.values.dtype
    assert labels_of(label).tolist() == label.values.tolist()
    for rows in slice(1, 3), np.array([2, 0]):
        found, expected = dataset_of({}, {"at": picked(label, {"at": rows})}), ds.isel(at=rows)
        xr.testing.assert_identical(found, expected)
        assert found["at"].dtype == expected["at"].dtype
        assert type(found.indexes["at"]) is type(expected.indexes["at"])


def test_unchecked_variables_and_copies_are_whole_and_share_no_attributes(labelled):
    given = labelled.variables["x"]
    given.encoding["zlib"] = True
    for made in copied(given), unchecked(given.dims, given.data, given.attrs, given.encoding):
        slots = {slot for kind in type(made).__mro__ for slot in getattr(kind, "__slots__", ())}
        assert {x for x in slots if hasattr(made, x)} == {x for x in slots if hasattr(given, x)}
        assert made.identical(given)
        assert made.encoding == {"zlib": True}
        made.attrs["a"] = made.encoding["zlib"] = 0
        assert (given.attrs, given.encoding) == ({"a": 1}, {"zlib": True})


def test_coordinates_fields_and_variables_are_xarray_s_own_in_its_order(labelled):
    for found, expected in (
        (coords_of(labelled), labelled.coords.variables),
        (coords_of(labelled.x), labelled.x.coords.variables),
        (fields_of(labelled), labelled.data_vars.variables),
        (variables_of(labelled), labelled.variables),
    ):
        assert list(found) == list(expected)
        assert all(found[name] is expected[name] for name in found)


def test_dataset_of_refuses_lengths_that_clash(labelled):
    with pytest.raises(ValueError, match="conflicting sizes"):
        dataset_of({"x": labelled.variables["x"]}, {"site": ["a", "b"]})


def test_only_the_very_same_text_index_is_not_read_again(labelled):
    reads = []
    read = once_per_index(lambda label: reads.append(label) or label.values.tolist())
    for same in labelled, labelled.isel(time=[0]):
        assert read(same.variables["site"]) == ["a", "bc", "d"]
    assert len(reads) == 1
    for other in (
        labelled.isel(site=slice(None, None, -1)),
        labelled.isel(site=slice(2)),
        labelled.assign_coords(site=["a", "a", "d"]),
        labelled.assign_coords(site=[1, 2, 3]),
    ):
        read(labelled.variables["site"])
        assert read(other.variables["site"]) == other.site.values.tolist()
