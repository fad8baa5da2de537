"""Truncated normal wind and normal temperature, joined by a Gaussian copula."""

import numpy as np
from scipy.special import ndtr, ndtri

from xemos.core import quadrature
from xemos.core.arrays import Floats, plain
from xemos.core.distributions import energy
from xemos.core.distributions.joint import OfMargins, symmetric
from xemos.core.distributions.mixture import JOINT_PARAMETERS
from xemos.core.distributions.orthant import below_given_above
from xemos.core.laws.normal import Normal
from xemos.core.laws.truncated_normal import TruncatedNormal

# A reported calm is a wind too light to measure. At exactly 0 its normal score would be minus
# infinity, so it counts as the middle of Beaufort force 0, in m/s.
CALM = 0.1
_OUTLIER = 4.0  # In estimating a correlation, normal scores are clipped here.
_NORMAL = quadrature.hermite(32)


class GaussianCopula(OfMargins):
    parameter_names = JOINT_PARAMETERS

    def __init__(self, wind: Floats, temperature: Floats, *scale: Floats) -> None:
        self.wind, self.temperature = TruncatedNormal(wind, scale[0]), Normal(temperature, scale[1])
        self.margins = (self.wind, self.temperature)
        self.correlation = scale[2][:, None]
        self._location = plain(np.stack([wind, temperature], axis=1))
        self._scale = plain(np.stack(scale, axis=1))

    def normal_scores(self, observed: Floats) -> tuple[Floats, Floats]:
        """Both (case, 1), and finite for a calm."""
        wind = observed[:, :1]
        score = self.wind.normal_score(np.where(wind == 0, CALM, wind))
        # The score is lost to underflow only where truncation is immaterial, or for a tiny wind.
        untruncated = np.minimum(self.wind.standardise(wind), -8.0)
        score = np.where(score == -np.inf, untruncated, score)
        return score, self.temperature.standardise(observed[:, 1:])

    def moments_of_scores(self, observed: Floats) -> Floats:
        """(5, case): w, t, ww, wt and tt of the normal scores, for `correlation_from_moments`."""
        w, t = np.clip(self.normal_scores(observed), -_OUTLIER, _OUTLIER)[..., 0]
        return np.stack([w, t, w * w, w * t, t * t])

    def covariance(self) -> Floats:
        nodes, weights = _NORMAL
        wind_by_score = self.wind.exceeded(np.minimum(ndtr(-nodes), 1 - 1e-16)) @ (nodes * weights)
        ww, tt = (margin.covariance()[:, 0, 0] for margin in self.margins)
        return symmetric(ww, self._scale[:, 2] * self._scale[:, 1] * wind_by_score, tt)

    def log_score(self, observed: Floats) -> Floats:
        w, t = self.normal_scores(observed)
        free = 1 - self.correlation**2
        coupling = (np.log(free) + (t - self.correlation * w) ** 2 / free - t * t)[:, 0] / 2
        return (
            self.wind.log_score(observed[:, :1])
            + self.temperature.log_score(observed[:, 1:])
            + coupling
        )

    def distance(self, point: Floats) -> Floats:
        out, score = np.empty(len(point)), self.wind.normal_score(point[:, :1])[:, 0]
        energy.copula_distance(self._location, self._scale, plain(point), plain(score), out)
        return out

    def spread(self) -> Floats:
        out = np.empty(len(self._scale))
        energy.copula_spread(self._location, self._scale, out)
        return out

    def probability(self, low: Floats, high: Floats) -> Floats:
        cold, warm = (self.temperature.standardise(corner[:, 1:]) for corner in (low, high))

        def beyond(wind: Floats) -> Floats:
            z = self.wind.normal_score(wind)
            between = below_given_above(z, warm, self.correlation)
            return ndtr(-z) * (between - below_given_above(z, cold, self.correlation))

        return np.clip(beyond(low[:, :1]) - beyond(high[:, :1]), 0, 1)[:, 0]

    def sample(self, uniforms: Floats) -> Floats:
        noise = np.sqrt(1 - self.correlation**2) * ndtri(uniforms[1])
        score = noise - self.correlation * ndtri(uniforms[0])
        temperature = self.temperature.location + self.temperature.scale * score
        return np.stack([self.wind.exceeded(uniforms[0]), temperature])


def correlation_from_moments(means: Floats) -> Floats:
    """From the means of `moments_of_scores`; 0 where a score does not vary."""
    w, t, ww, wt, tt = means
    variances = np.maximum((ww - w * w) * (tt - t * t), 1e-12)
    return np.clip((wt - w * t) / np.sqrt(variances), -0.999, 0.999)
