"""Find the observations of a forecast, and place them on its times and sites."""

import logging
from collections.abc import Sequence

import numpy as np
import xarray as xr

from xemos.axes.layout import Layout, read_layout
from xemos.axes.matching import Match, match
from xemos.axes.timeline import find_time_names
from xemos.conventions import roles
from xemos.conventions.roles import Names
from xemos.errors import XemosError, warn
from xemos.inputs.values import common_dims, variable_of


def find_observations(
    home: xr.Dataset,
    separate: bool,
    forecast: tuple[str, ...],
    kind: str | None,
    names: Names,
    alone: bool,
) -> dict[str, xr.Variable]:
    member = roles.find_member(home, names)
    candidates = [str(k) for k in home.data_vars if home.variables[k].sizes.get(member, 1) == 1]
    found = roles.find_observations(
        home, candidates, forecast, kind, names, separate=separate, alone=alone
    )
    for name in () if separate else found:
        if name not in names.values() and not roles.is_marked_observed(home, name):
            warn(
                f"'{name}' is taken for observations, though it could be a single forecast. If it "
                f"is right, confirm it with {roles.cure(f'{kind}_obs' if kind else 'obs')}."
            )
    parts = {name: variable_of(home, name) for name in found}
    return common_dims({k: v.squeeze(member) if member in v.dims else v for k, v in parts.items()})


def place_observations(
    home: xr.Dataset, separate: bool, parts: dict[str, xr.Variable], layout: Layout, names: Names
) -> tuple[dict[str, xr.Variable], Match | None]:
    (name, first), timeline = next(iter(parts.items())), layout.timeline
    what = f"the observations '{name}'"
    foreign = [dim for dim in first.dims if dim not in layout.sizes]
    if separate or any(first.sizes[dim] > 1 for dim in foreign):
        scope = home if separate or timeline.row_dim in first.dims else _without_times(home, layout)
        source = read_layout(scope, first, names, observed=True)
        return parts, match(layout, source, what, any_lead=True)
    for dim, size in layout.sizes.items():
        same_times = dim == timeline.lead_dim and (timeline.valid == timeline.valid[0]).all()
        if dim not in first.dims and size > 1 and not same_times:
            raise XemosError(
                f"{what} lack the forecasts' dimension '{dim}', so they would be repeated along "
                "it. Give them that dimension, or pass them by valid time as obs= (--obs FILE)."
            )
    return {k: v.squeeze(foreign) if foreign else v for k, v in parts.items()}, None


def _without_times(ds: xr.Dataset, layout: Layout) -> xr.Dataset:
    """For observations that have a time axis of their own in the forecasts' Dataset."""
    return ds.drop_vars(find_time_names(ds, tuple(layout.sizes), {}).values())


def describe_match(matched: Match) -> str:
    valid = matched.target.valid
    times = len(np.unique(valid[matched.steps >= 0]))
    return (
        f"observations matched {matched.sites.matched:,} of the forecasts' "
        f"{matched.sites.wanted:,} sites and {times:,} of their {len(np.unique(valid)):,} valid "
        "times"
    )


def report_matches(matches: Sequence[Match]) -> None:
    for report, sites in {describe_match(placed): placed.sites for placed in matches}.items():
        if sites.unconfirmed:
            warn(
                "the forecasts and the observations share no site labels, so their sites are "
                "matched by order alone. Give both a coordinate of site ids."
            )
        if sites.matched < sites.wanted:
            warn(f"{report}. The other sites do not train, and get no scores.")
        else:
            logging.getLogger("xemos").info("The %s.", report)
