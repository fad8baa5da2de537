"""The logistic law, given that it is above zero.

With p its CDF, the integral of p^2 is -log(1 - p) - p. `area_ratio` is that over p^2, and the
forms here are safe where p is tiny.
"""

import numpy as np
from scipy.special import expit, log_expit, spence

from xemos.core.arrays import Floats
from xemos.core.laws import logistic
from xemos.core.laws.base import Law, Truncated
from xemos.core.vector.jit import inline
from xemos.core.vector.lanes import Lanes, polynomial, where

_SERIES, _SMALL = tuple(1 / k for k in range(2, 18)), 0.1


def area_ratio(z: Floats) -> Floats:
    p = expit(z)
    direct = (-log_expit(-z) - p) / np.maximum(p, _SMALL) ** 2
    return np.where(p < _SMALL, np.polynomial.polynomial.polyval(p, _SERIES), direct)


class TruncatedLogistic(Truncated):
    def _standard_mean(self) -> Floats:
        return 1 + expit(self.ratio) * area_ratio(self.ratio)

    def mean(self) -> Floats:
        return self.scale * self._standard_mean()

    def covariance(self) -> Floats:
        odds = np.exp(-np.abs(self.ratio))
        series = 1 - odds / 4 + odds**2 / 9 - odds**3 / 16
        dilogarithm = np.where(odds < 1e-3, series, -spence(1 + odds) / np.maximum(odds, 1e-3))
        upper = self.ratio**2 / 2 + np.pi**2 / 6 - odds * dilogarithm
        square = 2 * (1 + odds) * np.where(self.ratio < 0, dilogarithm, upper)
        return (self.scale**2 * (square - self._standard_mean() ** 2))[:, None]

    def log_survival(self, values: Floats) -> Floats:
        return np.minimum(log_expit(-self.standardise(values)) - log_expit(self.ratio), 0)

    def exceeded(self, survival: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            rest = np.logaddexp(0, self.ratio + np.log1p(-survival))
            return self.scale * (rest - np.log(survival))

    def crps(self, axis: int, observed: Floats) -> Floats:
        y = observed[:, None]
        z, survival = self.standardise(y), np.exp(self.log_survival(y))
        excess = survival * (1 + expit(-z) * area_ratio(-z))
        standard = 2 * (excess - self._standard_mean()) + area_ratio(self.ratio)
        return (y + self.scale * standard)[:, 0]

    def log_score(self, observed: Floats) -> Floats:
        plain = logistic.Logistic(self.location[:, 0], self.scale[:, 0])
        return plain.log_score(observed) + log_expit(self.ratio[:, 0])


@inline
def _area_ratio(p: Lanes, softplus: Lanes) -> Lanes:
    return where(p < _SMALL, polynomial(p, _SERIES), (softplus - p) / (p * p))


@inline
def crps(z: Lanes, ratio: Lanes) -> Lanes:
    kept, cut, softplus = logistic.parts(ratio)
    beyond, within, tail = logistic.parts(-z)
    area, survival = _area_ratio(kept, softplus), beyond / kept
    mean, excess = 1.0 + kept * area, survival * (1.0 + beyond * _area_ratio(beyond, tail))
    mean_slope, area_slope = 1.0 - cut * mean, 1.0 - 2.0 * cut * area
    return (
        z + ratio + 2.0 * (excess - mean) + area,
        1.0 - 2.0 * survival,
        1.0 - 2.0 * (mean_slope + cut * excess) + area_slope,
        2.0 * survival * within,
        2.0 * cut * survival,
        2.0 * cut * (excess + mean_slope - area_slope + kept * (area - mean)),
    )


@inline
def log_score(z: Lanes, ratio: Lanes) -> Lanes:
    value, by_z, _, zz, zr, _ = logistic.log_score(z, ratio)
    cut, kept, softplus = logistic.parts(-ratio)
    return value - softplus, by_z, cut, zz, zr, -kept * cut


LAW = Law(TruncatedLogistic, crps, log_score, logistic.DEVIATION)
