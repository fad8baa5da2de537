import forms
import numpy as np
import pytest
import xarray as xr
from forms import FORECASTS, FORMS, OBSERVED
from helpers import PARAMETERS, assert_same, fit, last_days

import xemos


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.filterwarnings("ignore:the members are missing")
def test_every_form_gives_the_plain_numbers(plain, form, lazy, tmp_path, no_compute):
    expected, (forecasts, obs, options) = fit(plain), form(plain)
    if lazy:
        forecasts, obs = forecasts.chunk(7), None if obs is None else obs.chunk(11)
        with no_compute():
            result = fit(forecasts, obs=obs, **options)
    else:
        result = fit(forecasts, obs=obs, **options)
    result.to_netcdf(tmp_path / "fit.nc")
    result, stored = result.compute(), xr.load_dataset(tmp_path / "fit.nc")
    assert np.isfinite(last_days(stored)[:, 0]).all()
    np.testing.assert_allclose(last_days(stored), last_days(expected), rtol=1e-7)
    assert set(stored.energy_score.dims) <= set(forecasts.dims)
    assert_same(forecasts.emos.score(stored, obs=obs), result, ["energy_score"])
    assert_same(stored.emos.predict(forecasts), result, PARAMETERS)
    assert stored.emos.members(forecasts).wind_speed.notnull().any()
    assert "missing or wrong" not in forecasts.emos.inspect(obs, window=15, **options)


def test_verif(plain):
    runs = xr.merge(
        [
            forms.by_run(plain, lead="leadtime", names=[name])
            for name in ("temperature", "temperature_obs")
        ]
    ).drop_attrs()
    runs = runs.rename(
        temperature="ensemble", temperature_obs="obs", member="ensemble_member", station="location"
    )
    runs = runs.assign_coords(
        time=runs.time.values.astype("datetime64[s]").astype(int), leadtime=[24.0, 48.0]
    )
    result = runs.assign_attrs(Conventions="verif_1.0.0", units="K").emos.fit_univariate(
        "ensemble", window=15
    )
    expected = plain.emos.fit_univariate("temperature", window=15)
    np.testing.assert_allclose(last_days(result, "crps"), last_days(expected, "crps"))
    assert result.location.units == "K"


def test_names_that_the_result_needs_get_a_prefix(grid):
    odd = grid.rename(y="row", x="column").assign_coords(
        status=("row", list("abc")), region=("row", [1, 1, 2])
    )
    result = fit(odd, training=odd.region)
    assert result.site_status.dims == ("site_row",)
    expected = fit(grid, training=xr.DataArray([1, 1, 2], {"y": grid.y}))
    assert_same(result.rename(site_row="y", site_column="x"), expected)
    assert_same(result.emos.predict(odd), result, PARAMETERS)


def test_one_site_without_a_dimension(ds):
    expected = fit(ds.isel(station=[2])).isel(station=0)
    assert_same(fit(ds.isel(station=2)), expected)
    assert_same(fit(ds[FORECASTS].isel(station=2), obs=ds[OBSERVED]), expected)
    assert_same(fit(ds.isel(station=2, drop=True), training="local"), expected)


def test_leads_along_the_time_axis_train_apart(two_leads):
    parts = [two_leads.isel(lead_time=i, time=slice(i, None, 2)) for i in range(2)]
    result = fit(xr.concat(parts, "time", coords="different", compat="equals"), window=8)
    assert_same(result.sel(time=parts[1].time), fit(parts[1], window=8))


@pytest.mark.parametrize(
    ("name", "units", "factor", "offset"),
    [
        *(("wind_speed", units, 1, 0) for units in ("m/s", "m s**-1", "m s^-1", "M/S", None)),
        *(("wind_speed", units, 1.9438444924, 0) for units in ("knots", "kt")),
        ("wind_speed", "km/h", 3.6, 0),
        *(("wind_speed", units, 2.2369362921, 0) for units in ("mph", "mp/h")),
        ("temperature", "Celsius_scale", 1, -273.15),
        ("temperature", "Kelvin_scale", 1, 0),
        *(("temperature", units, 1, -273.15) for units in ("degC", "°C", "C", "Celsius")),
        *(("temperature", units, 1.8, -459.67) for units in ("degF", "F")),
        ("temperature", None, 1, 0),
    ],
)
@pytest.mark.parametrize("suffix", ["", "_obs"])
def test_units_of_each_variable(ds, name, units, factor, offset, suffix):
    expected = fit(ds)
    converted = (ds[name + suffix].astype(float) * factor + offset).drop_attrs(deep=False)
    result = fit(
        ds.assign({name + suffix: converted.assign_attrs({"units": units} if units else {})})
    )
    assert_same(result, expected, ["wind_location", "temperature_scale", "energy_score"])
    assert result.temperature_location.units == ("degC" if offset and not suffix else "K")


