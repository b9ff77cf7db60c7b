"""Central differences, taken along directions that suit the function's scale.

Each function differentiates ``z -> f(x + basis @ z)`` at ``z = 0``. When the columns
of ``basis`` are about one posterior standard deviation long, one step size serves
every problem, whatever its units.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Function = Callable[[Array], Any]


def stencil(x: Array, basis: Array, step: float, second: bool = True) -> Array:
    """The points whose values `differences` needs, one in each row."""
    axes = list(step * basis.T)
    if second:
        axes += [axes[a] + axes[b] for a in range(len(axes)) for b in range(a)]
    offsets = np.array(axes).reshape(len(axes), len(x))
    return np.concatenate([x[None], x + offsets, x - offsets])


def differences(values: Array, size: int, step: float) -> tuple[Array, Array, Array]:
    """Value, gradient and Hessian from the values on a `stencil` of ``size`` axes.

    The function may return arrays; the derivatives' axes come first. Without the
    stencil's ``second`` points, only the Hessian's diagonal is filled.
    """
    centre = values[0]
    ahead, behind = np.split(values[1:], 2)
    gradient = (ahead[:size] - behind[:size]) / (2 * step)
    bends = ((ahead - centre) + (behind - centre)) / step**2
    hessian = np.zeros((size, size, *centre.shape))
    hessian[np.diag_indices(size)] = bends[:size]
    if len(bends) > size:
        a, b = np.tril_indices(size, -1)
        hessian[a, b] = hessian[b, a] = (bends[size:] - bends[a] - bends[b]) / 2
    return centre, gradient, hessian


def derivatives(
    f: Function, x: Array, basis: Array, step: float = 1e-3
) -> tuple[Array, Array, Array]:
    """Value, gradient and Hessian of ``f`` along the columns of ``basis``."""
    values = np.array([f(point) for point in stencil(x, basis, step)], dtype=float)
    with np.errstate(invalid="ignore"):  # infinite values give NaN, for callers to see
        return differences(values, basis.shape[1], step)


def jacobian(f: Function, x: Array, basis: Array, step: float = 1e-5) -> Array:
    """First derivatives of ``f`` along the columns of ``basis``, on the first axis."""
    ahead = np.array([f(x + step * axis) for axis in basis.T], dtype=float)
    behind = np.array([f(x - step * axis) for axis in basis.T], dtype=float)
    with np.errstate(invalid="ignore"):
        return (ahead - behind) / (2 * step)
