"""The logistic law, with all that is below zero put at zero."""

from scipy.special import expit, log_expit

from xemos.core.arrays import Floats
from xemos.core.laws import logistic
from xemos.core.laws.base import Censored, Law, is_zero
from xemos.core.laws.truncated_logistic import TruncatedLogistic, area_ratio
from xemos.core.vector.jit import inline
from xemos.core.vector.lanes import Lanes, where


class CensoredLogistic(Censored):
    def __init__(self, location: Floats, scale: Floats) -> None:
        super().__init__(location, scale)
        self.plain = logistic.Logistic(location, scale)
        self.positive = TruncatedLogistic(location, scale)

    def log_cdf(self, z: Floats) -> Floats:
        return log_expit(z)

    def squared_area(self, z: Floats) -> Floats:
        return expit(z) ** 2 * area_ratio(z)


@inline
def crps(z: Lanes, ratio: Lanes) -> Lanes:
    value, by_z, _, zz, zr, _ = logistic.crps(z, ratio)
    dry, wet, softplus = logistic.parts(-ratio)
    return value - (softplus - dry), by_z, dry * dry, zz, zr, -2.0 * dry * dry * wet


@inline
def log_score(z: Lanes, ratio: Lanes) -> Lanes:
    value, by_z, by_ratio, zz, zr, rr = logistic.log_score(z, ratio)
    (_, above, softplus), zero = logistic.parts(z), is_zero(z, ratio)
    value, by_z = where(zero, softplus - z, value), where(zero, -above, by_z)
    return value, by_z, by_ratio, where(zero, 0.5, 1.0) * zz, zr, rr


LAW = Law(CensoredLogistic, crps, log_score, logistic.DEVIATION)
