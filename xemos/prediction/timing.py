"""Choose, for each new forecast, the stored fits that existed at its issue time."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from xemos.axes.matching import require_same_calendar
from xemos.axes.timeline import Timeline
from xemos.conventions import clock
from xemos.core.arrays import Ints
from xemos.errors import XemosError, warn
from xemos.fitting.watch import STALE_AFTER
from xemos.fitting.windows import series_of

_FALLBACKS = 7  # Earlier fits to try where the latest one failed.


def candidates(
    source: Timeline, target: Timeline, settings: Mapping[str, Any]
) -> tuple[Ints, Ints]:
    """(choice, lead, row): the fits that each new forecast may use, best first, and their ages.

    At the same lead, a fit existed at issue time if its valid time is not later.
    """
    require_same_calendar(target, source, "the fit")
    if source.knows_lead and not target.knows_lead:
        raise XemosError(
            f"the fit is for {clock.show_leads(source.lead)}, but the forecasts state no lead "
            "time. Pass lead_time= (--lead-time)."
        )
    if target.knows_lead and not source.knows_lead:
        raise XemosError(
            "the fit states no lead time, so it cannot be matched to the forecasts' "
            f"{clock.show_leads(target.lead)}. Refit with lead_time= (--lead-time)."
        )
    if len(absent := np.setdiff1d(target.lead, source.lead)):
        raise XemosError(
            f"the fit is for lead times of {clock.show_leads(source.lead)}, and has none for "
            f"{clock.show_leads(absent)}. Select the leads that it has, or refit."
        )
    offered, wanted = (
        series_of(timeline, bool(settings["by_hour"])) for timeline in (source, target)
    )
    steps = np.full((1 + _FALLBACKS, *wanted.shape), -1)
    for series in np.unique(wanted):
        own = np.flatnonzero(offered == series)
        if not len(own):
            hour = series % clock.DAY
            raise XemosError(
                "the fit has no coefficients for forecasts valid at "
                f"{hour // 3600:02}:{hour // 60 % 60:02} at their lead time. Select the hours that "
                "it has, or refit (by_hour=False pools them)."
            )
        own = own[np.argsort(source.valid.flat[own])]
        newest = (
            np.searchsorted(source.valid.flat[own], target.valid[wanted == series], side="right")
            - 1
        )
        choices = newest - np.arange(1 + _FALLBACKS)[:, None]
        steps[:, wanted == series] = np.where(choices >= 0, own[np.maximum(choices, 0)], -1)
    ages = np.where(steps >= 0, target.valid - source.valid.flat[steps], 0)
    steps[1:][ages[1:] > STALE_AFTER] = -1
    _report_ages(steps[0], ages[0], source, target, settings)
    return steps, ages


def _report_ages(
    steps: Ints, ages: Ints, source: Timeline, target: Timeline, settings: Mapping[str, Any]
) -> None:
    if (steps < 0).all():
        raise XemosError(
            f"the forecasts ({clock.show_span(target.valid, target.calendar)}) were issued before "
            f"any of the fit's coefficients ({clock.show_span(source.valid, source.calendar)}) "
            "existed, so using those would look ahead. Fit on earlier data."
        )
    if settings.get("recent_errors") and (later := int((ages > 0).sum())):
        warn(
            f"{later:,} of {ages.size:,} steps come up to {ages.max() / clock.DAY:g} days after "
            "the fit's, whose recent errors are the last that it knows, so they are too sure. "
            "For the full skill, fit on the new run with times='latest' (--times latest)."
        )
    if "training_period" not in settings and (stale := int((ages > STALE_AFTER).sum())):
        warn(
            f"the coefficients are stale for {stale:,} of {ages.size:,} steps: up to "
            f"{ages.max() / clock.DAY:.0f} days old. Refit on recent data."
        )
