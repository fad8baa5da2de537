"""What `xemos fit` and `xemos predict` do."""

import logging
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import click
import numpy as np
import xarray as xr

from xemos.cli import running
from xemos.cli.flags import given
from xemos.cli.inputs import Inputs, masked, open_inputs, state_units
from xemos.cli.output import atomic
from xemos.conventions import roles
from xemos.core.status import FIRST_FAILURE, Status
from xemos.errors import XemosError, XemosWarning, warn
from xemos.fitting.failures import describe_failures
from xemos.fitting.targets import newest_run
from xemos.io import files
from xemos.loading import example, open_files
from xemos.options.methods import methods_with
from xemos.results.result import Result
from xemos.verification.scoring import RAW, Contest

_PRODUCTS = ("mean", "quantiles", "events", "members")
_CLUSTER = ("workers", "memory_limit", "dashboard", "scheduler")


def _pop(flags: dict[str, Any], names: Sequence[str]) -> dict[str, Any]:
    return {name: flags.pop(name) for name in names}


def fit_keywords(flags: dict[str, Any], inputs: Inputs) -> dict[str, Any]:
    """Those that were given, with the variables that they name."""
    keywords = given(flags)
    if keywords.get("training", "regional") not in ("regional", "local"):
        keywords["training"] = inputs.labels(
            keywords["training"], "--training takes regional, local or"
        )
    return keywords


def _method(flags: dict[str, Any], inputs: Inputs) -> tuple[str, dict[str, Any]]:
    """The method, and its keywords. `inputs.paths` gains the files that these name."""
    keywords, variable, period = (
        fit_keywords(flags, inputs),
        flags["variable"],
        flags["correlation_from"],
    )
    sole = roles.sole_forecast(inputs.forecasts, flags["names"])
    method = flags["method"] or ("univariate" if variable or sole else "bivariate")
    takers = {name: methods_with(name) for name in keywords}
    takers |= {"variable": ["univariate"]} if variable else {}
    takers |= {"correlation_from": ["copula"]} if period else {}
    for name, methods in takers.items():
        if method not in methods:
            raise XemosError(
                f"--{name.replace('_', '-')} does not apply to {method}. Leave it out, or use "
                f"--method {' or '.join(methods)}."
            )
    if period:
        if "correlation" in keywords:
            raise XemosError("give either --correlation or --correlation-from.")
        inputs.paths.extend(files.expand(period))
        earlier = open_files(period, names=flags["names"])
        for name in flags["units"].keys() & earlier.variables.keys():
            state_units([earlier], name, flags["units"][name])
        keywords["correlation"] = masked(earlier, flags["missing"])
    if method == "univariate":
        if not (variable or sole):
            raise XemosError("the files hold several forecasts. Choose one with --variable.")
        if not variable:
            logging.getLogger("xemos").info(
                "Calibrating '%s', the only forecast in the files.", sole
            )
        keywords["variable"] = variable or sole
    return method, keywords


def fit(paths: Sequence[Path], output: Path, quiet: bool, flags: dict[str, Any]) -> None:
    inputs = open_inputs(paths, flags.pop("obs"), flags)
    products, cluster = _pop(flags, _PRODUCTS), _pop(flags, _CLUSTER)
    method, keywords = _method(flags, inputs)
    with atomic(output, inputs.paths) as temporary:
        result = getattr(inputs.forecasts.emos, f"fit_{method}")(obs=inputs.obs, **keywords)
        scored = keywords.get("scores", True) and not quiet
        skill = _skill(result, inputs, flags["names"]) if scored else []
        result = _with_products(result, inputs.forecasts, flags["names"], **products)
        summary = _write(result, temporary, skill, cluster, quiet, flags["times"] == "latest")
    if not quiet:
        click.echo(f"Wrote {output}: {summary}")


def predict(
    fit: Path, paths: Sequence[Path], output: Path, quiet: bool, flags: dict[str, Any]
) -> None:
    stored, names = checked_result(fit, open_files(fit)), flags["names"]
    inputs = open_inputs(paths, (), flags)
    regions = inputs.labels(flags["regions"], "--regions takes") if flags["regions"] else None
    with atomic(output, [fit, *inputs.paths]) as temporary:
        result = stored.emos.predict(
            inputs.forecasts, lead_time=flags["lead_time"], regions=regions, names=names
        )
        result = _with_products(result, inputs.forecasts, names, **_pop(flags, _PRODUCTS))
        summary = _write(result, temporary, [], _pop(flags, _CLUSTER), quiet)
    if not quiet:
        click.echo(f"Wrote {output}: {summary}")


