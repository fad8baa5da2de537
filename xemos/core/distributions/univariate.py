"""The normal distribution, and the normal truncated at zero."""

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri, ndtri_exp

from xemos.core.arrays import Floats
from xemos.core.distributions import truncated
from xemos.core.distributions.base import Distribution


class Normal(Distribution):
    parameter_names = ("location", "scale")
    dimension = 1

    def __init__(self, location: Floats, scale: Floats) -> None:
        self.location, self.scale = location[:, None], scale[:, None]

    def standardise(self, values: Floats) -> Floats:
        return (values - self.location) / self.scale

    def mean(self) -> Floats:
        return self.location

    def median(self) -> Floats:
        return self.quantile(0, np.array(0.5))

    def covariance(self) -> Floats:
        return self.scale[:, None] ** 2

    def cdf(self, axis: int, values: Floats) -> Floats:
        return ndtr(self.standardise(values))

    def quantile(self, axis: int, levels: Floats) -> Floats:
        return self.location + self.scale * ndtri(levels)

    def probability(self, low: Floats, high: Floats) -> Floats:
        return (self.cdf(0, high) - self.cdf(0, low))[:, 0]

    def sample(self, uniforms: Floats) -> Floats:
        return self.quantile(0, uniforms[0])[None]

    def crps(self, axis: int, observed: Floats) -> Floats:
        z = self.standardise(observed[:, None])
        score = z * (2 * ndtr(z) - 1) + (np.sqrt(2) * np.exp(-z * z / 2) - 1) / np.sqrt(np.pi)
        return (self.scale * score)[:, 0]

    def energy_score(self, observed: Floats) -> Floats:
        return self.crps(0, observed[:, 0])

    def log_score(self, observed: Floats) -> Floats:
        return (self.standardise(observed) ** 2 / 2 + np.log(np.sqrt(2 * np.pi) * self.scale))[:, 0]


class TruncatedNormal(Normal):
    def __init__(self, location: Floats, scale: Floats) -> None:
        super().__init__(location, scale)
        self.ratio = self.location / self.scale

    def mean(self) -> Floats:
        return self.location + self.scale * truncated.hazard(self.ratio)

    def covariance(self) -> Floats:
        return super().covariance() * (1 - truncated.lost_variance(self.ratio))[:, None]

    def cdf(self, axis: int, values: Floats) -> Floats:
        return 0.0 - np.expm1(truncated.log_survival(self.standardise(values), self.ratio))

    def normal_score(self, values: Floats) -> Floats:
        """The standard normal quantile of the CDF, without rounding to infinity in either tail."""
        return -ndtri_exp(truncated.log_survival(self.standardise(values), self.ratio))

    def quantile(self, axis: int, levels: Floats) -> Floats:
        return self.exceeded(1 - levels)

    def exceeded(self, survival: Floats) -> Floats:
        return self.scale * (self.ratio + truncated.from_survival(survival, self.ratio))

    def crps(self, axis: int, observed: Floats) -> Floats:
        return (self.scale * truncated.crps(self.standardise(observed[:, None]), self.ratio))[:, 0]

    def log_score(self, observed: Floats) -> Floats:
        return super().log_score(observed) + log_ndtr(self.ratio[:, 0])
