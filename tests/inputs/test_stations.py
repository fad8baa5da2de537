"""A grid meets stations."""

import gridded
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.interpolate import RegularGridInterpolator

import xemos
from xemos import XemosError, XemosWarning


def stations(lat, lon):
    return xr.Dataset(coords={"lat": ("station", lat), "lon": ("station", lon)})


def linear(lat, lon):
    return 3 + 2 * lat - 0.5 * ((lon + 180) % 360 - 180)


@pytest.fixture(scope="module")
def data():
    return gridded.simulated()


@settings(max_examples=30)
@given(st.floats(40, 60), st.floats(-10, 10), st.lists(st.booleans(), min_size=5, max_size=5))
def test_exact_on_a_linear_field(north, east, twists):
    lat, lon = np.array([40, 43, 51, 60.0]), np.arange(-10, 11, 5.0)
    lat, lon = lat[:: 1 - 2 * twists[0]], lon[:: 1 - 2 * twists[1]]
    lon = np.sort(lon % 360) if twists[2] else lon
    ds = xr.Dataset({"f": (("lat", "lon"), linear(lat[:, None], lon))}, {"lat": lat, "lon": lon})
    ds = ds.chunk(2).transpose() if twists[3] else ds
    at = ds.emos.at(stations([north], [east % 360 if twists[4] else east]))
    np.testing.assert_allclose(at.f, linear(north, east), atol=1e-7)


@pytest.mark.parametrize("mesh", [False, True])
def test_across_the_seam_of_a_global_grid(mesh):
    lat, lon = np.array([10.0, 0, -10]), np.arange(0, 360, 10.0)
    ds = xr.Dataset({"f": (("y", "x"), linear(lat[:, None], lon))})
    ds = ds.assign_coords(lat=("y", lat), lon=("x", lon))
    if mesh:
        ds = ds.assign_coords(lat=ds.lat.variable + 0 * ds.lon.variable)
        ds = ds.assign_coords(lon=ds.lon.variable + 0 * ds.lat.variable)
    east = np.array([-3.0, 357, 4])
    at = ds.emos.at(stations([1.0, 2, 3], east))
    np.testing.assert_allclose(at.f, linear(np.array([1, 2, 3]), east))


@pytest.mark.parametrize(
    ("mapping", "size"),
    [
        ({"grid_mapping_name": "rotated_latitude_longitude", "grid_north_pole_latitude": 38.0,
          "grid_north_pole_longitude": -170.0}, 9),
        ({"grid_mapping_name": "lambert_conformal_conic", "standard_parallel": [50.0, 50.0],
          "longitude_of_central_meridian": 10.0, "latitude_of_projection_origin": 52.0}, 9e5),
        ({"grid_mapping_name": "lambert_azimuthal_equal_area",
          "longitude_of_projection_origin": 0.0, "latitude_of_projection_origin": 90.0}, 4e5),
    ],
)  # fmt: skip
def test_rotated_projected_and_polar_grids(mapping, size):
    pyproj = pytest.importorskip("pyproj")
    crs = pyproj.CRS.from_cf(mapping)
    to_degrees = pyproj.Transformer.from_crs(crs, crs.source_crs, always_xy=True).transform
    axis = np.linspace(-size, size, 30)
    x, y = np.meshgrid(axis, axis)
    lon, lat = to_degrees(x, y)
    own = np.random.default_rng(0).uniform(-0.99, 0.99, (2, 50)) * size
    own[0, :5] = size * 1.01
    east, north = to_degrees(*own)
    ds = xr.Dataset({"f": (("y", "x"), linear(lat, lon)), "g": (("y", "x"), (x + 2 * y) / size)})
    mapped = ds.assign_coords(x=axis, y=axis, crs=((), 0, mapping))
    meshed = ds.assign_coords(lat=(("y", "x"), lat), lon=(("y", "x"), lon))
    for grid, tolerance in (mapped, 1e-7), (meshed, 2e-3):
        with pytest.warns(XemosWarning, match="5 of 50 stations are outside"):
            at = grid.emos.at(stations(north, east))
        np.testing.assert_allclose(at.g, (own[0] + 2 * own[1])[5:] / size, atol=tolerance)
    if lat.max() < 80:
        np.testing.assert_allclose(at.f, linear(north, east)[5:], atol=1e-7)


@pytest.mark.parametrize("units", ["km", "kilometres"])
@pytest.mark.parametrize("as_text", [False, True])
def test_a_projection_in_kilometres(units, as_text):
    pyproj = pytest.importorskip("pyproj")
    crs = pyproj.CRS("+proj=laea +lat_0=52 +lon_0=10 +x_0=300000 +y_0=200000 +units=km")
    mapping = {
        "grid_mapping_name": "lambert_azimuthal_equal_area",
        "longitude_of_projection_origin": 10.0,
        "latitude_of_projection_origin": 52.0,
        "false_easting": 300.0,
        "false_northing": 200.0,
    } | ({"crs_wkt": crs.to_wkt()} if as_text else {})
    axis = np.linspace(0, 600, 13)
    coords = {name: (name, axis, {"units": units}) for name in "yx"} | {"crs": ((), 0, mapping)}
    grid = xr.Dataset({"g": (("y", "x"), axis + 2 * axis[:, None])}, coords)
    assert grid.emos.at(stations([52.0], [10.0])).g.item() == pytest.approx(300 + 2 * 200)


