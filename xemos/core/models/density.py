"""The bivariate truncated normal's log score and its derivatives, on lanes.

Derivatives are with respect to the location (w, t) and the scale matrix's entries (ww, wt, tt).
"""

from xemos.core.vector.jit import inline
from xemos.core.vector.lanes import Lanes, sqrt
from xemos.core.vector.special import log, normal_cdf_parts


@inline
def invert(ww: Lanes, wt: Lanes, tt: Lanes) -> tuple[Lanes, Lanes]:
    """Return the determinant, and the inverse's (ww, wt, tt) with one over the wind's scale."""
    determinant = ww * tt - wt * wt
    inverse = 1.0 / determinant
    return determinant, (tt * inverse, -wt * inverse, ww * inverse, 1.0 / sqrt(ww))


@inline
def whiten(error_w: Lanes, error_t: Lanes, inverse: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """Return the errors' share of the score, and the inverse times the errors."""
    p, q, r, _ = inverse
    u, v = p * error_w + q * error_t, q * error_w + r * error_t
    return 0.5 * (u * error_w + v * error_t), u, v


@inline
def log_score(
    error_w: Lanes, error_t: Lanes, height: Lanes, determinant: Lanes, inverse: Lanes
) -> tuple[Lanes, Lanes]:
    """Return the score less log(2 pi), and the state that the derivatives need.

    `height` is the wind's location above the truncation point.
    """
    misfit, u, v = whiten(error_w, error_t, inverse)
    ratio = height * inverse[3]
    factor, exponent, hazard = normal_cdf_parts(ratio)
    return 0.5 * log(determinant * factor * factor) + misfit + exponent, (u, v, ratio, hazard)


@inline
def gradient(inverse: Lanes, state: Lanes) -> Lanes:
    """By (w, t, ww, wt, tt)."""
    p, q, r, per_scale = inverse
    u, v, ratio, hazard = state
    pull = hazard * per_scale
    return (
        pull - u,
        -v,
        0.5 * (p - u * u - pull * ratio * per_scale),
        q - u * v,
        0.5 * (r - v * v),
    )


@inline
def hessian(inverse: Lanes, state: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Return the upper triangles by location and by scale, and between them w's and t's rows."""
    p, q, r, per_scale = inverse
    u, v, ratio, hazard = state
    per_variance = per_scale * per_scale
    bend = -hazard * (ratio + hazard)
    mixed = bend * ratio + hazard
    by_w = (p * u - 0.5 * mixed * per_variance * per_scale, p * v + q * u, q * v)
    by_t = (q * u, q * v + r * u, r * v)
    by_scale = (
        p * (u * u - 0.5 * p) + 0.25 * ratio * (mixed + 2.0 * hazard) * per_variance * per_variance,
        u * by_w[1] - p * q,
        q * (u * v - 0.5 * q),
        v * by_w[1] + u * by_t[1] - p * r - q * q,
        v * by_t[1] - q * r,
        r * (v * v - 0.5 * r),
    )
    return (p + bend * per_variance, q, r), by_scale, by_w, by_t
