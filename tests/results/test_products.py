import numpy as np
import pytest
import xarray as xr
from helpers import METHODS, assert_same, fit
from scipy import stats

import xemos


def products(result, forecasts):
    emos = result.emos
    return [
        emos.mean(),
        emos.median(),
        emos.covariance().to_dataset(),
        emos.quantile([0.1, 0.9]),
        emos.probability(wind=(2, None)).to_dataset(),
        emos.sample(5, seed=1),
        emos.members(forecasts),
    ]


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_products_are_lazy_and_work_from_disk(two_leads, method, tmp_path, no_compute):
    result = fit(two_leads, method, window=24)
    result.to_netcdf(tmp_path / "fit.nc")
    with xr.open_dataset(
        tmp_path / "fit.nc", chunks={"time": 14, "station": 2, "member": 3}, decode_timedelta=False
    ) as stored:
        with no_compute():
            lazy = products(stored, two_leads.chunk(time=9, member=5))
        for got, expected in zip(lazy, products(result, two_leads), strict=True):
            assert all(variable.chunks for variable in got.data_vars.values())
            xr.testing.assert_allclose(got, expected, atol=1e-9)
            assert all(
                v.isel(time=0).isnull().all() and v.isel(time=-1).notnull().any()
                for v in expected.values()
            )


def test_wind_products_are_scipys(ds):
    case = fit(ds).isel(time=-1, station=1)
    location, scale = float(case.wind_location), float(case.wind_scale)
    wind = stats.truncnorm(-location / scale, np.inf, location, scale)
    assert case.emos.mean().wind_speed == pytest.approx(wind.mean())
    assert case.emos.covariance().sel(row="wind", column="wind") == pytest.approx(wind.var())
    assert case.emos.quantile(0.3).wind_speed == pytest.approx(wind.ppf(0.3))
    assert case.emos.probability(wind=(1, 3)) == pytest.approx(wind.cdf(3) - wind.cdf(1))
    assert case.emos.mean().wind_speed.units == "m s-1"
    ends = case.emos.quantile([0, 1])
    assert ends.wind_speed.values == pytest.approx([0, np.inf])
    assert ends.temperature.values.tolist() == [-np.inf, np.inf]


def test_joint_probability_is_the_share_of_draws(ds):
    case = fit(ds).isel(time=-1, station=1)
    wind, temperature = (float(x) for x in case.emos.mean().values())
    draws = case.emos.sample(100_000, seed=0)
    share = ((draws.wind_speed > wind) & (draws.temperature < temperature)).mean()
    chance = case.emos.probability(wind=(wind, None), temperature=(None, temperature))
    assert chance == pytest.approx(share.item(), abs=0.005)


def test_draws_follow_labels_and_the_seed(ds):
    result = fit(ds).isel(time=slice(-5, None))
    draws = result.emos.sample(2000, seed=3)
    part = result.isel(time=[3, 1], station=[2, 0]).transpose("station", ...)
    assert_same(
        draws.isel(time=[3, 1], station=[2, 0]), part.emos.sample(2000, seed=3), tolerance=1e-12
    )
    for seed in 4, None:
        assert (result.emos.sample(2000, seed=seed).wind_speed != draws.wind_speed).all()
    between_cases = np.corrcoef(draws.wind_speed.values.reshape(-1, 2000)) - np.eye(20)
    assert abs(between_cases).max() < 0.1


def test_members_are_quantiles_in_the_raw_order(ds):
    ds.wind_speed[-1, 1, 4] = np.nan
    ds.wind_speed[-1, 2] = 0
    result = fit(ds)
    members = result.emos.members(ds)
    assert members.wind_speed.dims == ds.wind_speed.dims
    for station, count in enumerate([11, 10, 11]):
        raw, new = ds.wind_speed[-1, station].values, members.wind_speed[-1, station].values
        levels = np.arange(1, count + 1) / (count + 1)
        expected = result.isel(time=-1, station=station).emos.quantile(levels).wind_speed
        np.testing.assert_allclose(np.sort(new)[:count], expected)
        assert (np.isnan(new) == np.isnan(raw)).all()
        assert (np.diff(raw[np.argsort(new)][:count]) >= 0).all()
    assert (np.diff(members.wind_speed[-1, 2]) < 0).any()  # Ties do not keep the members' order.


def test_univariate_bounds_need_no_name(ds):
    emos = ds.emos.fit_univariate("temperature", window=15).emos
    xr.testing.assert_identical(
        emos.probability((280, None)), emos.probability(temperature=(280, None))
    )


def test_a_threshold_in_the_wrong_units_warns(ds):
    with pytest.warns(xemos.XemosWarning, match="no likely temperature in K"):
        fit(ds).emos.probability(temperature=(None, 0))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda emos: emos.quantile([10, 90]), "between 0 and 1"),
        (lambda emos: emos.sample(0), "whole number"),
        (lambda emos: emos.sample(2, seed=-1), "seed"),
        (lambda emos: emos.probability(), r"wind=\(low, high\)"),
        (lambda emos: emos.probability(rain=(1, None)), "got 'rain'"),
        (lambda emos: emos.probability(wind=(5, 2)), "low <= high"),
        (lambda emos: emos.probability(wind=5), "low <= high"),
    ],
)
def test_bad_requests(ds, call, message):
    with pytest.raises(xemos.XemosError, match=message):
        call(fit(ds).emos)


def test_a_variable_may_be_called_other(ds):
    values = {"other": ds.temperature, "other_obs": ds.temperature_obs}
    ds = xr.Dataset({name: x.drop_attrs(deep=False) for name, x in values.items()})
    result = fit(ds, "univariate", variable="other")
    expected = stats.norm.sf(285, result.location, result.scale)
    np.testing.assert_allclose(result.emos.probability((285, None)), expected, atol=1e-12)
    assert ds.emos.verify(result, variable="other").skill[0] > 0
