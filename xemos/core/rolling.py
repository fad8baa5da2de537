"""The three steps that one block of days goes through: reduce, fit and forecast.

A block is a table of cases over (day, site).
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from xemos.core.arrays import Floats, Ints
from xemos.core.distributions.catalogue import DISTRIBUTIONS
from xemos.core.models.base import CASES, SCORE, SHRINKAGE, STATUS, Model
from xemos.core.regression.cases import TRAINING_ROWS, Cases, Windows, shifted
from xemos.core.regression.penalty import FEWEST_CASES
from xemos.core.scores import score

BOOKKEEPING: dict[str, tuple[int, type]] = {
    "n_train": (CASES, np.int32),
    "train_score": (SCORE, np.float64),
    "shrinkage": (SHRINKAGE, np.float64),
    "status": (STATUS, np.int8),
}

Fields = dict[str, NDArray[Any]]


class Days(NamedTuple):
    """Some days of blocks that are laid end to end: their positions, and their valid times."""

    positions: Ints
    valid: Ints


class Schedule(NamedTuple):
    """Training windows, as runs `start:stop` of some days."""

    days: Days
    start: Ints
    stop: Ints


class Training(NamedTuple):
    """What is done to every window's cases, whatever the model. The fields are keywords."""

    site_bias: bool = False
    half_life: int | None = None


def reduce_block(model: Model, members: Sequence[Floats], observed: Sequence[Floats]) -> Cases:
    """From each quantity's (day, site, member) forecasts and (day, site) observations."""
    days, sites, count = members[0].shape
    cases = model.summarise([x.reshape(-1, count) for x in members])
    shaped = {name: rows.reshape(-1, days, sites) for name, rows in cases.items()}
    return {**shaped, "observed": np.stack(observed, dtype=np.float64)}


def fit_block(
    model: Model,
    blocks: Sequence[Sequence[Cases]],
    schedule: Schedule,
    pools: Ints,
    training: Training,
) -> Fields:
    """Fit (window, pool) from blocks nested by days, then sites. `pools` numbers each site's pool.

    A site whose pool is -1 does not train.
    """
    start, stop = schedule.start, schedule.stop
    records = np.empty((len(start), pools.max() + 1, model.record_size))
    bias = np.empty((len(start), len(pools), model.dimension))
    if len(start):
        history = model.terms.added_to(_gather(blocks, schedule.days))
        if training.half_life:
            history["log_weight"] = history["valid"] * (np.log(2) / training.half_life)
        history = {name: history[name] for name in TRAINING_ROWS if name in history}
        if training.site_bias:
            for fit, (first, last) in enumerate(zip(start, stop, strict=True)):
                window = {name: rows[:, first:last] for name, rows in history.items()}
                bias[fit] = _site_errors(window, pools).T
                window = shifted(window, -bias[fit].T[:, None])
                records[fit] = _fit_runs(model, window, pools, np.array([0]), stop[[fit]] - first)
        else:
            records = _fit_runs(model, history, pools, start, stop)
    return {"records": records, **({"site_bias": bias} if training.site_bias else {})}


def by_day(model: Model, fitted: Fields, windows: Ints, status: Ints) -> Fields:
    """Give each day its window's fit, or where it has none (-1) its `status`."""
    fields = {}
    for name, values in fitted.items():
        fields[name] = np.full((len(windows), *values.shape[1:]), np.nan)
        fields[name][windows >= 0] = values[windows[windows >= 0]]
    records = fields.pop("records")
    records[windows < 0, :, STATUS], records[windows < 0, :, CASES] = status[windows < 0, None], 0
    return {
        **model.coefficients(records),
        **{name: records[..., at].astype(kind) for name, (at, kind) in BOOKKEEPING.items()},
        **fields,
    }


def _gather(blocks: Sequence[Sequence[Cases]], days: Days) -> Cases:
    shape = len(days.positions), sum(strip["mean"].shape[2] for strip in blocks[0])
    history = {name: np.empty((len(rows), *shape)) for name, rows in blocks[0][0].items()}
    first_day = 0
    for strips in blocks:
        own, first_site = days.positions - first_day, 0
        first_day += strips[0]["mean"].shape[1]
        to = np.flatnonzero((own >= 0) & (days.positions < first_day))
        for strip in strips:
            sites = slice(first_site, first_site := first_site + strip["mean"].shape[2])
            for name, rows in strip.items():
                history[name][:, to, sites] = rows[:, own[to]]
    return dated(history, days.valid)


