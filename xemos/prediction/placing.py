"""Carry a stored fit over to the sites of new forecasts."""

from collections.abc import Callable
from math import prod

import numpy as np
import pandas as pd
import xarray as xr

from xemos.axes.layout import Layout
from xemos.axes.matching import SiteMatch, match_sites, site_sizes, take
from xemos.axes.sites import tidy
from xemos.conventions import clock
from xemos.errors import XemosError, listing, warn
from xemos.inputs.groups import read_pools
from xemos.inputs.reading import Data
from xemos.results.result import Result


def placer(
    result: Result, data: Data, regions: xr.DataArray | None
) -> Callable[[str, xr.Variable], xr.Variable]:
    """Return the function that carries a stored variable over to the new sites."""
    training, layout = result.setting("training"), data.layout
    if regions is not None and training != "regions":
        raise XemosError(
            f"regions= applies to a fit by regions, but this one is {training}. Leave it out."
        )
    needs_all = training == "local" or (training == "regions" and regions is None)
    sites = None
    recalls = "running_mean" in result.ds
    if needs_all or recalls or result.setting("site_bias"):
        try:
            sites = match_sites(layout, site_sizes(result.layout), result.layout.coords, "the fit")
        except XemosError:
            if needs_all:
                raise
        if sites and sites.unconfirmed:
            warn(
                "the forecasts and the fit share no site labels, so they are matched by order "
                "alone."
            )
        total = prod(layout.site_shape)
        if unknown := total - (sites.matched if sites else 0):
            if needs_all:
                cure = (
                    "refit" if training == "local" else "pass their labels as regions= (--regions)"
                )
                raise XemosError(
                    f"{unknown:,} of the forecasts' {total:,} sites are not in this {training} "
                    f"fit. Leave them out, or {cure}."
                )
            lack, so = ("recent errors", ", and is too sure there") if recalls else ("bias", "")
            warn(
                f"{unknown:,} of {total:,} sites have no {lack} in the fit. The pooled fit serves "
                f"them{so}."
            )
    region = _region_positions(result, layout, regions, sites) if training == "regions" else None

    def place(name: str, variable: xr.Variable) -> xr.Variable:
        if name in ("site_bias", "running_mean"):
            first = variable.isel(dict.fromkeys(result.layout.site_dims, 0))
            placed = sites.apply(variable) if sites else xr.full_like(first, np.nan)
            return placed.fillna(0) if name == "site_bias" else placed
        if region is not None:
            taken = take(variable, "region", region.values.ravel())
            return taken.unstack(region=region.sizes) if region.ndim else taken.isel(region=0)
        return sites.apply(variable) if sites and training == "local" else variable

    return place


def _region_positions(
    result: Result, layout: Layout, regions: xr.DataArray | None, sites: SiteMatch | None
) -> xr.Variable:
    if regions is None:
        assert sites is not None
        (stored,) = result.require("site_region")
        return sites.apply(xr.Variable(stored.dims, clock.labels_of(stored)))
    pools = read_pools(layout, regions)
    assert pools.labels is not None
    assert pools.numbers is not None
    positions = pd.Index(tidy(result.ds["region"].values)).get_indexer(tidy(pools.labels))
    if (positions < 0).any():
        raise XemosError(
            f"the fit has no regions {listing(pools.labels[positions < 0])}. "
            f"Use its own: {listing(result.ds['region'].values)}."
        )
    return xr.Variable(layout.site_dims, np.where(pools.numbers < 0, -1, positions[pools.numbers]))
