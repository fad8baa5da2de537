"""Plots. Each takes axes, or makes them, and returns them. They need the `plot` extra."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xemos.errors import XemosError, listing, require_choice

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from xemos.labelled.selection import Selection

__all__ = [
    "coefficients",
    "joint_density",
    "rank_histogram",
    "rank_histograms",
    "scores_by_lead",
    "series",
]

_FIT, _RAW, _OBSERVED = "#2166ac", "#8c8c8c", "#b2182b"


def _pyplot() -> Any:
    try:
        from matplotlib import pyplot
    except ImportError:
        raise XemosError(
            "plots need matplotlib. Install it with `pip install matplotlib`."
        ) from None
    return pyplot


def _axes(ax: Axes | None, width: float = 6.4) -> Axes:
    return ax if ax is not None else _pyplot().subplots(figsize=(width, 4), layout="constrained")[1]


def _label(name: str, units: str | None) -> str:
    shown = {"m s-1": "m/s", "degC": "°C"}.get(units or "", units)
    return name.replace("_", " ").capitalize() + (f" ({shown})" if shown else "")


def _require_dims(values: xr.DataArray, *dims: Any) -> xr.DataArray:
    """Drop other dimensions of length one; longer ones need a choice."""
    others = [dim for dim in values.dims if dim not in dims]
    if long := [dim for dim in others if values.sizes[dim] > 1]:
        raise XemosError(f"this plot needs one entry of {listing(long)}. Choose it with .sel().")
    return values.squeeze(others).transpose(*dims)


def _require_verification(table: xr.Dataset) -> None:
    if "rank_frequency" not in table:
        raise XemosError(
            "this plot takes what ds.emos.verify() or ds.emos.rank_histogram() returned."
        )


def rank_histogram(
    histograms: xr.Dataset,
    *,
    histogram: str | None = None,
    method: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw one `histogram` ("multivariate", "wind" or "temperature") of one `method`."""
    _require_verification(histograms)
    frequency, title = histograms["rank_frequency"], []
    for dim, choice in ("method", method), ("histogram", histogram):
        if dim in frequency.dims:
            require_choice(
                dim, choice := choice or frequency[dim].values[0], list(frequency[dim].values)
            )
            frequency = frequency.sel({dim: choice})
        title += [frequency[dim].item()] if dim in frequency.coords else []
    shares, ax = _require_dims(frequency, "rank").values, _axes(ax, 5)
    ax.bar(frequency["rank"], shares, width=0.92, color=_RAW if title[0] == "raw" else _FIT)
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
    _require_verification(histograms)
    dim = "method" if histograms.sizes.get("method", 1) > 1 else "histogram"
    labels = np.atleast_1d(histograms[dim].values).tolist()
    if ax is None:
        columns = 2 if len(labels) == 4 else min(len(labels), 3)
        rows = -(-len(labels) // columns)
        figure = _pyplot().figure(figsize=(3.8 * columns, 3 * rows), layout="constrained")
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


def _select(
    ds: xr.Dataset, fit: xr.Dataset, obs: xr.Dataset | None, labels: dict[str, Any], keep_time: bool
) -> Selection:
    from xemos.labelled.selection import select

    return select(ds, fit, obs, labels, keep_time)


def joint_density(
    ds: xr.Dataset,
    fit: xr.Dataset,
    *,
    obs: xr.Dataset | None = None,
    ax: Axes | None = None,
    **labels: Any,
) -> Axes:
    """Draw one case's predictive density, members and observation. `labels` choose the case."""
    case = _select(ds, fit, obs, labels, keep_time=False)
    if not case.result.joint:
        raise XemosError("a joint density needs a joint result. Use series() for a univariate one.")
    wind, temperature, density = case.density_grid()
    # Each contour is the smallest region that holds its share of the probability.
    ordered, shares = np.sort(density.ravel())[::-1], [0.99, 0.9, 0.75, 0.5, 0.25]
    levels = ordered[np.searchsorted(np.cumsum(ordered) / ordered.sum(), shares)]
    ax = _axes(ax)
    colours = _pyplot().get_cmap("Blues")(np.linspace(0.12, 0.7, len(levels)))
    ax.contourf(wind, temperature, density, [*levels, np.inf], colors=colours)
    lines = ax.contour(wind, temperature, density, levels, colors=_FIT, linewidths=0.6)
    ax.clabel(
        lines,
        fmt={level: f"{share:.0%}" for level, share in zip(levels, shares, strict=True)},
        fontsize=8,
        colors="black",
    )
    ax.scatter(
        case.members[0, 0],
        case.members[1, 0],
        s=22,
        color="white",
        edgecolor="black",
        label="raw members",
        zorder=3,
    )
    if not np.isnan(case.observed).any():
        ax.scatter(
            case.observed[0],
            case.observed[1],
            s=160,
            marker="*",
            color=_OBSERVED,
            label="observation",
            zorder=4,
            clip_on=False,
        )
    xlabel, ylabel = map(_label, case.result.quantities, case.result.units)
    ax.set(xlabel=xlabel, ylabel=ylabel, title=case.title)
    ax.legend()
    return ax


def series(
    ds: xr.Dataset,
    fit: xr.Dataset,
    variable: str | None = None,
    *,
    intervals: Sequence[float] = (0.5, 0.9),
    obs: xr.Dataset | None = None,
    ax: Axes | None = None,
    **labels: Any,
) -> Axes:
    """Draw one site's central intervals, raw mean and observations. `labels` choose the site."""
    cases = _select(ds, fit, obs, labels, keep_time=True)
    axes = cases.result.axes
    require_choice("variable", variable := variable or cases.result.quantities[0], axes)
    axis, ax = axes[variable], _axes(ax, 9)
    for count, level in enumerate(sorted(intervals, reverse=True)):
        low, high = cases.distribution.quantile(axis, np.array([1 - level, 1 + level]) / 2).T
        ax.fill_between(
            cases.times,
            low,
            high,
            color=_FIT,
            alpha=0.2 + 0.2 * count,
            linewidth=0,
            label=f"{level:.0%} interval",
        )
    ax.plot(
        cases.times, cases.raw_mean[:, axis], color=_RAW, linewidth=1, label="raw ensemble mean"
    )
    ax.plot(
        cases.times, cases.observed[axis], ".", color=_OBSERVED, markersize=5, label="observation"
    )
    ax.set(
        ylabel=_label(cases.result.quantities[axis], cases.result.units[axis]), title=cases.title
    )
    _time_axis(ax, cases.times)
    ax.legend(ncols=2, fontsize="small")
    return ax


def _time_axis(ax: Axes, times: Any) -> None:
    from matplotlib.dates import ConciseDateFormatter

    if times.dtype.kind == "M":
        ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))
    ax.set_xlabel("Valid time" if times.dtype.kind == "M" else "Valid time (days since 1970)")


