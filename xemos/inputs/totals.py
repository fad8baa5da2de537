"""Turn precipitation that accumulates over a run into the amounts of the observations' period.

Labels cannot tell: ECMWF's `tp` accumulates, and the `tp` of GEFS, ERA5 and AIFS does not. So a
sample of values decides, and labels only where that is dry.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xemos.axes.matching import pick_steps
from xemos.axes.timeline import Timeline
from xemos.conventions.vocabulary import RUNNING_TOTALS
from xemos.core.arrays import Ints
from xemos.inputs.deferring import checked, judged
from xemos.inputs.values import Field

HOW_TO_DIFFERENCE = (
    "Give the run's earlier lead times too, and the observations their period, as time bounds or "
    "in a name like 'precipitation_24h'. Or take the differences first, with .diff()."
)
_RUNS, _ALONG_OTHERS, _FEWEST_WET = 30, 12, 20


class Totals(NamedTuple):
    """`period` is the observations', in seconds, if it is known.

    Where labels suggest totals but a single lead cannot show it, `periods_in_lead` is their size.
    """

    period: int | None
    periods_in_lead: float = 0


def as_amounts(
    field: Field, timeline: Timeline, period: int | None, spacing: float, noise: float
) -> tuple[Field, Totals]:
    """`spacing` is that of the observations, which stands in for a period that is not known."""
    (name,), (values,) = field.screen.names, field.parts
    likely = (
        bool(RUNNING_TOTALS.fullmatch(name.lower())) or values.attrs.get("GRIB_stepType") == "accum"
    )
    evidence = _successive(values, timeline)
    if evidence is None:
        return field, Totals(period, likely * timeline.lead.max() / (period or spacing))
    noise /= field.screen.conversions[0].factor
    if not period:
        values = checked(values, partial(_object, name, noise, likely), evidence)
        return replace(field, parts=(values,)), Totals(None)
    before = pick_steps(values, timeline, timeline, _steps_at(timeline, timeline.lead - period))
    before = xr.where(timeline.label(timeline.lead == period), 0, before)
    running = judged(partial(_accumulates, noise, likely), evidence)
    amounts = xr.where(running, values - before, values).transpose(*values.dims)
    amounts.attrs = values.attrs
    return replace(field, parts=(amounts,)), Totals(period)


def _steps_at(timeline: Timeline, leads: Ints) -> Ints:
    """For each step, that of its own run at another lead time, or -1."""
    issue = (timeline.valid - timeline.lead).ravel()
    own = pd.MultiIndex.from_arrays([issue, timeline.lead.ravel()])
    return own.get_indexer(pd.MultiIndex.from_arrays([issue, leads.ravel()])).reshape(leads.shape)


def _successive(values: xr.Variable, timeline: Timeline) -> list[Any] | None:
    """A sample of the newest runs, at each lead and at the one before. None if there is none."""
    leads = np.unique(timeline.lead[timeline.lead > 0])
    earlier = np.append(-1, leads)[np.searchsorted(leads, timeline.lead)]
    steps = _steps_at(timeline, earlier)
    rows = np.flatnonzero((steps >= 0).any(axis=0))
    if not len(rows):
        return None
    rows = np.sort(rows[np.argsort(timeline.valid[0, rows])[-_RUNS:]])
    thinned = values.isel(
        {
            d: slice(None, None, -(-n // _ALONG_OTHERS))
            for d, n in values.sizes.items()
            if d not in timeline.dims
        }
    )
    later = thinned.isel({timeline.row_dim: rows}, missing_dims="ignore")
    before = pick_steps(thinned, timeline, timeline.take(rows), steps[:, rows]).set_dims(
        later.sizes
    )
    return [x.values if x.chunks is None else x.data for x in (before, later)]


def _accumulates(noise: float, likely: bool, before: Any, later: Any) -> bool:
    with np.errstate(invalid="ignore"):
        change = (later - before)[before > 2 * noise]
    change = change[~np.isnan(change)]
    falls, rises = (change < -noise).mean() if change.size else 0, (change > noise).sum()
    return bool(falls < 0.01 and (rises >= _FEWEST_WET or likely))


def _object(name: str, noise: float, likely: bool, before: Any, later: Any) -> Iterator[str]:
    if _accumulates(noise, likely and bool(np.any(later > 2 * noise)), before, later):
        yield (
            f"'{name}' grows with the lead time, so it is a total since the start of its run, "
            f"which is not the rain of a period. {HOW_TO_DIFFERENCE}"
        )