def checked_result(path: Path, ds: xr.Dataset) -> xr.Dataset:
    if "emos_format_version" not in ds.attrs:
        raise XemosError(f"'{path}' is not an xemos result. Give the file from `xemos fit` first.")
    try:
        return Result(ds).ds
    except XemosError as error:
        raise XemosError(f"'{path}': {error}") from None


def _with_products(
    result: xr.Dataset,
    forecasts: xr.Dataset,
    names: Mapping[str, str],
    mean: bool,
    quantiles: list[float] | None,
    events: Mapping[str, Any],
    members: bool,
) -> xr.Dataset:
    parts = {}
    if mean:
        parts["mean"] = result.emos.mean()
    if quantiles:
        parts["quantile"] = result.emos.quantile(quantiles)
        result = result.assign_coords(quantile=quantiles)
    if members:
        parts["members"] = result.emos.members(forecasts, names=names)
    for suffix, part in parts.items():
        result = result.assign(
            {f"{name}_{suffix}": field for name, field in part.data_vars.items()}
        )
    if events:
        chances = [result.emos.probability(**bounds).variable for bounds in events.values()]
        probability = xr.Variable.concat(chances, "event").transpose(..., "event")
        probability.attrs["long_name"] = "probability of the event"
        result = result.assign(probability=probability).assign_coords(event=list(events))
    return result


def _skill(result: xr.Dataset, inputs: Inputs, names: Mapping[str, str]) -> list[Any]:
    """The scored cases' count, and their total score in the fit and in the raw ensemble."""
    contest = Contest(inputs.forecasts, {"fit": result}, inputs.obs, names, None, 0)
    request = contest.request()
    own, raw = result.variables[request.headline], contest.evaluate(RAW, request)[request.headline]
    return [own.count().data, own.sum().data, raw.where(own.notnull()).sum().data]


def _write(
    result: xr.Dataset,
    path: Path,
    skill: list[Any],
    cluster: dict[str, Any],
    quiet: bool,
    latest: bool = False,
) -> str:
    """Return the summary. A result that holds no forecast is an error, so that a job notices."""
    view, status = Result(result), result.variables["status"]
    timeline, trained = view.layout.timeline, result.variables["n_train"]
    due = view.scale.where(timeline.label(newest_run(timeline))) if latest else view.scale
    tallies = [due.count(), view.scale.count(), trained.where(status == Status.OK, 0).sum()]
    tallies += [(status == code.value).sum() for code in Status]
    if cluster["workers"]:
        compile_kernels(view.setting("method"))
    with running.connect(**cluster) as client:
        numbers = running.write(result, path, [*(x.data for x in tallies), *skill], client, quiet)
    (made, cases, training), outcomes = numbers[:3], np.array(numbers[3 : len(tallies)])
    failures = describe_failures(outcomes)
    if not made:
        reason = failures or (
            "the members are missing. Check the input."
            if outcomes[Status.OK]
            else "the times asked for come before the first full window. See `xemos inspect`."
        )
        which = " for the newest run" if latest else ""
        raise XemosError(f"no forecast could be made{which}, so nothing was written: {reason}")
    if failures:
        warn(f"{failures} The variable 'status' says which.")
    good, failed = outcomes[Status.OK], outcomes[FIRST_FAILURE:].sum()
    text = f"{cases:,} cases from {good + failed:,} fits, {failed:,} failed. "
    text += f"A fit trained on {training / good:,.0f} cases on average."
    if skill and numbers[-3]:
        scored, own, raw = numbers[-3:]
        name = "energy score" if view.joint else "CRPS"
        text += f"\nMean {name} {own / scored:.3f}, raw ensemble {raw / scored:.3f}, "
        text += f"over {scored:,} cases."
    return text


def compile_kernels(method: str) -> None:
    """Fill the cache ahead of time, so that neither each worker nor a timing pays for it."""
    tiny = example().isel(time=slice(0, 8))
    variable = {"variable": "wind_speed"} if method == "univariate" else {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", XemosWarning)
        getattr(tiny.emos, f"fit_{method}")(window=5, **variable)
