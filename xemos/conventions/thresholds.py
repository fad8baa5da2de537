"""Read thresholds, which may carry units, into the units of a result."""

import re
from typing import Any, NamedTuple

import numpy as np

from xemos.conventions import units
from xemos.conventions.vocabulary import KINDS, PLAUSIBLE
from xemos.errors import XemosError, warn

_WITH_UNITS = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([^\d\s.,].*?)\s*")


class Scale(NamedTuple):
    """What thresholds apply to. `input_units` are those that the data came in."""

    name: str
    kind: str | None
    units: str | None
    input_units: str = ""


def split(threshold: Any) -> tuple[float, str | None]:
    """The number, and its units if it has any. Raises ValueError or TypeError."""
    try:
        return float(threshold), None
    except ValueError:
        if not isinstance(threshold, str) or not (found := _WITH_UNITS.fullmatch(threshold)):
            raise
        return float(found[1]), found[2]


def read_bounds(ends: Any, scale: Scale) -> tuple[float, float]:
    """From (low, high), where None is an open end."""
    try:
        low, high = (
            split(edge if end is None else end)
            for end, edge in zip(
                () if isinstance(ends, str) else ends, (-np.inf, np.inf), strict=True
            )
        )
    except (TypeError, ValueError):
        low = high = np.nan, None
    bounds = _convert(*low, scale), _convert(*high, scale)
    if not bounds[0] <= bounds[1]:
        raise XemosError(
            f"{scale.name}={ends!r} must be (low, high) with low <= high. Each is one number, a "
            "text with units like '30 kt', or None for an open end."
        )
    return bounds


def _convert(value: float, stated: str | None, scale: Scale) -> float:
    if stated is None:
        if np.isfinite(value):
            _question_bare(value, scale)
        return value
    text = f"{value:g} {stated}"
    if scale.units is None:
        raise XemosError(
            f"the threshold '{text}' has units, but the result's {scale.name} has none. Give a "
            "bare number, or refit on data with units (--units NAME=UNITS)."
        )
    try:
        change = units.conversion(units.parse(stated, scale.kind, text), scale.units, text)
    except XemosError:
        known = KINDS[scale.kind].examples if scale.kind else f"'{scale.units}'"
        raise XemosError(
            f"the threshold '{text}' cannot be converted to the {scale.units} of {scale.name}. "
            f"Give it in {known}."
        ) from None
    return change.apply(value)


def _question_bare(value: float, scale: Scale) -> None:
    came_in = units.parse(scale.input_units, scale.kind, scale.name)
    if units.conversion(came_in, scale.units, scale.name).apply(value) != value:
        warn(
            f"the threshold {value:g} for {scale.name} is read in {scale.units}, the result's "
            f"units, though the data came in {scale.input_units}. Say which you mean: "
            f"'{value:g} {scale.input_units}' or '{value:g} {scale.units}'."
        )
    elif scale.kind == "temperature" and scale.units in PLAUSIBLE:
        least, most = PLAUSIBLE[scale.units]
        if not least <= value <= most:
            warn(
                f"the threshold {value:g} is no likely temperature in {scale.units}, the units of "
                "this result. Give it with its units, like '0 degC'."
            )
