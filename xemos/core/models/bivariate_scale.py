"""The seven parameters of bivariate EMOS's scale matrix C + D S D', and their map to its entries.

Three are C's symmetric square root; a triangular one would leave a curved valley where the
wind's part of C vanishes. Four give D, which acts on complex z as `alpha z + beta conj(z)`: they
are sqrt(det D), Re beta, Im beta and the angle of alpha. So det D >= 0 holds with no constraint,
and the search stays in the basin where it starts.
"""

import math

from xemos.core.arrays import Floats
from xemos.core.regression.newton import CENTRE, TRIAL
from xemos.core.vector.jit import helper, inline
from xemos.core.vector.lanes import Lanes

VARIANCE_FLOOR = 1e-9  # Keeps C regular, for a later forecast that has no spread.


@inline
def scale_matrices(vectors: Floats, row: int, at: int) -> tuple[Lanes, Lanes, Lanes]:
    """Return C as (ww, wt, tt), D by rows, and alpha as (modulus, cosine, sine)."""
    ww, wt, tt = vectors[row, at], vectors[row, at + 1], vectors[row, at + 2]
    root, real, imaginary = vectors[row, at + 3], vectors[row, at + 4], vectors[row, at + 5]
    cosine, sine = math.cos(vectors[row, at + 6]), math.sin(vectors[row, at + 6])
    modulus = math.sqrt(root * root + real * real + imaginary * imaginary + 1e-30)
    c = (ww * ww + wt * wt + VARIANCE_FLOOR, wt * (ww + tt), wt * wt + tt * tt + VARIANCE_FLOOR)
    x, y = modulus * cosine, modulus * sine
    return c, (x + real, imaginary - y, imaginary + y, x - real), (modulus, cosine, sine)


@helper
def fill_jacobian(jacobian: Floats, vectors: Floats, at: int, alpha: Lanes) -> None:
    """Row i holds the derivatives of entry i of C and D."""
    modulus, cosine, sine = alpha
    ww, wt, tt = vectors[TRIAL, at], vectors[TRIAL, at + 1], vectors[TRIAL, at + 2]
    jacobian[0, 0], jacobian[0, 1] = 2.0 * ww, 2.0 * wt
    jacobian[1, 0], jacobian[1, 1], jacobian[1, 2] = wt, ww + tt, wt
    jacobian[2, 1], jacobian[2, 2] = 2.0 * wt, 2.0 * tt
    for j in range(3, 7):
        if j < 6:
            growth = vectors[TRIAL, at + j] / modulus
            x, y = growth * cosine, growth * sine
        else:
            x, y = -modulus * sine, modulus * cosine
        real, imaginary = 1.0 if j == 4 else 0.0, 1.0 if j == 5 else 0.0
        jacobian[3, j], jacobian[4, j] = x + real, imaginary - y
        jacobian[5, j], jacobian[6, j] = imaginary + y, x - real


@helper
def add_curvature(hessian: Floats, vectors: Floats, natural: Floats, at: int, alpha: Lanes) -> None:
    """That of the map itself, weighted by the gradient by the entries, which is `natural[7]`."""
    hessian[at, at] += 2.0 * natural[7, 0]
    hessian[at, at + 1] += natural[7, 1]
    hessian[at + 1, at + 1] += 2.0 * (natural[7, 0] + natural[7, 2])
    hessian[at + 1, at + 2] += natural[7, 1]
    hessian[at + 2, at + 2] += 2.0 * natural[7, 2]
    modulus, cosine, sine = alpha
    by_x, by_y = natural[7, 3] + natural[7, 6], natural[7, 5] - natural[7, 4]
    outward, around = by_x * cosine + by_y * sine, by_y * cosine - by_x * sine
    inverse = 1.0 / modulus
    for i in range(at + 3, at + 6):
        direction = vectors[TRIAL, i] * inverse
        hessian[i, i] += outward * inverse
        for j in range(i, at + 6):
            hessian[i, j] -= outward * direction * vectors[TRIAL, j] * inverse * inverse
        hessian[i, at + 6] += around * direction
    hessian[at + 6, at + 6] -= outward * modulus


@helper
def expect_correlation(vectors: Floats, at: int, errors: float, spreads: float) -> None:
    """Centre the penalty where C and D S D' are each half of the errors' correlation matrix.

    All these matrices share the axes (1, 1) and (1, -1), so their roots are those of two numbers.
    """
    errors, spreads = min(max(errors, -0.999), 0.999), min(max(spreads, -0.98), 0.98)
    along, across = math.sqrt(0.5 + 0.5 * errors), math.sqrt(0.5 - 0.5 * errors)
    vectors[CENTRE, at] = vectors[CENTRE, at + 2] = 0.5 * (along + across)
    vectors[CENTRE, at + 1] = 0.5 * (along - across)
    along, across = along / math.sqrt(1.0 + spreads), across / math.sqrt(1.0 - spreads)
    vectors[CENTRE, at + 3], vectors[CENTRE, at + 5] = (
        math.sqrt(along * across),
        0.5 * (along - across),
    )
