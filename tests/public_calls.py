"""One program of public calls, whose numbers every later commit must repeat.

Usage: public_calls.py OUT.npz [INPUT.nc [KEPT.npz]]. It writes what the installed xemos gives, and
compares that with KEPT.npz. `results/release_0692cdf.npz` is that release's; never rewrite it.
"""

import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import xarray as xr
from click.testing import CliRunner

import xemos
from xemos.cli.main import main

INPUT = Path(__file__).parent / "results" / "simulated_input.nc"
COMMANDS = {
    "fit": "--groups control --min-days 10 --no-by-hour --shrinkage 0.5 --site-bias --mean "
    "--quantiles 0.1,0.9 --members --probability wind>3,temperature<280",
    "copula": "--method copula --correlation 0.3 --loss log_score --no-nonnegative --no-scores",
    "bma": "--method bma --parsimonious --groups control --times latest --missing-value -999",
    "one": "--variable wind --distribution normal --training local --name wind=wind_speed",
}


def fits(ds):
    emos, halves = (
        ds.emos,
        xr.DataArray(np.arange(ds.sizes["station"]) // 2, {"station": ds.station}),
    )
    shared = {"window": 15, "groups": "control"}
    yield "bivariate", emos.fit_bivariate(**shared)
    yield "biased", emos.fit_bivariate(window="16D", min_days=12, site_bias=True, shrinkage=2)
    yield "independent", emos.fit_independent(training="local", loss="log_score", **shared)
    yield "copula", emos.fit_copula(training=halves, nonnegative=False, **shared)
    yield "bma", emos.fit_bma(**shared)
    yield "wind", emos.fit_univariate("wind", site_bias=True, **shared)
    yield "temperature", emos.fit_univariate("temperature", window=15, shrinkage=0)


def calls(path):
    ds = xr.load_dataset(path)
    last = ds.isel(time=slice(-2, None))
    yield "raw scores", last.emos.score()
    yield "raw ranks", ds.emos.rank_histogram(by="site")
    for name, fit in fits(ds):
        end = fit.isel(time=slice(-2, None))
        event = {"temperature": (None, 281)} if name == "temperature" else {"wind": (2, 6)}
        yield name, end
        yield f"{name} predict", fit.emos.predict(last)
        yield f"{name} mean", end.emos.mean()
        yield f"{name} median", end.emos.median()
        yield f"{name} covariance", end.emos.covariance().to_dataset()
        yield f"{name} quantile", end.emos.quantile([0.1, 0.8])
        yield f"{name} probability", end.emos.probability(**event).to_dataset()
        yield f"{name} sample", end.emos.sample(2, seed=3)
        yield f"{name} members", end.emos.members(last)
        yield f"{name} score", last.emos.score(end, coverage=0.8, monte_carlo=50)
        if name in ("bivariate", "wind"):
            yield f"{name} verify", ds.emos.verify({"fit": fit}, coverage=0.8)
    for kind in "stations", "distinct", "grid":
        yield f"example {kind}", xemos.example(kind, seed=1).astype(float).mean()
    with tempfile.TemporaryDirectory() as folder:
        for name, flags in COMMANDS.items():
            out = f"{folder}/{name}.nc"
            words = ["fit", str(path), "-o", out, "--window", "15", "-q", *flags.split()]
            outcome = CliRunner().invoke(main, words, catch_exceptions=False)
            assert outcome.exit_code == 0, outcome.output
            yield f"command {name}", xr.load_dataset(out).isel(time=[-1])


def numbers(path=INPUT):
    """Each call's variables, and its attributes as text."""
    found = {}
    with warnings.catch_warnings(action="ignore", category=xemos.XemosWarning):
        for call, result in calls(path):
            found |= {f"{call}: {k} {v.dims}": v.values for k, v in result.data_vars.items()}
            settings = [f"{k}={v}" for k, v in result.attrs.items() if k.startswith("emos_")]
            found[f"{call}: attributes"] = np.array(settings, "S")
    return found


def compare(found, kept):
    """Return the largest difference."""
    largest = 0.0
    for name, values in kept.items():
        if name.endswith("attributes"):
            assert set(values) <= set(found[name]), name
        else:
            np.testing.assert_allclose(found[name], values, 1e-6, 1e-6, err_msg=name, strict=True)
            largest = np.fmax.reduce(np.abs(found[name] - values), axis=None, initial=largest)
    return largest


if __name__ == "__main__":
    np.savez_compressed(sys.argv[1], **(found := numbers(*sys.argv[2:3])))
    print(f"{len(found)} arrays from {Path(xemos.__file__).parent}")
    if sys.argv[3:]:
        print(f"largest difference: {compare(found, np.load(sys.argv[3])):.1e}")
