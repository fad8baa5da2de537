"""Slow, plain ways to the same numbers, which share no code or method with xemos."""

import mpmath as mp
import numpy as np
from scipy import integrate, special


def truncated_moments_and_crps(location, scale, observed):
    """Mean, variance and CRPS by 30-digit quadrature."""
    with mp.workdps(30):
        mu, sigma, y = map(mp.mpf, (location, scale, observed))
        mass, width = mp.ncdf(mu / sigma), sigma / max(1, -mu / sigma)
        knots = sorted({0, y, *(max(0, max(mu, 0) + k * width) for k in (-12, -3, 0, 3, 12, 80))})

        def survival(x):
            return mp.ncdf((mu - x) / sigma) / mass

        mean = mp.quad(survival, knots)
        variance = mp.quad(lambda x: 2 * x * survival(x), knots) - mean**2
        crps = mp.quad(lambda x: (survival(x) - (x < y)) ** 2, knots)
        return float(mean), float(variance), float(crps)


def _panels(edges, count=20):
    nodes, weights = np.polynomial.legendre.leggauss(count)
    low, width = np.array(edges[:-1])[:, None], np.diff(edges)[:, None]
    return (low + width * (nodes + 1) / 2).ravel(), (width * weights / 2).ravel()


def _mean_absolute(mean, deviation):
    z = mean / deviation
    return mean * special.erf(z / np.sqrt(2)) + deviation * np.sqrt(2 / np.pi) * np.exp(-z * z / 2)


def energy_score(wind, temperature, mass, noise, observed):
    """For atoms of wind, each with a normal temperature of deviation `noise`.

    A length is a quarter of the integral of its projections' lengths, and those are closed.
    """
    dw, dt = wind - observed[0], temperature - observed[1]
    pair_w, pair_t = wind[:, None] - wind, temperature[:, None] - temperature

    def projected(angle):
        c, s = np.cos(angle), np.sin(angle)
        pairs = _mean_absolute(c * pair_w + s * pair_t, np.sqrt(2) * s * noise)
        return mass @ _mean_absolute(c * dw + s * dt, s * noise) - mass @ pairs @ mass / 2

    return integrate.quad(projected, 0, np.pi, epsabs=0, epsrel=1e-7, limit=100)[0] / 2


def truncated_energy_score(wind, temperature, wind_scale, temperature_scale, correlation, observed):
    """By adaptive quadrature over the wind, of a closed-form projection over the angle."""
    ratio = wind / wind_scale
    slope, noise = correlation * temperature_scale, temperature_scale * np.sqrt(1 - correlation**2)
    low, high = max(-ratio, -9), np.sqrt(min(ratio, 0) ** 2 + 81)
    crowded = (
        np.pi / 2 * np.concatenate([[0], np.geomspace(1e-6, 0.1, 11), np.linspace(0.1, 1, 40)[1:]])
    )
    angles, weights = _panels(crowded)

    def length(x, mean, deviation):
        c, s = np.cos(angles), np.sin(angles)
        both = (_mean_absolute(sign * c * x + s * mean, s * deviation) for sign in (1, -1))
        return weights @ sum(both) / 2

    def density(z):
        return np.exp(-z * z / 2 - special.log_ndtr(ratio)) / np.sqrt(2 * np.pi)

    def to_observation(z):
        x, mean = wind + wind_scale * z - observed[0], temperature + slope * z - observed[1]
        return density(z) * length(x, mean, noise)

    def between_draws(gap):
        z, w = _panels(np.linspace(low, high, 13))
        return (
            w
            @ (density(z) * density(z + gap))
            * length(wind_scale * gap, slope * gap, np.sqrt(2) * noise)
        )

    options = {"epsabs": 0, "epsrel": 1e-9, "limit": 200}
    kink = np.clip((observed[0] - wind) / wind_scale, low, high)
    first = sum(
        integrate.quad(to_observation, a, b, **options)[0] for a, b in ((low, kink), (kink, high))
    )
    return first - integrate.quad(between_draws, 0, high - low, **options)[0]


def wind_atoms(location, scale, count=24):
    """Nodes and masses of a truncated normal."""
    ratio = location / scale
    z, weights = _panels(
        np.linspace(max(-ratio, -6.5), np.sqrt(min(ratio, 0) ** 2 + 42), count + 1), 12
    )
    return z, weights * np.exp(-z * z / 2 - special.log_ndtr(ratio)) / np.sqrt(2 * np.pi)
