"""The keywords of every fit: what it trains on, and what it returns."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal

import numpy as np
import xarray as xr

from xemos.errors import XemosError
from xemos.options.declaration import Form, Option
from xemos.options.forms import SECONDS, SWITCH, Duration, as_it_is, is_number
from xemos.options.reading import ReadingOptions


def _strength(name: str, value: Any) -> float | str:
    if isinstance(value, str) and value == "auto":
        return value
    if is_number(value) and 0 <= value < np.inf:
        return float(value)
    raise XemosError(f"{name}={value!r} is not known. Give 'auto', or a number from 0 up.")


def _slice(text: str) -> slice:
    first, last = text.split("/")
    return slice(first or None, last or None)


def _period(name: str, value: Any) -> slice:
    if not isinstance(value, slice) or value.step is not None or value.stop is None:
        raise XemosError(
            f"{name}={value!r} must be a slice with an end, like slice('2015', '2019')."
        )
    return value


def _times(text: str) -> Any:
    if "/" in text:
        return _slice(text)
    return text if text == "latest" else text.split(",")


_GROUPS = Form(
    parse=lambda text: [label.strip() for label in text.split(",")] if "," in text else text,
    store=lambda groups: groups if isinstance(groups, str) else "see member_group",
)
_INTERVAL = Form(
    lambda name, value: value if str(value) == "auto" else SECONDS.check(name, value),
    store=lambda value: value if value == "auto" else SECONDS.store(value),
)
_PERIOD = Form(_period, _slice, "FIRST/LAST", lambda x: x and f"{x.start or ''}/{x.stop}")
_STRENGTH = Form(
    _strength, lambda text: text if text == "auto" else float(text), "auto or a number", as_it_is
)


class FitOptions(ReadingOptions, total=False):
    window: Annotated[
        int | Duration,
        Option(
            40, "So many latest dates that were known at issue time, a span such as 40D, or 'all'."
        ),
    ]
    min_days: Annotated[
        int | None,
        Option(
            None,
            "The fewest dates to fit on. By default all of a count, half of a span, or "
            "40 of 'all'.",
            Form(parse=int, looks="a whole number", metavar="INTEGER"),
        ),
    ]
    training_period: Annotated[
        slice | None,
        Option(
            None,
            "In place of a window, one fit on a slice of valid dates (FIRST/LAST as a flag). "
            "Forecasts issued before the last of them get none.",
            _PERIOD,
        ),
    ]
    refit: Annotated[
        Duration | None,
        Option(
            None,
            "Fit only so often, such as 7D, on a fixed calendar. 'auto' is 7D once a window holds "
            "365 dates.",
            _INTERVAL,
        ),
    ]
    half_life: Annotated[
        Duration | None,
        Option(None, "A case's weight halves with that much age, such as 730D.", SECONDS),
    ]
    by_hour: Annotated[
        bool,
        Option(
            True,
            "Give each hour of the day its own windows. If not, the window counts time steps.",
            SWITCH,
        ),
    ]
    groups: Annotated[
        str | Sequence[Any] | xr.DataArray | None,
        Option(
            None,
            "Exchangeable members: 'control' (it, and the rest), 'distinct', or a label for each "
            "member, such as a,b,b. By default the members' `group` coordinate, or one group.",
            _GROUPS,
        ),
    ]
    training: Annotated[
        str | xr.DataArray,
        Option(
            "regional",
            "'regional' pools all sites, 'local' fits each alone, and a variable of labels pools "
            "by region.",
        ),
    ]
    shrinkage: Annotated[
        float | Literal["auto"],
        Option(
            "auto",
            "The strength of the penalty for small windows. 0 is the plain fit, and so is 'auto' "
            "from 20 cases per parameter up.",
            _STRENGTH,
        ),
    ]
    site_bias: Annotated[
        bool, Option(False, "Take out each site's own mean error before the pooled fit.", SWITCH)
    ]
    screen: Annotated[
        bool,
        Option(
            False,
            "Leave out, and count, observations that are out of range or wildly off.",
            SWITCH,
        ),
    ]
    times: Annotated[
        Any,
        Option(
            None,
            "The valid times to fit: 'latest', a date, several, or a slice (FIRST/LAST as a "
            "flag). By default all.",
            Form(parse=_times, looks="latest, dates with commas, or FIRST/LAST"),
        ),
    ]
    coefficients: Annotated[
        bool,
        Option(
            True,
            "Store the coefficients. Without them a result is smaller, but cannot predict.",
            SWITCH._replace(store=lambda _: None),
        ),
    ]
    scores: Annotated[
        bool, Option(True, "Store each case's scores.", SWITCH._replace(store=lambda _: None))
    ]
