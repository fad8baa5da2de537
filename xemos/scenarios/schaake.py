"""The Schaake shuffle's templates: the observations of past runs' valid times.

Each member follows one past run, whole days earlier, at every site, lead and variable.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xemos.axes.layout import Layout, read_layout
from xemos.axes.matching import match_sites, rename, require_same_calendar, site_sizes, take
from xemos.axes.timeline import Timeline
from xemos.conventions import clock, roles
from xemos.conventions.roles import Names
from xemos.core.arrays import Ints
from xemos.errors import XemosError, warn
from xemos.inputs.observations import find_observations, names_for_observations
from xemos.inputs.quantities import Quantity, new_quantity
from xemos.inputs.reading import Data
from xemos.results.result import Result

MEMBER, _STEP = "_member", "_step"


def past_observations(
    data: Data, result: Result, names: Names | None
) -> tuple[list[xr.Variable], xr.Variable]:
    """Each quantity's template over the cases and MEMBER, and the steps that have one."""
    timeline, templates = data.layout.timeline, []
    if not timeline.knows_lead:
        raise XemosError(
            "the Schaake shuffle needs the forecasts' lead time, to know which observations came "
            "before them. Give them the coordinate 'lead_time'."
        )
    present = roles.names_in(*data.sources)
    names = {**{k: v for k, v in result.names.items() if v in present}, **(names or {})}
    series = [
        _observed(data, quantity, names, bool(result.ds.attrs.get("emos_screen")))
        for quantity in data.quantities
    ]
    tolerance = clock.duration(
        result.ds.attrs.get("emos_time_tolerance", "0s"), "time_tolerance", ""
    )
    offered = [_Times(source.timeline, tolerance) for _, source in series]
    seats = np.argsort(np.argsort(data.member_labels))  # Files may order their members differently.
    days_back = _choose_days(timeline, offered, data.members)[..., seats]
    due = days_back.min(axis=-1) > 0
    _require_history(due, days_back, timeline)
    wanted = timeline.valid[..., None] - days_back * clock.DAY
    for (values, source), times in zip(series, offered, strict=True):
        require_same_calendar(timeline, source.timeline, "the observations")
        sites = match_sites(data.layout, site_sizes(source), source.coords, "the observations")
        if unknown := sites.wanted - sites.matched:
            warn(
                f"{unknown:,} of {sites.wanted:,} sites have no observations, "
                "so their members are in random order."
            )
        steps = xr.Variable(
            ("_lead", "_row", MEMBER), np.where(due[..., None], times.find(wanted), -1)
        )
        flat = sites.apply(values).stack({_STEP: source.timeline.dims})
        template = take(flat, _STEP, steps.values.ravel()).unstack({_STEP: steps.sizes})
        own: dict[Any, Any] = {"_lead": timeline.lead_dim, "_row": timeline.row_dim}
        templates.append(rename(template.isel({k: 0 for k, dim in own.items() if not dim}), own))
    return templates, timeline.label(due)


def _observed(
    data: Data, quantity: Quantity, names: Names, screen: bool
) -> tuple[xr.Variable, Layout]:
    """On their own times, which need not include the forecasts'."""
    ds, obs = data.sources
    home, found, kind = ds if obs is None else obs, quantity.forecast.screen.names, quantity.kind
    role = kind or roles.component_of(ds, quantity.name, names)
    parts = find_observations(
        home, obs is not None, found, role, names, data.single, data.layout, quantity.meaning
    )
    source = read_layout(
        home, next(iter(parts.values())), names_for_observations(names, ds, home), observed=True
    )
    field = new_quantity(
        quantity.name,
        kind,
        quantity.meaning,
        parts,
        {},
        None,
        quantity.units,
        quantity.input_units,
        False,
    ).forecast
    field = replace(field, screen=replace(field.screen, stand_in=np.nan if screen else None))
    return field.read(source), source


class _Times:
    """Looks up the observations' steps, numbered along their flattened (lead, row)."""

    def __init__(self, timeline: Timeline, tolerance: int) -> None:
        self.times, self.steps = np.unique(timeline.valid, return_index=True)
        self.tolerance = tolerance

    def find(self, wanted: Ints) -> Ints:
        at = np.searchsorted(self.times, wanted - self.tolerance).clip(max=len(self.times) - 1)
        return np.where(np.abs(self.times[at] - wanted) <= self.tolerance, self.steps[at], -1)


def _choose_days(timeline: Timeline, offered: list[_Times], count: int) -> Ints:
    """(lead, row, member): how many days back each member's run lies, or 0 if there are too few.

    They are the latest runs that were observed at all their leads by the issue time.
    """
    runs, run_of = np.unique(timeline.valid - timeline.lead, return_inverse=True)
    leads, chosen = np.unique(timeline.lead), np.zeros((len(runs), count), np.int64)
    least = max(-(-int(leads.max()) // clock.DAY), 1)
    for hour in np.unique(runs % clock.DAY):
        first = min(times.times[0] for times in offered) - leads.max()
        days = np.arange(first // clock.DAY, runs.max() // clock.DAY + 1)
        valid = (days * clock.DAY + hour)[:, None] + leads
        days = days[np.all([times.find(valid) >= 0 for times in offered], axis=(0, 2))]
        for run in np.flatnonzero(runs % clock.DAY == hour):
            today = runs[run] // clock.DAY
            known = days[: np.searchsorted(days, today - least, side="right")][-count:]
            chosen[run, : len(known)] = today - (_seated(known) if len(known) == count else known)
    return chosen[run_of.reshape(timeline.valid.shape)]


def _seated(days: Ints) -> Ints:
    """Give each day the member that its date says, so that other calls pair the same ones.

    Where gaps make two days claim one member, the older takes a free one.
    """
    seats, first = np.unique(days[::-1] % len(days), return_index=True)
    order = np.empty(len(days), np.int64)
    order[seats] = days[::-1][first]
    order[np.setdiff1d(np.arange(len(days)), seats)] = np.delete(days[::-1], first)
    return order


def _need(count: int, timeline: Timeline) -> str:
    return (
        f"the Schaake shuffle needs {count} past days, one for each member, whose observations up "
        f"to a lead of {timeline.lead.max() / clock.HOUR:g} h were known at issue time"
    )


def _require_history(due: Any, days_back: Ints, timeline: Timeline) -> None:
    if not due.any():
        raise XemosError(
            f"{_need(days_back.shape[-1], timeline)}, but no run has more than "
            f"{(days_back > 0).sum(axis=-1).max()}. Give a longer record as obs= (--obs)."
        )


def shortage(count: int, timeline: Timeline, lacking: Any) -> Iterator[str]:
    """From the steps that have a forecast but no template."""
    if lacking.any():
        yield f"{_need(count, timeline)}. {lacking.sum():,} steps have fewer, and get no members."


def unobserved(templates: list[xr.Variable], layout: Layout) -> xr.Variable:
    """The steps at which over a quarter of the members follow a day with no observation at all."""
    empty = [x.isnull().all([d for d in layout.site_dims if d in x.dims]) for x in templates]
    return (xr.Variable.concat(empty, "_quantity").mean(MEMBER) > 0.25).any("_quantity")


def silence(steps: Any) -> Iterator[str]:
    if steps.any():
        yield (
            f"for {steps.sum():,} steps, over a quarter of the Schaake shuffle's past days have no "
            "observation, so the order is partly random. Drop those times from the observations, "
            "with .dropna(dim, how='all'), and earlier ones serve."
        )
