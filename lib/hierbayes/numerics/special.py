"""The one special function that SciPy does not give to enough digits."""

import math

import numba


@numba.njit(cache=True, error_model="numpy")
def _stirling_remainder(x: float) -> float:
    return (1 / 12 - (1 / 360 - 1 / (1260 * x * x)) / (x * x)) / x


@numba.vectorize(cache=True)
def log_multichoose(a: float, y: float) -> float:
    """``log(gamma(a + y) / (gamma(a) * y!))``, accurate when one argument is huge.

    A plain difference of log gammas has lost every digit by ``a = 1e15``, and the
    methods go that far when they look at the limit of no variation between units.
    """
    if y == 0:
        return 0.0
    small, big = min(a, y + 1), max(a, y + 1)
    if big < 50:
        rise = math.lgamma(big + small) - math.lgamma(big)
    else:
        rise = (big + small - 0.5) * math.log1p(small / big) - small
        rise += small * math.log(big)
        rise += _stirling_remainder(big + small) - _stirling_remainder(big)
    return rise - math.lgamma(small) - math.log(a + y)