def test_grids_match_through_single_precision_and_flips(grid):
    grid = grid.rename(y="latitude", x="longitude").drop_attrs()
    grid.lead_time.attrs["units"] = "h"
    grid = grid.assign_coords(latitude=[60.1, 60.2, 60.3], longitude=[-0.2, -0.1, 0.0, 0.1])
    obs = grid[OBSERVED].isel(latitude=[2, 1, 0]).rename(latitude="lat", longitude="lon")
    obs = obs.assign_coords(lat=obs.lat.astype("float32"), lon=(obs.lon % 360).astype("float32"))
    assert_same(fit(grid[FORECASTS], obs=obs.transpose("lon", ...)), fit(grid))


def test_matched_sites_are_counted(ds):
    with pytest.warns(xemos.XemosWarning, match="matched 3 of the forecasts' 4 sites"):
        result = fit(ds[FORECASTS], obs=ds[OBSERVED].isel(station=[3, 0, 2]))
    ds.wind_speed_obs[:, 1] = ds.temperature_obs[:, 1] = np.nan
    assert_same(result, fit(ds))


def test_packed_files_leave_no_packing(ds, tmp_path):
    packing = {"dtype": "int16", "scale_factor": 0.01, "_FillValue": -32767}
    encoding = {name: {**packing, "add_offset": 280.0 * ("temp" in name)} for name in ds.data_vars}
    ds.to_netcdf(tmp_path / "packed.nc", encoding=encoding)
    result = fit(xr.load_dataset(tmp_path / "packed.nc"))
    assert_same(result, fit(ds), PARAMETERS, 1e-3)
    assert not any(variable.encoding for variable in result.data_vars.values())


@pytest.mark.parametrize(
    ("name", "facts"),
    [
        (
            "ecmwf_cds_seas5_packed",
            ["'t2m' in K", "25 along 'number'", "not stated", "'time': 215"],
        ),
        ("ecmwf_ens_50_cfgrib", ["'z'", "50 along 'number'", "'step': 78 h", "2013-10-28T06:00"]),
        ("ecmwf_era5_members_cfgrib", ["'t' in K", "'valid_time': 4", "'isobaricInhPa' (2)"]),
        (
            "fews_dsg_ensemble",
            ["'Q_fs'", "51 along 'realization'", "'analysis_time'", "matched by station_id"],
        ),
        ("fews_dsg_obs", ["Q_m", "no members", "'time': 744"]),
        (
            "improver_grid_temperature_forecast",
            ["'air_temperature' in K", "12 h", "40,000", "lambert"],
        ),
        ("improver_grid_temperature_truth", ["temperature observations", "2017-06-02T15:00"]),
        ("improver_grid_wind_forecast", ["'wind_speed' in m s-1", "12 along 'realization'"]),
        ("improver_grid_wind_truth", ["wind speed observations"]),
        ("improver_spot_forecast_20201209", ["3 along 'realization'", "121, matched by wmo_id"]),
        ("improver_spot_truth_20201209", ["temperature observations", "121, matched by wmo_id"]),
        (
            "metno_meps",
            [
                "'x_wind_10m' and 'y_wind_10m'",
                "'air_temperature_2m' in K",
                "35 along",
            ],
        ),
        ("verif_ensemble_toy", ["'ensemble'", "'obs'", "0, 1, 2 h", "2014-01-01T00:00"]),
    ],
)
def test_inspect_real_layouts(real, name, facts):
    report = xemos.open_files(real / "layouts" / f"{name}.nc").emos.inspect()
    assert [fact for fact in facts if fact not in report] == [], report


def test_inspect_hides_no_variable(ds):
    others = {f"other{i}": ds.wind_speed_obs.drop_attrs(deep=False) for i in range(14)}
    report = xr.Dataset({**others, "t2m": ds.temperature_obs}).emos.inspect()
    assert all(name in report for name in [*others, "t2m"])


def test_inspect_finds_the_first_forecast_and_the_gaps():
    report = xemos.example().drop_isel(time=[100, 101]).emos.inspect(groups="control")
    for fact in "2012-05-12T12:00", "2 absent", "control (1), perturbed (10)", "42 h", "% missing":
        assert fact in report
