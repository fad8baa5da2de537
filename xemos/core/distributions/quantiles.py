"""Quantiles of a mixture's margins, by Newton's method inside a shrinking bracket."""

import math

import numpy as np
from scipy.special import ndtri

from xemos.core.arrays import Floats, plain
from xemos.core.distributions.orthant import conditional_cdf
from xemos.core.vector.jit import helper, kernel
from xemos.core.vector.lanes import WIDTH, load_until, splat, total, where
from xemos.core.vector.special import SQRT_2PI, exp, log_normal_cdf, normal_cdf_parts


def margin_quantiles(
    locations: Floats,
    ratios: Floats,
    weights: Floats,
    correlation: Floats,
    mean: Floats,
    deviation: Floats,
    levels: Floats,
) -> Floats:
    """(case, level), all in units of the margin's scale. The wind's own `correlation` is 1."""
    out = plain(mean + deviation * ndtri(levels))
    levels = plain(np.broadcast_to(levels, out.shape).copy())
    _refine(
        plain(locations),
        plain(ratios),
        weights,
        plain(correlation),
        plain(np.hstack([mean, deviation])),
        levels,
        out,
    )
    return out


@helper
def _cdf_and_density(
    x: float, case: int, locations: Floats, ratios: Floats, weights: Floats, correlation: float
) -> tuple[float, float]:
    count, density, beyond = weights.shape[1], splat(0.0), splat(0.0)
    per_noise = 1.0 / math.sqrt(max(1.0 - correlation * correlation, 1e-30))
    for k in range(0, count, WIDTH):
        z = x - load_until(locations, case, k, count, x)
        ratio = load_until(ratios, case, k, count, 0.0)
        weight, log_mass = load_until(weights, case, k, count, 0.0), log_normal_cdf(ratio)
        kept, exponent, _ = normal_cdf_parts((ratio + correlation * z) * per_noise)
        density += weight * kept * exp(exponent - log_mass - 0.5 * z * z)
        if correlation == 1.0:
            beyond += weight * where(z < -ratio, 1.0, exp(log_normal_cdf(-z) - log_mass))
    below = 1.0 - total(beyond) if correlation == 1.0 else 0.0
    for k in range(0 if correlation == 1.0 else count):
        below += weights[case, k] * conditional_cdf(
            -ratios[case, k], x - locations[case, k], correlation
        )
    return below, total(density) / SQRT_2PI


@kernel
def _refine(
    locations: Floats,
    ratios: Floats,
    weights: Floats,
    correlation: Floats,
    moments: Floats,
    levels: Floats,
    out: Floats,
) -> None:
    for case in range(len(out)):
        mean, deviation = moments[case, 0], moments[case, 1]
        for j in range(out.shape[1]):
            x, level = out[case, j], levels[case, j]
            if not np.isfinite(x):
                continue
            odds = math.sqrt(level / (1.0 - level))
            low, high = mean - deviation / odds, mean + deviation * odds  # Cantelli's inequality.
            for _ in range(200):
                below, density = _cdf_and_density(
                    x, case, locations, ratios, weights, correlation[case]
                )
                low, high = (x, high) if below < level else (low, x)
                step = (level - below) / density
                if low <= x + step <= high:
                    x += step
                    if abs(step) < 1e-5 * min(deviation, 1.0):  # What is left is about its square.
                        break
                else:
                    x = 0.5 * (low + high)
                    if high - low < 1e-12 * deviation:
                        break
            out[case, j] = x
