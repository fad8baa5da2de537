"""Joint models made of two univariate fits: independent EMOS, and the Gaussian copula."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xemos.core.arrays import Floats
from xemos.core.distributions.copula import GaussianCopula, correlation_from_moments
from xemos.core.models.base import SCORE, SHRINKAGE, STATUS, Model, Windows
from xemos.core.models.univariate import Univariate
from xemos.core.regression import penalty
from xemos.core.status import Status

_CASES_AT_A_TIME = 2**16


@dataclass(frozen=True, eq=False)
class Independent(Model):
    """Truncated normal wind and normal temperature. The training score is the sum of theirs."""

    loss: str = "crps"
    nonnegative: bool = True

    coefficient_dims = {
        "coef_a": ("row",),
        "coef_b": ("group", "row"),
        "coef_c": ("row",),
        "coef_d": ("row",),
    }

    @cached_property
    def margins(self) -> list[Univariate]:
        return [
            Univariate(self.groups, self.shrinkage, law, self.loss, self.nonnegative)
            for law in ("truncated_normal", "normal")
        ]

    def _margin_rows(self, quantity: int) -> list[int]:
        return [*self.shifted_rows(quantity), 2 + 2 * len(self.sizes) + 2 * quantity]

    def fit(self, windows: Windows) -> Floats:
        records, parts = self.new_records(windows), []
        for quantity, margin in enumerate(self.margins):
            rows = [quantity, *(2 + row for row in self._margin_rows(quantity))]
            parts.append(margin.fit(windows._replace(table=windows.table[rows])))
            for name, values in margin.coefficients(parts[-1]).items():
                self.coefficients(records)[name][..., quantity] = values
        records[:, STATUS] = np.maximum(parts[0][:, STATUS], parts[1][:, STATUS])
        records[:, SCORE] = parts[0][:, SCORE] + parts[1][:, SCORE]
        records[:, SHRINKAGE] = np.maximum(parts[0][:, SHRINKAGE], parts[1][:, SHRINKAGE])
        records[records[:, STATUS] != Status.OK, SCORE:] = np.nan
        return records

    def parameters(self, predictors: Floats, coefficients: dict[str, Floats]) -> dict[str, Floats]:
        wind, temperature = (
            margin.parameters(
                predictors[self._margin_rows(quantity)],
                {name: coefficients[name][..., quantity] for name in margin.coefficient_dims},
            )
            for quantity, margin in enumerate(self.margins)
        )
        return {
            "wind_location": wind["location"],
            "temperature_location": temperature["location"],
            "wind_scale": wind["scale"],
            "temperature_scale": temperature["scale"],
            "correlation": 0 * wind["scale"] + coefficients.get("coef_correlation", 0),
        }


@dataclass(frozen=True, eq=False)
class Copula(Independent):
    """`correlation=None` takes each window's from the normal scores of its own training cases."""

    correlation: float | None = None

    coefficient_dims = {**Independent.coefficient_dims, "coef_correlation": ()}

    @property
    def distribution(self) -> str:
        return "gaussian_copula"

    def fit(self, windows: Windows) -> Floats:
        records = super().fit(windows)
        good = np.flatnonzero(records[:, STATUS] == Status.OK)
        if self.correlation is not None:
            records[good, -1] = self.correlation
        elif len(good):
            fitted = Windows(windows.table, windows.start[good], windows.stop[good])
            shrunk = 1 + penalty.CORRELATION * records[good, SHRINKAGE] / fitted.cases
            records[good, -1] = self._training_correlation(fitted, records[good]) / shrunk
        return records

    def _training_correlation(self, windows: Windows, records: Floats) -> Floats:
        counts = windows.cases
        ends, sums = np.cumsum(counts), np.zeros((5, len(counts)))
        for begin in range(0, ends[-1], _CASES_AT_A_TIME):
            position = np.arange(begin, min(begin + _CASES_AT_A_TIME, ends[-1]))
            fit = np.searchsorted(ends, position, side="right")
            cases = windows.table[:, windows.stop[fit] - ends[fit] + position]
            parameters = self.parameters(cases[2:], self.coefficients(records[fit]))
            moments = GaussianCopula(*parameters.values()).moments_of_scores(cases[:2].T)
            firsts = np.flatnonzero(np.diff(fit, prepend=-1))
            sums[:, fit[firsts]] += np.add.reduceat(moments, firsts, axis=1)
        return correlation_from_moments(sums / counts)
