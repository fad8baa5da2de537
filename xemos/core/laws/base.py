"""What a univariate law is: its distribution, and its scores with their derivatives."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from xemos.core.arrays import Floats
from xemos.core.distributions.base import Distribution
from xemos.core.vector.lanes import Lanes

# From z = (y - location) / scale and ratio = location / scale, to the score at scale 1 and its
# derivatives by z, ratio, (z, z), (z, ratio) and (ratio, ratio).
Score = Callable[[Lanes, Lanes], Lanes]


class LocationScale(Distribution):
    parameter_names = ("location", "scale")
    dimension = 1

    def __init__(self, location: Floats, scale: Floats) -> None:
        self.location, self.scale = location[:, None], scale[:, None]
        self.ratio = self.location / self.scale

    def standardise(self, values: Floats) -> Floats:
        return (values - self.location) / self.scale

    def median(self) -> Floats:
        return self.quantile(0, np.array(0.5))

    def probability(self, low: Floats, high: Floats) -> Floats:
        return (self.cdf(0, high) - self.cdf(0, low))[:, 0]

    def sample(self, uniforms: Floats) -> Floats:
        return self.quantile(0, uniforms[0])[None]

    def energy_score(self, observed: Floats) -> Floats:
        return self.crps(0, observed[:, 0])


class Law(NamedTuple):
    """`deviation` is its standard deviation at scale 1, before any cut at zero.

    A law `from_zero` has no negative values.
    """

    distribution: type[LocationScale]
    crps: Score
    log_score: Score
    deviation: float = 1.0
    from_zero: bool = False
