"""Histograms of the observations' ranks."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from xemos.errors import XemosError, require_choice
from xemos.plot.canvas import (
    FIT,
    RAW,
    axes_or_new,
    pyplot,
    require_dims,
    require_verification,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def rank_histogram(
    histograms: xr.Dataset,
    *,
    histogram: str | None = None,
    method: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw one `histogram` ("multivariate", "wind" or "temperature") of one `method`."""
    require_verification(histograms)
    frequency, title = histograms["rank_frequency"], []
    for dim, choice in ("method", method), ("histogram", histogram):
        if dim in frequency.dims:
            require_choice(
                dim, choice := choice or frequency[dim].values[0], list(frequency[dim].values)
            )
            frequency = frequency.sel({dim: choice})
        title += [frequency[dim].item()] if dim in frequency.coords else []
    shares, ax = require_dims(frequency, "rank").values, axes_or_new(ax, 5)
    ax.bar(frequency["rank"], shares, width=0.92, color=RAW if title[0] == "raw" else FIT)
    ax.axhline(1 / len(shares), color="black", linestyle="--", linewidth=1)
    ax.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    delta = np.abs(shares - 1 / len(shares)).sum()
    ax.set(
        xlabel="Rank of the observation", ylabel="Relative frequency", xlim=(0.3, len(shares) + 0.7)
    )
    ax.set_title(f"{', '.join(title)}: Δ = {delta:.3f}", fontsize="medium")
    return ax


def rank_histograms(histograms: xr.Dataset, *, ax: Sequence[Axes] | None = None) -> list[Axes]:
    """Draw one forecast's three histograms (the paper's Figure 1), or each method's (Figure 2)."""
    require_verification(histograms)
    dim = "method" if histograms.sizes.get("method", 1) > 1 else "histogram"
    labels = np.atleast_1d(histograms[dim].values).tolist()
    if ax is None:
        columns = 2 if len(labels) == 4 else min(len(labels), 3)
        rows = -(-len(labels) // columns)
        figure = pyplot().figure(figsize=(3.8 * columns, 3 * rows), layout="constrained")
        ax = [figure.add_subplot(rows, columns, 1)]
        ax += [
            figure.add_subplot(rows, columns, i + 1, sharey=ax[0]) for i in range(1, len(labels))
        ]
    axes = list(np.ravel(np.array(ax, dtype=object)))
    if len(axes) < len(labels):
        raise XemosError(
            f"there are {len(labels)} histograms, but {len(axes)} axes. Give more axes."
        )
    return [
        rank_histogram(histograms, **{dim: label}, ax=a)
        for label, a in zip(labels, axes, strict=False)
    ]
