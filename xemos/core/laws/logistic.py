"""The logistic law, whose tails are heavier than the normal's."""

import numpy as np
from scipy.special import expit, logit

from xemos.core.arrays import Floats
from xemos.core.laws.base import Law, LocationScale
from xemos.core.vector.jit import inline
from xemos.core.vector.lanes import Lanes, absolute, splat, where
from xemos.core.vector.special import exp, log

DEVIATION = float(np.pi / np.sqrt(3))


def _minus_log_density(z: Floats) -> Floats:
    return np.abs(z) + 2 * np.log1p(np.exp(-np.abs(z)))


class Logistic(LocationScale):
    def mean(self) -> Floats:
        return self.location

    def covariance(self) -> Floats:
        return (DEVIATION * self.scale[:, None]) ** 2

    def cdf(self, axis: int, values: Floats) -> Floats:
        return expit(self.standardise(values))

    def quantile(self, axis: int, levels: Floats) -> Floats:
        return self.location + self.scale * logit(levels)

    def crps(self, axis: int, observed: Floats) -> Floats:
        return (self.scale * (_minus_log_density(self.standardise(observed[:, None])) - 1))[:, 0]

    def log_score(self, observed: Floats) -> Floats:
        return (_minus_log_density(self.standardise(observed)) + np.log(self.scale))[:, 0]


@inline
def parts(z: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """The probabilities below and above z, and minus the log of the second."""
    odds = exp(-absolute(z))
    likelier, negative = 1.0 / (1.0 + odds), z < 0.0
    below, above = where(negative, odds, 1.0) * likelier, where(negative, 1.0, odds) * likelier
    return below, above, where(negative, 0.0, z) + log(1.0 + odds)


@inline
def log_score(z: Lanes, ratio: Lanes) -> Lanes:
    (below, above, softplus), zero = parts(z), splat(0.0)
    return 2.0 * softplus - z, below - above, zero, 2.0 * below * above, zero, zero


@inline
def crps(z: Lanes, ratio: Lanes) -> Lanes:
    value, by_z, by_ratio, zz, zr, rr = log_score(z, ratio)
    return value - 1.0, by_z, by_ratio, zz, zr, rr


LAW = Law(Logistic, crps, log_score, DEVIATION)
