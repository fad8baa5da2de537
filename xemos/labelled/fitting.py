"""From a Dataset and options to a labelled result, for any model."""

import json
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from xemos.core.arrays import Ints
from xemos.core.models.base import Model
from xemos.core.penalty import FEWEST_CASES
from xemos.core.scores import FIT_SCORES
from xemos.core.status import FIRST_FAILURE, Status, count_each
from xemos.errors import XemosError, listing, warn
from xemos.labelled import engine
from xemos.labelled.attributes import ROWS, describe
from xemos.labelled.clock import DAY
from xemos.labelled.groups import Groups, Pools, read_groups, read_pools
from xemos.labelled.layout import Layout
from xemos.labelled.observations import describe_match
from xemos.labelled.reading import Data
from xemos.labelled.result import FORMAT_VERSION
from xemos.labelled.roles import Names
from xemos.labelled.vocabulary import BY_POSITION
from xemos.labelled.windows import plan_windows, read_window, require_a_full_window, select_rows
from xemos.version import __version__

_SITE_BIAS_DATES = 5
_REASONS = {
    Status.TOO_FEW_CASES: (
        "too few dates or complete cases, as at a gap or an empty site (a fit needs "
        f"{FEWEST_CASES} cases or more: lengthen the window, or pool sites)"
    ),
    Status.NO_CONVERGENCE: "no convergence (more shrinkage may help)",
    Status.DEGENERATE: "degenerate data, such as constant or calm observations (pooling may help)",
}


@dataclass(frozen=True)
class Options:
    """The keywords that every method takes. `fit_bivariate` documents them."""

    window: Any = 40
    min_days: int | None = None
    lead_time: Any = None
    by_hour: bool = True
    groups: Any = None
    training: Any = "regional"
    shrinkage: Any = "auto"
    site_bias: bool = False
    times: Any = None
    scores: bool = True
    names: Names | None = None

    def __post_init__(self) -> None:
        for name in "by_hour", "site_bias", "scores":
            require_flag(name, getattr(self, name))

    @property
    def strength(self) -> float | None:
        value = self.shrinkage
        if isinstance(value, str) and value == "auto":
            return None
        if isinstance(value, Real) and not isinstance(value, bool) and 0 <= float(value) < np.inf:
            return float(value)
        raise XemosError(f"shrinkage={value!r} is not known. Give 'auto', or a number from 0 up.")


def require_flag(name: str, value: object) -> None:
    if not isinstance(value, bool | np.bool_):
        raise XemosError(f"{name}={value!r} must be True or False.")


def fit(
    data: Data,
    new_model: Callable[[Ints, float | None], Model],
    options: Options,
    settings: Mapping[str, Any],
) -> xr.Dataset:
    """`settings` are the model's own, for the result's attributes."""
    timeline = data.layout.timeline
    window = read_window(options.window, options.min_days, options.by_hour)
    groups, pools = read_groups(data, options.groups), read_pools(data.layout, options.training)
    model = new_model(groups.numbers, options.strength)
    if options.site_bias and (window.count or window.seconds / DAY) < _SITE_BIAS_DATES:
        raise XemosError(
            f"site_bias needs a window of {_SITE_BIAS_DATES} dates or more. Lengthen it."
        )
    plan = plan_windows(timeline, window)
    require_a_full_window(plan, timeline, window)
    targets = select_rows(timeline, options.times)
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
        options.site_bias,
        FIT_SCORES[model.quantities] if options.scores else (),
    )
    coords = _model_coords(data, groups, pools, model)
    _refuse_clashes(data.layout, {*work.outputs, *coords})
    needed = data.take(work.rows)
    forecasts = needed.forecasts()
    arrays = engine.run(
        work,
        [_as_array(x, needed.layout, data.member) for x in forecasts],
        [_as_array(x, needed.layout) for x in needed.observations(forecasts)],
    )
    layout, units = data.layout.take(targets), [quantity.units for quantity in data.quantities]
    variables = {
        name: _as_variable(arrays[name], output, layout, pools)
        for name, output in work.outputs.items()
    }
    for name, variable in variables.items():
        variable.attrs = describe(name, units)
    result = layout.dataset(variables, coords)
    stated = {
        "format_version": FORMAT_VERSION,
        "method": model.method,
        "distribution": model.distribution,
        "window": str(window),
        "min_days": window.min_days,
        "by_hour": int(window.by_hour),
        "groups": options.groups if isinstance(options.groups, str) else "see member_group",
        "training": pools.kind,
        "shrinkage": "auto" if options.strength is None else options.strength,
        "site_bias": int(options.site_bias),
        "input_units": json.dumps([quantity.input_units for quantity in data.quantities]),
        "names": json.dumps(dict(options.names or {})),
        **({"matched": describe_match(m)} if (m := data.quantities[0].match) else {}),
        **settings,
    }
    result.attrs = {
        "Conventions": "CF-1.8",
        "title": f"Calibrated forecast of {' and '.join(q.name for q in data.quantities)}",
        "source": f"xemos {__version__}",
        **{f"emos_{name}": value for name, value in stated.items()},
    }
    warn_of_failures(variables["status"])
    return result


