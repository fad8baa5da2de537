import numba
import numpy as np
import pytest
from scipy import special as reference

from xemos.core.vector import special
from xemos.core.vector.lanes import load, store, width


def evaluate(function, x):
    @numba.njit
    def loop(table):
        for column in range(0, table.shape[1], width(table)):
            store(table, 0, column, function(load(table, 0, column)))

    table = np.resize(x, (1, 16 * len(x)))
    loop(table)
    return table[0, : len(x)]


@pytest.mark.parametrize(
    ("function", "expected", "x", "floor"),
    [
        (special.exp, np.exp, np.linspace(-299, 299, 4001), 0),
        (special.log, np.log, np.geomspace(1e-300, 1e300, 4001), 1e-15),
        (special.normal_cdf, reference.ndtr, np.linspace(-20, 10, 4001), 0),
        (special.log_normal_cdf, reference.log_ndtr, np.sinh(np.linspace(-12, 5, 4001)), 1e-14),
        (
            special.normal_quantile_of_log,
            reference.ndtri_exp,
            -np.geomspace(1e-3, 1e3, 4001),
            1e-12,
        ),
    ],
)
def test_matches_scipy_and_keeps_nan(function, expected, x, floor):
    x = np.append(x, np.nan)
    np.testing.assert_allclose(evaluate(function, x), expected(x), rtol=3e-13, atol=floor)


@pytest.mark.parametrize(
    ("function", "expected", "x"),
    [
        (special.exp, np.exp, np.linspace(-24, 24, 4001)),
        (special.log, np.log, np.geomspace(1e-30, 1e30, 4001)),
        (special.log_normal_cdf, reference.log_ndtr, np.sinh(np.linspace(-8, 10, 4001))),
    ],
)
def test_single_precision_matches_scipy_and_keeps_nan(function, expected, x):
    x = np.append(x, np.nan).astype(np.float32)
    floor = 0 if function is special.exp else 1e-6
    np.testing.assert_allclose(evaluate(function, x), expected(x.astype(float)), 1e-6, floor)


def test_the_quantile_inverts_the_far_tail():
    x = -np.geomspace(40, 1e4, 100)  # Beyond where SciPy's own inverse keeps 13 digits.
    inverted = evaluate(special.normal_quantile_of_log, reference.log_ndtr(x))
    np.testing.assert_allclose(inverted, x, rtol=1e-14)


def test_log_refuses_what_is_not_positive():
    assert np.isnan(evaluate(special.log, np.array([0.0, -1.0]))).all()
