"""The standard normal cut off below `-ratio`, where `ratio` is location over scale.

Every form here is safe where Phi(ratio) underflows.
"""

import numpy as np
from scipy.special import erfcx, log_ndtr, ndtr, ndtri_exp

from xemos.core.arrays import Floats


def hazard(ratio: Floats) -> Floats:
    """phi / Phi, which is also the mean."""
    return np.sqrt(2 / np.pi) / erfcx(-ratio / np.sqrt(2))


def lost_variance(ratio: Floats) -> Floats:
    """One minus the variance."""
    mean = hazard(ratio)
    return mean * (ratio + mean)


def log_survival(z: Floats, ratio: Floats) -> Floats:
    return np.minimum(log_ndtr(-z) - log_ndtr(ratio), 0)


def from_survival(survival: Floats, ratio: Floats) -> Floats:
    """The value that is exceeded with the given probability."""
    with np.errstate(divide="ignore"):
        return np.maximum(-ndtri_exp(np.log(survival) + log_ndtr(ratio)), -ratio)


def crps(z: Floats, ratio: Floats) -> Floats:
    """For an observation `z >= -ratio`."""
    # Each branch sees clipped arguments, so that the one not taken cannot overflow.
    upper, lower = np.maximum(ratio, 0), np.minimum(ratio, 0)
    mass = ndtr(upper)
    body = 2 * (np.exp(-z * z / 2) / np.sqrt(2 * np.pi) - z * ndtr(-z)) / mass
    body -= ndtr(np.sqrt(2) * upper) / (np.sqrt(np.pi) * mass**2)
    far, scaled_mass = np.maximum(z, -lower), erfcx(-lower / np.sqrt(2))
    decay = np.exp((lower - far) * (lower + far) / 2) / scaled_mass
    tail = 2 * decay * (np.sqrt(2 / np.pi) - far * erfcx(far / np.sqrt(2)))
    tail -= 2 * erfcx(-lower) / (np.sqrt(np.pi) * scaled_mass**2)
    return z + np.where(ratio < 0, tail, body)
