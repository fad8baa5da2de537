"""From keywords, or from a result's record of them, to the terms of a model."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

from xemos.conventions.clock import DAY
from xemos.core.terms.base import Term, Terms
from xemos.core.terms.predictors import Predictors
from xemos.core.terms.recent import RecentErrors
from xemos.core.terms.seasons import Seasons
from xemos.core.terms.spread import Spread
from xemos.errors import XemosError, listing

_DAYS_A_YEAR = {
    "360_day": 360,
    "noleap": 365,
    "365_day": 365,
    "all_leap": 366,
    "366_day": 366,
    "julian": 365.25,
}


def terms_of(options: Mapping[str, Any], calendar: str) -> Terms:
    """The predictors are given by their labels."""
    parts: list[Term] = []
    sides = [tuple(options.get(side) or ()) for side in ("predictors", "scale_predictors")]
    if any(sides):
        parts.append(Predictors(*sides))
    if options.get("preset"):
        parts.append(Spread())
    if options.get("seasonal"):
        parts.append(Seasons(int(options["seasonal"]), DAY * _DAYS_A_YEAR.get(calendar, 365.2425)))
    if options.get("recent_errors"):
        parts.append(RecentErrors())
    terms = Terms(tuple(parts))
    for rows in filter(None, terms.rows.values()):
        if twice := [name for name, n in Counter(row.name for row in rows).items() if n > 1]:
            raise XemosError(f"another term is called {listing(twice)} too. Rename that predictor.")
    return terms
