import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner
from helpers import assert_same, fit

from xemos.cli.main import main


def run(line):
    return CliRunner().invoke(main, line.split(), catch_exceptions=False)


@pytest.fixture
def files(ds, tmp_path, monkeypatch):
    """The observations have the forecasts' name, no units, km/h, and stamps five minutes early."""
    monkeypatch.chdir(tmp_path)
    ds[["wind_speed"]].to_netcdf("forecasts.nc")
    obs = (3.6 * ds.wind_speed_obs).drop_attrs(deep=False).drop_vars("lead_time")
    obs.assign_coords(time=ds.time - np.timedelta64(5, "m")).rename("wind_speed").to_netcdf(
        "obs.nc"
    )
    return "forecasts.nc --obs obs.nc"


@pytest.mark.slow
@pytest.mark.parametrize("name", ["wind_speed", "obs:wind_speed"])
def test_the_cures_that_messages_name_work(ds, files, name):
    assert "--time-tolerance 5min" in run(f"fit {files} -o fit.nc --window 15").stderr
    line = f"fit {files} -o fit.nc --window 15 --time-tolerance 5min --probability wind>10kt"
    assert run(line).stderr.count("km/h. Check the units") == 1
    assert "km/h" in run(f"inspect {files} --time-tolerance 5min").stdout
    assert "Warning" not in run(f"{line} --units {name}=km/h").stderr
    result, expected = xr.load_dataset("fit.nc"), fit(ds, "univariate")
    assert_same(result, expected, ["location"], 1e-4)
    chance = expected.emos.probability((18520 / 3600, None))
    np.testing.assert_allclose(result.probability[..., 0], chance, atol=1e-4)
    for fits in "fit.nc", "--time-tolerance 5min":
        done = run(f"verify {files} {fits} --units {name}=km/h")
        assert (done.exit_code, "Warning" in done.stderr) == (0, False)


def test_bad_units_flags(files):
    assert "no such variable" in run(f"inspect {files} --units wind=kt").stderr
    assert run(f"inspect {files} --units kt").exit_code == 2