def dated(block: Cases, valid: Ints) -> Cases:
    shape = (1, *block["mean"].shape[1:])
    return {**block, "valid": np.broadcast_to(valid[:, None].astype(np.float64), shape)}


def _fit_runs(model: Model, history: Cases, pools: Ints, start: Ints, stop: Ints) -> Floats:
    """Sort the complete cases by pool and day, so that every window is one run of them."""
    count, days = pools.max() + 1, history["mean"].shape[1]
    pairs = [*history["observed"], *history["mean"]]
    values = sum(np.sqrt(2 + i) * rows for i, rows in enumerate(pairs))
    complete = ~np.isnan(values) & (pools >= 0)
    cells = pools * days + np.arange(days)[:, None]
    cases = np.arange(complete.size).reshape(days, -1)
    if count < len(pools):
        # Sites go in the order of their values, so that their given order cannot steer a fit.
        order = np.argsort(np.where(complete, values, np.inf), axis=1)  # NaN would slow the sort.
        cases = np.take_along_axis(cases, order, axis=1)
    cases = cases[complete.ravel()[cases]]
    cells = cells.ravel()[cases]
    cases = cases[np.argsort(cells, kind="stable")]
    table = {k: rows.reshape(-1, complete.size).take(cases, axis=1) for k, rows in history.items()}
    filled = np.bincount(cells, minlength=count * days)
    offsets, dates = (np.concatenate([[0], np.cumsum(x)]) for x in (filled, filled > 0))
    start, stop = ((np.arange(count)[:, None] * days + end).ravel() for end in (start, stop))
    windows = Windows(table, offsets[start], offsets[stop], dates[stop] - dates[start])
    return model.fit(windows).reshape(count, -1, model.record_size).swapaxes(0, 1)


def _site_errors(window: Cases, pools: Ints) -> Floats:
    """(quantity, site): a site's mean error less its pool's, which the intercept takes."""
    errors = window["mean"] - window["observed"]
    complete = ~np.isnan(errors).any(axis=0)
    logs = window.get("log_weight", np.zeros((1, 1, 1)))[0]
    weights, bias = complete * np.exp(logs - logs.max()), []
    totals = weights.sum(axis=0)
    # The mean of a few errors is mostly noise, so the pooled fit alone serves such a site.
    trusted = complete.sum(axis=0) >= min(FEWEST_CASES, errors.shape[1] / 2)
    for sums in (weights * np.nan_to_num(errors)).sum(axis=1):
        pooled = np.bincount(pools + 1, sums) / np.maximum(np.bincount(pools + 1, totals), 1e-300)
        own = sums / np.maximum(totals, 1e-300) - pooled[pools + 1]
        bias.append(np.where(trusted, own, 0))
    return np.stack(bias)


def forecast(model: Model, cases: Cases, fitted: Fields) -> Fields:
    """The parameters, from fitted values that broadcast to the cases."""
    cases = model.terms.added_to(cases)
    if "site_bias" in fitted:
        cases = shifted(cases, -np.moveaxis(fitted["site_bias"], -1, 0))
    return model.parameters(cases, fitted)


def forecast_block(
    model: Model, block: Cases, fitted: Fields, pools: Ints | None, scores: Sequence[str]
) -> Fields:
    """Parameters and scores over (day, site). `pools=None` means one fit for each site."""
    fitted = fitted.copy()
    if pools is not None:
        pools = pools if pools.any() else pools[:1]  # One pool broadcasts over the sites.
        for name in model.coefficient_dims:
            fitted[name] = fitted[name][:, pools]
            fitted[name][:, pools < 0] = np.nan
    fields = forecast(model, block, fitted)
    if scores:
        kind = DISTRIBUTIONS[model.distribution]
        made = ~np.isnan(next(fields[name] for name in fields if name.endswith("scale")))
        distribution = kind(*(fields[name][made] for name in kind.parameter_names))
        observed = block["observed"][:, made].T
        for name in scores:
            fields[name] = np.full(made.shape, np.nan)
            fields[name][made] = score(name, distribution, observed)
    return fields
