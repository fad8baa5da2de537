"""What `xemos verify` and `xemos compare` do."""

import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd
import xarray as xr
from tqdm import tqdm

from xemos import plot
from xemos.cli import running
from xemos.cli.flags import given
from xemos.cli.forecasting import checked_result, compile_kernels, fit_keywords
from xemos.cli.inputs import join_inputs, open_each, open_inputs
from xemos.cli.methods import by_method
from xemos.cli.notices import stop_if_warned
from xemos.cli.output import atomic
from xemos.core.status import FIRST_FAILURE, Status
from xemos.errors import XemosError, listing
from xemos.io import series
from xemos.plot.canvas import pyplot
from xemos.results.saving import saveable
from xemos.verification.tables import Table

_RIVALS = {"EMOS": "bivariate", "independent": "independent", "copula": "copula", "BMA": "bma"}
_KEY = (
    "Lower is better, but for skill. logS: log score; Delta: reliability index; "
    "DS: determinant sharpness; EE: Euclidean error; rho: correlation."
)


def _show(title: str, frame: pd.DataFrame) -> None:
    click.echo(f"{title}\n{Table(frame)!r}\n")


@contextmanager
def _saved(flags: dict[str, Any], inputs: Sequence[Path]) -> Iterator[list[xr.Dataset]]:
    """Reserve the outputs, and fill them from the verification that the block appends."""
    output, figure, tables = flags.pop("output"), flags.pop("figure"), list[xr.Dataset]()
    if output and output.suffix not in (".csv", ".nc"):
        raise XemosError(f"cannot tell the format of '{output}'. End its name in .csv or .nc.")
    if figure and figure.suffix not in (".png", ".pdf", ".svg"):
        raise XemosError(
            f"cannot tell the format of '{figure}'. End its name in .png, .pdf or .svg."
        )
    if figure:
        pyplot().switch_backend("agg")
    with ExitStack() as stack:
        table_path, figure_path = (
            path and stack.enter_context(atomic(path, inputs)) for path in (output, figure)
        )
        yield tables
        stop_if_warned()
        (table,) = tables
        if output and output.suffix == ".csv":
            table.emos.table().to_csv(table_path)
        elif output:
            saveable(table).to_netcdf(table_path, engine="netcdf4")
        if figure:
            kept = [dim for dim in table["n_cases"].dims if dim != "method"]
            pooled = table["rank_frequency"].weighted(table["n_cases"]).mean(kept)
            axes = plot.rank_histograms(pooled.to_dataset(name="rank_frequency"))
            if kept:
                axes[0].figure.suptitle(f"Pooled over {listing(kept)}")
            axes[0].figure.savefig(figure_path, format=figure.suffix[1:], dpi=130)  # type: ignore[union-attr]


def _show_verification(table: xr.Dataset) -> None:
    if not table["n_cases"].any():
        raise XemosError(
            "no case has an observation and a forecast from every method. Check the files."
        )
    if table.sizes["method"] > 1:
        level = table["log_score_interval"].attrs["confidence"]
        _show(
            f"Differences (method less reference), with {level:.0%} intervals",
            table.emos.table(differences=True),
        )
    _show("Scores on the cases that all methods share", table.emos.table())
    click.echo(_KEY)


def verify(paths: Sequence[Path], quiet: bool, flags: dict[str, Any]) -> None:
    opened = open_each(paths)
    stored = [path for path, ds in opened.items() if series.is_result(ds)]
    if len(stored) == len(opened):
        raise XemosError("all of these files are results. Give the forecasts and observations too.")
    data = {path: ds for path, ds in opened.items() if path not in stored}
    inputs = join_inputs(data, flags["obs"], flags)
    fits = by_method({path: checked_result(path, opened[path]) for path in stored})
    with _saved(flags, [*inputs.paths, *stored]) as tables:
        lazy = inputs.forecasts.emos.verify(
            fits, obs=inputs.obs, variable=flags["variable"], by=flags["by"], **given(flags)
        )
        with running.progress(quiet):
            tables.append(lazy.compute())
        _show_verification(tables[0])


def compare(paths: Sequence[Path], quiet: bool, flags: dict[str, Any]) -> None:
    inputs = open_inputs(paths, flags.pop("obs"), flags)
    by, keywords = flags["by"], fit_keywords(flags, inputs)
    with _saved(flags, inputs.paths) as tables:
        ds, obs = inputs.forecasts.load(), None if inputs.obs is None else inputs.obs.load()
        fits, times = {}, {}
        for label, method in (bar := tqdm(_RIVALS.items(), **running.bar_options(quiet))):
            bar.set_description_str(f"Fitting {label}")
            compile_kernels(method)
            start = time.perf_counter()
            fits[label] = getattr(ds.emos, f"fit_{method}")(obs, scores=False, **keywords)
            seconds, status = time.perf_counter() - start, fits[label]["status"].values
            made = int((status != Status.WINDOW_NOT_FULL).sum())
            times[label] = {
                "fits": made,
                "failed": int((status >= FIRST_FAILURE).sum()),
                "seconds": seconds,
                "ms per fit": 1e3 * seconds / max(made, 1),
            }
        table = ds.emos.verify(fits, obs=obs, by=by, names=flags["names"])
        timing = pd.DataFrame.from_dict(times, orient="index").rename_axis("method")
        per_fit = np.append(timing["ms per fit"] / 1e3, np.nan)
        table["seconds_per_fit"] = (
            "method",
            per_fit,
            {"long_name": "wall time per fit", "units": "s"},
        )
        tables.append(table)
        _show("Time for the fits (whole call, on all cores)", timing)
        _show_verification(table)
