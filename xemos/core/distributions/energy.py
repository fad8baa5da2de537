"""The energy score's two expected distances, by quadrature.

A distance is an integral over t of exp(-t distance^2), whose expectation is closed for a normal
and for a truncated normal. Where it is not closed, temperature given wind is still normal, so
a fixed rule runs over the wind. `scale` holds both standard deviations and the correlation.
"""

import math

import numpy as np

from xemos.core import quadrature
from xemos.core.arrays import Floats
from xemos.core.vector.jit import helper, inline, kernel
from xemos.core.vector.lanes import WIDTH, Lanes, at_least, load, splat, sqrt, total
from xemos.core.vector.special import (
    SQRT_2,
    SQRT_2PI,
    SQRT_PI,
    exp,
    log_normal_cdf,
    normal_cdf_parts,
    normal_quantile_of_log,
)

# The spacings minimise the largest error over normal distributions of all shapes.
_FINE = quadrature.laplace(32, step=0.53, stretch=0.13, centre=3.45)
_COARSE = quadrature.laplace(16, step=0.76, stretch=0.25, centre=2.41)
_FINE_BASE, _COARSE_BASE = (1 + float(np.exp(-t) @ weight) for t, weight in (_FINE, _COARSE))
_FROM_KINK = quadrature.legendre(32, power=2)
_PANEL = quadrature.legendre(24)
_NORMAL = quadrature.hermite(16)
_REACH = 6.0  # Standard deviations beyond which no mass is counted.


@helper
def _mean_length(x: Lanes, mean: Lanes, variance: float) -> Lanes:
    """E |(x, Y)| for a normal Y."""
    square = x * x + mean * mean + variance + 1e-200
    inverse = 1.0 / square
    x_share, mean_share, noise = x * x * inverse, mean * mean * inverse, 2.0 * variance * inverse
    length = splat(_COARSE_BASE)
    for node in range(_COARSE.shape[1]):
        t = _COARSE[0, node]
        shrink = 1.0 / (1.0 + t * noise)
        length -= _COARSE[1, node] * sqrt(shrink) * exp(-t * (x_share + mean_share * shrink))
    return length * sqrt(square)


@helper
def _truncated_distance(wind: float, w: float, t: float, scale: Floats) -> float:
    """E |X - y| for one truncated normal with location `wind` and offset (w, t) from y."""
    ratio, slope = wind / scale[0], scale[2] * scale[1]
    ww, tt = scale[0] * scale[0], scale[1] * scale[1]
    wt, determinant = scale[0] * slope, ww * tt * (1.0 - scale[2] * scale[2])
    mass, mass_exponent, hazard = normal_cdf_parts(splat(ratio))
    mean_w, mean_t = w + scale[0] * hazard, t + slope * hazard
    lost = (ww + slope * slope) * hazard * (ratio + hazard)
    square = mean_w * mean_w + mean_t * mean_t + (ww + tt - lost)
    weighted = splat(0.0)
    for node in range(0, _FINE.shape[1], WIDTH):
        u = 2.0 * load(_FINE, 0, node) / square
        shrink = 1.0 / (1.0 + u * (ww + tt + u * determinant))
        distance = w * w + t * t + u * (tt * w * w - 2.0 * wt * w * t + ww * t * t)
        location = wind - u * (ww * w + wt * t + u * determinant * w) * shrink
        kept, exponent, _ = normal_cdf_parts(location / sqrt((ww + u * determinant) * shrink))
        decay = exp(exponent - mass_exponent - 0.5 * u * distance * shrink)
        weighted += load(_FINE, 1, node) * sqrt(shrink) * decay * kept
    return total((_FINE_BASE / WIDTH - weighted / mass) * sqrt(square))


@kernel
def mixture_distance(
    wind: Floats, temperature: Floats, weight: Floats, scale: Floats, point: Floats, out: Floats
) -> None:
    """E |X - point| for mixtures, given as (case, component) locations and weights."""
    for case in range(len(out)):
        out[case] = 0.0
        for k in range(weight.shape[1]):
            if weight[case, k] != 0.0:
                w, t = wind[case, k] - point[case, 0], temperature[case, k] - point[case, 1]
                out[case] += weight[case, k] * _truncated_distance(wind[case, k], w, t, scale[case])


@inline
def _top(ratio: float) -> float:
    """The end of a truncated normal's mass, in scales above zero."""
    return ratio + math.sqrt(min(ratio, 0.0) ** 2 + _REACH**2)


