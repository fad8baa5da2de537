"""The keywords that add terms to EMOS's regression, and the recipes that combine them."""

import json
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal

import numpy as np
import xarray as xr

from xemos.errors import XemosError
from xemos.options.declaration import Form, Option
from xemos.options.forms import SWITCH, one_of
from xemos.options.training import FitOptions

Predictors = Sequence[str | xr.DataArray] | str | xr.DataArray | None

PRESETS: dict[str, dict[str, Any]] = {
    "adaptive": {
        "window": "1826D",
        "min_days": 40,
        "refit": "auto",
        "half_life": "730D",
        "seasonal": 2,
        "recent_errors": True,
    }
}
_MOST_HARMONICS = 12


def _predictors(name: str, value: Any) -> list[str | xr.DataArray]:
    listed = [value] if isinstance(value, str | xr.DataArray) else value
    if isinstance(listed, Sequence) and all(isinstance(x, str | xr.DataArray) for x in listed):
        return list(listed)
    raise XemosError(
        f"{name} must be a list of variables' names or of DataArrays, like ['altitude']."
    )


def _harmonics(name: str, value: Any) -> int:
    if (
        isinstance(value, bool)
        or not isinstance(value, int | np.integer)
        or not 0 <= value <= _MOST_HARMONICS
    ):
        raise XemosError(
            f"{name}={value!r} must be a number of harmonics up to {_MOST_HARMONICS}, like 2."
        )
    return int(value)


_PREDICTORS = Form(
    _predictors,
    lambda texts: [name.strip() for text in texts for name in text.split(",")] or None,
    store=lambda names: json.dumps(names) if names else None,
    repeats=True,
    metavar="NAME,...",
)


class TermOptions(FitOptions, total=False):
    preset: Annotated[
        Literal["adaptive"] | None,
        Option(
            None,
            "The most skilful recipe: five years, seasons and recent errors. Keywords that are "
            "given override it.",
            one_of(list(PRESETS)),
        ),
    ]
    predictors: Annotated[
        Predictors,
        Option(
            None,
            "Further terms of the location: variables by name, or DataArrays. An ensemble gives "
            "its mean.",
            _PREDICTORS,
        ),
    ]
    scale_predictors: Annotated[
        Predictors, Option(None, "The same for the log of the scale.", _PREDICTORS)
    ]
    seasonal: Annotated[
        int,
        Option(
            0,
            "So many harmonics of the year in the intercept and the scale, and the first in the "
            "slope.",
            Form(_harmonics, int, "a whole number", lambda count: count or None, metavar="INTEGER"),
        ),
    ]
    recent_errors: Annotated[
        bool, Option(False, "Add each site's running mean errors, as known at issue time.", SWITCH)
    ]


def with_preset(given: Mapping[str, Any]) -> dict[str, Any]:
    name = given.get("preset")
    recipe = dict(PRESETS.get(name, {})) if isinstance(name, str) else {}
    if given.get("training_period") is not None:
        for keyword in "window", "refit":
            if given.get(keyword) is not None:
                raise XemosError(f"training_period is one fit on fixed dates. Leave {keyword} out.")
            recipe.pop(keyword, None)
    if "window" in given or "window" not in recipe:
        recipe.pop("min_days", None)  # It goes with the recipe's window.
    if given.get("min_days") is None and "min_days" in recipe:
        given = {**given, "min_days": recipe["min_days"]}
    return {**recipe, **given}
