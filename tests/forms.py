"""One plain data set rewritten as each centre or tool would have it.

A form takes the plain data and returns (forecasts, observations or None, keywords).
"""

import numpy as np
import pandas as pd
import xarray as xr

FORECASTS, OBSERVED = ["wind_speed", "temperature"], ["wind_speed_obs", "temperature_obs"]


def hours(values):
    return np.asarray(values).astype("timedelta64[h]").astype("timedelta64[ns]")


def by_run(ds, run="time", lead="step", names=FORECASTS):
    """From (lead_time, valid time) to (lead, issue time)."""
    parts = []
    for step in hours(ds.lead_time):
        part = (
            ds[names].sel(lead_time=step / np.timedelta64(1, "h"), drop=True)
            if "lead_time" in ds[names].dims
            else ds[names]
        )
        parts.append(part.assign_coords(time=ds.time.values - step))
    whole = xr.concat(parts, xr.DataArray(hours(ds.lead_time), dims=lead, name=lead), join="outer")
    return whole.rename(time=run)


def components(speed, first, second, units="m s**-1"):
    angle = np.random.default_rng(0).uniform(0, 6.3, speed.shape)
    return {
        first: (speed * np.cos(angle)).drop_attrs(deep=False).assign_attrs(units=units),
        second: (speed * np.sin(angle)).drop_attrs(deep=False).assign_attrs(units=units),
    }


def _ecmwf(ds):
    ds = ds.rename(
        {k: v for k, v in {"member": "number", "station": "station_id"}.items() if k in ds.dims}
    )
    ds.time.attrs["standard_name"] = "forecast_reference_time"
    valid = ds.time + ds.step
    return ds.assign_coords(valid_time=(valid.dims, valid.values, {"standard_name": "time"}))


def cfgrib(ds):
    runs = _ecmwf(by_run(ds)).rename(temperature="t2m")
    runs = runs.assign(components(runs.wind_speed, "u10", "v10")).drop_vars("wind_speed")
    obs = ds[OBSERVED].rename(wind_speed_obs="si10", temperature_obs="t2m", time="valid_time")
    return runs.drop_attrs(deep=False), obs, {}


def euppbench(ds):
    runs = (
        _ecmwf(by_run(ds)).rename(temperature="t2m", wind_speed="si10").expand_dims(surface=[0.0])
    )
    obs = _ecmwf(by_run(ds, names=OBSERVED)).rename(temperature_obs="t2m", wind_speed_obs="si10")
    return runs.drop_vars("valid_time"), obs.expand_dims(number=[0]), {}


def by_run_in_one_dataset(ds):
    return (
        xr.merge(
            [_ecmwf(by_run(ds, names=names)) for names in (FORECASTS, OBSERVED)], compat="equals"
        ),
        None,
        {},
    )


def own_time_axis_for_observations(ds):
    return by_run(ds, "init", "lead").assign(ds[OBSERVED]), None, {}


def init_lead_member(ds):
    runs = by_run(ds, "init", "lead")
    lead = xr.DataArray(
        runs.lead.values / np.timedelta64(1, "D"), dims="lead", attrs={"units": "days"}
    )
    return runs.assign_coords(lead=lead), ds[OBSERVED], {}


def improver(ds):
    ds = ds.rename(member="realization", station="spot_index", lead_time="forecast_period")
    ids = np.array([b"3002", b"3005", b"3017", b"3023", b"3026"])
    seconds = ("forecast_period", ds.forecast_period.values * 3600, {"units": "seconds"})
    ds = ds.assign_coords(
        spot_index=np.arange(5), wmo_id=("spot_index", ids), forecast_period=seconds
    )
    truth = ds[OBSERVED].rename(wind_speed_obs="wind_speed", temperature_obs="air_temperature")
    truth = truth.isel(spot_index=[4, 2, 0, 1, 3]).assign_coords(
        spot_index=np.arange(5), forecast_period=((), 0, {"units": "seconds"})
    )
    return ds[FORECASTS].rename(temperature="air_temperature"), truth, {}


def met_norway(ds):
    ds = ds.rename(member="ensemble_member")
    wind = components(ds.wind_speed.expand_dims(height7=[10.0]), "x_wind_10m", "y_wind_10m", "m/s")
    ds = ds.assign(
        **wind,
        air_temperature_2m=ds.temperature.expand_dims(height1=[2.0]),
        air_temperature_0m=(ds.temperature + 3)
        .assign_attrs(ds.temperature.attrs)
        .expand_dims(height0=[0.0]),
    )
    return ds.drop_vars(FORECASTS), None, {}


