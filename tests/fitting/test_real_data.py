"""Against R's values and the R packages' skill, on real data."""

import numpy as np
import pytest
import xarray as xr
from helpers import JOINT, METHODS, at_48h, fit

# The six sites' record has a gap, and UWME's has gaps and three wild temperatures.
pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore:the window is stale|found . wild|the members are missing"),
    pytest.mark.filterwarnings("ignore:.*fits failed:xemos.XemosWarning"),
]


def test_minima_from_r(real):
    minima = [3.1329635, 3.0037924, 3.0489607, 2.8628304, 2.9528685, 2.9388294]
    ds = xr.load_dataset(real / "gefs_6sites_analysis.nc").sel(lead_time=48)
    times = [f"2020-{month:02}-15" for month in range(4, 10)]
    result = fit(ds, window=40, groups="control", shrinkage=0, times=times)
    assert result.n_train.values.tolist() == [240, 240, 240, 238, 238, 240]
    assert result.train_score.values == pytest.approx(minima, abs=1e-6)


def test_maximum_likelihood_converges_on_small_windows(real):
    assert (
        fit(at_48h(real, "gefs_fcr.nc"), window=40, groups="control", shrinkage=0).status <= 1
    ).all()


def test_raw_energy_score_from_r(real):
    scores = at_48h(real, "gefs_fcr.nc").emos.score().energy_score
    assert scores.count() == 812
    assert scores.mean() == pytest.approx(2.3682783, abs=1e-7)


@pytest.mark.parametrize(
    ("name", "site_bias", "cases", "energy", "log"),
    [
        ("gefs_fcr.nc", False, 771, 1.556, 3.75),
        ("gefs_6sites_analysis.nc", False, 1807, 1.105, 3.08),
        ("gefs_6sites_analysis.nc", True, 1807, 1.092, 3.08),
    ],
)
def test_skill_out_of_sample(real, name, site_bias, cases, energy, log):
    result = fit(at_48h(real, name), window=40, groups="control", site_bias=site_bias)
    assert result.energy_score.count() == cases
    assert result.energy_score.mean() <= energy
    assert result.log_score.mean() <= log


@pytest.mark.parametrize("name", ["gefs_fcr.nc", "gefs_6sites_analysis.nc"])
def test_every_method_beats_the_raw_ensemble(real, name):
    ds = at_48h(real, name)
    fits = {method: fit(ds, method, window=40, groups="control", scores=False) for method in JOINT}
    assert all((result.status <= 1).all() for result in fits.values())
    table = ds.emos.verify(fits)
    assert (table.skill.sel({"method": JOINT}) > 0.2).all()
    assert (table.energy_score_interval.sel({"method": JOINT, "reference": "raw"}) < 0).all()
    raw = table.sel({"method": "raw"})
    assert (table.reliability_index.sel({"method": JOINT}) < raw.reliability_index / 2).all()
    shares = raw.rank_frequency.sel(histogram="multivariate").values
    assert min(shares[0], shares[-1]) > shares[5:-5].mean()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("training", ["regional", "local"])
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("gefs_fcr.nc", {"window": 40, "groups": "control"}),
        ("gefs_6sites_analysis.nc", {"window": 40, "groups": "control"}),
        ("uwme_2007.nc", {"window": 20, "groups": "distinct"}),
    ],
)
def test_no_fit_with_enough_data_fails(real, name, options, training, method):
    result = fit(xr.load_dataset(real / name), method, training=training, scores=False, **options)
    assert (result.status == 0).any()
    assert ((result.status == 0) == (result.n_train >= 10)).all()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("window", [1, 2])
def test_many_calms(real, method, window):
    ds = xr.load_dataset(real / "meps_nordic.nc")
    result = fit(ds, method, window=window, by_hour=False, groups="control")
    assert ((result.status == 0) == (result.n_train >= 10)).all()
    assert ds.emos.verify(result).skill[0] > 0.05


def test_univariate_against_crch_and_ensemblemos(real):
    ds = xr.load_dataset(real / "uwme_t2m_2004.nc")
    one, distinct = (
        ds.emos.fit_univariate("temperature", window=25, times="2004-01-28", groups=groups).isel(
            time=0
        )
        for groups in (None, "distinct")
    )
    assert one.n_train == 17749
    assert one.train_score == pytest.approx(1.6329486, abs=1e-6)
    found = [one.coef_a, 8 * one.coef_b[0], one.coef_c, one.coef_d]
    assert found == pytest.approx([19.39, 0.9310, 5.333, 4.046], rel=1e-3)
    assert distinct.train_score <= 1.5997532 + 1e-6
    assert (distinct.coef_b >= 0).all()


def test_site_bias_and_local_fits_on_many_stations(real):
    ds = xr.load_dataset(real / "uwme_t2m_2004.nc")
    options = {"plain": {}, "site_bias": {"site_bias": True}, "local": {"training": "local"}}
    fits = {k: ds.emos.fit_univariate("temperature", window=25, **v) for k, v in options.items()}
    assert ((fits["local"].status == 0) == (fits["local"].n_train >= 10)).all()
    assert fits["site_bias"].crps.mean() < 0.9 * fits["plain"].crps.mean()


def test_twelve_years(real):
    result = xr.load_dataset(real / "ecmwf_t2m_magdeburg_sylt.nc").emos.fit_univariate(
        "temperature"
    )
    assert np.bincount(result.status).tolist() == [4461 - 40, 40]
    assert result.location.units == "degC"


def test_a_search_does_not_end_where_d_vanishes(real):
    """That is a saddle, with a score of 3.41301, but it is so flat that it looks like the end."""
    ds = xr.load_dataset(real / "gefs_fcr.nc").isel(lead_time=2)
    result = fit(ds, window=20, shrinkage=0, times=ds.time[687])
    assert result.train_score.item() == pytest.approx(3.4118797, abs=1e-6)
