"""Random variates for the Gibbs kernels.

The truncated draws use rejection, since inverting a distribution function fails once
the interval's probability rounds to 0. Each loop is written to end on a NaN.
"""

import math

from numpy.random import Generator

from . import Array
from .compiled import kernel
from .small_matrices import cholesky, multiply


@kernel(inline=True)
def normal(rng: Generator, mean: float, variance: float) -> float:
    """A draw from N(mean, variance)."""
    return mean + math.sqrt(variance) * rng.standard_normal()


@kernel(inline=True)
def inverse_gamma(rng: Generator, a: float, b: float) -> float:
    """A draw from IG(a, b), whose density is proportional to v^(-a-1) exp(-b/v)."""
    return b / rng.standard_gamma(a)


@kernel
def _normal_excess(rng: Generator, edge: float, width: float) -> float:
    """Z - edge, for a standard normal Z between edge >= 0 and edge + width."""
    rate = (edge + math.hypot(edge, 2.0)) / 2  # of the best exponential envelope
    while True:
        if rate * width < 1:
            x = width * rng.random()
            cost = x * (edge + x / 2)
        else:
            x = rng.standard_exponential() / rate
            cost = (x - 1 / rate) ** 2 / 2
        if not (x > width or cost > rng.standard_exponential()):
            return x


@kernel
def truncated_normal(
    rng: Generator, mean: float, variance: float, lower: float, upper: float
) -> float:
    """A draw from N(mean, variance) restricted to [lower, upper]."""
    sd = math.sqrt(variance)
    if sd == 0 or lower >= upper:
        return min(max(mean, lower), upper)
    a, b = (lower - mean) / sd, (upper - mean) / sd
    width = (upper - lower) / sd
    # Measuring from the nearer bound keeps the digits of a draw far in the tail.
    if a >= 0:
        return min(lower + sd * _normal_excess(rng, a, width), upper)
    if b <= 0:
        return max(upper - sd * _normal_excess(rng, -b, width), lower)
    while True:
        if width < 2:
            z = a + width * rng.random()
            rejected = z * z / 2 > rng.standard_exponential()
        else:
            z = rng.standard_normal()
            rejected = z < a or z > b
        if not rejected:
            return min(max(mean + sd * z, lower), upper)


@kernel
def truncated_inverse_gamma(
    rng: Generator, a: float, b: float, bound: float, above: bool
) -> float:
    """A draw from IG(a, b), a >= 1/2, restricted to lie above or below ``bound``."""
    edge = b / bound  # the bound on the gamma variate b / v
    into_tail = a - edge if above else edge - a
    if into_tail > math.sqrt(a) / 2:
        # The logarithm of a gamma variate has a log-concave density, so the tangent at
        # the bound gives an exponential envelope for the tail.
        while True:
            step = rng.standard_exponential() / (edge - a)
            if not edge * (math.expm1(step) - step) > rng.standard_exponential():
                return bound * math.exp(-step)
    while True:
        v = inverse_gamma(rng, a, b)
        if not (v < bound if above else v > bound):
            return v


@kernel(inline=True)
def inverse_wishart(
    rng: Generator, df: float, scale: Array, A: Array, U: Array, p: int
) -> None:
    """Replace ``scale`` by a matrix whose inverse is Wishart(inverse of scale, df).

    By Bartlett's decomposition A A' is a standard Wishart matrix. If ``scale`` is
    L L', the draw is U U', where U A' = L. ``A`` and ``U`` are working space.
    """
    for r in range(p):
        A[r, r] = math.sqrt(2 * rng.standard_gamma((df - r) / 2))
        for c in range(r):
            A[r, c] = rng.standard_normal()
    cholesky(scale, U, p)
    for r in range(p):
        for c in range(p):
            for j in range(c):
                U[r, c] -= U[r, j] * A[c, j]
            U[r, c] /= A[c, c]
    for r in range(p):
        for c in range(p):
            A[r, c] = U[c, r]
    multiply(U, A, scale, p)