def _surface(ds, temperature, u, v):
    wind, heat = ds.data_vars.values()
    return xr.Dataset({temperature: heat, **components(wind, u, v)})


def weatherbench(ds):
    names = "2m_temperature", "10m_u_component_of_wind", "10m_v_component_of_wind"
    runs = _surface(by_run(ds, "time", "prediction_timedelta"), *names).rename(member="number")
    obs = ds[OBSERVED].rename(wind_speed_obs="10m_wind_speed", temperature_obs=names[0])
    return runs, obs, {"names": {"issue_time": "time"}}


def dynamical(ds):
    runs = by_run(ds, "init_time", "lead_time").rename(member="ensemble_member")
    runs = _surface(runs, "temperature_2m", "wind_u_10m", "wind_v_10m")
    runs.init_time.attrs["standard_name"] = "forecast_reference_time"
    valid = (runs.init_time + runs.lead_time).assign_attrs(runs.init_time.attrs)
    obs = ds[OBSERVED].rename(wind_speed_obs="wind_speed_10m", temperature_obs="temperature_2m")
    return runs.assign_coords(valid_time=valid), obs, {}


def gencast(ds):
    runs = by_run(ds, "batch", "lead").rename(lead="time", member="sample")
    valid = (runs.batch + runs.time).drop_attrs()
    return runs.assign_coords(datetime=valid).drop_vars("batch"), ds[OBSERVED], {}


def gencast_named(ds):
    names = {"member": "sample", "time": "datetime", "lead_time": "time"}
    return *gencast(ds)[:2], {"names": names}


def cf_stations(ds):
    ids = np.array([f"{number:04} ".encode() for number in range(7, 12)], "S12")
    forecasts = (
        ds[FORECASTS]
        .drop_vars("station")
        .rename(station="stations", wind_speed="F", temperature="T")
    )
    forecasts["code"] = "stations", ids, {"cf_role": "timeseries_id"}
    more_times = pd.date_range(
        ds.time.values[0] - np.timedelta64(2, "D"), periods=4 * ds.sizes["time"], freq="12h"
    )
    obs = (
        ds[OBSERVED]
        .assign_coords(station=np.arange(7, 12))
        .reindex(station=[11, 3, 7, 9, 8, 10], time=more_times[::-1])
    )
    return forecasts, obs, {}


def any_case_and_order(ds):
    shuffled = ds.isel(time=np.random.default_rng(0).permutation(ds.sizes["time"])).drop_attrs()
    shuffled.lead_time.attrs["units"] = "Hours"
    renamed = shuffled.rename({name: name.upper() for name in shuffled.variables})
    return renamed.transpose("MEMBER", "STATION", "TIME", "LEAD_TIME"), None, {}


def named(ds):
    names = {
        "wind": "a",
        "temperature": "b",
        "wind_obs": "c",
        "temperature_obs": "d",
        "member": "e",
        "time": "f",
        "lead_time": "g",
    }
    old = [*FORECASTS, *OBSERVED, "member", "time", "lead_time"]
    ds = ds.rename(dict(zip(old, names.values(), strict=True))).drop_attrs()
    return ds.assign_coords(g=hours(ds.g)), None, {"names": names}


def whole_seconds(ds):
    return ds.assign_coords(time=ds.time.values.astype("datetime64[s]")), None, {}


def no_leap_calendar(ds):
    ds = ds.convert_calendar("noleap")
    return ds[FORECASTS], ds[OBSERVED], {}


def undecoded(ds):
    days = (ds.time.values - np.datetime64("2000-01-01")) / np.timedelta64(1, "D")
    ds = ds.assign_coords(time=("time", days, {"units": "days since 2000-01-01"}))
    ds["temperature"] = (
        ((ds.temperature - 280) / 0.01)
        .fillna(-32767)
        .assign_attrs(units="K", scale_factor=0.01, add_offset=280.0, _FillValue=-32767.0)
    )
    return ds, None, {}


FORMS = [
    cfgrib,
    euppbench,
    by_run_in_one_dataset,
    own_time_axis_for_observations,
    init_lead_member,
    improver,
    met_norway,
    weatherbench,
    dynamical,
    gencast,
    gencast_named,
    cf_stations,
    any_case_and_order,
    named,
    whole_seconds,
    no_leap_calendar,
    undecoded,
]