def warn_of_failures(status: xr.Variable) -> None:
    """A lazy result can only flag."""
    if status.chunks is None and (message := describe_failures(count_each(status.values))):
        warn(f"{message} The variable 'status' says which.")


def describe_failures(counts: Ints) -> str | None:
    """From the number of fits with each status."""
    failed = {
        status: counts[status] for status in Status if status >= FIRST_FAILURE and counts[status]
    }
    if not failed:
        return None
    reasons = "; ".join(f"{count:,} for {_REASONS[status]}" for status, count in failed.items())
    total = sum(failed.values())
    return (
        f"{total:,} of {total + counts[Status.OK]:,} fits failed, and their forecasts are NaN: "
        f"{reasons}."
    )


def _model_coords(data: Data, groups: Groups, pools: Pools, model: Model) -> dict[str, Any]:
    """What a result must hold for its coefficients to be applied again."""
    coords: dict[str, Any] = {
        "member": (
            "member",
            data.member_labels,
            {
                "standard_name": "realization",
                **({"comment": BY_POSITION} if data.members_by_position else {}),
            },
        ),
        "member_group": ("member", groups.labels[groups.numbers], {"long_name": "member's group"}),
        "group": ("group", groups.labels, {"long_name": "group of exchangeable members"}),
    }
    if model.quantities == 2:
        coords |= {"row": ROWS, "column": ROWS}
    if pools.kind == "regions":
        attrs = {"long_name": "site's position in region, or -1 for none"}
        assert pools.numbers is not None
        coords["site_region"] = (data.layout.site_dims, pools.numbers.astype(np.int32), attrs)
        coords["region"] = pools.labels
    return coords


def _refuse_clashes(layout: Layout, names: set[str]) -> None:
    if clashes := names & set(layout.sizes):
        raise XemosError(
            f"the result needs the name {listing(clashes)}, which is a dimension of the data. "
            "Rename that dimension."
        )


def _as_array(variable: xr.Variable, layout: Layout, *last: Hashable) -> Any:
    """As (lead, row, *sites, *last), with length one for the dimensions that it lacks."""
    timeline = layout.timeline
    dims = (timeline.lead_dim, timeline.row_dim, *(layout.site_dims or [None]), *last)
    array = variable.transpose(*(dim for dim in dims if dim in variable.dims)).data
    return array[tuple(slice(None) if dim in variable.dims else None for dim in dims)]


def _as_variable(array: Any, output: engine.Output, layout: Layout, pools: Pools) -> xr.Variable:
    if output.over_sites:
        places: tuple[Hashable, ...] = layout.site_dims or (None,)
    else:
        places = ("region" if pools.kind == "regions" else None,)
    dims = (layout.timeline.lead_dim, layout.timeline.row_dim, *places, *output.dims)
    index = tuple(slice(None) if dim else 0 for dim in dims)
    return xr.Variable([dim for dim in dims if dim], array[index])
