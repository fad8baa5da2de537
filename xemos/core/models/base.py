"""What the rolling engine needs from a model."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import ClassVar, Literal, NamedTuple

import numpy as np

from xemos.core.arrays import Floats, Ints
from xemos.core.regression.summaries import summarise
from xemos.core.status import Status

# Columns of a fit's record. The coefficients follow, flattened in the order of `coefficient_dims`.
STATUS, CASES, SCORE, SHRINKAGE, COEFFICIENTS = range(5)


class Windows(NamedTuple):
    """Training windows, as runs of columns in a table of complete cases.

    The table's rows are the observations, then the model's predictors.
    """

    table: Floats
    start: Ints
    stop: Ints

    @property
    def cases(self) -> Ints:
        return self.stop - self.start


@dataclass(frozen=True, eq=False)
class Model(ABC):
    """`groups` numbers each member's group from 0; the other fields are keywords of the fit."""

    groups: Ints
    shrinkage: float | Literal["auto"] = "auto"

    coefficient_dims: ClassVar[Mapping[str, tuple[str, ...]]]
    member_parameters: ClassVar[tuple[str, ...]] = ()  # Those with a value for each member.
    dimension: ClassVar[int] = 2

    @property
    def distribution(self) -> str:
        """A key of `distributions.catalogue.DISTRIBUTIONS`."""
        return "bivariate_truncated_normal"

    @abstractmethod
    def fit(self, windows: Windows) -> Floats:
        """Return one record per window, with NaN coefficients unless its status is OK."""

    @abstractmethod
    def parameters(self, predictors: Floats, coefficients: dict[str, Floats]) -> dict[str, Floats]:
        """The distribution's parameters from (row, *cases) and coefficients that broadcast."""

    def predictors(self, members: Sequence[Floats]) -> Floats:
        """Reduce members to (row, case). The first rows are the ensemble means."""
        return summarise(members, self.groups)

    def shifted_rows(self, quantity: int) -> list[int]:
        """The predictors that move when a constant is added to all members of a quantity."""
        first = self.dimension + quantity * len(self.sizes)
        return [quantity, *range(first, first + len(self.sizes))]

    @cached_property
    def sizes(self) -> Floats:
        """The number of members in each group."""
        return np.bincount(self.groups).astype(float)

    @cached_property
    def coefficient_shapes(self) -> dict[str, tuple[int, ...]]:
        lengths = {"group": len(self.sizes), "row": 2, "column": 2}
        return {
            name: tuple(lengths[dim] for dim in dims)
            for name, dims in self.coefficient_dims.items()
        }

    @cached_property
    def record_size(self) -> int:
        return COEFFICIENTS + sum(prod(shape) for shape in self.coefficient_shapes.values())

    def coefficients(self, records: Floats) -> dict[str, Floats]:
        """Views of the coefficients in records of any leading shape."""
        views, begin = {}, COEFFICIENTS
        for name, shape in self.coefficient_shapes.items():
            end = begin + prod(shape)
            views[name] = records[..., begin:end].reshape(records.shape[:-1] + shape)
            begin = end
        return views

    def new_records(self, windows: Windows) -> Floats:
        """Records for a kernel to fill. It leaves those with too few cases as they are."""
        records = np.full((len(windows.start), self.record_size), np.nan)
        records[:, STATUS] = Status.TOO_FEW_CASES
        records[:, CASES] = windows.cases
        return records


def scale_parameters(ww: Floats, wt: Floats, tt: Floats) -> dict[str, Floats]:
    """A scale matrix as two standard deviations and a correlation."""
    wind, temperature = np.sqrt(ww), np.sqrt(tt)
    return {
        "wind_scale": wind,
        "temperature_scale": temperature,
        "correlation": wt / (wind * temperature),
    }
