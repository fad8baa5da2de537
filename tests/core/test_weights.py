"""A case's weight counts as so many copies of it."""

import numpy as np
import pytest
from helpers import METHODS, draw_members

from xemos.core.models.base import SCORE, STATUS
from xemos.core.regression.cases import Windows
from xemos.fitting.methods import new_model


def records(model, members, observed, weights=None):
    cases = model.summarise([members[..., q] for q in range(model.dimension)])
    cases["observed"] = observed.T[: model.dimension].copy()
    if weights is not None:
        cases["log_weight"] = np.log(weights)[None]
    return model.fit(Windows(cases, *np.array([[0], [len(observed)], [1]])))[0]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("shrinkage", [0, "auto"])
def test_whole_number_weights_equal_repeated_cases(method, shrinkage):
    random = np.random.default_rng(1)
    members = draw_members(random, 45, 4)
    observed = np.abs(members[:, 1] + 1 + random.normal(size=(45, 2)))
    weights = np.append(random.integers(1, 4, 44), 1)
    model = new_model(method, np.zeros(4, int), {"shrinkage": shrinkage})
    weighted = records(model, members, observed, weights)
    repeated = records(model, members.repeat(weights, 0), observed.repeat(weights, 0))
    assert weighted[STATUS] == 0
    np.testing.assert_allclose(weighted[SCORE:], repeated[SCORE:], atol=1e-6)
    assert abs(weighted - records(model, members, observed))[SCORE:].max() > 0.01
