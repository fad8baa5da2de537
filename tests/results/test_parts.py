"""A part of a result behaves as it does within the whole."""

import numpy as np
import pytest
import xarray as xr
from helpers import fit

import xemos


@pytest.mark.parametrize("cut", ["S03", ["S03"]])
def test_one_station_verifies(ds, cut):
    result = fit(ds)
    table = ds.emos.verify(result.sel(station=cut))
    own = result.energy_score.sel(station="S03")
    assert table.n_cases[0] == own.count()
    assert table.energy_score[0] == pytest.approx(own.mean().item())


def test_a_station_that_the_data_lacks_is_refused(ds):
    with pytest.raises(xemos.XemosError, match="no site in common"):
        ds.isel(station=slice(2)).emos.verify(fit(ds).sel(station="S03"))


def test_one_grid_point_verifies(grid):
    point = fit(grid).isel(y=1, x=2)
    assert grid.emos.verify(point).energy_score[0] == pytest.approx(
        point.energy_score.mean().item()
    )


@pytest.mark.parametrize("cut", [2, [2], [3, 1]])
@pytest.mark.parametrize("labels", ["text", "counts and names", "places"])
def test_a_station_draws_as_in_the_whole(ds, tmp_path, cut, labels):
    if labels == "counts and names":
        ds = ds.assign_coords(station=range(4), station_name=("station", list("abcd")))
    elif labels == "places":
        place = {name: ("station", np.arange(4) + 0.5) for name in ("latitude", "longitude")}
        ds = ds.drop_vars("station").assign_coords(place)
    fit(ds, times="latest").to_netcdf(tmp_path / "fit.nc")
    result = xr.load_dataset(tmp_path / "fit.nc")
    whole = result.emos.sample(5, seed=1).isel(station=cut)
    assert whole.temperature.notnull().all()
    xr.testing.assert_allclose(result.isel(station=cut).emos.sample(5, seed=1), whole)


@pytest.mark.parametrize("cut", [{"y": 1}, {"x": [2]}, {"y": 2, "x": 3}])
def test_a_part_of_a_grid_draws_as_in_the_whole(grid, cut):
    result = fit(grid, times="latest")
    xr.testing.assert_allclose(
        result.isel(cut).emos.sample(5, seed=1), result.emos.sample(5, seed=1).isel(cut)
    )
