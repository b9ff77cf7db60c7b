"""The one special function that SciPy does not give to enough digits."""

import math
from typing import Any

import numpy as np

from . import Array
from .compiled import elementwise, kernel

_STIRLING_FROM = 50  # where three terms of Stirling's series give every digit


def log_multichoose(a: Any, y: Any) -> Array:
    """``log(gamma(a + y) / (gamma(a) * y!))``, accurate when one argument is huge.

    A plain difference of log gammas has lost every digit by ``a = 1e15``, and the
    methods go that far when they look at the limit of no variation between units.
    """
    if np.shape(a)[-1:] == (1,) and np.ndim(y) == 1 and 2 * y.max() < len(y):
        # Many units share one a, and their whole numbers y can take few values.
        table = elementwise(_log_multichoose, a, np.arange(y.max() + 1))
        return table.take(y.astype(np.intp), axis=-1)
    return elementwise(_log_multichoose, a, y)


@kernel
def _stirling_remainder(x: float) -> float:
    return (1 / 12 - (1 / 360 - 1 / (1260 * x * x)) / (x * x)) / x


@kernel
def _log_multichoose(a: Array, y: Array) -> Array:
    out = np.zeros(len(a))
    for i in range(len(a)):
        if y[i] == 0:
            continue
        small, big = min(a[i], y[i] + 1), max(a[i], y[i] + 1)
        if small == 0:
            out[i] = -np.inf
            continue
        if big < _STIRLING_FROM:
            rise = math.lgamma(big + small) - math.lgamma(big)
        else:
            rise = (big + small - 0.5) * math.log1p(small / big) - small
            rise += small * math.log(big)
            rise += _stirling_remainder(big + small) - _stirling_remainder(big)
        out[i] = rise - math.lgamma(small) - math.log(a[i] + y[i])
    return out
