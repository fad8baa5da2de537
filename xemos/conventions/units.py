"""Read unit strings, and settle the units that a quantity is handled in."""

import re
from typing import NamedTuple

from xemos.conventions.vocabulary import CELSIUS, FREEZING, KELVIN, NO_UNITS, SPEED, UNITS, Unit
from xemos.errors import XemosError

_BY_SPELLING = {word: unit for words, unit in UNITS.items() for word in words.split()}
_BASES = {"wind": (SPEED,), "temperature": (KELVIN, CELSIUS)}
_EXAMPLES = {"wind": "'m s-1', 'knots', 'km/h' or 'mph'", "temperature": "'K', 'degC' or 'degF'"}


class Conversion(NamedTuple):
    factor: float = 1.0
    offset: float = 0.0


def _spelling(text: str) -> str:
    return re.sub(r"[\s_.*^${}·]", "", text.replace("⁻¹", "-1").replace("º", "°"))


def parse(text: object, kind: str | None, variable: str) -> Unit | None:
    """None if there are no units. Units of other quantities are their own base."""
    spelling = _spelling(text.decode() if isinstance(text, bytes) else str(text)).lower()
    if spelling in NO_UNITS:
        return None
    unit = _BY_SPELLING.get(spelling, Unit(str(text).strip()))
    if kind and unit.base not in _BASES[kind]:
        raise XemosError(
            f"'{variable}' is in {text!r}, which is no unit of {kind} that xemos knows. "
            f"Convert it, and set its units attribute to {_EXAMPLES[kind]}."
        )
    return unit


def conversion(unit: Unit | None, base: str | None, variable: str) -> Conversion:
    if unit is None or base is None:
        return Conversion()
    if _spelling(unit.base) == _spelling(base):
        return Conversion(unit.factor, unit.offset)
    if {unit.base, base} == {KELVIN, CELSIUS}:
        return Conversion(unit.factor, unit.offset + (FREEZING if base == KELVIN else -FREEZING))
    raise XemosError(
        f"'{variable}' is in '{unit.base}', but what it must match is in '{base}'. "
        "Convert one of them, and give both the same units attribute."
    )
