"""A smooth function of two variables, read from a table where that is as good."""

import numpy as np
from scipy.interpolate import RectBivariateSpline

from . import Array
from .derivatives import Function

_SIDE = 36  # nodes along each axis
_CHECKS = 300  # points at which the table is tried
_TOLERANCE = 2e-4  # the most that it may err there
_TAIL = 0.02  # of the typical points, passed over at each side before the box is padded


def tabulated(f: Function, typical: Array) -> Function:
    """``f``, by a quintic spline over the box that holds nearly all ``typical`` points.

    Outside the box ``f`` itself is called. So it is everywhere, unless the spline
    matches it closely at points between the nodes.
    """
    low, high = np.quantile(typical, [_TAIL, 1 - _TAIL], axis=0)
    low, high = low - (high - low) / 4, high + (high - low) / 4
    axes = np.linspace(low, high, _SIDE).T
    values = f(np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 2))
    if not np.isfinite(values).all():
        return f
    spline = RectBivariateSpline(*axes, values.reshape(_SIDE, _SIDE), kx=5, ky=5)

    def from_table(points: Array) -> Array:
        outside = ((points < low) | (points > high)).any(axis=1)
        found = spline.ev(*points.T)
        if outside.any():
            found[outside] = f(points[outside])
        return found

    tried = typical[:_CHECKS]
    matches = np.allclose(from_table(tried), f(tried), rtol=0, atol=_TOLERANCE)
    return from_table if matches else f
