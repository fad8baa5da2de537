"""Sites are matched by what identifies them, and never silently by their order."""

import numpy as np
import pytest
from forms import FORECASTS, OBSERVED
from helpers import PARAMETERS, assert_same, fit

import xemos

PLACES = {"lat": ("station", [50.1, 51.2, 52.3, 53.4]), "lon": ("station", [-4.0, -2, 1, 3])}


def reversed_observations(ds):
    obs = ds[OBSERVED].isel(station=slice(None, None, -1))
    return obs.assign_coords(station=ds.station.values) if "station" in ds.coords else obs


@pytest.mark.parametrize(
    "labels",
    [
        {"SID": ("station", [17, 5, 9, 30])},
        {"station": range(4), "town": ("station", list("abcd"))},
        PLACES,
        {"wmo_id": ("station", [3002, np.nan, 3017, np.nan]), **PLACES},
    ],
)
def test_other_identifiers(ds, labels):
    ds = ds.drop_vars("station").assign_coords(labels)
    assert_same(fit(ds[FORECASTS], obs=reversed_observations(ds)), fit(ds))


def test_counters_are_checked_against_places(ds):
    ds = ds.assign_coords(station=range(4), **PLACES)
    obs = reversed_observations(ds).rename(lat="station_latitude", lon="station_longitude")
    with pytest.raises(xemos.XemosError, match="latitudes or longitudes differ"):
        fit(ds[FORECASTS], obs=obs)


def test_order_alone_warns(ds):
    with pytest.warns(xemos.XemosWarning, match="by order alone"):
        result = fit(ds[FORECASTS], obs=ds[OBSERVED].drop_vars("station"), training="local")
    with pytest.warns(xemos.XemosWarning, match="by order alone"):
        assert_same(
            result.emos.predict(ds.drop_vars("station")), result.drop_vars("station"), PARAMETERS
        )


def test_one_site_is_not_another(ds):
    first, second = ds.isel(station=0), ds.isel(station=1)
    for obs in second, ds.isel(station=[1]):
        with pytest.raises(xemos.XemosError, match="no site in common"):
            fit(first[FORECASTS], obs=obs[OBSERVED])
    with pytest.raises(xemos.XemosError, match="no site in common"):
        fit(first, training="local").emos.predict(second)
