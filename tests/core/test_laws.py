"""Each law against R's values and SciPy's, and fitted to data that is drawn from it."""

import numpy as np
import pandas as pd
import pytest
from helpers import as_dataset, draw_members
from scipy import stats

from xemos.core.laws import law

# From (location, scale) to SciPy's law.
SCIPY = {"logistic": stats.logistic}


@pytest.mark.parametrize("name", ["truncated_normal", *SCIPY])
def test_the_reference_values(real, name):
    rows = pd.read_csv(real.parent / "reference" / "laws" / f"{name}.csv", dtype=float)
    forecast, y = law(name).distribution(rows.location.values, rows.scale.values), rows.y.values
    found = {
        "crps": forecast.crps(0, y),
        "log_score": forecast.log_score(y[:, None]),
        "cdf": forecast.cdf(0, y[:, None])[:, 0],
        "mean": forecast.mean()[:, 0],
    }
    for column, values in found.items():
        np.testing.assert_allclose(values, rows[column], rtol=1e-11, atol=1e-14, err_msg=column)


@pytest.mark.parametrize("name", SCIPY)
def test_moments_and_quantiles(name):
    location, scale, levels = np.array([-2, 0.3, 5]), np.array([1, 0.2, 3]), np.array([0.01, 0.6])
    forecast, theirs = law(name).distribution(location, scale), SCIPY[name](location, scale)
    assert forecast.covariance()[:, 0, 0] == pytest.approx(theirs.var())
    assert pytest.approx(theirs.ppf(levels[:, None])) == forecast.quantile(0, levels).T


@pytest.mark.parametrize("loss", ["crps", "log_score"])
@pytest.mark.parametrize("name", SCIPY)
def test_known_coefficients_are_recovered(name, loss):
    random = np.random.default_rng(0)
    members = draw_members(random, 40_000, 5)
    x = members[..., 0]
    drawn = SCIPY[name](-1 + 0.9 * x.mean(axis=1), np.sqrt(0.4 + 0.6 * x.var(axis=1, ddof=1)))
    y = drawn.rvs(random_state=random)
    ds = as_dataset(members, np.stack([y, y], 1)).rename(wind_speed="x", wind_speed_obs="x_obs")
    result = ds.emos.fit_univariate("x", window=1, distribution=name, loss=loss).isel(time=1)
    found = [result.coef_a, 5 * result.coef_b[0], result.coef_c, result.coef_d]
    assert found == pytest.approx([-1, 0.9, 0.4, 0.6], abs=0.05)
    assert result.train_score == pytest.approx(result[loss].mean().item(), abs=1e-10)
    assert result.emos_distribution == name
