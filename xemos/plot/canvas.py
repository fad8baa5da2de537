"""What all plots share: axes, colours and labels."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import xarray as xr

from xemos.errors import XemosError, listing

if TYPE_CHECKING:
    from matplotlib.axes import Axes


FIT, RAW, OBSERVED = "#2166ac", "#8c8c8c", "#b2182b"


def pyplot() -> Any:
    try:
        import matplotlib.pyplot
    except ImportError:
        raise XemosError(
            "plots need matplotlib. Install it with `pip install matplotlib`."
        ) from None
    return matplotlib.pyplot


def axes_or_new(ax: Axes | None, width: float = 6.4, height: float = 4) -> Axes:
    return (
        ax
        if ax is not None
        else pyplot().subplots(figsize=(width, height), layout="constrained")[1]
    )


def axis_label(name: str, units: str | None) -> str:
    shown = {"m s-1": "m/s", "degC": "°C"}.get(units or "", units)
    return name.replace("_", " ").capitalize() + (f" ({shown})" if shown else "")


def require_dims(values: xr.DataArray, *dims: Any) -> xr.DataArray:
    """Drop other dimensions of length one; longer ones need a choice."""
    others = [dim for dim in values.dims if dim not in dims]
    if long := [dim for dim in others if values.sizes[dim] > 1]:
        raise XemosError(f"this plot needs one entry of {listing(long)}. Choose it with .sel().")
    return values.squeeze(others).transpose(*dims)


def require_verification(table: xr.Dataset) -> None:
    if "rank_frequency" not in table:
        raise XemosError(
            "this plot takes what ds.emos.verify() or ds.emos.rank_histogram() returned."
        )


def time_axis(ax: Axes, times: Any) -> None:
    from matplotlib.dates import ConciseDateFormatter

    if times.dtype.kind == "M":
        ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))
    ax.set_xlabel("Valid time" if times.dtype.kind == "M" else "Valid time (days since 1970)")
