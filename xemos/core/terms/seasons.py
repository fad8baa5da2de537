"""Harmonics of the year in the intercept and the scale, and the first of them in the slope."""

from dataclasses import dataclass

import numpy as np

from xemos.core.arrays import Floats
from xemos.core.regression.cases import Cases
from xemos.core.terms.base import Row, Term

ON_INTERCEPT, ON_OTHERS = 60.0, 120.0  # The penalty's precisions.


@dataclass(frozen=True)
class Seasons(Term):
    """`year` is the calendar's mean length in seconds. The angle is zero on 1 January."""

    harmonics: int
    year: float

    def _rows(self, precision: float) -> list[Row]:
        waves = (f"{wave}_{k + 1}" for k in range(self.harmonics) for wave in ("sin", "cos"))
        return [Row(name, precision, yearly=True) for name in waves]

    @property
    def location(self) -> list[Row]:
        first = self._rows(ON_OTHERS)[:2]
        slopes = (row._replace(name=f"{row.name}_slope", times_mean=True) for row in first)
        return [*self._rows(ON_INTERCEPT), *slopes]

    @property
    def scale(self) -> list[Row]:
        return self._rows(ON_OTHERS)

    def values(self, cases: Cases) -> tuple[list[Floats], list[Floats]]:
        angle = cases["valid"] * (2 * np.pi / self.year)
        waves = [wave((k + 1) * angle) for k in range(self.harmonics) for wave in (np.sin, np.cos)]
        return [*waves, *waves[:2]], waves
