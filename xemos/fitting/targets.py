"""Choose the steps to forecast."""

from typing import Any

import numpy as np
import xarray as xr

from xemos.axes.timeline import Timeline
from xemos.conventions import clock
from xemos.core.arrays import Ints
from xemos.errors import XemosError, listing


def ends_of(first: Any, last: Any, valid: Ints, calendar: str) -> tuple[int, int]:
    return (
        valid.min() if first is None else clock.moment(first, calendar),
        valid.max() if last is None else clock.end_of(last, calendar),
    )


def newest_run(timeline: Timeline) -> Any:
    """Which steps it has. On an axis of valid times, the last is that run's longest lead."""
    issue = timeline.issue
    return issue == issue.max(axis=1).min()


def select_rows(timeline: Timeline, times: Any) -> Ints:
    """The rows that hold any of the valid times asked for."""
    valid, calendar = timeline.valid, timeline.calendar
    if times is None:
        return np.arange(valid.shape[1])
    if isinstance(times, str) and times == "latest":
        return (newest_run(timeline) | (valid == valid.max())).any(axis=0).nonzero()[0]

    def within(first: Any, last: Any) -> Any:
        low, high = ends_of(first, last, valid, calendar)
        return ((valid >= low) & (valid <= high)).any(axis=0)

    if isinstance(times, slice):
        if times.step is not None:
            raise XemosError("times cannot be a slice with a step. Give a list of valid times.")
        asked = {f"{times.start or ''} to {times.stop or ''}": within(times.start, times.stop)}
    else:
        listed = np.ravel(
            clock.labels_of(times.variable) if isinstance(times, xr.DataArray) else times
        )
        listed = listed.astype(object) if listed.dtype.kind == "U" else listed
        asked = {str(time): within(time, time) for time in listed}
    if not asked or (absent := [time for time, rows in asked.items() if not rows.any()]):
        raise XemosError(
            f"times asks for {listing(absent if asked else [])}, which the forecasts do not have. "
            f"Their valid times run {clock.show_span(valid, calendar)}."
        )
    return np.flatnonzero(np.any(list(asked.values()), axis=0))