def test_outside_is_never_snapped_and_nearest_is_a_point(data):
    with pytest.warns(XemosWarning, match="2 of 3 stations"):
        at = data[0].emos.at(stations([53.01, 51.2, np.nan], [0, 0.7, 0]), "nearest")
    np.testing.assert_array_equal(at.t2m[..., 0], data[0].t2m.sel(latitude=51, longitude=1))
    with pytest.raises(XemosError, match="swapped"):
        data[0].emos.at(stations([0.0], [51.0]))


def by_scipy(field):
    values = field.transpose("latitude", "longitude", ...).values.astype(float)
    where = gridded.STATIONS[["lat", "lon"]].to_numpy()
    return np.moveaxis(RegularGridInterpolator((gridded.LAT, gridded.LON), values)(where), 0, -1)


@pytest.mark.slow
@pytest.mark.parametrize("lazy", [False, True])
def test_a_fit_is_that_of_the_speed_interpolated_by_hand(data, lazy):
    ds, table = data
    dims = ("number", "time", "step", "station")
    plain = ds.drop_dims(["latitude", "longitude"]).assign(
        t2m=(dims, by_scipy(ds.t2m), ds.t2m.attrs),
        wind_speed=(dims, by_scipy(np.hypot(ds.u10, ds.v10)), ds.u10.attrs),
        station=gridded.STATIONS.station.to_numpy(str),
    )
    obs = table.set_index(["time", "station"]).to_xarray().drop_vars(["lat", "lon"])
    expected = plain.emos.fit_bivariate(obs, window=10)
    ds = ds.chunk(time=7, latitude=2) if lazy else ds
    fit = ds.emos.fit_bivariate(table, window=10)
    assert (fit.energy_score.chunks is not None) == lazy
    np.testing.assert_allclose(fit.energy_score, expected.energy_score, rtol=2e-3)
    assert fit.emos.predict(ds).emos.mean().temperature.isel(time=-1).count() == 2 * 4 * 5
    assert ds.emos.verify({"fit": fit}, obs=table).energy_score.notnull().all()


def test_regions_and_predictors_follow_to_the_stations(data):
    ds, table = data
    ds = ds.assign(height=100 * ds.latitude - 7 * ds.longitude**2)
    zone = xr.where(ds.longitude + 0 * ds.latitude > 0.1, "east", "west")[:, ::-1]
    by_hand = ds.emos.at(gridded.STATIONS)
    np.testing.assert_allclose(by_hand.height, by_scipy(ds.height))
    labels = xr.DataArray(["west", "west", "east", "west"], {"station": by_hand.station})
    options = {"variable": "t2m", "obs": table, "window": 12}
    expected = by_hand.emos.fit_univariate(**options, training=labels, predictors=["height"])
    for predictor in "height", ds.height:
        fit = ds.emos.fit_univariate(**options, training=zone, predictors=[predictor])
        xr.testing.assert_allclose(fit.location, expected.location)
        assert fit.emos.predict(ds, regions=zone).location.isel(time=-1).notnull().all()


@pytest.mark.parametrize(("name", "fill"), [("t2m", -999), ("t2m", 999.9), ("v10", -99)])
def test_a_fill_value_is_not_diluted(data, name, fill):
    ds = data[0].copy(deep=True)
    ds[name][0, 3, 0, 1, 1] = fill
    with pytest.raises(XemosError, match="undeclared fill values"):
        ds.emos.fit_bivariate(data[1], window=10)


def test_only_the_box_around_the_stations_is_read(data, tmp_path, monkeypatch):
    from xarray.backends.netCDF4_ import NetCDF4ArrayWrapper

    data[0].to_netcdf(tmp_path / "grid.nc")
    sizes, read = [], NetCDF4ArrayWrapper._getitem

    def counted(self, key):
        sizes.append((values := read(self, key)).size)
        return values

    with xemos.open_files(tmp_path / "grid.nc") as ds:
        monkeypatch.setattr(NetCDF4ArrayWrapper, "_getitem", counted)
        at = ds.emos.at(gridded.STATIONS[:1]).t2m
        assert sum(sizes) == 0
        np.testing.assert_allclose(at[..., 0], by_scipy(data[0].t2m)[..., 0], rtol=1e-6)
        assert sum(sizes) == 4 * at.size
        warmer = ds.assign(t2m=ds.t2m.copy(data=ds.t2m.data + 1)).emos.at(gridded.STATIONS[:1])
        np.testing.assert_allclose(warmer.t2m, at + 1, rtol=1e-6)


def test_one_station_with_scalar_labels(data):
    ds, table = data
    obs = xemos.from_table(table)
    one, expected = (
        ds.emos.fit_univariate("t2m", obs.isel(station=x), window=12) for x in (1, [1])
    )
    np.testing.assert_allclose(one.location, expected.location)


def test_stations_with_no_place_are_told_what_they_lack(data):
    with pytest.raises(XemosError, match="latitude and longitude"):
        data[0].emos.fit_univariate("t2m", pd.DataFrame(data[1].drop(columns=["lat", "lon"])))