def scores_by_lead(
    verification: xr.Dataset, score: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """Draw each method's `score`, from `verify(..., by="lead_time")`. By default the ES or CRPS."""
    from xemos.labelled import clock

    _require_verification(verification)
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
    hours, ax = clock.durations(leads[0].variable, str(leads[0].name)) / clock.HOUR, _axes(ax)
    order = np.argsort(hours)
    values = _require_dims(verification[score], "method", leads[0].dims[0])
    for method, row in zip(values["method"].values, values.values, strict=True):
        if not np.isnan(row).all():
            style: dict[str, Any] = {"color": _RAW, "linestyle": "--"} if method == "raw" else {}
            ax.plot(hours[order], row[order], marker="o", markersize=4, label=method, **style)
    units = (
        verification.attrs["quantity_units"]
        if "units" not in values.attrs
        else values.attrs["units"]
    )
    ax.set(
        xlabel="Lead time (h)",
        ylabel=_label(score, None if units == "1" else units.replace("m s-1", "m/s")),
    )
    ax.legend()
    return ax


def coefficients(
    fit: xr.Dataset, name: str = "coef_b", *, ax: Axes | None = None, **labels: Any
) -> Axes:
    """Draw a coefficient's entries over time. `labels` choose a lead, a site or some entries.

    EMOS's B multiplies a group's sum, so it is drawn times the group's size.
    """
    from xemos.labelled.result import Result
    from xemos.labelled.selection import choose, plottable_times

    result = Result(fit)
    require_choice("name", name, [str(k) for k in fit.data_vars if str(k).startswith("coef_")])
    values, ylabel = fit[name], name
    if name == "coef_b" and result.setting("method") != "bma":
        values = values * (fit["member_group"] == fit["group"]).sum("member")
        ylabel = f"{name} times group size"
    timeline = result.layout.timeline
    both = choose(xr.Dataset({name: values, "_valid": timeline.label(timeline.valid)}), labels)
    entries = [dim for dim in ("group", "row", "column") if dim in both[name].dims]
    values = _require_dims(both[name], *entries, timeline.row_dim)
    valid = _require_dims(both["_valid"], timeline.row_dim).values
    times = plottable_times(np.sort(valid), timeline.calendar)
    order = np.argsort(valid)
    ax = _axes(ax, 9)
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
    _time_axis(ax, times)
    ax.legend(
        fontsize="small", loc="upper left", bbox_to_anchor=(1, 1), ncols=1 + len(ax.lines) // 19
    )
    return ax
