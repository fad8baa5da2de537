"""Results survive a file, and the files of earlier releases still open.

Never rewrite a file under `results/`. Each is `fit(SOURCE, method, **OPTIONS[method])`, as the
release of its format version wrote it.
"""

import numpy as np
import pytest
import xarray as xr
from helpers import METHODS, ROOT, assert_same, fit

import xemos

RESULTS = ROOT / "tests" / "results"
SOURCE = xr.load_dataset(RESULTS / "simulated_input.nc")
OPTIONS = {
    "bivariate": {"groups": "control"},
    "independent": {"training": "local"},
    "copula": {"site_bias": True},
    "bma": {"groups": "control"},
    "univariate": {"training": xr.DataArray(list("aab"), {"station": SOURCE.station})},
}


@pytest.mark.parametrize("method", METHODS)
def test_a_result_survives_netcdf_whole(method, tmp_path):
    result = fit(SOURCE, method, **OPTIONS[method])
    result.to_netcdf(tmp_path / "fit.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "fit.nc"), result)
    assert all("long_name" in variable.attrs for variable in result.data_vars.values())
    assert len(result.status.flag_values) == len(result.status.flag_meanings.split())


@pytest.mark.parametrize("method", METHODS)
def test_version_1_still_opens(method):
    stored = xr.load_dataset(RESULTS / f"v1_{method}.nc")
    assert (stored.emos_format_version, stored.emos_method) == (1, method)
    score = "crps" if method == "univariate" else "energy_score"
    assert_same(SOURCE.emos.score(stored), stored, [score, "log_score"], 1e-5)
    parameters = [name for name in stored.data_vars if name.endswith(("location", "scale"))]
    assert_same(stored.emos.predict(SOURCE), stored, parameters)
    assert np.isfinite(stored.emos.quantile(0.5).wind_speed[-1]).all()
    assert set(stored.variables) <= set(fit(SOURCE, method, **OPTIONS[method]).variables)


def test_a_newer_format_is_refused():
    newer = xr.load_dataset(RESULTS / "v1_bivariate.nc").assign_attrs(emos_format_version=3)
    for use in (
        newer.emos.mean,
        lambda: newer.emos.predict(SOURCE),
        lambda: SOURCE.emos.score(newer),
    ):
        with pytest.raises(xemos.XemosError, match=r"version 3.*Upgrade"):
            use()
