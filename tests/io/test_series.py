"""A job's daily results join into the result of one long fit."""

import warnings

import numpy as np
import pytest
from forms import FORECASTS
from helpers import METHODS, PARAMETERS, assert_same, fit

import xemos


def joined(folder, results):
    for day, result in enumerate(results):
        result.to_netcdf(folder / f"day{day}.nc")
    return xemos.open_files(folder / "day*.nc")


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_days_join_into_the_whole(ds, tmp_path, method):
    whole = fit(ds, method, groups="control").isel(time=slice(-3, None))
    result = joined(tmp_path, (whole.isel(time=[day]) for day in (2, 0, 1)))
    assert_same(result, whole)
    assert_same(ds.emos.verify(result), ds.emos.verify(whole), ["n_cases", "skill"])


def test_overlapping_days_keep_every_forecast(two_leads, tmp_path):
    def known_on(day):
        ds = two_leads.isel(time=slice(day + 3)).copy(deep=True)
        ds.wind_speed[0, -1] = ds.temperature[0, -1] = np.nan  # Tomorrow's run.
        return ds

    with warnings.catch_warnings(action="ignore", category=xemos.XemosWarning):
        result = joined(tmp_path, (fit(known_on(day), times="latest") for day in (24, 25, 26)))
    assert result.sizes["time"] == 4
    assert_same(result.isel(time=slice(3)), fit(two_leads).isel(time=slice(25, 28)), PARAMETERS)


def test_predictions_of_single_runs_join(ds, tmp_path):
    stored = fit(ds)
    result = joined(tmp_path, (stored.emos.predict(ds[FORECASTS].isel(time=d)) for d in (-2, -1)))
    assert_same(result, stored.isel(time=[-2, -1]), PARAMETERS)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["bivariate", "bma"])
def test_a_new_station_and_a_lost_member(ds, tmp_path, method):
    ds = ds.assign_coords(latitude=("station", [50.0, 51, 52, 53]))
    days = [
        fit(ds.isel(station=slice(3), member=slice(10)), method, times=ds.time[-2]),
        fit(ds, method, times=ds.time[-1]),
    ]
    result = joined(tmp_path, days)
    assert result.latitude.values.tolist() == [50, 51, 52, 53]
    assert result.member_group.values.tolist() == ["all"] * 11
    scores = np.concatenate([day.energy_score.values.ravel() for day in days])
    assert ds.emos.verify(result).energy_score[0].values == pytest.approx(np.nanmean(scores))


def test_other_settings_warn_and_other_methods_are_refused(ds, tmp_path):
    first = fit(ds, times=ds.time[-2])
    with pytest.warns(xemos.XemosWarning, match="differ in .*'window'"):
        joined(tmp_path, [first, fit(ds, window=20, times="latest")]).close()
    with pytest.raises(xemos.XemosError, match="cannot be joined"):
        joined(tmp_path, [first, fit(ds, "copula", times="latest")])
