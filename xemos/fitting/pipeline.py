"""From a Dataset and options to a labelled result, for any model."""

from collections.abc import Hashable, Mapping
from typing import Any

import xarray as xr

from xemos.axes.layout import Layout
from xemos.conventions.clock import DAY
from xemos.core.models.base import Model
from xemos.core.rolling import Training
from xemos.core.scores import FIT_SCORES
from xemos.errors import XemosError, warn
from xemos.fitting import engine, labelling
from xemos.fitting.failures import warn_of_failures
from xemos.fitting.windows import plan_windows, read_window, require_a_full_window, select_rows
from xemos.inputs.groups import Groups, read_pools
from xemos.inputs.reading import Data

_SITE_BIAS_DATES = 5


def run(
    data: Data,
    groups: Groups,
    model: Model,
    options: Mapping[str, Any],
    settings: Mapping[str, Any],
) -> xr.Dataset:
    """`settings` are for the result's attributes."""
    timeline = data.layout.timeline
    window = read_window(options["window"], options["min_days"], options["by_hour"])
    pools = read_pools(data.layout, options["training"])
    if options["site_bias"] and (window.count or window.seconds / DAY) < _SITE_BIAS_DATES:
        raise XemosError(
            f"site_bias needs a window of {_SITE_BIAS_DATES} dates or more. Lengthen it."
        )
    plan = plan_windows(timeline, window)
    require_a_full_window(plan, timeline, window)
    targets = select_rows(timeline, options["times"])
    if not timeline.knows_lead:
        warn(
            "the data states no lead time, so each fit trains on all earlier dates, and the scores "
            "may flatter. Pass lead_time='48h' (--lead-time 48h), with your forecasts' lead."
        )
    work = engine.Work(
        model,
        plan,
        plan.rows_needed(targets),
        targets,
        data.layout.site_shape or (1,),
        pools,
        Training(*(options[name] for name in Training._fields)),
        FIT_SCORES[model.dimension] if options["scores"] else (),
    )
    coords = labelling.model_coords(data, groups, pools, model)
    labelling.refuse_clashes(data.layout, {*work.outputs, *coords})
    needed = data.take(work.rows)
    forecasts = needed.forecasts()
    arrays = engine.run(
        work,
        [_as_array(x, needed.layout, data.member) for x in forecasts],
        [_as_array(x, needed.layout) for x in needed.observations(forecasts)],
    )
    came_to = {"window": str(window), "min_days": window.min_days, "training": pools.kind}
    result = labelling.label(arrays, work, data, coords, {**settings, **came_to})
    warn_of_failures(result.variables["status"])
    return result


def _as_array(variable: xr.Variable, layout: Layout, *last: Hashable) -> Any:
    """As (lead, row, *sites, *last), with length one for the dimensions that it lacks."""
    timeline = layout.timeline
    dims = (timeline.lead_dim, timeline.row_dim, *(layout.site_dims or [None]), *last)
    array = variable.transpose(*(dim for dim in dims if dim in variable.dims)).data
    return array[tuple(slice(None) if dim in variable.dims else None for dim in dims)]
