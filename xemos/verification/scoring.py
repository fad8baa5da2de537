"""Scores and ranks case by case, for fits and for the raw ensemble."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from math import prod
from operator import and_
from typing import Any

import numpy as np
import xarray as xr

from xemos.conventions.attributes import describe, for_rows
from xemos.conventions.roles import Names
from xemos.core import scores
from xemos.core.arrays import Floats
from xemos.core.distributions.base import Distribution, Forecast
from xemos.core.distributions.ensemble import Ensemble
from xemos.core.draws import mix
from xemos.core.ranks import SAMPLED_ENSEMBLES, rank_frequencies
from xemos.errors import XemosError
from xemos.inputs.reading import Observations, Sought
from xemos.results.casewise import Input, case_keys, map_cases, per_member
from xemos.results.events import raw_kind
from xemos.results.products import place_on
from xemos.results.result import Result
from xemos.verification.entries import entry, read_for

RAW = "raw"
_CASES_IN_A_BLOCK = 2**17
_NOMINAL_MEMBERS = 19  # For the ranks and intervals of a mean and spread: their range holds 90 %.


@dataclass(frozen=True)
class Request:
    """What to work out for each case. By default that is the energy score or CRPS alone.

    With `follow_members`, a fit's interval narrows to the raw range in cases that lack members.
    """

    members: int
    dimension: int
    coverage: float
    follow_members: bool = False
    details: bool = False
    ranks: bool = False
    monte_carlo: int | None = None

    @property
    def headline(self) -> str:
        return scores.FIT_SCORES[self.dimension][0]

    @property
    def outputs(self) -> dict[str, dict[str, int]]:
        outputs: dict[str, dict[str, int]] = {}
        if self.details or not self.ranks:
            outputs[self.headline] = {}
        if self.details:
            margins = (
                p + n
                for n in ("crps", "pit", "coverage", "fair_crps")
                for p in scores.MARGIN_PREFIXES[self.dimension]
            )
            outputs |= {name: {} for name in (*scores.FIT_SCORES[2][1:], "median_error", *margins)}
            outputs[f"fair_{self.headline}"] = {}
            outputs["points"] = {"point": 2, "quantity": self.dimension}
        if self.ranks:
            outputs["ranks"] = {"histogram": 2 * self.dimension - 1, "rank": self.members + 1}
        return outputs


def _evaluate(request: Request, kind: Any, *arrays: Any) -> dict[str, Floats]:
    """The arrays are the forecast's, the observations, two keys, and maybe the members' count."""
    coverage: Any = request.coverage
    if request.follow_members and kind is not Ensemble:
        arrays, count = arrays[:-1], arrays[-1]
        lacking = (count > 1) & (count < request.members)
        coverage = np.where(lacking, np.minimum((count - 1) / (count + 1), coverage), coverage)
    split = -2 - request.dimension
    forecast: Forecast = kind(*arrays[:split])
    observed, keys, values = np.stack(arrays[split:-2], axis=1), mix(*arrays[-2:]), {}
    if request.details:
        values = scores.margin_scores(forecast, observed, keys, coverage)
        values |= {
            name: scores.score(name, forecast, observed) for name in scores.FIT_SCORES[2][1:]
        }
        values["points"] = np.stack([forecast.median(), forecast.mean()], axis=1)
        values["median_error"] = np.linalg.norm(values["points"][:, 0] - observed, axis=1)
    if request.monte_carlo and isinstance(forecast, Distribution):
        values[request.headline] = scores.sampled_energy_score(
            forecast, observed, keys, request.monte_carlo
        )
    elif request.headline in request.outputs:
        values[request.headline] = forecast.energy_score(observed)
    if request.details:
        values |= _fair_scores(forecast, observed, values)
    if request.ranks:
        values["ranks"] = rank_frequencies(forecast, observed, keys, request.members)
    return values


def _fair_scores(
    forecast: Forecast, observed: Floats, values: Mapping[str, Floats]
) -> dict[str, Floats]:
    """A distribution has no finite size to pay for, so its own are fair already."""
    wanted = {"": ("crps", [0])}
    if observed.shape[1] == 2:
        wanted = {prefix: ("crps", [i]) for i, prefix in enumerate(scores.MARGIN_PREFIXES[2])}
        wanted[""] = "energy_score", [0, 1]
    fair = {}
    for prefix, (name, axes) in wanted.items():
        own = values[prefix + name]
        fair[f"{prefix}fair_{name}"] = (
            forecast.fair(own, observed, axes) if isinstance(forecast, Ensemble) else own
        )
    return fair


class Contest:
    """The data and some results, matched case by case."""

    def __init__(
        self,
        ds: xr.Dataset,
        fits: Mapping[str, xr.Dataset],
        obs: Observations,
        names: Names | None,
        variable: Sought,
        seed: int | None,
        time_tolerance: Any = None,
    ) -> None:
        results = {name: Result(fit) for name, fit in fits.items()}
        data, margins = read_for(ds, list(results.values()), obs, names, variable, time_tolerance)
        labels = {f"the result '{name}'": result for name, result in results.items()}
        self.data, matches = place_on(data, labels)
        forecasts = self.data.forecasts()
        self.observed = self.data.observations(forecasts)
        self.keys = case_keys(self.data.layout, seed)
        self.entries: dict[str, tuple[Any, list[Input]]] = {}
        for (name, result), margin, placed in zip(results.items(), margins, matches, strict=True):
            kind, parameters = entry(result, margin, self.data)
            self.entries[name] = kind, per_member([placed.apply(x) for x in parameters])
        self.entries[RAW] = raw_kind(data), per_member(forecasts, data.member)

    def split_blocks(self) -> None:
        """A case's scores outweigh its data, so blocks of many days are scored piece by piece."""
        row, sizes = self.data.layout.timeline.row_dim, self.data.layout.sizes
        chunks = self.entries[RAW][1][0].variable.chunksizes
        per_row = prod(max(chunks.get(dim, [size])) for dim, size in sizes.items() if dim != row)
        cuts = np.arange(0, sizes.get(row, 0), max(_CASES_IN_A_BLOCK // per_row, 1))

        def split(x: xr.Variable) -> xr.Variable:
            if row not in x.chunksizes:
                return x
            edges = np.union1d(cuts, np.cumsum(x.chunksizes[row]))
            return x.chunk({row: tuple(np.diff(edges).tolist())})

        self.observed = [split(x) for x in self.observed]
        for name, (kind, inputs) in self.entries.items():
            self.entries[name] = kind, [Input(split(x), core) for x, core in inputs]

    @cached_property
    def members_present(self) -> xr.Variable:
        present = reduce(and_, (item.variable.notnull() for item in self.entries[RAW][1]))
        return present.sum(self.data.member)

    def request(
        self, coverage: float | None = None, *, comparing: bool = False, **wishes: Any
    ) -> Request:
        """A level that the user chose gives way to missing members only when `comparing`."""
        members = _NOMINAL_MEMBERS if self.data.moments else self.data.members
        follow_members = wishes.get("details", False) and (comparing or coverage is None)
        follow_members &= not self.data.moments
        if coverage is None:
            coverage = (members - 1) / (members + 1)
        elif not 0 < coverage < 1:
            raise XemosError(f"coverage={coverage!r} must lie between 0 and 1, like 0.9.")
        count = wishes.get("monte_carlo")
        if count is not None and (not isinstance(count, int | np.integer) or count < 2):
            raise XemosError(f"monte_carlo={count!r} must be a number of draws, like 10000.")
        return Request(members, len(self.observed), coverage, follow_members, **wishes)

    def describe(self, score: str, request: Request) -> dict[str, Any]:
        attrs = describe(
            score, [quantity.units for quantity in self.data.quantities], self.data.rows
        )
        return {**attrs, "nominal": request.coverage} if score.endswith("coverage") else attrs

    def evaluate(self, name: str, request: Request) -> dict[str, xr.Variable]:
        kind, inputs = self.entries[name]
        draws = (
            SAMPLED_ENSEMBLES * request.members
            if request.ranks and kind is not Ensemble
            else request.members
        )
        counts = [Input(self.members_present)] if request.follow_members and name != RAW else []
        return map_cases(
            partial(_evaluate, request, kind),
            [*inputs, *map(Input, self.observed), *self.keys, *counts],
            request.outputs,
            max(draws, request.monte_carlo or 1),
        )


def score(contest: Contest, request: Request) -> xr.Dataset:
    """Of the first entry: the fit if there is one, or else the raw ensemble."""
    variables = contest.evaluate(name := next(iter(contest.entries)), request)
    unwanted = ("points",) if name == RAW else ("points", "fair_")
    variables = {k: v for k, v in variables.items() if not any(word in k for word in unwanted)}
    for label, variable in variables.items():
        variable.attrs = contest.describe(label, request)
    named = {for_rows(label, contest.data.rows): x for label, x in variables.items()}
    return contest.data.layout.dataset(named)
