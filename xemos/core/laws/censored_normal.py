"""The normal law, with all that is below zero put at zero."""

import numpy as np
from scipy.special import log_ndtr, ndtr

from xemos.core.arrays import Floats
from xemos.core.laws import normal
from xemos.core.laws.base import Censored, Law, is_zero
from xemos.core.laws.truncated_normal import TruncatedNormal
from xemos.core.vector.jit import inline
from xemos.core.vector.lanes import Lanes, where
from xemos.core.vector.special import (
    SQRT_2,
    SQRT_2PI,
    SQRT_PI,
    exp,
    log,
    normal_cdf,
    normal_cdf_parts,
)


class CensoredNormal(Censored):
    def __init__(self, location: Floats, scale: Floats) -> None:
        super().__init__(location, scale)
        self.plain, self.positive = normal.Normal(location, scale), TruncatedNormal(location, scale)

    def log_cdf(self, z: Floats) -> Floats:
        return log_ndtr(z)

    def squared_area(self, z: Floats) -> Floats:
        below, density = ndtr(z), np.exp(-z * z / 2) / SQRT_2PI
        return np.maximum(below * (z * below + 2 * density) - ndtr(SQRT_2 * z) / SQRT_PI, 0)


@inline
def crps(z: Lanes, ratio: Lanes) -> Lanes:
    value, by_z, _, zz, zr, _ = normal.crps(z, ratio)
    dry, density = normal_cdf(-ratio), exp(-0.5 * ratio * ratio) * (1 / SQRT_2PI)
    cut = dry * (2.0 * density - ratio * dry) - normal_cdf(-SQRT_2 * ratio) * (1 / SQRT_PI)
    return value - cut, by_z, dry * dry, zz, zr, -2.0 * dry * density


@inline
def log_score(z: Lanes, ratio: Lanes) -> Lanes:
    value, by_z, by_ratio, zz, zr, rr = normal.log_score(z, ratio)
    (factor, exponent, hazard), zero = normal_cdf_parts(z), is_zero(z, ratio)
    value, by_z = where(zero, -log(factor) - exponent, value), where(zero, -hazard, by_z)
    return value, by_z, by_ratio, where(zero, hazard * (z + hazard), zz), zr, rr


LAW = Law(CensoredNormal, crps, log_score)
