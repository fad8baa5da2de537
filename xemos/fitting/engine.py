"""The rolling engine: cut the data into blocks, and build one dask graph for any model.

Arrays here are (lead, row, *sites, ...). A block is one lead, some rows, and a strip along the
first site dimension. Each is reduced once, and every fit task reads the blocks that it needs.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise, product
from math import prod
from operator import getitem
from typing import Any, NamedTuple
from uuid import uuid4

import numpy as np

from xemos.axes.layout import as_slice
from xemos.core import rolling
from xemos.core.arrays import Ints
from xemos.core.distributions.catalogue import DISTRIBUTIONS
from xemos.core.models.base import Model
from xemos.core.regression.cases import Cases
from xemos.core.rolling import Days, Fields, Schedule, Training
from xemos.fitting.windows import Plan
from xemos.inputs.groups import Pools
from xemos.results.scheduling import run_graph

_CASES_PER_BLOCK = 8192  # Enough that a task's overhead is lost in its work.
_DAYS_PER_BLOCK = (8, 366)
_VALUES_PER_BLOCK = 2**22  # Of one quantity's members: this bounds a task's memory.
_LOCAL_FITS_PER_BLOCK = 2**16


class Output(NamedTuple):
    """A result variable: over sites or else over pools, then over `dims`."""

    over_sites: bool
    dims: dict[str, int]
    dtype: type = np.float64


@dataclass(frozen=True)
class Work:
    """`rows` are the timeline's rows that the arrays hold, and `targets` those to forecast."""

    model: Model
    plan: Plan
    rows: Ints
    targets: Ints
    site_shape: tuple[int, ...]
    pools: Pools
    training: Training
    scores: tuple[str, ...]

    @property
    def local(self) -> bool:
        return self.pools.kind == "local"

    @cached_property
    def outputs(self) -> dict[str, Output]:
        model, outputs = self.model, {}
        for name in (*DISTRIBUTIONS[model.distribution].parameter_names, *self.scores):
            outputs[name] = Output(
                True, {"member": len(model.groups)} if name in model.member_parameters else {}
            )
        for name, shape in model.coefficient_shapes.items():
            outputs[name] = Output(
                self.local, dict(zip(model.coefficient_dims[name], shape, strict=True))
            )
        if self.training.site_bias:
            outputs["site_bias"] = Output(True, {"row": 2} if model.dimension == 2 else {})
        for name, (_, dtype) in rolling.BOOKKEEPING.items():
            outputs[name] = Output(self.local, {}, dtype)
        return outputs

    @cached_property
    def blocks(self) -> tuple[list[slice], list[slice]]:
        """The runs of rows, and the strips of sites."""
        least, most = _DAYS_PER_BLOCK
        days = min(max(_CASES_PER_BLOCK // prod(self.site_shape), least), most)
        cases = _VALUES_PER_BLOCK // len(self.model.groups)
        cases = min(cases, _LOCAL_FITS_PER_BLOCK) if self.local else cases
        width = max(cases // (days * prod(self.site_shape[1:])), 1)
        return _split(len(self.rows), days), _split(self.site_shape[0], width)

    @cached_property
    def targets_by_run(self) -> dict[int, Ints]:
        """The positions to forecast within each run of rows that has any."""
        wanted, runs = np.isin(self.rows, self.targets), self.blocks[0]
        return {i: np.flatnonzero(wanted[run]) for i, run in enumerate(runs) if wanted[run].any()}


def _split(length: int, most: int) -> list[slice]:
    edges = np.linspace(0, length, -(-length // most) + 1).round().astype(int).tolist()
    return [slice(*ends) for ends in pairwise(edges)]


def run(work: Work, forecasts: Sequence[Any], observed: Sequence[Any]) -> dict[str, Any]:
    """Return each output as (lead, target, *sites or pool, ...): lazy if any input is."""
    arrays = [*forecasts, *observed]
    if all(isinstance(array, np.ndarray) for array in arrays):
        return _run_now(work, arrays)
    return _run_lazily(work, arrays)


def _run_now(work: Work, arrays: Sequence[Any]) -> dict[str, Any]:
    token, (runs, strips) = uuid4().hex, work.blocks
    graph, stages = _build_graph(work, token)
    for key in _reduced_keys(work, token):
        _, lead, i, j = key
        pieces = (array[min(lead, len(array) - 1), None][:, runs[i], strips[j]] for array in arrays)
        graph[key] = (partial(_reduce, work.model, *pieces),)
    keys = list(dict.fromkeys(key for name in stages for key in stages[name].flat))
    done = dict(zip(keys, run_graph(graph, keys), strict=True))
    results: dict[str, Any] = {}
    for name, grid in stages.items():
        shapes = _chunks(work, name, grid)
        results[name] = np.empty([sum(sizes) for sizes in shapes], work.outputs[name].dtype)
        edges = [np.cumsum([0, *sizes]) for sizes in shapes[:3]]
        for index, key in np.ndenumerate(grid):
            place = tuple(slice(ends[i], ends[i + 1]) for ends, i in zip(edges, index, strict=True))
            results[name][place] = done[key][name]
    return results


def _run_lazily(work: Work, arrays: Sequence[Any]) -> dict[str, Any]:
    import dask.array as da
    from dask.base import tokenize
    from dask.highlevelgraph import HighLevelGraph, MaterializedLayer

    runs, strips = work.blocks
    chunks = (1, _lengths(runs), _lengths(strips))
    inputs = [da.asarray(array).rechunk(chunks + (-1,) * (array.ndim - 3)) for array in arrays]
    token = tokenize(
        [x.name for x in inputs],
        work.model,
        work.plan,
        work.targets,
        work.pools,
        work.training,
        work.scores,
    )
    graph, stages = _build_graph(work, token)
    for key in _reduced_keys(work, token):
        _, lead, i, j = key
        pieces = ((x.name, min(lead, len(x) - 1), i, j) + (0,) * (x.ndim - 3) for x in inputs)
        graph[key] = (partial(_reduce, work.model), *pieces)
    shared = HighLevelGraph.from_collections(f"emos-{token}", graph, inputs)
    results = {}
    for name, grid in stages.items():
        label, shapes = f"{name}-{token}", _chunks(work, name, grid)
        rest = (0,) * (len(shapes) - 3)
        layer = {
            (label, *index, *rest): (getitem, key, name) for index, key in np.ndenumerate(grid)
        }
        whole = HighLevelGraph(
            {**shared.layers, label: MaterializedLayer(layer)},
            {**shared.dependencies, label: {f"emos-{token}"}},
        )
        meta: Any = np.empty((0,) * len(shapes), work.outputs[name].dtype)
        results[name] = da.Array(whole, label, shapes, meta=meta)
    return results


def _lengths(slices: Sequence[slice]) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in slices)


def _reduced_keys(work: Work, token: str) -> list[tuple[str, int, int, int]]:
    counts = (len(work.plan.order), *map(len, work.blocks))
    return [(f"reduce-{token}", lead, i, j) for lead, i, j in product(*map(range, counts))]


def _chunks(work: Work, name: str, grid: Any) -> tuple[tuple[int, ...], ...]:
    output = work.outputs[name]
    if output.over_sites:
        places = (_lengths(work.blocks[1]), *((size,) for size in work.site_shape[1:]))
    else:
        places = ((1 if work.pools.labels is None else len(work.pools.labels),),)
    days = tuple(map(len, work.targets_by_run.values()))
    return ((1,) * len(grid), days, *places, *((size,) for size in output.dims.values()))


def _build_graph(work: Work, token: str) -> tuple[dict[Any, Any], dict[str, Any]]:
    """The fit and forecast tasks, and for each output the (lead, run, strip) grid of its keys."""
    (runs, strips), targets, leads = work.blocks, work.targets_by_run, len(work.plan.order)
    fits = np.empty((leads, len(targets), len(strips) if work.local else 1), object)
    forecasts = np.empty((leads, len(targets), len(strips)), object)
    graph: dict[Any, Any] = {}
    solved: dict[bytes, Any] = {}
    for lead, (place, (i, days)) in product(range(leads), enumerate(targets.items())):
        rows = work.rows[runs[i]][days]
        schedule, windows = work.plan.schedule(lead, rows)
        # Runs that have the same windows, as under one training period, share their fits.
        content = np.concatenate(
            [[lead], schedule.start, schedule.stop, [-1], schedule.days.positions]
        )
        first = solved.setdefault(content.tobytes(), i)
        located, sources = _locate(work, schedule.days)
        for j, strip in enumerate(strips):
            if work.local or j == 0:
                shape = (strip.stop - strip.start, *work.site_shape[1:])
                sites, solve = (
                    shape if work.local else work.site_shape,
                    (f"fit-{token}", lead, first, j),
                )
                pooled = [j] if work.local else range(len(strips))
                blocks = [[(f"reduce-{token}", lead, run, k) for k in pooled] for run in sources]
                training = schedule._replace(days=located), work.pools, sites, work.training
                graph.setdefault(solve, (partial(_fit, work.model, *training), blocks))
                fit = fits[lead, place, j] = (f"daily-{token}", lead, i, j)
                status = work.plan.status[lead, rows]
                graph[fit] = (
                    partial(_by_day, work.model, windows, status, work.pools, sites),
                    solve,
                )
            key = forecasts[lead, place, j] = (f"forecast-{token}", lead, i, j)
            own, own_days = (
                slice(None) if work.local else strip,
                Days(days, work.plan.valid[lead, rows]),
            )
            step = partial(_forecast, work.model, own_days, work.local, own, work.scores)
            graph[key] = (step, (f"reduce-{token}", lead, i, j), fit)
    by_fit = {*work.model.coefficient_dims, *rolling.BOOKKEEPING}
    return graph, {name: fits if name in by_fit else forecasts for name in work.outputs}


def _locate(work: Work, days: Days) -> tuple[Days, list[int]]:
    """Find the runs that hold some days, and renumber the days within those runs."""
    lengths = np.array(_lengths(work.blocks[0]))
    positions = np.searchsorted(work.rows, days.positions)
    run = np.searchsorted(np.cumsum(lengths), positions, side="right")
    unused = np.bincount(run, minlength=len(lengths)) == 0
    positions -= np.cumsum(lengths * unused)[run]
    return days._replace(positions=positions), np.flatnonzero(~unused).tolist()


def _reduce(model: Model, *pieces: Any) -> Cases:
    days, count = pieces[0].shape[1], model.dimension
    members = [piece.reshape(days, -1, len(model.groups)) for piece in pieces[:count]]
    return rolling.reduce_block(model, members, [x.reshape(days, -1) for x in pieces[count:]])


def _pool_numbers(pools: Pools, sites: tuple[int, ...]) -> Ints:
    if pools.numbers is None:
        return np.arange(prod(sites)) * (pools.kind == "local")
    return pools.numbers.ravel()


def _fit(
    model: Model,
    schedule: Schedule,
    pools: Pools,
    sites: tuple[int, ...],
    training: Training,
    blocks: Sequence[Sequence[Cases]],
) -> Fields:
    return rolling.fit_block(model, blocks, schedule, _pool_numbers(pools, sites), training)


def _by_day(
    model: Model, windows: Ints, status: Ints, pools: Pools, sites: tuple[int, ...], fitted: Fields
) -> Fields:
    shaped = {
        name: _unflatten(v, sites) if pools.kind == "local" or name == "site_bias" else v[None]
        for name, v in rolling.by_day(model, fitted, windows, status).items()
    }
    return {**shaped, "pools": _pool_numbers(pools, sites).reshape(sites)}


def _forecast(
    model: Model,
    days: Days,
    local: bool,
    strip: slice,
    scores: tuple[str, ...],
    block: Cases,
    fitted: Fields,
) -> Fields:
    pools, count = fitted["pools"][strip], len(days.valid)
    flat = {
        name: fitted[name].reshape(count, -1, *shape)
        for name, shape in model.coefficient_shapes.items()
    }
    if "site_bias" in fitted:
        flat["site_bias"] = fitted["site_bias"][0, :, strip].reshape(count, pools.size, -1)
    block = rolling.dated({k: v[:, as_slice(days.positions)] for k, v in block.items()}, days.valid)
    fields = rolling.forecast_block(model, block, flat, None if local else pools.ravel(), scores)
    if "site_bias" in flat:
        fields["site_bias"] = (
            flat["site_bias"] if model.dimension == 2 else flat["site_bias"][..., 0]
        )
    return {name: _unflatten(values, pools.shape) for name, values in fields.items()}


def _unflatten(values: Any, sites: tuple[int, ...]) -> Any:
    return values.reshape(1, len(values), *sites, *values.shape[2:])
