"""The normal law, given that it is above zero."""

from scipy.special import log_ndtr, ndtri_exp

from xemos.core.arrays import Floats
from xemos.core.distributions import truncated
from xemos.core.laws.base import Law, Truncated
from xemos.core.laws.normal import Normal
from xemos.core.vector.jit import inline
from xemos.core.vector.lanes import Lanes, absolute, splat, where
from xemos.core.vector.special import (
    LOG_2PI,
    SQRT_2,
    SQRT_2PI,
    SQRT_PI,
    exp,
    log,
    normal_cdf_parts,
    scaled_tail,
)


class TruncatedNormal(Truncated):
    def mean(self) -> Floats:
        return self.location + self.scale * truncated.hazard(self.ratio)

    def covariance(self) -> Floats:
        return (self.scale**2 * (1 - truncated.lost_variance(self.ratio)))[:, None]

    def log_survival(self, values: Floats) -> Floats:
        return truncated.log_survival(self.standardise(values), self.ratio)

    def normal_score(self, values: Floats) -> Floats:
        """The standard normal quantile of the CDF, without rounding to infinity in either tail."""
        return -ndtri_exp(self.log_survival(values))

    def exceeded(self, survival: Floats) -> Floats:
        return self.scale * (self.ratio + truncated.from_survival(survival, self.ratio))

    def crps(self, axis: int, observed: Floats) -> Floats:
        return (self.scale * truncated.crps(self.standardise(observed[:, None]), self.ratio))[:, 0]

    def log_score(self, observed: Floats) -> Floats:
        plain = Normal(self.location[:, 0], self.scale[:, 0])
        return plain.log_score(observed) + log_ndtr(self.ratio[:, 0])


@inline
def crps(z: Lanes, ratio: Lanes) -> Lanes:
    factor, exponent, hazard = normal_cdf_parts(ratio)
    per_mass, tail = 1.0 / factor, scaled_tail(absolute(z))
    # Phi(sqrt(2) ratio) has twice the exponent of Phi(ratio), so the two cancel.
    pair = normal_cdf_parts(SQRT_2 * ratio)[0] * per_mass * per_mass * (1 / SQRT_PI)
    bell = exp(-0.5 * z * z - exponent) * per_mass
    density = bell * (1 / SQRT_2PI)
    above = where(z < 0.0, per_mass - tail * bell, tail * bell)
    excess = density - z * above
    bend, pair_slope = -hazard * (ratio + hazard), 2.0 * hazard * (hazard - pair)
    twice = excess * (hazard * hazard - bend) + pair_slope * hazard + bend * (pair - 2 * hazard)
    return (
        z + 2.0 * excess - pair,
        1.0 - 2.0 * above,
        -2.0 * excess * hazard - pair_slope,
        2.0 * density,
        2.0 * above * hazard,
        2.0 * twice,
    )


@inline
def log_score(z: Lanes, ratio: Lanes) -> Lanes:
    factor, exponent, hazard = normal_cdf_parts(ratio)
    value = 0.5 * (z * z + LOG_2PI) + log(factor) + exponent
    return value, z, hazard, splat(1.0), splat(0.0), -hazard * (ratio + hazard)


LAW = Law(TruncatedNormal, crps, log_score)
