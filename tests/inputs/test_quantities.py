"""Both sides are the same thing, in the same place and units, or the user is told."""

import numpy as np
import pytest
import xarray as xr
from forms import FORECASTS, OBSERVED, components, hours
from helpers import PARAMETERS, assert_same, fit

import xemos


def over(ds, length, method):
    name = next(iter(ds.data_vars))
    bounds = np.stack([ds.time.values - hours(length), ds.time.values], axis=1)
    ds = ds.assign({name: ds[name].assign_attrs(cell_methods=f"area: mean time: {method}")})
    ds = ds.assign_coords(time=ds.time.assign_attrs(bounds="edges"))
    return ds.assign(edges=(("time", "end"), bounds))


def at(ds, height):
    return ds.assign_coords(height=((), height, {"units": "m"}))


def as_it_is(ds):
    return ds


def called(name):
    return lambda ds: ds.rename({next(iter(ds.data_vars)): name})


def score(ds, forecast, observed):
    forecasts = forecast(ds[["temperature"]])
    return forecasts.emos.score(obs=observed(ds[["temperature_obs"]]))


@pytest.mark.parametrize(
    ("forecast", "observed", "message"),
    [
        (called("mx2t"), called("t2m"), "a maximum at 2 m"),
        (called("t850"), called("2m_temperature"), "850 hPa.*2 m"),
        (lambda ds: at(ds, 80), lambda ds: at(ds, 2), "80 m.*2 m"),
        (lambda ds: over(ds, 12, "maximum"), lambda ds: over(ds, 12, "minimum"), "a minimum"),
        (lambda ds: over(ds, 12, "maximum"), lambda ds: over(ds, 24, "maximum"), "12 h.*24 h"),
        (as_it_is, lambda ds: over(ds, 24, "mean"), "a mean over 24 h"),
    ],
)
def test_another_quantity(ds, forecast, observed, message):
    with pytest.warns(xemos.XemosWarning, match=message):
        score(ds, forecast, observed)


@pytest.mark.parametrize(
    ("forecast", "observed"),
    [
        (called("t2m"), lambda ds: at(ds, 1.25)),
        (called("tmax"), called("tmax_obs")),
        (called("mx2t"), lambda ds: over(ds, 12, "maximum")),
        (as_it_is, lambda ds: over(ds, 1, "mean")),
    ],
)
def test_the_same_quantity(ds, forecast, observed):
    assert_same(score(ds, forecast, observed), score(ds, as_it_is, as_it_is), ["crps"])


def test_a_stored_result_knows_its_quantity(ds, tmp_path):
    maxima, obs = (over(ds[[name]], 12, "maximum") for name in ("temperature", "temperature_obs"))
    maxima.emos.fit_univariate("temperature", obs, window=15).to_netcdf(tmp_path / "fit.nc")
    result = xr.load_dataset(tmp_path / "fit.nc")
    assert_same(result.emos.predict(maxima), result, ["location"])
    for other in ds, over(ds[["temperature"]], 6, "maximum"):
        with pytest.warns(xemos.XemosWarning, match="fitted on a maximum over 12 h"):
            result.emos.predict(other)


def with_upper_air(ds):
    aloft = xr.DataArray([20.0, 9.0], {"level": [500, 850]})
    wind, temperature = ds.data_vars.values()
    surface = components(wind, "10m_u_component_of_wind", "10m_v_component_of_wind")
    return xr.Dataset(
        {**surface, "2m_temperature": temperature}
        | {"wind_speed": wind + aloft, "temperature": temperature - aloft}
    )


def test_the_surface_is_preferred_and_names_win(plain):
    forecasts, obs = with_upper_air(plain[FORECASTS]), with_upper_air(plain[OBSERVED])
    assert_same(fit(forecasts, obs=obs), fit(plain))
    assert "'2m_temperature'" in forecasts.emos.inspect(obs)
    for variable, names in ("temperature", {"temperature": "2m_temperature"}), ("wind", None):
        result = fit(forecasts, "univariate", variable=variable, obs=obs, names=names)
        assert_same(result, fit(plain, "univariate", variable=variable))
        assert_same(result.emos.predict(forecasts), result, ["location"])
    upper = {"variable": "temperature", "obs": obs}
    with pytest.warns(xemos.XemosWarning, match="2 levels of 'level' are pooled"):
        fit(forecasts, "univariate", **upper)
    assert "level" in fit(forecasts, "univariate", training=forecasts["level"], **upper).dims


@pytest.mark.parametrize("sites", [slice(None), [1], 1])
def test_sites_far_apart(ds, sites):
    def placed(side, north):
        place = {"lat": ("station", north), "lon": ("station", [0, 359.9, 3, 4])}
        return side.assign_coords(place).isel(station=sites)

    forecasts = placed(ds[FORECASTS], [50, 51, 52, 53])
    near = placed(ds[OBSERVED], [50.1, 51.2, 52, np.nan])
    fit(forecasts, obs=near.assign_coords(lon=(near.lon + 180) % 360 - 180))
    with pytest.warns(xemos.XemosWarning, match="1,112 km at station 'S02'"):  # Ten degrees.
        fit(forecasts, obs=placed(ds[OBSERVED], [50, 61, 52, 53]))


def test_assumed_units_that_change_a_number(ds):
    knots = {name: (ds[name] * 3600 / 1852).drop_attrs(deep=False) for name in ds if "wind" in name}
    knots["wind_speed_obs"].attrs["units"] = "kt"
    with pytest.warns(xemos.XemosWarning, match="taken to be in kt.*--units wind_speed="):
        assert_same(fit(ds.assign(knots)), fit(ds), PARAMETERS, 1e-4)


@pytest.mark.parametrize(("factor", "units"), [(1.944, "knots"), (2.237, "mph"), (3.6, "km/h")])
@pytest.mark.parametrize("name", ["wind_speed", "wind_speed_obs"])
@pytest.mark.filterwarnings("ignore:found .* wild")
def test_sizes_that_suggest_other_units(ds, name, factor, units):
    ds[name] = (ds[name] * factor).drop_attrs(deep=False)
    with pytest.warns(xemos.XemosWarning, match=f"'{name}' are .* times the size.*{units}"):
        fit(ds)


@pytest.mark.parametrize(
    ("labels", "control"),
    [
        ([*range(1, 11), 0], 10),
        (range(1, 12), 0),
        ([*"abcd", "Control", *"efghij"], 4),
        (["gep01", "gec00", *(f"gep{n:02}" for n in range(2, 11))], 1),
    ],
)
def test_the_control_wherever_it_stands(ds, labels, control):
    order = np.insert(np.arange(1, 11), control, 0)
    result = fit(ds.isel(member=order).assign_coords(member=list(labels)), groups="control")
    assert_same(result, fit(ds, groups=["control"] + ["perturbed"] * 10))


@pytest.mark.parametrize("chunks", [None, {"time": 7, "station": 1, "member": 4}])
def test_a_bad_value_is_located(two_leads, chunks):
    two_leads.wind_speed[1, 20, 3, 5] = -999
    with pytest.raises(xemos.XemosError, match="station 'S04' on 2020-01-21T00:00, lead 48 h"):
        fit(two_leads.chunk(chunks) if chunks else two_leads).compute()
