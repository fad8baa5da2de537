"""The interface that products and scores use.

An instance holds many cases, and the first axis of every array runs over them. `axis` picks a
quantity: in a joint forecast 0 is wind and 1 is temperature. A case with no forecast gives NaN.
"""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from xemos.core.arrays import Floats

UNIFORMS_PER_DRAW = 3


class Forecast(ABC):
    """What can be scored: a raw ensemble or a predictive distribution."""

    @abstractmethod
    def mean(self) -> Floats:
        """(case, quantity)"""

    @abstractmethod
    def median(self) -> Floats:
        """(case, quantity): the point with the least expected distance."""

    @abstractmethod
    def covariance(self) -> Floats:
        """(case, quantity, quantity)"""

    @abstractmethod
    def quantile(self, axis: int, levels: Floats) -> Floats:
        """(case, level), from levels that broadcast to that."""

    @abstractmethod
    def crps(self, axis: int, observed: Floats) -> Floats:
        """From one quantity's observations."""

    @abstractmethod
    def energy_score(self, observed: Floats) -> Floats:
        """From (case, quantity). With one quantity this is the CRPS."""

    @abstractmethod
    def log_score(self, observed: Floats) -> Floats:
        """From (case, quantity)."""

    def determinant_sharpness(self) -> Floats:
        covariance = self.covariance()
        if covariance.shape[1] == 1:
            return np.sqrt(covariance[:, 0, 0])
        determinant = covariance[:, 0, 0] * covariance[:, 1, 1] - covariance[:, 0, 1] ** 2
        return np.maximum(determinant, 0) ** 0.25


class Distribution(Forecast):
    """A predictive distribution, built from the arrays that `parameter_names` lists."""

    parameter_names: ClassVar[tuple[str, ...]]
    dimension: ClassVar[int]

    @abstractmethod
    def __init__(self, *parameters: Floats) -> None: ...

    @abstractmethod
    def cdf(self, axis: int, values: Floats) -> Floats:
        """(case, value), from values that broadcast to that."""

    def mass_at(self, axis: int, values: Floats) -> Floats:
        """The probability of exactly those values."""
        return np.zeros(np.shape(values))

    @abstractmethod
    def probability(self, low: Floats, high: Floats) -> Floats:
        """Of the box between two (case, quantity) corners, which may be infinite."""

    @abstractmethod
    def sample(self, uniforms: Floats) -> Floats:
        """From (UNIFORMS_PER_DRAW, case, draw) to (quantity, case, draw)."""
