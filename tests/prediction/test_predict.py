import pandas as pd
import pytest
import xarray as xr
from helpers import METHODS, PARAMETERS, assert_same, fit

import xemos


def forecasts(ds):
    return ds[["wind_speed", "temperature"]]


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("training", ["regional", "local", "site_bias", "regions"])
def test_predict_is_the_rolling_fit_through_a_file(
    two_leads, method, training, tmp_path, no_compute
):
    options = {
        "site_bias": {"site_bias": True},
        "regions": {"training": xr.DataArray(list("abbab"), {"station": two_leads.station})},
    }.get(training, {"training": training})
    rolling = fit(two_leads, method, groups=list("aabbbccc"), scores=False, **options)
    rolling.to_netcdf(tmp_path / "fit.nc")
    today = forecasts(two_leads).isel(
        time=[-4, -1], station=[3, 0, 1], member=slice(None, None, -1)
    )
    expected = rolling.sel(time=today.time, station=today.station)
    names = [name for name in expected.data_vars if "region" not in expected[name].dims]
    assert_same(xr.load_dataset(tmp_path / "fit.nc").emos.predict(today), expected, names, 1e-10)
    with xr.open_dataset(tmp_path / "fit.nc", chunks={}) as stored:
        with no_compute():
            lazy = stored.emos.predict(today.chunk(time=1))
        assert_same(lazy.compute(), expected, names, 1e-10)
    assert_same(lazy.emos.mean().compute(), expected.emos.mean())


def test_a_new_run_takes_the_latest_good_coefficients(ds):
    result = fit(ds.isel(time=slice(40)))
    prediction = result.emos.predict(forecasts(ds).isel(time=42))
    assert (prediction.coef_b == result.coef_b[-1]).all()
    assert prediction.coefficient_age == 72
    result.status[-1] = 3
    assert result.emos.predict(forecasts(ds).isel(time=42)).coefficient_age == 96


def test_stale_coefficients_warn(ds):
    with pytest.warns(xemos.XemosWarning, match="stale.*15 days old"):
        fit(ds.isel(time=slice(30))).emos.predict(forecasts(ds).isel(time=[-1]))


def test_station_coefficients_serve_a_grid(ds, grid):
    field = forecasts(grid).isel(time=[-1]).assign_coords(time=ds.time[-1:], lead_time=ds.lead_time)
    field.wind_speed[0, 1, 2], field.temperature[0, 1, 2] = (
        ds.wind_speed[-1, 0].values,
        ds.temperature[-1, 0].values,
    )
    result = fit(ds)
    prediction = result.emos.predict(field)
    assert_same(prediction.isel(y=1, x=2), result.isel(time=[-1], station=0), PARAMETERS)
    with pytest.warns(xemos.XemosWarning, match="12 of 12 sites have no bias"):
        assert fit(ds, site_bias=True).emos.predict(field).wind_location.notnull().all()
    regional = fit(ds, training=xr.DataArray(list("abab"), {"station": ds.station}))
    prediction = regional.emos.predict(field, regions=xr.DataArray(list("bab"), {"y": grid.y}))
    assert_same(prediction.isel(y=1, x=2), regional.isel(time=[-1], station=0), PARAMETERS)


def test_other_units_are_converted_with_a_warning(ds):
    result, today = fit(ds), forecasts(ds).isel(time=[-1]).astype(float)
    today["wind_speed"] = (today.wind_speed * 3.6).assign_attrs(units="km/h")
    today["temperature"] = (today.temperature - 273.15).assign_attrs(units="degC")
    with pytest.warns(xemos.XemosWarning, match="forecast in K"):
        assert_same(result.emos.predict(today), result.isel(time=[-1]), PARAMETERS)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda ds: ds.assign_coords(member=ds.member + 1), "Relabel"),
        (lambda ds: ds.assign_coords(lead_time=pd.Timedelta("6h")), "none for 6 h"),
        (lambda ds: ds.drop_vars("lead_time"), "state no lead time"),
        (lambda ds: ds.assign_coords(time=ds.time + pd.Timedelta("6h")), "valid at 18:00"),
        (lambda ds: ds.assign_coords(time=ds.time - pd.Timedelta("100D")), "look ahead"),
        (
            lambda ds: ds.assign_coords(station=["S01", "S02", "S03", "new"]),
            "1 of the forecasts' 4 sites",
        ),
        (lambda ds: ds.assign(temperature=(ds.temperature - 273.15).drop_attrs()), "K and degC"),
        (lambda ds: ds.convert_calendar("noleap"), "calendar"),
    ],
)
def test_a_mismatch_is_an_error(ds, change, message):
    with pytest.raises(xemos.XemosError, match=message):
        fit(ds, training="local", groups="control").emos.predict(
            change(forecasts(ds).isel(time=[-1]))
        )


@pytest.mark.filterwarnings("ignore:.*state no units")
def test_forecasts_without_units_are_read_as_in_the_fit(ds):
    ds["wind_speed"] = (ds.wind_speed * 3.6).drop_attrs(deep=False)
    ds["wind_speed_obs"] = (ds.wind_speed_obs * 3.6).assign_attrs(units="km/h")
    for name in "temperature", "temperature_obs":
        ds[name].attrs = {}
    result = fit(ds)
    assert_same(result.emos.predict(forecasts(ds)), result, PARAMETERS)
    with pytest.raises(xemos.XemosError, match="in K and the other in degC"):
        result.emos.predict(ds.assign(temperature=ds.temperature - 273.15))


def test_a_fit_with_no_lead_serves_no_stated_one(ds):
    with pytest.warns(xemos.XemosWarning, match="may flatter"):
        result = fit(ds.drop_vars("lead_time"))
    with pytest.raises(xemos.XemosError, match="fit states no lead time"):
        result.emos.predict(ds)
