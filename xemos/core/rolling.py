"""The three steps that one block of days goes through: reduce, fit and forecast.

A block is a (row, day, site) array whose rows are the observations, then the predictors.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from xemos.core.arrays import Floats, Ints
from xemos.core.distributions.catalogue import DISTRIBUTIONS
from xemos.core.models.base import CASES, SCORE, SHRINKAGE, STATUS, Model, Windows
from xemos.core.regression.penalty import FEWEST_CASES
from xemos.core.scores import score
from xemos.core.status import Status

BOOKKEEPING: dict[str, tuple[int, type]] = {
    "n_train": (CASES, np.int32),
    "train_score": (SCORE, np.float64),
    "shrinkage": (SHRINKAGE, np.float64),
    "status": (STATUS, np.int8),
}

Fields = dict[str, NDArray[Any]]


class Schedule(NamedTuple):
    """The training days of a block's forecasts.

    `days` picks them, in training order, from the given blocks laid end to end. Each forecast
    has a run `start:stop` of them, and a `status` that is OK if it is to be fitted.
    """

    days: Ints
    start: Ints
    stop: Ints
    status: Ints


def reduce_block(model: Model, members: Sequence[Floats], observed: Sequence[Floats]) -> Floats:
    """From each quantity's (day, site, member) forecasts and (day, site) observations."""
    days, sites, count = members[0].shape
    predictors = model.predictors([x.reshape(-1, count) for x in members])
    return np.concatenate([np.stack(observed), predictors.reshape(-1, days, sites)])


def fit_block(
    model: Model,
    blocks: Sequence[Sequence[Floats]],
    schedule: Schedule,
    pools: Ints,
    site_bias: bool,
) -> Fields:
    """Fit (day, pool) from blocks nested by days, then sites. `pools` numbers each site's pool.

    A site whose pool is -1 does not train.
    """
    count, wanted = pools.max() + 1, np.flatnonzero(schedule.status == Status.OK)
    records = np.full((len(schedule.start), count, model.record_size), np.nan)
    records[..., STATUS], records[..., CASES] = schedule.status[:, None], 0
    bias = np.full((len(records), len(pools), model.dimension), np.nan)
    if len(wanted):
        history = _gather(blocks, schedule.days, len(pools))
        start, stop = schedule.start[wanted], schedule.stop[wanted]
        if site_bias:
            for day, first, last in zip(wanted, start, stop, strict=True):
                window = history[:, first:last].copy()
                bias[day] = _site_errors(window, pools, model.dimension)
                _remove_bias(model, window[model.dimension :], bias[day])
                records[day] = _fit_runs(
                    model, window, pools, np.array([0]), np.array([last - first])
                )[0]
        else:
            records[wanted] = _fit_runs(model, history, pools, start, stop)
    return {
        **model.coefficients(records),
        **{name: records[..., at].astype(kind) for name, (at, kind) in BOOKKEEPING.items()},
        **({"site_bias": bias} if site_bias else {}),
    }


def _gather(blocks: Sequence[Sequence[Floats]], days: Ints, sites: int) -> Floats:
    history, first_day = np.empty((len(blocks[0][0]), len(days), sites)), 0
    for strips in blocks:
        length, first_site = strips[0].shape[1], 0
        to = np.flatnonzero((days >= first_day) & (days < first_day + length))
        for strip in strips:
            history[:, to, first_site : first_site + strip.shape[2]] = strip[
                :, days[to] - first_day
            ]
            first_site += strip.shape[2]
        first_day += length
    return history


def _fit_runs(model: Model, history: Floats, pools: Ints, start: Ints, stop: Ints) -> Floats:
    """Sort the complete cases by pool and day, so that every window is one run of them."""
    rows, days, _ = history.shape
    count, table = pools.max() + 1, history.reshape(rows, -1)
    complete = ~np.isnan(history[: 2 * model.dimension]).any(axis=0) & (pools >= 0)
    cells = pools * days + np.arange(days)[:, None]
    cases = np.arange(complete.size).reshape(days, -1)
    if count < len(pools):
        # Sites go in the order of their values, so that their given order cannot steer a fit.
        values = sum(np.sqrt(2 + i) * history[i] for i in range(2 * model.dimension))
        cases = np.take_along_axis(cases, np.argsort(values, axis=1), axis=1)
    cases = cases[complete.ravel()[cases]]
    cells = cells.ravel()[cases]
    table = table.take(cases[np.argsort(cells, kind="stable")], axis=1)
    offsets = np.concatenate([[0], np.cumsum(np.bincount(cells, minlength=count * days))])
    first = np.arange(count)[:, None] * days
    windows = Windows(table, offsets[first + start].ravel(), offsets[first + stop].ravel())
    return model.fit(windows).reshape(count, len(start), -1).swapaxes(0, 1)


def _site_errors(window: Floats, pools: Ints, dimension: int) -> Floats:
    """(site, quantity): a site's mean error less its pool's, which the intercept takes."""
    errors = window[dimension : 2 * dimension] - window[:dimension]
    complete = ~np.isnan(errors).any(axis=0)
    counts, bias = complete.sum(axis=0), []
    # The mean of a few errors is mostly noise, so the pooled fit alone serves such a site.
    trusted = counts >= min(FEWEST_CASES, window.shape[1] / 2)
    for sums in np.where(complete, errors, 0).sum(axis=1):
        pooled = np.bincount(pools + 1, sums) / np.maximum(np.bincount(pools + 1, counts), 1)
        own = sums / np.maximum(counts, 1) - pooled[pools + 1]
        bias.append(np.where(trusted, own, 0))
    return np.stack(bias, axis=-1)


def _remove_bias(model: Model, predictors: Floats, bias: Floats) -> None:
    for quantity in range(model.dimension):
        for row in model.shifted_rows(quantity):
            predictors[row] -= bias[..., quantity]


def forecast(model: Model, predictors: Floats, fitted: Fields) -> Fields:
    """The parameters for (row, *cases) predictors, from fitted values that broadcast."""
    if "site_bias" in fitted:
        predictors = predictors.copy()
        _remove_bias(model, predictors, fitted["site_bias"])
    return model.parameters(predictors, fitted)


def forecast_block(
    model: Model, block: Floats, fitted: Fields, pools: Ints | None, scores: Sequence[str]
) -> Fields:
    """Parameters and scores over (day, site). `pools=None` means one fit for each site."""
    fitted = fitted.copy()
    if pools is not None:
        pools = pools if pools.any() else pools[:1]  # One pool broadcasts over the sites.
        for name in model.coefficient_dims:
            fitted[name] = fitted[name][:, pools]
            fitted[name][:, pools < 0] = np.nan
    fields = forecast(model, block[model.dimension :], fitted)
    if scores:
        kind = DISTRIBUTIONS[model.distribution]
        made = ~np.isnan(next(fields[name] for name in fields if name.endswith("scale")))
        distribution = kind(*(fields[name][made] for name in kind.parameter_names))
        observed = block[: model.dimension, made].T
        for name in scores:
            fields[name] = np.full(made.shape, np.nan)
            fields[name][made] = score(name, distribution, observed)
    return fields
