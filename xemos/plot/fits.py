"""What a fit has learnt."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xemos.errors import require_choice
from xemos.plot.canvas import (
    axes_or_new,
    require_dims,
    time_axis,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def coefficients(
    fit: xr.Dataset, name: str = "coef_b", *, ax: Axes | None = None, **labels: Any
) -> Axes:
    """Draw a coefficient's entries over time. `labels` choose a lead, a site or some entries.

    EMOS's B multiplies a group's sum, so it is drawn times the group's size.
    """
    from xemos.results.excerpts import choose, plottable_times
    from xemos.results.result import Result

    result = Result(fit)
    require_choice("name", name, [str(k) for k in fit.data_vars if str(k).startswith("coef_")])
    values, ylabel = fit[name], name
    if name == "coef_b" and result.setting("method") != "bma":
        values = values * (fit["member_group"] == fit["group"]).sum("member")
        ylabel = f"{name} times group size"
    timeline = result.layout.timeline
    both = choose(xr.Dataset({name: values, "_valid": timeline.label(timeline.valid)}), labels)
    entries = [dim for dim in ("group", "row", "column") if dim in both[name].dims]
    values = require_dims(both[name], *entries, timeline.row_dim)
    valid = require_dims(both["_valid"], timeline.row_dim).values
    times = plottable_times(np.sort(valid), timeline.calendar)
    order = np.argsort(valid)
    ax = axes_or_new(ax, 9)
    for index in np.ndindex(values.shape[:-1]):
        words = {dim: str(values[dim].values[i]) for dim, i in zip(entries, index, strict=True)}
        label = " on ".join(words[dim] for dim in ("row", "column") if dim in words)
        label = ": ".join(filter(None, [words.get("group"), label])) or name
        cross = words.get("column", words.get("row")) != words.get("row")
        ax.plot(
            times,
            values.values[index][order],
            linewidth=1.1,
            linestyle=":" if cross else "-",
            label=label,
        )
    units = " and ".join(filter(None, result.units)).replace("m s-1", "m/s")
    ax.set_ylabel(ylabel + (f"\n(data in {units})" if units else ""))
    time_axis(ax, times)
    ax.legend(
        fontsize="small", loc="upper left", bbox_to_anchor=(1, 1), ncols=1 + len(ax.lines) // 19
    )
    return ax