@helper
def _pair_distance(first: float, second: float, offset: float, scale: Floats) -> float:
    """E |X - X'| over the draws where X has more wind, for two location-to-scale ratios."""
    centre = max(first, 0.0) - max(second, 0.0)
    low = max(0.0, centre - SQRT_2 * _REACH)
    high = min(_top(first) - max(second - _REACH, 0.0), max(centre, 0.0) + SQRT_2 * _REACH)
    if high <= low:
        return 0.0
    slope, noise = scale[2] * scale[1], 2.0 * scale[1] * scale[1] * (1.0 - scale[2] * scale[2])
    masses = log_normal_cdf(splat(first)) + log_normal_cdf(splat(second))
    distance = splat(0.0)
    for node in range(0, _FROM_KINK.shape[1], WIDTH):
        gap = low + (high - low) * load(_FROM_KINK, 0, node)
        excess = gap - (first - second)
        kept, exponent, _ = normal_cdf_parts((first + second - gap) / SQRT_2)
        density = kept * exp(exponent - masses - 0.25 * excess * excess)
        length = _mean_length(scale[0] * gap, offset + slope * excess, noise)
        distance += load(_FROM_KINK, 1, node) * density * length
    return total(distance) * (high - low) / (2.0 * SQRT_PI)


@kernel
def mixture_spread(
    wind: Floats, temperature: Floats, weight: Floats, scale: Floats, out: Floats
) -> None:
    """E |X - X'| for mixtures."""
    for case in range(len(out)):
        out[case] = 0.0
        for k in range(weight.shape[1]):
            for other in range(weight.shape[1]):
                share = 2.0 * weight[case, k] * weight[case, other]
                if not share < 1e-10:
                    out[case] += share * _pair_distance(
                        wind[case, k] / scale[case, 0],
                        wind[case, other] / scale[case, 0],
                        temperature[case, k] - temperature[case, other],
                        scale[case],
                    )


@helper
def _wind_at(score: Lanes, ratio: float, log_mass: Lanes) -> Lanes:
    """A truncated normal's quantile at a normal score, in scales."""
    return ratio - normal_quantile_of_log(log_normal_cdf(-at_least(score, -7.0)) + log_mass)


@kernel
def copula_distance(
    location: Floats, scale: Floats, point: Floats, point_score: Floats, out: Floats
) -> None:
    """E |X - point| for the Gaussian copula. `point_score` is its wind's normal score."""
    for case in range(len(out)):
        ratio, slope = location[case, 0] / scale[case, 0], scale[case, 2] * scale[case, 1]
        offset, noise = location[case, 1] - point[case, 1], scale[case, 1] ** 2 - slope**2
        log_mass = log_normal_cdf(splat(ratio))
        # The integrand bends sharply where the wind passes the point, and where the temperature
        # does if the wind largely sets it.
        a = min(max(point_score[case], -_REACH), _REACH)
        b = min(max(-offset / slope, -_REACH), _REACH) if abs(scale[case, 2]) > 0.5 else a
        edges = (-_REACH, min(a, b), max(a, b), _REACH)
        distance = splat(0.0)
        for panel in range(3):
            width = edges[panel + 1] - edges[panel]
            for node in range(0, _PANEL.shape[1] if width != 0.0 else 0, WIDTH):
                score = edges[panel] + width * load(_PANEL, 0, node)
                gap = scale[case, 0] * _wind_at(score, ratio, log_mass) - point[case, 0]
                length = _mean_length(gap, offset + slope * score, noise)
                distance += width * load(_PANEL, 1, node) * exp(-0.5 * score * score) * length
        out[case] = total(distance) / SQRT_2PI


@kernel
def copula_spread(location: Floats, scale: Floats, out: Floats) -> None:
    """E |X - X'| for the Gaussian copula, over the sum and difference of the wind's two scores."""
    for case in range(len(out)):
        ratio, slope = location[case, 0] / scale[case, 0], scale[case, 2] * scale[case, 1]
        noise = 2.0 * (scale[case, 1] ** 2 - slope**2)
        log_mass = log_normal_cdf(splat(ratio))
        distance = splat(0.0)
        for node in range(0, _PANEL.shape[1], WIDTH):
            half = _REACH / SQRT_2 * load(_PANEL, 0, node)
            weight = load(_PANEL, 1, node) * exp(-half * half)
            for other in range(_NORMAL.shape[1]):
                middle = _NORMAL[0, other] / SQRT_2
                gap = _wind_at(middle + half, ratio, log_mass)
                gap -= _wind_at(middle - half, ratio, log_mass)
                length = _mean_length(scale[case, 0] * gap, 2.0 * slope * half, noise)
                distance += _NORMAL[1, other] * weight * length
        out[case] = total(distance) * 2.0 * _REACH / SQRT_2PI
