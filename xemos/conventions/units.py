"""Read unit strings, and settle the units that a quantity is handled in."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from xemos.conventions.vocabulary import (
    AMOUNTS,
    CELSIUS,
    FREEZING,
    KELVIN,
    KINDS,
    NO_UNITS,
    RATES,
    UNITS,
    Sizes,
    Unit,
)
from xemos.errors import XemosError

_BY_SPELLING = {word: unit for words, unit in UNITS.items() for word in words.split()}
_OF_WATER = {
    word: (what, size)
    for what, table in (("an amount", AMOUNTS), ("a rate", RATES))
    for words, size in table.items()
    for word in words.split()
}


class Conversion(NamedTuple):
    factor: float = 1.0
    offset: float = 0.0

    def apply(self, values: Any) -> Any:
        return values if self == (1, 0) else values * self.factor + self.offset


def cure(variable: str = "NAME") -> str:
    return f"set the units attribute (--units {variable}=...)"


@lru_cache(256)
def _spelling(text: str) -> str:
    return re.sub(r"[\s_.*^${}·]", "", text.replace("⁻¹", "-1").replace("º", "°"))


def parse(text: object, kind: str | None, variable: str) -> Unit | None:
    """None if there are no units. Units of other quantities are their own base."""
    spelling = _spelling(text.decode() if isinstance(text, bytes) else str(text)).lower()
    if spelling in NO_UNITS:
        return None
    unit = _BY_SPELLING.get(spelling, Unit(str(text).strip()))
    if kind and KINDS[kind].bases and unit.base not in KINDS[kind].bases:
        raise XemosError(
            f"'{variable}' is in {text!r}, which is no unit of {kind} that xemos knows. "
            f"Give it in {KINDS[kind].examples}, and {cure(variable)}."
        )
    return unit


def _of_water(text: str | None) -> tuple[str, float] | None:
    return _OF_WATER.get(_spelling(text or "").lower())


def is_rate(text: str | None) -> bool:
    found = _of_water(text)
    return found is not None and found[0] == "a rate"


def common_base(stated: Sequence[Unit], kind: str | None) -> str:
    """The first one's, but mm where precipitation comes in units of several sizes."""
    found = {_of_water(unit.base) for unit in stated}
    if (
        kind == "precipitation"
        and len(found) > 1
        and not is_rate(stated[0].base)
        and None not in found
    ):
        return "mm"
    return stated[0].base


def sizes_in(base: str | None, kind: str | None) -> Sizes:
    if kind != "precipitation":
        return KINDS[kind].sizes if kind else Sizes()
    found = _of_water(base)
    if found is None:
        return Sizes()
    per_hour = 1 / 24 if is_rate(base) else 1  # As if the period were a day.
    wild, *small = KINDS[kind].sizes
    return Sizes(wild / found[1], *(size * per_hour / found[1] for size in small))


def same(unit: Unit, other: Unit) -> bool:
    return unit._replace(base=_spelling(unit.base)) == other._replace(base=_spelling(other.base))


def conversion(
    unit: Unit | None, base: str | None, variable: str, kind: str | None = None
) -> Conversion:
    if unit is None or base is None:
        return Conversion()
    if _spelling(unit.base) == _spelling(base):
        return Conversion(unit.factor, unit.offset)
    if {unit.base, base} == {KELVIN, CELSIUS}:
        return Conversion(unit.factor, unit.offset + (FREEZING if base == KELVIN else -FREEZING))
    ours, theirs = _of_water(unit.base), _of_water(base)
    if ours and theirs and ours[0] == theirs[0]:
        return Conversion(unit.factor * ours[1] / theirs[1])
    if ours and theirs and kind == "precipitation":
        raise XemosError(
            f"'{variable}' is {ours[0]}, in '{unit.base}', but what it must match is {theirs[0]}, "
            f"in '{base}'. Multiply the rate by its period, and {cure()}."
        )
    raise XemosError(
        f"'{variable}' is in '{unit.base}', but what it must match is in '{base}'. "
        f"Convert one of them, or if they are the same {cure(variable)} alike."
    )
