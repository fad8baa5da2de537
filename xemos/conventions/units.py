"""Read unit strings, and settle the units that a quantity is handled in."""

import re
from typing import Any, NamedTuple

from xemos.conventions.vocabulary import CELSIUS, FREEZING, KELVIN, KINDS, NO_UNITS, UNITS, Unit
from xemos.errors import XemosError

_BY_SPELLING = {word: unit for words, unit in UNITS.items() for word in words.split()}


class Conversion(NamedTuple):
    factor: float = 1.0
    offset: float = 0.0

    def apply(self, values: Any) -> Any:
        return values if self == (1, 0) else values * self.factor + self.offset


def cure(variable: str = "NAME") -> str:
    return f"set the units attribute (--units {variable}=...)"


def _spelling(text: str) -> str:
    return re.sub(r"[\s_.*^${}·]", "", text.replace("⁻¹", "-1").replace("º", "°"))


def parse(text: object, kind: str | None, variable: str) -> Unit | None:
    """None if there are no units. Units of other quantities are their own base."""
    spelling = _spelling(text.decode() if isinstance(text, bytes) else str(text)).lower()
    if spelling in NO_UNITS:
        return None
    unit = _BY_SPELLING.get(spelling, Unit(str(text).strip()))
    if kind and unit.base not in KINDS[kind].bases:
        raise XemosError(
            f"'{variable}' is in {text!r}, which is no unit of {kind} that xemos knows. "
            f"Give it in {KINDS[kind].examples}, and {cure(variable)}."
        )
    return unit


def same(unit: Unit, other: Unit) -> bool:
    return unit._replace(base=_spelling(unit.base)) == other._replace(base=_spelling(other.base))


def conversion(unit: Unit | None, base: str | None, variable: str) -> Conversion:
    if unit is None or base is None:
        return Conversion()
    if _spelling(unit.base) == _spelling(base):
        return Conversion(unit.factor, unit.offset)
    if {unit.base, base} == {KELVIN, CELSIUS}:
        return Conversion(unit.factor, unit.offset + (FREEZING if base == KELVIN else -FREEZING))
    raise XemosError(
        f"'{variable}' is in '{unit.base}', but what it must match is in '{base}'. "
        f"Convert one of them, or if they are the same {cure(variable)} alike."
    )
