"""Data flows one way, and the public names stay what they were."""

import ast
import subprocess
import sys

import pytest
from helpers import ROOT

import xemos
from xemos.accessor import EmosAccessor

FACES = (
    "xemos.accessor",
    "xemos.cli",
    "xemos.loading",
    "xemos.plot",
    "click",
    "matplotlib",
    "tqdm",
)
FORBIDDEN = {
    "core": (*FACES, "xemos.labelled", "xarray", "dask", "pandas"),
    "labelled": (*FACES, "numba"),
}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("layer", FORBIDDEN)
def test_a_layer_imports_only_those_below(layer):
    found = [
        (path.name, name)
        for path in (ROOT / "xemos" / layer).rglob("*.py")
        for name in imports(path)
    ]
    assert len(found) > 50
    assert [pair for pair in found if pair[1].startswith(FORBIDDEN[layer])] == []


def test_importing_loads_nothing_heavy():
    code = "import sys, xarray; old = {*sys.modules}; import xemos; print(*{*sys.modules} - old)"
    added = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert {name.split(".")[0] for name in added} - sys.stdlib_module_names == {"xemos"}


def test_public_names():
    assert set(xemos.__all__) == {
        "XemosError",
        "XemosWarning",
        "__version__",
        "example",
        "open_files",
        "plot",
    }
    assert {name for name in vars(EmosAccessor) if not name.startswith("_")} == {
        "fit_bivariate", "fit_univariate", "fit_independent", "fit_copula", "fit_bma",
        "inspect", "score", "rank_histogram", "verify", "table",
        "mean", "median", "covariance", "quantile", "probability", "sample", "members", "predict",
    }  # fmt: skip
