"""Leads in weeks, months and years."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xemos
from xemos.inputs.reading import read


def hindcast(units, frequency, start="1990-01-01"):
    dates = pd.date_range(start, periods=40, freq=frequency)
    random = np.random.default_rng(0)
    truth = 5 * random.normal(size=40)
    values = np.stack([truth[1:-1], truth[2:]], 1)[..., None] + random.normal(size=(38, 2, 5))
    coords = {"init": dates[:-2], "lead": ("lead", [1, 2], {"units": units})}
    ds = xr.Dataset({"sst": (("init", "lead", "member"), values)}, coords)
    return ds, xr.Dataset({"sst": ("time", truth)}, {"time": dates})


@pytest.mark.parametrize(
    ("units", "frequency"), [("weeks", "7D"), ("months", "MS"), ("years", "YS")]
)
def test_each_forecast_meets_its_observation(units, frequency, tmp_path):
    ds, obs = hindcast(units, frequency)
    data = read(ds, obs, variable="sst")
    observed = data.observations(data.forecasts())[0].transpose("lead", "init")
    np.testing.assert_array_equal(observed, [obs.sst[1:-1], obs.sst[2:]])
    timeline = data.layout.timeline
    assert (timeline.issue == ds.init.values.astype("M8[s]").astype(int)).all()
    assert (timeline.valid - timeline.lead <= timeline.issue).all()
    fit = ds.emos.fit_univariate("sst", obs, window=15)
    fit.to_netcdf(tmp_path / "fit.nc")
    with xemos.open_files(tmp_path / "fit.nc") as stored:
        again = stored.emos.predict(ds.isel(init=[-1])).location
        np.testing.assert_allclose(again, fit.location.isel(init=[-1]))


def test_the_end_of_a_month_and_fractions():
    ds, _ = hindcast("months", "ME", "1992-01-31")
    valid = read(ds, variable="sst", observed=False).layout.timeline.valid[0]
    assert (valid.astype("M8[s]") == ds.indexes["init"] + pd.DateOffset(months=1)).all()
    with pytest.raises(xemos.XemosError, match="fractions of a month"):
        read(ds.assign_coords(lead=ds.lead.copy(data=[0.5, 1.5])), variable="sst", observed=False)


def test_times_may_be_plain_years():
    ds, obs = hindcast("years", "YS")
    expected = ds.emos.fit_univariate("sst", obs, window=15)
    ds, obs = (
        ds.assign_coords(init=ds.init.dt.year.values),
        obs.assign_coords(time=obs.time.dt.year.values),
    )
    np.testing.assert_allclose(ds.emos.fit_univariate("sst", obs, window=15).crps, expected.crps)
