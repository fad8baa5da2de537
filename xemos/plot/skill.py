"""Scores from a verification."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xemos.errors import XemosError, require_choice
from xemos.plot.canvas import (
    RAW,
    axes_or_new,
    axis_label,
    require_dims,
    require_verification,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def scores_by_lead(
    verification: xr.Dataset, score: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """Draw each method's `score`, from `verify(..., by="lead_time")`. By default the ES or CRPS."""
    from xemos.conventions import clock

    require_verification(verification)
    leads = [
        v
        for v in verification.coords.values()
        if v.ndim == 1 and v.attrs.get("standard_name") == "forecast_period"
    ]
    if not leads:
        raise XemosError(
            'this plot needs verify(..., by="lead_time"), on data with a lead time dimension.'
        )
    score = score or ("energy_score" if "energy_score" in verification else "crps")
    require_choice("score", score, list(map(str, verification.data_vars)))
    hours, ax = clock.durations(leads[0].variable, str(leads[0].name)) / clock.HOUR, axes_or_new(ax)
    order = np.argsort(hours)
    values = require_dims(verification[score], "method", leads[0].dims[0])
    for method, row in zip(values["method"].values, values.values, strict=True):
        if not np.isnan(row).all():
            style: dict[str, Any] = {"color": RAW, "linestyle": "--"} if method == "raw" else {}
            ax.plot(hours[order], row[order], marker="o", markersize=4, label=method, **style)
    units = (
        verification.attrs["quantity_units"]
        if "units" not in values.attrs
        else values.attrs["units"]
    )
    ax.set(
        xlabel="Lead time (h)",
        ylabel=axis_label(score, None if units == "1" else units.replace("m s-1", "m/s")),
    )
    ax.legend()
    return ax
