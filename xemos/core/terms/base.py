"""What a term is, and how the fitted terms move a forecast."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from xemos.core.arrays import Floats
from xemos.core.regression import term_rows
from xemos.core.regression.cases import Cases, Days, Windows

# A term counts as at most so many of its window's standard deviations from its mean. Beyond
# that its coefficient is a guess, as for a predictor that had hardly varied.
FURTHEST = 10.0


class Row(NamedTuple):
    """The penalty pulls the coefficient to what is `expected`, with this `precision`.

    For that the row is measured in its standard deviation over the window, or `in_errors` in the
    quantity's unit of error. A row that is `yearly` is a wave of amplitude 1 over the year. One
    that is `times_mean` is multiplied by the ensemble mean, less that mean's window average.
    """

    name: str
    precision: float
    expected: float = 0.0
    in_errors: bool = False
    yearly: bool = False
    times_mean: bool = False


class Memory(NamedTuple):
    """A number for each site that a term recalls from earlier days, as far back as `reach`.

    Where it cannot be brought up to date, it `lasts` so long. Both are in seconds.
    """

    name: str
    reach: int
    lasts: int


class Term(ABC):
    """Gives rows to the `location`, to the log of the `scale`, or to both."""

    memories: Sequence[Memory] = ()

    def recall(self, history: Cases, days: Days) -> Sequence[Floats]:
        """Each memory as (quantity, day, site). `values` finds them in the cases, by name."""
        return ()

    def check(self, history: Cases, power: float) -> None:  # noqa: B027 (most terms have nothing to check)
        """Refuse training cases that the term must not see."""

    @property
    @abstractmethod
    def location(self) -> Sequence[Row]: ...

    @property
    @abstractmethod
    def scale(self) -> Sequence[Row]: ...

    @abstractmethod
    def values(self, cases: Cases) -> tuple[Sequence[Floats], Sequence[Floats]]:
        """Of each row of the location, and of the scale. They broadcast to (quantity, *cases)."""


@dataclass(frozen=True)
class Terms:
    """All the terms of a model."""

    parts: tuple[Term, ...] = ()

    @cached_property
    def rows(self) -> dict[str, list[Row]]:
        """By the name that they have in the cases, and as a dimension."""
        return {
            "term": [row for part in self.parts for row in part.location],
            "scale_term": [row for part in self.parts for row in part.scale],
        }

    @cached_property
    def memories(self) -> list[Memory]:
        return [memory for part in self.parts for memory in part.memories]

    @property
    def reach(self) -> int:
        return max((memory.reach for memory in self.memories), default=0)

    def recall(self, history: Cases, days: Days) -> Cases:
        recalled = (values for part in self.parts for values in part.recall(history, days))
        return {memory.name: values for memory, values in zip(self.memories, recalled, strict=True)}

    def count(self, side: str) -> int:
        return len(self.rows[side])

    def added_to(self, cases: Cases) -> Cases:
        if not self.parts:
            return cases
        made, (dimension, *shape) = [part.values(cases) for part in self.parts], cases["mean"].shape
        cases = cases.copy()
        for side, of_parts in zip(self.rows, zip(*made, strict=True), strict=True):
            rows = np.empty((dimension, self.count(side), *shape))
            for at, values in enumerate(row for own in of_parts for row in own):
                rows[:, at] = values
            cases[side] = rows.reshape(dimension * self.count(side), *shape)
        return cases

    def coefficient_dims(self, *quantity: str) -> dict[str, tuple[str, ...]]:
        """What a fit stores. `quantity` is the dimension over quantities, if there is one."""
        dims = {
            name: (side, *quantity)
            for side in self.rows
            for name in (f"coef_{side}", f"{side}_mean", f"{side}_sd")
            if self.count(side)
        }
        centred = any(row.times_mean for row in self.rows["term"])
        return {**dims, "mean_forecast": quantity} if centred else dims

    def for_kernel(self, windows: Windows, curvature: float) -> term_rows.TermRows | None:
        if not self.parts:
            return None
        traits = [
            (curvature * row.precision, *row[2:], quantity)
            for rows in self.rows.values()
            for quantity in range(len(windows.cases["mean"]))
            for row in rows
        ]
        found = np.zeros((len(windows.start), 4, len(traits)))
        location, scale = (windows.cases[side] for side in self.rows)
        return term_rows.TermRows(location, scale, np.array(traits, float), windows.dates, found)

    def store(self, found: term_rows.TermRows, coefficients: dict[str, Floats]) -> None:
        """Fill the coefficients of flat fits, and restate `coef_a` for the terms as they stand."""
        sides = np.split(found.found, [len(found.location)], axis=2)
        for side, values in zip(self.rows, sides, strict=True):
            if not self.count(side):
                continue
            # As (what, fit, term, quantity).
            values = values.reshape(*values.shape[:2], -1, self.count(side)).transpose(1, 0, 3, 2)
            entries = {
                f"coef_{side}": values[term_rows.COEFFICIENT],
                f"{side}_mean": values[term_rows.MEAN],
                f"{side}_sd": values[term_rows.DEVIATION],
                "mean_forecast": values[term_rows.MEAN_FORECAST, :, 0],
            }
            for name in entries.keys() & coefficients.keys():
                coefficients[name][...] = entries[name].reshape(coefficients[name].shape)
        if self.count("term"):
            coefficients["coef_a"] -= (coefficients["coef_term"] * coefficients["term_mean"]).sum(1)

    def effect(self, side: str, cases: Cases, coefficients: dict[str, Floats]) -> Floats | float:
        """The sum of one quantity's terms, each measured from its window's mean."""
        total: Floats | float = 0.0
        for at, row in enumerate(self.rows[side]):
            values = cases[side][at]
            if row.times_mean:
                values = values * (cases["mean"][0] - coefficients["mean_forecast"])
            reach = FURTHEST * coefficients[f"{side}_sd"][..., at]
            departure = np.clip(values - coefficients[f"{side}_mean"][..., at], -reach, reach)
            total = total + coefficients[f"coef_{side}"][..., at] * np.nan_to_num(departure)
        return total

    def at_means(self, side: str, coefficients: dict[str, Floats]) -> Floats | float:
        """What `effect` leaves out."""
        if not self.count(side):
            return 0.0
        return (coefficients[f"coef_{side}"] * coefficients[f"{side}_mean"]).sum(axis=-1)

    def shift(self, cases: Cases, coefficients: dict[str, Floats]) -> Floats | float:
        """What is added to one quantity's location."""
        return self.effect("term", cases, coefficients) + self.at_means("term", coefficients)

    def stretch(self, cases: Cases, coefficients: dict[str, Floats]) -> Floats:
        """What one quantity's scale is multiplied by."""
        return np.exp(self.effect("scale_term", cases, coefficients))
