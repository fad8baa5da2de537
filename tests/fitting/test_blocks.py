"""How the work is cut, and who runs it, changes no number."""

import numpy as np
import pytest
import xarray as xr

from xemos.fitting import work
from xemos.io.examples import simulated


@pytest.fixture(scope="module")
def grid():
    return simulated(30, {"y": 20, "x": 25}, 4)


def test_one_day_in_one_block(grid, monkeypatch):
    options = {"window": 25, "times": "latest"}
    whole = grid.emos.fit_univariate("temperature", **options)
    assert np.isfinite(whole["scale"]).any()
    monkeypatch.setattr(work, "_CASES_UNSPLIT", 0)
    xr.testing.assert_identical(whole, grid.emos.fit_univariate("temperature", **options))
