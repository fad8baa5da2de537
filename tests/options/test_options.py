"""All that follows from a keyword's one declaration."""

import inspect

import pytest
from helpers import METHODS, fit

import xemos
from xemos.cli.main import main
from xemos.options.declaration import declared
from xemos.options.methods import METHODS as TABLE


@pytest.mark.parametrize("method", METHODS)
def test_help_and_the_command_show_every_keyword(ds, method):
    call = getattr(ds.emos, f"fit_{method}")
    parameters = inspect.signature(call).parameters
    flags = {flag.name for flag in main.commands["fit"].params}
    for name, option in declared(TABLE[method].options).items():
        assert parameters[name].default == option.default
        assert f"\n{name}\n    {option.help[:30]}" in call.__doc__
        assert name in flags
    assert "options" not in parameters


def test_a_result_records_its_options(ds):
    result = fit(ds, "copula", loss="log_score", nonnegative=False, shrinkage=2)
    assert result.emos_loss == "log_score"
    assert (result.emos_nonnegative, result.emos_shrinkage, result.emos_min_days) == (0, 2, 15)


@pytest.mark.parametrize("kind", [TypeError, xemos.XemosError])
def test_a_keyword_of_another_method_or_of_none(ds, kind):
    with pytest.raises(kind, match=r"fit_bma .*'loss'.*use fit_univariate or"):
        fit(ds, "bma", loss="crps")
    with pytest.raises(kind, match=r"'windows'.*'window'"):
        fit(ds, windows=3)
