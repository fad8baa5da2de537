"""The normal law."""

import numpy as np
from scipy.special import ndtr, ndtri

from xemos.core.arrays import Floats
from xemos.core.laws.base import Law, LocationScale
from xemos.core.vector.jit import inline
from xemos.core.vector.lanes import Lanes, absolute, splat, where
from xemos.core.vector.special import LOG_2PI, SQRT_2PI, SQRT_PI, exp, scaled_tail


class Normal(LocationScale):
    def mean(self) -> Floats:
        return self.location

    def covariance(self) -> Floats:
        return self.scale[:, None] ** 2

    def cdf(self, axis: int, values: Floats) -> Floats:
        return ndtr(self.standardise(values))

    def quantile(self, axis: int, levels: Floats) -> Floats:
        return self.location + self.scale * ndtri(levels)

    def crps(self, axis: int, observed: Floats) -> Floats:
        z = self.standardise(observed[:, None])
        score = z * (2 * ndtr(z) - 1) + (np.sqrt(2) * np.exp(-z * z / 2) - 1) / np.sqrt(np.pi)
        return (self.scale * score)[:, 0]

    def log_score(self, observed: Floats) -> Floats:
        return (self.standardise(observed) ** 2 / 2 + np.log(np.sqrt(2 * np.pi) * self.scale))[:, 0]


@inline
def crps(z: Lanes, ratio: Lanes) -> Lanes:
    bell, zero = exp(-0.5 * z * z), splat(0.0)
    beyond, density = scaled_tail(absolute(z)) * bell, bell * (1 / SQRT_2PI)
    by_z = where(z < 0.0, 2.0 * beyond - 1.0, 1.0 - 2.0 * beyond)
    return z * by_z + 2.0 * density - 1 / SQRT_PI, by_z, zero, 2.0 * density, zero, zero


@inline
def log_score(z: Lanes, ratio: Lanes) -> Lanes:
    zero = splat(0.0)
    return 0.5 * (z * z + LOG_2PI), z, zero, splat(1.0), zero, zero


LAW = Law(Normal, crps, log_score)
