"""Plan the training windows, from labels alone."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xemos.axes.timeline import Timeline
from xemos.conventions import clock
from xemos.core.arrays import Ints
from xemos.core.rolling import Days, Schedule
from xemos.core.status import Status
from xemos.errors import XemosError, listing


class Window(NamedTuple):
    """Either a `count` of dates or a span in `seconds`; the other is 0."""

    count: int  # type: ignore[assignment]
    seconds: int
    min_days: int
    by_hour: bool

    def __str__(self) -> str:
        return str(self.count) if self.count else f"{self.seconds / clock.DAY:g}D"


def read_window(window: Any, min_days: Any, by_hour: bool) -> Window:
    if isinstance(window, str) and window.strip().isdigit():
        window = int(window)
    count = int(window) if _is_count(window) else 0
    seconds = 0 if count else clock.duration(window, "window", "'40D', or a count of dates like 40")
    if not count and not seconds:
        raise XemosError(f"window={window!r} is empty. Give a count of dates like 40, or '40D'.")
    if min_days is None:
        min_days = count or -(-seconds // (2 * clock.DAY))
    elif not _is_count(min_days) or min_days > (count or min_days):
        raise XemosError(f"min_days={min_days!r} must be a whole number from 1 up to the window.")
    return Window(count, seconds, int(min_days), by_hour)


def _is_count(value: Any) -> bool:
    whole = isinstance(value, int | np.integer) and not isinstance(value, bool | np.timedelta64)
    return whole and value > 0


def series_of(timeline: Timeline, by_hour: bool) -> Ints:
    """A number for each step. Steps with the same one train on each other."""
    return timeline.lead * clock.DAY + (timeline.valid % clock.DAY if by_hour else 0)


@dataclass(frozen=True)
class Plan:
    """All (lead, row). Each step trains on the rows `order[start:stop]` of its lead."""

    valid: Ints
    order: Ints
    start: Ints
    stop: Ints
    status: Ints

    def schedule(self, lead: int, rows: Ints) -> tuple[Schedule, Ints]:
        """The windows of forecasts at these rows, each once, and which each has (-1 for none).

        The positions of its days are rows too.
        """
        fitted, length = self.status[lead, rows] == Status.OK, self.order.shape[1] + 1
        codes = (self.start[lead, rows] * length + self.stop[lead, rows])[fitted]
        windows = np.full(len(rows), -1)
        codes, windows[fitted] = np.unique(codes, return_inverse=True)
        start, stop = np.divmod(codes, length)
        needed = self._covered(start, stop)
        before = np.concatenate([[0], np.cumsum(needed)])
        return Schedule(self._days(lead, needed), before[start], before[stop]), windows

    def rows_needed(self, targets: Ints) -> Ints:
        training = (self.schedule(lead, targets)[0].days for lead in range(len(self.order)))
        return np.unique(np.concatenate([targets, *(days.positions for days in training)]))

    def _covered(self, start: Ints, stop: Ints) -> Any:
        """Whether each place in the order lies in any of the runs."""
        opened, closed = (np.bincount(x, minlength=self.order.shape[1] + 1) for x in (start, stop))
        return np.cumsum(opened - closed)[:-1] > 0

    def _days(self, lead: int, places: Any) -> Days:
        rows = self.order[lead, places]
        return Days(rows, self.valid[lead, rows])


def plan_windows(timeline: Timeline, window: Window) -> Plan:
    plan = Plan(timeline.valid, *(np.empty(timeline.valid.shape, np.int64) for _ in range(4)))
    for lead, series in enumerate(series_of(timeline, window.by_hour)):
        plan.order[lead] = order = np.lexsort((timeline.valid[lead], series))
        first = 0
        for rows in np.split(order, np.flatnonzero(np.diff(series[order])) + 1):
            valid = timeline.valid[lead, rows]
            known_until = valid - np.maximum(timeline.lead[lead, rows], 1)
            stop = np.searchsorted(valid, known_until, side="right")
            if window.count:
                start = np.maximum(stop - window.count, 0)
            else:
                start = np.searchsorted(valid, known_until - window.seconds, side="right")
            full = stop - start >= window.min_days
            short = np.where(full.cumsum() > 0, Status.TOO_FEW_CASES, Status.WINDOW_NOT_FULL)
            plan.status[lead, rows] = np.where(full, Status.OK, short)
            plan.start[lead, rows], plan.stop[lead, rows] = first + start, first + stop
            first += len(rows)
    return plan


def require_a_full_window(plan: Plan, timeline: Timeline, window: Window) -> None:
    if (plan.status == Status.OK).any():
        return
    pool = window.by_hour and len(np.unique(timeline.valid[0] % clock.DAY)) > 1
    raise XemosError(
        f"the window is longer than the data: a fit needs {window.min_days} training dates, but no "
        f"forecast has more than {(plan.stop - plan.start).max()} that were known at its issue "
        "time. Give more data, or lower window or min_days (--window, --min-days)"
        + (", or pool the hours of the day with by_hour=False (--no-by-hour)." if pool else ".")
    )


def newest_run(timeline: Timeline) -> Any:
    """Which steps it has. On an axis of valid times, the last is that run's longest lead."""
    issue = timeline.valid - timeline.lead
    return issue == issue.max(axis=1).min()


def select_rows(timeline: Timeline, times: Any) -> Ints:
    """The rows that hold any of the valid times asked for."""
    valid, calendar = timeline.valid, timeline.calendar
    if times is None:
        return np.arange(valid.shape[1])
    if isinstance(times, str) and times == "latest":
        return np.flatnonzero((newest_run(timeline) | (valid == valid.max())).any(axis=0))

    def within(first: Any, last: Any) -> Any:
        low = valid.min() if first is None else clock.moment(first, calendar)
        high = valid.max() if last is None else clock.end_of(last, calendar)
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
